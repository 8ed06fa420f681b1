"""What an input holds, and what can be done with it."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel, Field

from drivers.lidar import Channel
from processing.formats import Mode, RecordType
from service.analysis.metadata import Metadata
from service.analysis.recipe import Recipe

TABLE = "histogram"  # The form of a scaler's table, and of a histogram posted as JSON

_FOR_T2 = {"sync_channel", "sync_rate_hz", "laser_period_s"}
_FOR_COUNTS = {"deadtime_uncertainty_s", "deadtime_table", "merge_lag_s"}
_FOR_TWO_COUNTERS = {"merge_deadtime_s", "merge_holdoff_s"}
_FOR_MERGING = {name for name in Recipe.model_fields if name.startswith("merge_")}
_FOR_TAGS = {"holdoff_s", "gate_s", "shot_cycle", "shot_phase"} | _FOR_T2 | _FOR_TWO_COUNTERS


class InputChannel(BaseModel):
    name: int | str = Field(description="As a recipe names it.")
    label: str
    counting: bool = Field(True, description="An analog channel can only be merged.")
    wavelength_m: float | None = None
    twin: str | None = Field(None, description="The same detector's other signal.")


class Contents(BaseModel):
    form: str = Field(description="`ptu`, `bare`, `csv`, `histogram`, or a lidar's format.")
    label: str
    files: int
    channels: list[InputChannel] = Field(description="Of time tags: those with photons so far.")
    recipe_fields: list[str] = Field(description="Those that apply.")
    auto_deadtime: bool = Field(description="Whether a deadtime of `auto` can work.")
    calibrate: bool
    replay: bool
    append: bool = Field(False, description="Whether more files can be added.")

    def without_raw(self) -> "Contents":
        return self.model_copy(update=dict.fromkeys(("calibrate", "replay", "append"), False))

    def with_wavelength(self, metadata: Metadata, channel: int | str) -> Metadata:
        """An analysis has its channel's wavelength, unless the user gave one."""
        found = {str(each.name).casefold(): each.wavelength_m for each in self.channels}
        wavelength_m = metadata.wavelength_m or found.get(str(channel).casefold())
        return metadata.model_copy(update={"wavelength_m": wavelength_m})


def of_time_tags(form: str, mode: Mode, channels: Iterable[int], files: int) -> Contents:
    unused = _FOR_COUNTS | (_FOR_T2 if mode is Mode.T3 else set())
    return Contents(
        form=form,
        label=f"{mode} time tags",
        files=files,
        channels=[InputChannel(name=n, label=f"channel {n}") for n in sorted(channels)],
        recipe_fields=[name for name in Recipe.model_fields if name not in unused],
        auto_deadtime=True,
        calibrate=True,
        replay=True,
    )


def of_histograms(
    form: str, channels: list[InputChannel], files: int, deadtime_table: bool = False
) -> Contents:
    twins = any(channel.twin for channel in channels)
    unused = _FOR_TAGS | (set() if twins else _FOR_MERGING)
    return Contents(
        form=form,
        label="counts without time tags" if form == TABLE else f"{form} counts",
        files=files,
        channels=channels,
        recipe_fields=[name for name in Recipe.model_fields if name not in unused],
        auto_deadtime=twins or deadtime_table,
        calibrate=twins,
        replay=False,
    )


def input_channel(channel: Channel) -> InputChannel:
    nm = channel.wavelength_nm
    light = " ".join(filter(None, [f"{nm:g} nm" if nm else None, channel.polarisation]))
    words = filter(None, [channel.name, light, "analog" if channel.analog else "counts"])
    return InputChannel(
        name=int(channel.name) if channel.name.isdecimal() else channel.name,
        label=", ".join(words),
        counting=not channel.analog,
        wavelength_m=float(f"{nm}e-9") if nm and 0 < nm <= 1e6 else None,
        twin=channel.twin,
    )


def stored_contents(
    source: Mapping[str, Any], record_type: str | None, photons: Iterable[str]
) -> Contents:
    """Of an acquisition, from these columns of its row."""
    form, files = source.get("form", "ptu"), source.get("files", 1)
    if record_type is not None:
        mode = RecordType.from_label(record_type).mode
        contents = of_time_tags(form, mode, map(int, photons), files)
    else:
        channels = source.get("channels", [{"name": 0, "label": "0, counts"}])
        parsed = [InputChannel.model_validate(channel) for channel in channels]
        contents = of_histograms(form, parsed, files, source.get("auto_deadtime", False))
    return contents.model_copy(update={"append": "files" in source})
