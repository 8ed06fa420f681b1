"""A data folder's backup, which is the database and the raw files, and its return."""

import shutil
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from processing.errors import InputError
from service.folder import DataFolder
from service.settings import Settings
from service.store import backup as database

_UNFINISHED = (".lock", ".new")


@dataclass(frozen=True)
class Copied:
    files: int
    bytes: int
    set_aside: Path | None = None  # Where the database that a restore replaced has gone


def back_up(settings: Settings, backup: Path) -> Copied:
    """Safe while the service runs. Again into the same folder, it copies only what is new.

    The database comes first, so that every acquisition in the copy finds its file.
    """
    data = settings.data_dir.resolve()
    if backup.resolve().is_relative_to(data) or (backup / "service.lock").exists():
        raise InputError(f"{backup} is a data folder, or lies in one: choose another")
    if not (data / "raw").is_dir():
        raise InputError(f"{settings.data_dir} is no data folder: check --data-dir")
    backup.mkdir(parents=True, exist_ok=True)
    database.copy_out(data, settings.plain_database_url, backup)
    return Copied(*_copy_longer(data / "raw", backup / "raw"))


def restore(settings: Settings, backup: Path) -> Copied:
    """The service must be stopped. Nothing is deleted, and no campaign resumes by itself."""
    if backup.resolve() == settings.data_dir.resolve():
        raise InputError("the backup is the data folder itself")
    with closing(DataFolder(settings.data_dir, 0)) as folder:
        aside = database.copy_in(backup, folder.path, settings.plain_database_url)
        folder.revoke_permits()
        return Copied(*_copy_longer(backup / "raw", folder.path / "raw"), aside)


def _copy_longer(source: Path, target: Path) -> tuple[int, int]:
    """Copy the raw files that are missing or shorter there, or as long and changed since.

    Raw files only grow, so one that has shrunk is damaged and must not replace a whole copy.
    A file comes before its journal, whose marks are then complete for it.
    """
    files = size = 0
    target.mkdir(exist_ok=True)
    for path in sorted(source.rglob("*")):
        copy = target / path.relative_to(source)
        with suppress(FileNotFoundError):  # Retention took it meanwhile.
            if path.is_dir():
                copy.mkdir(exist_ok=True)
            elif not path.name.endswith(_UNFINISHED) and _outdates(path, copy):
                Path(shutil.copy2(path, f"{copy}.new")).replace(copy)
                files, size = files + 1, size + copy.stat().st_size
    return files, size


def _outdates(path: Path, copy: Path) -> bool:
    if not copy.exists():
        return True
    new, old = path.stat(), copy.stat()
    return (new.st_size, int(new.st_mtime)) > (old.st_size, int(old.st_mtime))
