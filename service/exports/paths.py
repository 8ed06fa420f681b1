"""Paths for the netCDF library, which on Windows fails on names that are not ASCII."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def plain_path(target: Path) -> Iterator[Path]:
    """An ASCII path to write to. What the block writes there ends up at `target`."""
    if str(target).isascii():
        yield target
        return
    plain = _plain_folder(target) / f".tauflux-{secrets.token_hex(8)}.nc"
    try:
        yield plain
        shutil.move(plain, target)
    finally:
        plain.unlink(missing_ok=True)


def _plain_folder(target: Path) -> Path:
    """The nearest above the target, on its disk. Windows's TEMP can hold the user's name."""
    shared = (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"))
    above = [folder for folder in target.absolute().parents if folder.name]
    for folder in (*above, *map(Path, filter(None, shared))):
        if str(folder).isascii():
            try:
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    raise OSError(
        errno.EACCES, "netCDF needs a writable folder with an ASCII name: set TEMP", target
    )
