"""An acquisition's raw data as an input: one file, or the folder of an import.

The folder holds its files, and `index.jsonl`: a line with the version and what the user said of
the acquisition, then a line for each file, in the order in which they came. A file that has
grown gets another line.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any

import orjson

from drivers.packed import zipped
from drivers.recordings import FOLDER_SUFFIX, disk, journal_path, open_recording, standalone
from processing.errors import InputError
from service.inputs.base import File, FileOptions, Input
from service.inputs.opening import open_together
from service.inputs.ordering import times_of

VERSION = 1
INDEX = "index.jsonl"


@dataclass(frozen=True)
class StoredFile:
    file: File
    columns: dict[str, Any]  # Of an acquisition that has this file alone


@dataclass(frozen=True)
class Index:
    folder: Path
    metadata: dict[str, Any]  # As the user gave it
    options: dict[str, Any]  # Of the first upload. They hold for later ones too.
    arrivals: list[StoredFile]  # Its lines

    @property
    def stored(self) -> list[StoredFile]:
        """Each file as it is now, in the order in which they first came."""
        return list({each.file.path: each for each in self.arrivals}.values())

    @property
    def path(self) -> Path:
        return self.folder / INDEX

    @classmethod
    def create(cls, folder: Path, metadata: dict[str, Any], options: dict[str, Any]) -> "Index":
        folder.mkdir()
        head = {"tauflux_files": VERSION, "metadata": metadata, "options": options}
        disk.write_atomically(folder / INDEX, json.dumps(head).encode() + b"\n")
        disk.flush_folder(folder.parent)
        return cls(folder, metadata, options, [])

    @classmethod
    def read(cls, folder: Path) -> "Index":
        with disk.reading(folder / INDEX) as file:
            first, *lines = [line for line in file if line.endswith(b"\n")] or [b""]
        try:
            head = json.loads(first)
            if head["tauflux_files"] <= VERSION:
                stored = [_decode(folder, orjson.loads(line)) for line in lines]
                return cls(folder, head["metadata"], head["options"], stored)
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{folder.name}/{INDEX} is damaged") from None
        raise InputError(f"{folder.name} was written by a later release; upgrade tauflux")

    def add(self, files: Sequence[StoredFile], grown: Mapping[Path, Path]) -> None:
        """Move files into the folder, those that have `grown` over their earlier copies.

        They count once their lines are whole on the disk.
        """
        if not files:
            return
        lines = []
        for number, each in enumerate(files, len(self.arrivals) + 1):
            if (path := grown.get(each.file.path)) is None:
                path = self.folder / f"{number:06d}{each.file.path.suffix}"
                journal_path(path).unlink(missing_ok=True)  # Left by a crash before its line
            _move(each.file.path, path)
            if (journal := journal_path(each.file.path)).exists():
                _move(journal, journal_path(path))
            lines.append(_encode(path, each))
        disk.flush_folder(self.folder)
        with self.path.open("r+b") as index:
            index.truncate(index.seek(index.read().rfind(b"\n") + 1))  # Any torn line goes.
            index.writelines(orjson.dumps(line) + b"\n" for line in lines)
            index.flush()
            os.fsync(index.fileno())
        self.arrivals.extend(_decode(self.folder, line) for line in lines)

    def in_order(self, count: int | None = None) -> list[StoredFile]:
        """The first `count` that came, in order of time."""
        return sorted(self.stored[:count], key=lambda each: times_of(each.file).start)


def _move(old: Path, new: Path) -> None:
    disk.flush(old)
    old.replace(new)


def _encode(path: Path, stored: StoredFile) -> dict[str, Any]:
    file = stored.file
    return {
        "file": path.name,
        "name": file.name,
        "sha256": file.sha256,
        "started_at": file.started_at and file.started_at.isoformat(),
        "ended_at": file.ended_at and file.ended_at.isoformat(),
        "timezone": file.options.timezone,
        "columns": stored.columns,
    }


def _decode(folder: Path, line: dict[str, Any]) -> StoredFile:
    started_at, ended_at = (
        line[key] and datetime.fromisoformat(line[key]) for key in ("started_at", "ended_at")
    )
    path, options = folder / line["file"], FileOptions(timezone=line["timezone"])
    file = File(path, line["name"], options, {}, started_at, ended_at, line["sha256"])
    return StoredFile(file, line["columns"])


def files_of(raw: Path, count: int | None = None) -> list[File]:
    """In order of time. `count` is the acquisition's, which a file that is arriving is not in."""
    if raw.suffix != FOLDER_SUFFIX:
        return [File(raw, raw.name)]
    return [each.file for each in Index.read(raw).in_order(count)]


def open_stored(
    raw: Path, count: int | None = None, growing: bool = False, duration_s: float | None = None
) -> Input:
    return open_together(files_of(raw, count), growing, duration_s)


def shortfall(raw: Path, count: int | None, records: int) -> str | None:
    """What is missing from the raw data of a finished acquisition with so many records."""
    if raw.suffix == FOLDER_SUFFIX:
        for each in Index.read(raw).stored[:count]:
            path, size = each.file.path, each.columns["raw_bytes"]
            if (found := path.stat().st_size if path.exists() else 0) < size:
                return f"the raw file {each.file.name} has {found:,} of its {size:,} bytes"
    elif records and (found := open_recording(raw, growing=True).records or 0) < records:
        return f"the raw file has {found:,} of its {records:,} records"
    return None


def download(raw: Path, count: int | None = None) -> tuple[str, int | None, Iterator[bytes]]:
    """The suffix, the size if it is known, and the bytes: of the file, or of a zip of several."""
    files = [file for file in files_of(raw, count) if file.path.exists()]
    if len(files) == 1:
        return files[0].path.suffix, *standalone(files[0].path)
    names: set[str] = set()

    def member(file: File) -> tuple[str, Iterator[bytes]]:
        name = PurePosixPath(file.name.replace("\\", "/")).name.lstrip(".")
        if name in names or not name or not name.isprintable():
            name = file.path.name
        names.add(name)
        return name, standalone(file.path)[1]

    return ".zip", None, zipped(map(member, files))
