"""Files that commands write: checked before the work, whole or absent after it."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from processing.errors import InputError
from service.errors import NO_SPACE

_NO_ROOM = (*NO_SPACE, errno.EFBIG)


def check_outputs(
    outputs: Iterable[Path],
    suffixes: Collection[str],
    inputs: Iterable[Path] = (),
    field: str = "output",
) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    read = {_identity(path) for path in inputs}
    taken = set()
    for path in outputs:
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{path} must end in {' or '.join(suffixes)}", field)
        if (identity := _identity(path)) in read:
            raise InputError(f"{path} is an input, and will not be overwritten", field)
        if identity in taken:
            raise InputError(f"{path} would be written twice", field)
        taken.add(identity)
        try:
            if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
                raise InputError(f"{path} exists, and is not a file that may be written", field)
            _new_part(path).unlink()
        except OSError as error:
            reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
            raise InputError(f"cannot write {path}: {reason}", field) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to fill, which becomes `path` if all goes well and vanishes otherwise."""
    with ExitStack() as cleanup:
        if threading.current_thread() is threading.main_thread():
            # A batch system's SIGTERM would otherwise leave the part behind.
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            cleanup.callback(signal.signal, signal.SIGTERM, before)
        part = _new_part(path)
        cleanup.callback(part.unlink, missing_ok=True)
        try:
            yield part
            with part.open("r+b") as file:
                os.fsync(file.fileno())
            part.replace(os.path.realpath(path))
        except OSError as error:
            unnamed = error.errno in _NO_ROOM and error.filename is None
            if unnamed or str(error.filename) == str(part):
                error.filename = str(path)
            raise


def _new_part(path: Path) -> Path:
    part = Path(os.path.realpath(path)).with_name(f".tauflux-{os.urandom(6).hex()}.part")
    part.touch(exist_ok=False)
    return part


def _identity(path: Path) -> object:
    """Equal for two names of one file, whether it exists yet or not."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino
