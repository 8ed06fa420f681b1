"""What a user asks of an analysis."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationInfo,
    field_validator,
    model_validator,
)

from processing.profiles import MAX_BINS, Basis, FitOptions, Model
from service.analysis.booleans import without_booleans_as_numbers

MAX_DEADTIME_S = 100e-6
MAX_DELAY_S = 100.0

_NAME = "[A-Za-z][A-Za-z0-9_.-]{0,31}"
_Delay = Annotated[float, Field(ge=-MAX_DELAY_S, le=MAX_DELAY_S)]
_Range = Annotated[float, Field(ge=-1e9, le=1e9)]
Channel = Annotated[int, Field(ge=0, le=63)]
ChannelName = Annotated[str, Field(pattern=f"^{_NAME}$")]
_Factor = Annotated[float, Field(gt=0, le=1e6)]
_Rate = Annotated[float, Field(ge=0, le=1e12)]
SyncRate = Annotated[float, Field(ge=0.1, le=1e9)]


class StrictModel(BaseModel):
    """Refuses unknown fields, booleans as numbers, and numbers that are not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _numbers(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        return without_booleans_as_numbers(given, validate)


class Recipe(StrictModel):
    """How one channel's records become fitted profiles."""

    channel: Channel | ChannelName = Field(
        0, description="The detector's input, counted from 0, or its name in the file."
    )
    deadtime_s: float | Literal["auto"] = Field(
        description="The detector's deadtime, or `auto` to measure it from the records.",
        examples=[29.1e-9],
    )
    deadtime_uncertainty_s: float | None = Field(
        None,
        ge=0,
        le=MAX_DEADTIME_S,
        description="Counts without tags: one standard deviation of τ. Default: a cautious one.",
    )
    deadtime_table: tuple[tuple[_Rate, _Factor], ...] | None = Field(
        None,
        min_length=2,
        max_length=1000,
        description="Counts without tags: the maker's (counted rate in Hz, factor), in place of τ.",
    )
    holdoff_s: float | Literal["auto"] = Field(
        "auto", description="The time after each detection that the fit does not use; at least τ."
    )
    gate_s: tuple[_Delay, _Delay] | None = Field(
        None, description="The detector is off outside these delays."
    )
    window_s: tuple[_Delay, _Delay] | None = Field(
        None, description="First and last delay after the shot. Default: the whole period."
    )
    bin_s: float | None = Field(
        None, gt=0, le=MAX_DELAY_S, description="Bin width, rounded to whole ticks."
    )
    shots_per_profile: int | None = Field(
        None, ge=1, le=10**15, description="Default: one profile of all shots."
    )
    profile_s: float | None = Field(
        None,
        ge=1e-3,
        le=366 * 86400,
        description="In place of a number of shots. Profiles begin at whole multiples, in UTC.",
    )
    shot_cycle: int = Field(1, ge=1, le=10**6, description="Take one shot in each cycle this long.")
    shot_phase: int = Field(0, ge=0, description="Which shot of the cycle, counted from 0.")
    model: Model = Model.DEADTIME
    basis: Basis = Basis.SPLINE
    refit: bool = Field(
        True, description="Fit again on all shots once holdout has chosen the complexity."
    )
    max_order: int = Field(12, ge=0, le=30, description="The highest Chebyshev order tried.")
    sync_channel: Channel | None = Field(
        None, description="T2: the input that carries the laser's trigger."
    )
    sync_rate_hz: SyncRate | None = Field(None, description="T2: fold the records at this rate.")
    laser_period_s: float | None = Field(
        None,
        ge=1e-12,
        le=MAX_DELAY_S,
        description="T2: what tells a pause or a doubled sync from a shot. Default: measured.",
    )
    range_offset_m: _Range = Field(0.0, description="Added to ct/2 to give the range.")
    background_range_m: tuple[_Range, _Range] | None = Field(
        None,
        description="Take the background from these ranges. Default: where there is no signal.",
    )
    calibration_id: int | None = Field(
        None, ge=1, lt=2**31, description="Remove the afterpulses that this calibration measured."
    )
    merge_channel: Channel | ChannelName | None = Field(
        None, description="A second view of the same scene, analog or counting."
    )
    merge_deadtime_s: float | Literal["auto"] = Field("auto", description="Of a second counter.")
    merge_holdoff_s: float | Literal["auto"] = Field("auto", description="Of a second counter.")
    merge_lag_s: float | None = Field(
        None, ge=-1e-3, le=1e-3, description="How late an analog channel is. Default: measured."
    )
    merge_gain: float | None = Field(
        None,
        gt=0,
        description="The second channel's signal over the first's, in mV per MHz if it is analog. "
        "Default: measured.",
    )
    merge_gain_uncertainty: float | None = Field(
        None, ge=0, description="One standard deviation of `merge_gain`."
    )

    @property
    def fit_options(self) -> FitOptions:
        return FitOptions(self.model, self.basis, self.refit, self.max_order)

    @model_validator(mode="before")
    @classmethod
    def _table_stands_in(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("deadtime_table") is not None:
            return {"deadtime_s": "auto", **given}
        return given

    @field_validator("channel", "merge_channel", mode="before")
    @classmethod
    def _number_or_name(cls, value: object) -> object:
        """One message for both kinds, in place of pydantic's one for each."""
        if isinstance(value, str) and re.fullmatch(r"\s*\d{1,9}\s*", value, re.ASCII):
            value = int(value)
        number = not isinstance(value, bool | str) and value in range(64)
        if value is None or number or (isinstance(value, str) and re.fullmatch(_NAME, value)):
            return value
        raise ValueError("a channel is a number from 0 to 63, or a name such as BC1")

    @field_validator(
        "deadtime_s", "holdoff_s", "merge_deadtime_s", "merge_holdoff_s", mode="before"
    )
    @classmethod
    def _plausible_deadtime(cls, value: object, info: ValidationInfo) -> object:
        what = "hold-off" if "holdoff" in str(info.field_name) else "deadtime"
        if value == "auto":
            return value
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError(f'the {what} is a number of seconds, such as 29.1e-9, or "auto"')
        if not 0 <= value <= MAX_DEADTIME_S:
            raise ValueError(
                f"a {what} of {value} s is no detector's: it must lie between 0 and 100 µs "
                "(29.1 ns is 29.1e-9 s)"
            )
        return value

    @field_validator("window_s", "background_range_m", "gate_s")
    @classmethod
    def _ordered(cls, value: tuple[float, float] | None) -> tuple[float, float] | None:
        if value is not None and value[0] >= value[1]:
            raise ValueError(
                f"the window is reversed or empty: its start, {value[0]:g}, "
                f"must be less than its end, {value[1]:g}"
            )
        return value

    @field_validator("profile_s")
    @classmethod
    def _time_or_shots(cls, value: float | None, info: ValidationInfo) -> float | None:
        if value is not None and info.data.get("shots_per_profile") is not None:
            raise ValueError("give a profile's time or its shots, not both")
        return value

    @field_validator("shot_phase")
    @classmethod
    def _within_cycle(cls, value: int, info: ValidationInfo) -> int:
        if value >= (cycle := info.data.get("shot_cycle", value + 1)):
            raise ValueError(f"in a cycle of {cycle}, the phase runs from 0 to {cycle - 1}")
        return value

    @field_validator("merge_channel")
    @classmethod
    def _another(cls, value: int | str | None, info: ValidationInfo) -> int | str | None:
        if value is not None and value in (info.data.get("channel"), info.data.get("sync_channel")):
            raise ValueError("the channel to merge cannot be the first channel or the sync's")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sync_channel is not None and self.sync_rate_hz is not None:
            raise ValueError("give a sync channel or a sync rate, not both")
        if self.sync_channel == self.channel:
            raise ValueError("the sync channel cannot be the detector's channel too")
        if self.window_s and self.bin_s:
            bins = (self.window_s[1] - self.window_s[0]) / self.bin_s
            if bins > MAX_BINS + 0.5:
                raise ValueError(
                    f"the window holds {bins:.3g} bins and the limit is {MAX_BINS:,}: "
                    "widen the bins or narrow the window"
                )
        return self
