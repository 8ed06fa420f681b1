"""File operations that behave alike on Linux and Windows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader, FileIO
from pathlib import Path

from processing.errors import InputError

PathLike = str | os.PathLike[str]
RECORD_BYTES = 4


@contextmanager
def reading(path: Path) -> Iterator[BufferedReader]:
    """Open a user's file, or say why not."""
    try:
        if path.exists() and not path.is_file():  # Opening a pipe would wait for ever.
            kind = "a folder" if path.is_dir() else "a pipe or a device"
            raise InputError(f"{path.name!r} is {kind}, not a file")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path.name!r}: {error.strerror}") from error
    with file:
        yield file


def size_of(file: BufferedReader | FileIO) -> int:
    return os.fstat(file.fileno()).st_size


def write_all(file: FileIO, data: bytes | memoryview) -> None:
    """An unbuffered write may take only part of what it is given."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def write_atomically(path: Path, content: bytes) -> None:
    """After a crash, `path` holds what it held before or all of `content`."""
    draft = path.with_name(path.name + ".new")
    try:
        with FileIO(draft, "w") as file:
            write_all(file, content)
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
    flush_folder(path.parent)


def flush(path: Path) -> None:
    """Flush through a handle of its own: Windows holds up writes to a handle being flushed."""
    with FileIO(path, "r+") as file:
        os.fsync(file.fileno())


def release_cache(file: FileIO, start: int, end: int) -> None:
    """Let the system reuse the memory that caches these flushed bytes, where it takes the hint."""
    if hasattr(os, "posix_fadvise") and 0 <= start < end:
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), start, end - start, os.POSIX_FADV_DONTNEED)


def flush_folder(folder: Path) -> None:
    """Make new names durable, where the system can: Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
