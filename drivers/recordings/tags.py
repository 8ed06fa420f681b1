"""The PTU container: a signature, typed tags up to `Header_End`, then records."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from io import BufferedReader

from drivers.recordings.disk import size_of
from processing.errors import InputError

MAGIC = b"PQTTTR\0\0"
PREAMBLE = MAGIC + b"1.0.00\0\0"
MAX_HEADER_BYTES = 64 << 20
MAX_TAGS = 100_000

_TAG = struct.Struct("<32siI8s")
TAG_BYTES = _TAG.size

Value = bool | int | float | str | bytes | None


class TagType(IntEnum):
    EMPTY = 0xFFFF0008
    BOOL = 0x00000008
    INT = 0x10000008
    BIT_SET = 0x11000008
    COLOUR = 0x12000008
    FLOAT = 0x20000008
    DATE = 0x21000008
    FLOAT_ARRAY = 0x2001FFFF
    TEXT = 0x4001FFFF
    WIDE_TEXT = 0x4002FFFF
    BLOB = 0xFFFFFFFF


_WITH_PAYLOAD = {TagType.FLOAT_ARRAY, TagType.TEXT, TagType.WIDE_TEXT, TagType.BLOB}


@dataclass(frozen=True)
class Tags:
    """A header's tags. An array's item is named `Name[index]`, so indices may skip."""

    values: dict[str, Value]
    positions: dict[str, int]  # Of each whole-number value in the file, for patching
    size: int  # The records start here.

    def number(self, name: str) -> float | None:
        value = self.values.get(name)
        return value if isinstance(value, int | float) and math.isfinite(value) else None

    def integer(self, name: str) -> int | None:
        value = self.number(name)
        return int(value) if value is not None and value == int(value) else None


def read_tags(file: BufferedReader) -> Tags:
    """Read the header of a file that starts with `MAGIC`."""
    file_size = size_of(file)
    values: dict[str, Value] = {}
    positions: dict[str, int] = {}
    position = file.seek(len(PREAMBLE))
    for _ in range(MAX_TAGS):
        tag = file.read(TAG_BYTES)
        if len(tag) < TAG_BYTES:
            raise InputError(f"the PTU header is cut short: the file ends at byte {file_size:,}")
        raw_name, index, code, raw = _TAG.unpack(tag)
        name = raw_name.partition(b"\0")[0].decode("latin-1")
        position += TAG_BYTES
        if name == "Header_End":
            return Tags(values, positions, position)
        try:
            kind = TagType(code)
        except ValueError:
            raise InputError(
                f"the PTU header is damaged at byte {position - TAG_BYTES:,}: "
                f"tag {name!a} has the unknown type 0x{code:08X}"
            ) from None
        if kind in _WITH_PAYLOAD:
            length = int.from_bytes(raw, "little", signed=True)
            _check_length(name, length, position, file_size)
            raw = file.read(length)
            position += length
        if not name:
            raise InputError(f"the PTU header is damaged before byte {position:,}: a nameless tag")
        key = name if index < 0 else f"{name}[{index}]"
        values[key] = _decode(kind, raw)
        if kind is TagType.INT:
            positions[key] = position - len(raw)
    raise InputError(f"the PTU header has more than {MAX_TAGS:,} tags")


def _check_length(name: str, length: int, position: int, file_size: int) -> None:
    if not 0 <= length <= file_size - position:
        raise InputError(
            f"the PTU header is damaged or cut short: tag {name!a} claims {length:,} bytes "
            f"in a file of {file_size:,}"
        )
    if position + length > MAX_HEADER_BYTES:
        raise InputError(f"the PTU header is over {MAX_HEADER_BYTES >> 20} MiB at tag {name!a}")


def _decode(kind: TagType, raw: bytes) -> Value:
    match kind:
        case TagType.BOOL:
            return any(raw)
        case TagType.INT | TagType.BIT_SET | TagType.COLOUR:
            return int.from_bytes(raw, "little", signed=True)
        case TagType.FLOAT | TagType.DATE:
            return float(struct.unpack("<d", raw)[0])
        case TagType.TEXT:
            text = raw.partition(b"\0")[0]
            try:
                return text.decode()
            except UnicodeDecodeError:
                return text.decode("cp1252", "replace")
        case TagType.WIDE_TEXT:
            return raw.decode("utf-16-le", "replace").partition("\0")[0]
        case TagType.BLOB:
            return raw
        case _:
            return None


def pack_integer(value: int) -> bytes:
    return value.to_bytes(8, "little", signed=True)


def pack_tag(name: str, value: int | float | str | bytes | None, *, date: bool = False) -> bytes:
    """One scalar tag, typed after its value. Text and bytes are padded with NULs."""
    payload = b""
    if value is None:
        kind, raw = TagType.EMPTY, bytes(8)
    elif isinstance(value, int):
        kind, raw = TagType.INT, pack_integer(value)
    elif isinstance(value, float):
        kind, raw = TagType.DATE if date else TagType.FLOAT, struct.pack("<d", value)
    else:
        kind = TagType.TEXT if isinstance(value, str) else TagType.BLOB
        payload = value.encode("ascii") if isinstance(value, str) else value
        payload += bytes(8 - len(payload) % 8)
        raw = pack_integer(len(payload))
    return _TAG.pack(name.encode("ascii"), -1, kind, raw) + payload
