"""Turning an uploaded file into a finished acquisition."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from drivers.recordings import PtuWriter, Recording, open_recording
from service.acquisition.ledger import Ledger
from service.analysis.metadata import Metadata
from service.analysis.recipe import Recipe
from service.folder import DataFolder
from service.pipeline.tables import CountTable, plan_stored_table
from service.store import AcquisitionState, Store


class Imports:
    def __init__(self, store: Store, folder: DataFolder) -> None:
        self._store = store
        self._folder = folder

    def add_recording(
        self,
        upload: Path,
        metadata: Metadata,
        record_type: str | None,
        resolution_s: float | None,
        sync_rate_hz: float | None,
    ) -> int:
        """A PTU file is kept as it came. Other forms, and overridden headers, become a PTU file."""
        recording = open_recording(
            upload, record_type=record_type, resolution_s=resolution_s, sync_rate_hz=sync_rate_hz
        )
        name = self._folder.new_raw_name()
        with self._folder.adding_raw(name) as path:
            if recording.form == "ptu" and (record_type, resolution_s, sync_rate_hz) == (None,) * 3:
                upload.rename(path)
            else:
                self._convert(recording, path)
            ledger = Ledger(open_recording(path, growing=True))
            ledger.catch_up()
            columns = ledger.columns(recording.warnings, final=True)
            return self._add(name, recording.form, metadata, columns, [])

    def add_table(
        self, table: CountTable, metadata: Metadata, recipes: list[Recipe], warnings: list[str]
    ) -> int:
        name = self._folder.new_raw_name(".json")
        with self._folder.adding_raw(name) as path:
            size = path.write_bytes(table.model_dump_json().encode())
            for recipe in recipes:
                plan_stored_table(recipe, path, None)
            columns = {
                "started_at": table.time,
                "settings": {},
                "resolution_s": table.bin_s,
                "syncs": table.shots,
                "photons": {"0": sum(table.counts)},
                "raw_bytes": size,
                "warnings": warnings,
            }
            return self._add(name, "histogram", metadata, columns, recipes)

    def _convert(self, recording: Recording, path: Path) -> None:
        with PtuWriter(path, recording.info, merge_flicker=False) as writer:
            for chunk in recording.chunks():
                self._folder.require_space()
                writer.write(chunk)

    def _add(
        self,
        name: str,
        form: str,
        metadata: Metadata,
        columns: dict[str, Any],
        recipes: list[Recipe],
    ) -> int:
        self._folder.flush_raw(name)
        finished = {
            "state": AcquisitionState.DONE,
            "source": {"kind": "import", "form": form},
            "metadata": metadata.model_dump(exclude_none=True),
            "raw_name": name,
            "ended_at": datetime.now(UTC),
        }
        return self._store.acquisitions.add(finished | columns, recipes).id
