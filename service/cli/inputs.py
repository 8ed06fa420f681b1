"""From a command's options to a planned analysis. Slow to import."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from drivers.lidar import read_deadtime_table
from processing.calibration import Calibration
from processing.errors import InputError
from service.analysis.metadata import Metadata
from service.analysis.recipe import Recipe
from service.cli import units
from service.inputs import FileOptions, Input
from service.inputs.offline import FileAnalysis, analyse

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


def read_calibration(given: Path | str | Mapping[str, Any], channel: int | str) -> Calibration:
    """From a file of JSON, or from what it would hold."""
    if isinstance(given, Mapping):
        path, content = "the calibration", json.dumps(dict(given)).encode()
    else:
        with Path(path := str(given)).open("rb") as file:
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


def file_options(options: Mapping[str, Any]) -> FileOptions:
    """`--sync-rate` goes to the file and to the recipe: each takes it in its own mode."""
    names = ("record_type", "resolution_s", "skip_bad_rows", "timezone", "shots")
    return FileOptions(
        t3_sync_rate_hz=options.get("sync_rate_hz"),
        wanted_bin_s=options.get("bin_s"),
        **{name: options[name] for name in names if options.get(name) is not None},
    )


@dataclass(frozen=True)
class Asked:
    """All that a command's options ask of an analysis."""

    recipe: Recipe
    files: FileOptions
    metadata: Metadata | None = None
    calibration: Calibration | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From the parsed options of `fit`, by their parameters' names."""
        if options.get("deadtime_s") is None and options.get("deadtime_table") is None:
            raise InputError("give --deadtime, as a time such as 29.1ns or as auto")
        read: dict[str, Any] = {}
        if (table := options.get("deadtime_table")) is not None:
            read["deadtime_table"] = _read_factors(Path(table))
        if (background := options.get("background")) is not None:
            read["background_range_m"] = _ranges(background, options.get("range_offset_m") or 0.0)
        recipe = from_options(Recipe, {**options, **read})
        given = options.get("calibration_path")
        calibration = read_calibration(given, recipe.channel) if given else None
        return cls(recipe, file_options(options), from_options(Metadata, options), calibration)

    def analyse(self, source: Input) -> FileAnalysis:
        folding = {"sync_rate_hz": source.folding_rate_hz(self.recipe.sync_rate_hz)}
        recipe = self.recipe.model_copy(update=folding)
        return analyse(source, recipe, self.calibration, self.metadata)


def _read_factors(path: Path) -> object:
    try:
        return read_deadtime_table(path)
    except InputError as error:
        raise InputError(f"{path}: {error}", "deadtime_table") from None


def _ranges(given: str, offset_m: float) -> tuple[float, float]:
    try:
        return units.interval(given, lambda end: units.range_m(end, offset_m))
    except InputError as error:
        raise InputError(str(error), "background_range_m") from None
