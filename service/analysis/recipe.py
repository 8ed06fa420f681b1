"""What a user asks of an analysis."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    field_validator,
    model_validator,
)

from processing.profiles import MAX_BINS, Basis, FitOptions, Model
from service.analysis.booleans import without_booleans_as_numbers

MAX_DEADTIME_S = 100e-6
MAX_DELAY_S = 100.0

_Delay = Annotated[float, Field(ge=-MAX_DELAY_S, le=MAX_DELAY_S)]
_Range = Annotated[float, Field(ge=-1e9, le=1e9)]
Channel = Annotated[int, Field(ge=0, le=63)]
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

    channel: Channel = Field(0, description="The detector's input, counted from 0.")
    deadtime_s: float | Literal["auto"] = Field(
        description="The detector's deadtime, or `auto` to measure it from the records.",
        examples=[29.1e-9],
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
    range_offset_m: _Range = Field(0.0, description="Added to ct/2 to give the range.")
    background_range_m: tuple[_Range, _Range] | None = Field(
        None, description="Take the background from these ranges. Default: the fit's own."
    )
    calibration_id: int | None = Field(
        None, ge=1, lt=2**31, description="Remove the afterpulses that this calibration measured."
    )

    @property
    def fit_options(self) -> FitOptions:
        return FitOptions(self.model, self.basis, self.refit, self.max_order)

    @field_validator("deadtime_s", mode="before")
    @classmethod
    def _plausible_deadtime(cls, value: object) -> object:
        if value == "auto":
            return value
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError('the deadtime is a number of seconds, such as 29.1e-9, or "auto"')
        if not 0 <= value <= MAX_DEADTIME_S:
            raise ValueError(
                f"a deadtime of {value} s is no detector's: it must lie between 0 and 100 µs "
                "(29.1 ns is 29.1e-9 s)"
            )
        return value

    @field_validator("window_s", "background_range_m")
    @classmethod
    def _ordered(cls, value: tuple[float, float] | None) -> tuple[float, float] | None:
        if value is not None and value[0] >= value[1]:
            raise ValueError(
                f"the window is reversed or empty: its start, {value[0]:g}, "
                f"must be less than its end, {value[1]:g}"
            )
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
