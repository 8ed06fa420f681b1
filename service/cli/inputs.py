"""From a command's options to a planned analysis. Slow to import."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from drivers.recordings import Recording, is_count_table, open_recording
from processing.calibration import Calibration
from processing.errors import InputError
from processing.formats import Mode
from service.analysis.metadata import Metadata
from service.analysis.offline import FileAnalysis, analyse_file, analyse_table, read_table
from service.analysis.recipe import Recipe

_MAX_CALIBRATION_BYTES = 2**24

M = TypeVar("M", bound=BaseModel)


def from_options(model: type[M], options: Mapping[str, Any]) -> M:
    """A recipe or metadata, from the options whose parameters are named like its fields."""
    given = {name: options[name] for name in model.model_fields if options.get(name) is not None}
    try:
        return model(**given)
    except ValidationError as error:
        first = error.errors()[0]
        text = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        # A recipe can contradict itself in two ways: too many bins, or a sync channel too many.
        (field, *_) = first["loc"] or ["bin_s" if "bins" in text else "sync_channel"]
        raise InputError(text, str(field)) from None


def read_calibration(path: Path, channel: int) -> Calibration:
    with path.open("rb") as file:
        content = file.read(_MAX_CALIBRATION_BYTES)
    try:
        document = json.loads(content)
        from_service = isinstance(document, dict) and "details" in document
        calibration = Calibration.from_json(document["details"] if from_service else document)
    except (ValueError, RecursionError) as error:
        reason = error if isinstance(error, InputError) else f"this is not JSON ({error})"
        raise InputError(
            f"{path}: {reason}; make one with `tauflux calibrate -o FILE.json`", "calibration"
        ) from None
    if document.get("channel", channel) != channel:
        raise InputError(
            f"calibration was measured on channel {document['channel']}, not {channel}: if the "
            f'detector has moved, change "channel" in {path}',
            "calibration",
        )
    return calibration


@dataclass(frozen=True)
class Input:
    """A file, and what the options say that it does not."""

    path: Path
    record_type: str | None = None
    resolution_s: float | None = None
    sync_rate_hz: float | None = None
    shots: int | None = None

    def open(self) -> Recording:
        return open_recording(
            self.path,
            record_type=self.record_type,
            resolution_s=self.resolution_s,
            sync_rate_hz=self.sync_rate_hz,
        )

    def fold_rate_hz(self, recording: Recording) -> float | None:
        """In T3 the sync rate belongs to the file, and nothing is folded."""
        return self.sync_rate_hz if recording.info.format.mode is Mode.T2 else None

    def analyse(
        self,
        recipe: Recipe,
        calibration: Calibration | None = None,
        metadata: Metadata | None = None,
    ) -> FileAnalysis:
        if is_count_table(self.path):
            self.check_table()
            if self.shots is None:
                read_table(self.path, recipe.bin_s)  # A fault of the file's own comes first.
                raise InputError("a table of counts needs the number of shots it sums", "shots")
            return analyse_table(
                self.path, recipe, self.shots, calibration=calibration, metadata=metadata
            )
        recording = self.open()
        if self.shots is not None:
            raise InputError(
                "time tags count their own shots; only a table of counts is told them", "shots"
            )
        return analyse_file(
            self.path,
            recipe.model_copy(update={"sync_rate_hz": self.fold_rate_hz(recording)}),
            record_type=self.record_type,
            resolution_s=self.resolution_s,
            t3_sync_rate_hz=self.sync_rate_hz,
            calibration=calibration,
            metadata=metadata,
        )

    def check_table(self) -> None:
        for field in ("record_type", "resolution_s", "sync_rate_hz"):
            if getattr(self, field) is not None:
                raise InputError(f"{field} is for time tags, and this is a table of counts", field)
