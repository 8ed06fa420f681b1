"""Text as people save it: the one place that knows encodings, separators and title rows."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedReader

from processing.errors import InputError

SAMPLE_BYTES = 1 << 18  # A file's form, and a table's column names, must show within this.
BLOCK_BYTES = 1 << 20
MAX_TITLE_LINES = 1000
MAX_LINE_BYTES = 1 << 16

_SEPARATORS = "\t;,| "
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # Before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_BLANK = " \t\u00a0\u202f\u200b\ufeff\x1a"  # 0x1A ends a file from DOS.
_COMMENT = re.compile(r"#(?!N/[AD]|NV\b|[A-Z/0]+[!?])|%|//")  # #REF! is a spreadsheet's error.
_WORD = re.compile(r'"[^"]*"|[^\s"]\S*(?:\s+(?:[(\[][^()\[\]]*[)\]]|/\s+\S+))?')


@dataclass(frozen=True)
class Heading:
    """The row that names a table's columns."""

    names: list[str]
    separator: str  # A space stands for any run of spaces and tabs.
    line: int  # From 1
    end: int  # Where the next line starts, in the bytes that `blocks` yields


def encoding_of(sample: bytes) -> str | None:
    """How a file that starts with `sample` is encoded, or None if it is not text.

    `utf-8` stands for the one-byte code pages too, which agree with it on digits and separators.
    """
    marked = [name for mark, name in _BYTE_ORDER_MARKS if sample.startswith(mark)][:1]
    for encoding in marked or ("utf-8", "utf-16-le", "utf-16-be"):
        text = sample.decode(encoding, "replace")
        if "\n" in text:
            text = text.rstrip("\0")  # Left by a crash
        plain = len(text.encode("ascii", "ignore"))
        if plain > 0.6 * len(text) and not _CONTROL.search(text):
            return encoding
    return None


def blocks(file: BufferedReader, encoding: str) -> Iterator[bytes]:
    """The whole file in pieces, with UTF-16 and UTF-32 turned into UTF-8."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    while block := file.read(BLOCK_BYTES):
        yield block if encoding == "utf-8" else decoder.decode(block).encode()


def lines(file: BufferedReader, encoding: str) -> Iterator[bytes]:
    """Each line with its end, which may be LF, CR LF or CR."""
    rest = b""
    for block in blocks(file, encoding):
        *whole, rest = (rest + block).splitlines(keepends=True) or [b""]
        yield from map(_short, whole)
        _short(rest)
    if rest:
        yield rest


def _short(line: bytes) -> bytes:
    if len(line) > MAX_LINE_BYTES:
        raise InputError(
            f"the file is no recording or table: it is text with a line of over "
            f"{MAX_LINE_BYTES:,} bytes"
        )
    return line


def decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def split(line: str, separator: str) -> list[str]:
    """A row's cells, trimmed and unquoted, without the empty ones at its end."""
    line = line.rstrip("\r\n" + separator).lstrip("\ufeff")
    if separator == " ":
        cells = [word.strip('"') for word in _WORD.findall(line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(separator)
    cells = [cell.strip(_BLANK) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def ends_in_quote(line: str, separator: str) -> bool:
    """Whether the row goes on, because a quoted cell holds the line end."""
    if line.count('"') % 2 == 0:
        return False
    return re.search(rf'(?:^|[{separator}]) ?"(?:[^"]|"")*+$', line) is not None


def is_comment(line: str) -> bool:
    return _COMMENT.match(line.lstrip(_BLANK + '"')) is not None


def headings(file: BufferedReader, encoding: str, clue: str = "") -> Iterator[Heading]:
    """Every way to read an early line that matches `clue` as column names, the likeliest first."""
    end = 0
    for number, raw in enumerate(lines(file, encoding), 1):
        end += len(raw)
        if number > MAX_TITLE_LINES or end > SAMPLE_BYTES:
            return
        line = decode(raw).lstrip("\ufeff")
        if is_comment(line):  # As NumPy and MATLAB write a heading
            line = line.lstrip("#%/ ")
        if re.search(clue, line, re.IGNORECASE):
            for separator in _SEPARATORS:
                yield Heading(split(line, separator), separator, number, end)


def quoted(value: str) -> str:
    """A cell, fit for a one-line message."""
    return repr(value if len(value) <= 40 else value[:40] + "…")
