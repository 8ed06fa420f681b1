"""The data folder: raw files, scratch files, and the lock that keeps a second service out."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from processing.errors import InputError
from service.errors import DiskFullError


class DataFolder:
    def __init__(self, path: Path, min_free_bytes: int) -> None:
        self.path = path.resolve()
        self.min_free_bytes = min_free_bytes
        self._raw = self.path / "raw"
        self._scratch = self.path / "scratch"
        self._lock = FileLock(self.path / "service.lock", thread_local=False)
        try:
            self._raw.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
            shutil.rmtree(self._scratch, ignore_errors=True)
            self._scratch.mkdir(exist_ok=True)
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
        try:
            yield self.raw(name)
        except BaseException:
            self.remove_raw(name)
            raise

    def flush_raw(self, name: str) -> None:
        with self.raw(name).open("r+b") as file:
            os.fsync(file.fileno())

    def remove_raw(self, name: str) -> None:
        """Remove a raw file with the journal and lock beside it."""
        for path in self._raw.glob(f"{name}*"):
            path.unlink(missing_ok=True)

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
