"""What a user asks of a run."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, StrictFloat, model_validator, with_config

from drivers.simulation import SimulationSettings
from drivers.timeharp import TimeHarpSettings
from service.analysis.metadata import Metadata
from service.analysis.recipe import Recipe, StrictModel

MAX_ID = 2**63 - 1
_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)


def _without_kind(source: object) -> dict[str, Any]:
    return {name: value for name, value in vars(source).items() if name != "kind"}


@with_config(_STRICT)
@dataclass(frozen=True, kw_only=True)
class TimeHarp(TimeHarpSettings):
    """The card. `trigger_period_s` switches on its trigger output, which can fire a laser."""

    kind: Literal["timeharp"]
    trigger_period_s: StrictFloat | None = None  # Or `true` would fire the laser once a second.

    def plain(self) -> TimeHarpSettings:
        return TimeHarpSettings(**_without_kind(self))


@with_config(_STRICT)
@dataclass(frozen=True, kw_only=True)
class Simulation(SimulationSettings):
    """A built-in scene, as `/scenes` lists them. Null keeps the scene's own value."""

    kind: Literal["simulation"]

    def __post_init__(self) -> None:
        self.plain()

    def plain(self) -> SimulationSettings:
        return SimulationSettings(**_without_kind(self))


class Replay(StrictModel):
    """The raw records of a finished acquisition, played again."""

    kind: Literal["replay"]
    acquisition_id: int = Field(ge=1, le=MAX_ID)
    speed: float | None = Field(1.0, ge=1e-3, le=1e6, description="1 is real time, null unpaced.")


class RunRequest(StrictModel):
    source: Annotated[TimeHarp | Simulation | Replay, Field(discriminator="kind")]
    duration_s: float | None = Field(
        None, ge=1e-6, le=1e9, description="Default: until it is stopped, or a replay runs out."
    )
    repeat: bool = Field(
        False, description="Start a new acquisition like this one each time `duration_s` is over."
    )
    resume: bool = Field(
        False,
        description="With `repeat`: go on after a restart or a fault. A laser may then start "
        "with nobody there.",
    )
    analyses: list[Recipe] = Field([], max_length=16)
    metadata: Metadata = Metadata()

    @model_validator(mode="after")
    def _repeatable(self) -> "RunRequest":
        if self.repeat and (self.duration_s or 0) < 1:
            raise ValueError("repeat needs a duration_s of at least one second")
        if self.resume and not self.repeat:
            raise ValueError("resume needs repeat, and a duration_s for each acquisition")
        return self
