"""The data folder: raw files, scratch files, and the lock that keeps a second service out."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from processing.errors import InputError
from service.errors import DiskFullError

_RAW_SUFFIXES = (".ptu", ".json", ".files")


class DataFolder:
    def __init__(self, path: Path, min_free_bytes: int) -> None:
        self.path = path.resolve()
        self.min_free_bytes = min_free_bytes
        self.adding: set[str] = set()  # Raw files that are on their way into the database
        self._raw = self.path / "raw"
        self._scratch = self.path / "scratch"
        self._permits = self.path / "resume"
        self._lock = FileLock(self.path / "service.lock", thread_local=False)
        try:
            self._raw.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
            shutil.rmtree(self._scratch, ignore_errors=True)
            self._scratch.mkdir(exist_ok=True)
            self._permits.mkdir(exist_ok=True)
        except Timeout:
            raise InputError(f"another tauflux service is using {self.path}") from None
        except OSError as error:
            raise InputError(f"the data folder {path} cannot be used: {error.strerror}") from None

    def close(self) -> None:
        self._lock.release()

    def new_raw_name(self, suffix: str = ".ptu") -> str:
        """Not made from an id, so that a new database cannot overwrite an old one's files."""
        return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(4)}{suffix}"

    def raw(self, name: str) -> Path:
        return self._raw / name

    @contextmanager
    def adding_raw(self, name: str) -> Iterator[Path]:
        """The path for a new raw file, which is removed again if the block fails."""
        self.adding.add(name)
        try:
            yield self.raw(name)
        except BaseException:
            self.remove_raw(name)
            raise
        finally:
            self.adding.discard(name)

    def remove_raw(self, name: str) -> None:
        """Remove a raw file, or a folder of them, with the journal and lock beside it."""
        for suffix in (".journal", ".lock", ".new", ".journal.new"):
            self.raw(name + suffix).unlink(missing_ok=True)
        if (path := self.raw(name)).is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)

    def raw_names(self) -> set[str]:
        return {path.name for path in self._raw.iterdir()}

    def raw_files(self) -> list[Path]:
        """What could be an acquisition's, in order of time: no journal, lock or draft."""
        return sorted(path for path in self._raw.iterdir() if path.suffix in _RAW_SUFFIXES)

    def revoke_permits(self) -> None:
        for path in self._permits.iterdir():
            path.unlink()

    def remove_leftovers(self) -> None:
        """Remove the locks and drafts of recorders that were killed. None may be running."""
        for name in self.raw_names():
            if name.endswith((".ptu.lock", ".ptu.new")):
                with suppress(OSError):
                    self.raw(name).unlink()

    def permit(self, created_at: datetime) -> Path:
        """An empty file, without which the campaign created at this time never goes on.

        Removing it takes no database and no room, and an old database cannot bring it back.
        """
        return self._permits / f"{created_at:%Y%m%dT%H%M%S.%fZ}"

    def new_scratch(self) -> Path:
        """A path that the next start clears, should its user fail to."""
        return self._scratch / secrets.token_hex(8)

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self._raw).free

    def require_space(self, needed_bytes: int = 0) -> None:
        require_space(self._raw, self.min_free_bytes + needed_bytes)


def require_space(folder: Path, needed_bytes: int) -> None:
    if (free := shutil.disk_usage(folder).free) < needed_bytes:
        raise DiskFullError(
            f"the disk is nearly full: {free / 1e9:.2f} GB free, {needed_bytes / 1e9:.2f} GB "
            "needed. Delete acquisitions, or set a retention limit."
        )
