"""Compressed files and archives: unpacking them within a limit, and packing a zip as it is sent."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from drivers.recordings import disk, journal_path
from processing.errors import InputError

MAX_FILES = 100_000
MAX_RATIO = 200  # Measurements shrink by 2 to 20 times...
ALWAYS_ALLOWED_BYTES = 256 << 20  # ...and dark or made ones, which shrink more, are small.

_BLOCK_BYTES = 1 << 20
_MAX_DEPTH = 3  # An archive, compressed, of compressed files
_DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype"}  # A workbook is a zip too.
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zstandard.ZstdError,
    zipfile.BadZipFile,
    tarfile.TarError,
    NotImplementedError,  # A zip's method of compression
    UnicodeError,
)


@dataclass(frozen=True)
class Unpacked:
    """A plain file, or why it could not be had."""

    name: str
    path: Path
    error: InputError | None = None


class _Zstd(io.RawIOBase):
    """The library's own reader takes a file that is cut short for a whole one."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self._frame: Any = None
        self._ready = memoryview(b"")
        self._rest = b""

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            if not (data := self._rest or self._file.read(1024)):  # At most 32 MiB, unpacked
                if self._frame is not None:
                    raise EOFError("it is cut short")
                return 0
            frame = self._frame or zstandard.ZstdDecompressor().decompressobj()
            self._ready = memoryview(frame.decompress(data))
            self._frame, self._rest = (None, frame.unused_data) if frame.eof else (frame, b"")
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size

    def close(self) -> None:
        self._file.close()


_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _Zstd,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


class Unpacker:
    """Writes into `folder`, under names of its own, and leaves `spare_bytes` of its disk free."""

    def __init__(self, folder: Path, limit_bytes: int, spare_bytes: int = 0) -> None:
        self._folder = folder
        self._limit_bytes = limit_bytes
        self._spare_bytes = spare_bytes
        self._files = 0
        self._allowed_bytes = self._written_bytes = 0

    def unpack(self, path: Path, name: str) -> list[Unpacked]:
        """The plain files that this one holds: itself, unless it is packed."""
        with disk.reading(path) as file:
            by_ratio = max(MAX_RATIO * disk.size_of(file), ALWAYS_ALLOWED_BYTES)
        self._allowed_bytes, self._written_bytes = min(by_ratio, self._limit_bytes), 0
        if found := self._unpack(Unpacked(name, path), 0):
            return found
        raise InputError("the archive holds no file")

    def _unpack(self, item: Unpacked, depth: int) -> list[Unpacked]:
        if item.error is not None or depth == _MAX_DEPTH:
            return [item]
        try:
            inside = self._open_layer(item)
        except _DAMAGE as error:
            return [Unpacked(item.name, item.path, _damaged(error))]
        if inside is None:
            return [item]
        if depth:
            item.path.unlink()
        return [plain for each in inside for plain in self._unpack(each, depth + 1)]

    def _open_layer(self, item: Unpacked) -> list[Unpacked] | None:
        with disk.reading(item.path) as file:
            start = file.read(512)
        for signature, opener in _STREAMS.items():
            if start.startswith(signature):
                return [self._write(item.name, opener, item.path)]
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(item.path) as archive:
                if _DOCUMENT_PARTS & set(archive.namelist()):
                    return None
                files = [each for each in archive.infolist() if not each.is_dir()]
                if any(each.flag_bits & 1 for each in files):
                    raise InputError("the archive needs a password: unpack it first")
                return self._members(item, [(each.filename, each) for each in files], archive.open)
        if start[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(item.path, "r:") as tar:
                members = [(each.name, each) for each in tar if each.isfile()]
                return self._members(item, members, tar.extractfile)
        return None

    def _members(
        self, archive: Unpacked, members: list[tuple[str, Any]], opener: Callable[[Any], Any]
    ) -> list[Unpacked]:
        by_name = dict(members)
        journals = {f"{name}.journal" for name in by_name}
        found = []
        for name, member in members:
            parts = PurePosixPath(name).parts
            hidden = not parts or parts[-1].startswith(".") or "__MACOSX" in parts
            if hidden or name in journals:
                continue
            item = self._write(f"{archive.name}/{name}".lstrip("/"), opener, member)
            if (journal := by_name.get(f"{name}.journal")) is not None:
                marks = self._write(item.name, opener, journal)
                marks.path.rename(journal_path(item.path))
                item = marks if marks.error else item
            found.append(item)
        return found

    def _write(self, name: str, opener: Callable[[Any], IO[bytes]], what: object) -> Unpacked:
        self._files += 1
        if self._files > MAX_FILES:
            raise InputError(f"the archive holds more than {MAX_FILES:,} files")
        path = self._folder / f"unpacked-{self._files}"
        with path.open("wb") as target:
            try:
                with opener(what) as source:
                    while block := source.read(_BLOCK_BYTES):
                        self._spend(len(block))
                        target.write(block)
            except (*_DAMAGE, OSError) as error:
                if getattr(error, "errno", None) is not None:  # The disk's fault, not the file's
                    raise
                return Unpacked(name, path, _damaged(error))
        return Unpacked(name, path)

    def _spend(self, size: int) -> None:
        self._written_bytes += size
        if self._written_bytes > self._allowed_bytes:
            raise InputError(
                f"it unpacks to more than the limit of {self._allowed_bytes:,} bytes; "
                "unpack it yourself if that is right"
            )
        if shutil.disk_usage(self._folder).free < size + self._spare_bytes:
            raise InputError("there is too little free disk space to unpack it")


def _damaged(error: Exception) -> InputError:
    return InputError(f"it cannot be unpacked, and may be damaged or cut short ({error})")


def zipped(files: Iterable[tuple[str, Iterable[bytes]]]) -> Iterator[bytes]:
    """A zip archive of these names and contents, in flat memory."""
    sink = _Sink()
    with zipfile.ZipFile(sink, "w") as archive:
        for name, blocks in files:
            with archive.open(name, "w", force_zip64=True) as member:
                for block in blocks:
                    member.write(block)
                    yield sink.drain()
    yield sink.drain()


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self._blocks: list[bytes] = []

    def write(self, data: Any) -> int:
        self._blocks.append(bytes(data))
        return len(data)

    def drain(self) -> bytes:
        blocks, self._blocks = self._blocks, []
        return b"".join(blocks)
