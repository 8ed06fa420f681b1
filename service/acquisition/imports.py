"""Turning uploaded files into an acquisition, and adding more to it."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from drivers.recordings import FOLDER_SUFFIX
from processing.errors import InputError
from service.acquisition import totals
from service.acquisition.staging import stage
from service.analysis.metadata import Metadata
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.folder import DataFolder
from service.inputs import File, FileOptions, open_file, open_stored
from service.inputs.base import MAX_LISTED
from service.inputs.contents import TABLE
from service.inputs.opening import LeftOut, admit, first_fault
from service.inputs.ordering import Timeline, usual_layout
from service.inputs.stored import Index, StoredFile
from service.inputs.tables import read_json
from service.pipeline.analyses import Analyses, Change
from service.store import AcquisitionRow, AcquisitionState, Store

MAX_FILES = 100_000
_PLANNED_FROM = 10  # A plan for counts rests on this many accumulations at most.


class Imports:
    """`limit_bytes` is the most that an upload may unpack to."""

    def __init__(self, store: Store, folder: DataFolder) -> None:
        self._store = store
        self._folder = folder
        self._appending = threading.Lock()

    def add(self, upload: File, metadata: Metadata, recipes: list[Recipe], limit_bytes: int) -> int:
        name = self._folder.new_raw_name(FOLDER_SUFFIX)
        lasting = asdict(replace(upload.options, time=None))
        with (
            self._staged(upload, limit_bytes) as (staged, left_out),
            self._folder.adding_raw(name) as path,
        ):
            index = Index.create(path, metadata.model_dump(exclude_none=True), lasting)
            _keep(index, staged, left_out)
            for recipe in recipes:
                open_stored(path).plan(recipe)
            columns = _with_left_out(totals.columns_of(path, index), {}, left_out)
            return self._store.acquisitions.add(columns, recipes).id

    def index_of(self, acquisition_id: int) -> tuple[AcquisitionRow, Index]:
        acquisition = self._store.acquisitions.require_raw(acquisition_id)
        if "files" not in acquisition.source:
            raise ConflictError(
                f"acquisition {acquisition_id} was recorded, or imported by release 0.1.0, and has "
                "no list of files: begin one with POST /imports"
            )
        return acquisition, Index.read(self._folder.raw(acquisition.raw_name))

    def first_options(self, acquisition_id: int) -> FileOptions:
        """What the first upload was told, which holds for later ones too."""
        return FileOptions(**self.index_of(acquisition_id)[1].options)

    def append(
        self, acquisition_id: int, upload: File, limit_bytes: int, analyses: Analyses
    ) -> None:
        """A file counts once the row counts it. One that a crash left out of it is taken in."""
        with self._staged(upload, limit_bytes) as (staged, left_out), self._appending:
            acquisition, index = self.index_of(acquisition_id)
            before = index.in_order(acquisition.source["files"])
            _keep(index, staged, left_out)
            columns = totals.columns_of(index.folder, index)
            columns = _with_left_out(columns, acquisition.source.get("left_out", {}), left_out)
            # What the user has said stays. A pointing that the files gave goes once it changes.
            outdated = (
                totals.metadata_of(before).items() - totals.metadata_of(index.in_order()).items()
            )
            columns["metadata"] = {
                name: value
                for name, value in acquisition.metadata.items()
                if (name, value) not in outdated
            }
            new = {each.file.path for each in index.arrivals[acquisition.source["arrivals"] :]}
            if not new:
                self._store.acquisitions.update(acquisition_id, columns)
                return
            files = [each.file for each in index.in_order()]
            first = next(place for place, file in enumerate(files) if file.path in new)
            change = Change(first == len(before), files[first].started_at)
            with analyses.extending(acquisition_id, change if first >= _PLANNED_FROM else None):
                self._store.acquisitions.update(acquisition_id, columns)
        self._store.database.make_durable()

    @contextmanager
    def _staged(self, upload: File, limit_bytes: int) -> Iterator[tuple[list[StoredFile], LeftOut]]:
        scratch, left_out = self._folder.new_scratch(), LeftOut()
        scratch.mkdir()
        try:
            if not (staged := stage(upload, scratch, self._folder, limit_bytes, left_out)):
                raise first_fault(left_out)
            yield staged, left_out
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def columns_of(path: Path) -> dict[str, Any]:
    """An import's whole row, from its folder alone, or from a table that release 0.1.0 kept."""
    if path.suffix == FOLDER_SUFFIX:
        if not (index := Index.read(path)).stored:
            raise InputError("its upload did not finish, and it holds no file")
        return totals.columns_of(path, index)
    table = read_json(path.read_bytes())
    return {
        "state": AcquisitionState.DONE,
        "source": {"kind": "import", "form": TABLE},
        "settings": {},
        "metadata": {},
        "raw_name": path.name,
        "started_at": table.time,
        "recorded_until": table.time,
        "ended_at": datetime.fromtimestamp(path.stat().st_mtime, UTC),
        "resolution_s": table.bin_s,
        "syncs": table.shots,
        "photons": {"0": sum(table.counts)},
        "raw_bytes": path.stat().st_size,
    }


def _keep(index: Index, staged: list[StoredFile], left_out: LeftOut) -> None:
    """Add the files that are new and that fit. If every one is wrong, refuse them."""
    known = {each.file.sha256 for each in index.arrivals}
    new = {each.file.path: each for each in staged if each.file.sha256 not in known}
    if not new:
        return
    if len(index.stored) + len(new) > MAX_FILES:
        raise ConflictError(f"an acquisition holds at most {MAX_FILES:,} files: begin another")
    kept, files = [each.file for each in index.stored], [each.file for each in new.values()]
    timeline = Timeline(open_file(kept[0]).layout() if kept else usual_layout(files), kept)
    copies = admit(timeline, files, left_out)
    admitted = [new[file.path] for file in timeline.files if file.path in new]
    if not (admitted or copies) and len(new) == len(staged):
        raise first_fault(left_out)
    index.add(admitted, timeline.grown)


def _with_left_out(
    columns: dict[str, Any], earlier: dict[str, str], left_out: LeftOut
) -> dict[str, Any]:
    """An archive's wrong files stay among the acquisition's warnings."""
    causes = earlier | {name: str(error) for name, error in left_out}
    if causes := dict(list(causes.items())[-MAX_LISTED:]):
        columns["source"]["left_out"] = causes
        columns["warnings"] += [f"{name} is left out: {cause}" for name, cause in causes.items()]
    return columns
