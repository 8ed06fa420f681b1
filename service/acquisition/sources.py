"""From a request to a source, refusing recipes that could never work on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from drivers.replay import ReplaySource
from drivers.simulation import SimulationSource
from drivers.source import Source, SourceInfo
from drivers.timeharp import TimeHarpSource
from processing.errors import InputError
from service.acquisition.request import Replay, RunRequest, Simulation
from service.analysis.plan import check_against_period, check_mode, plan_on_grid
from service.analysis.recipe import Recipe


def source_maker(
    request: RunRequest, replayed: Path | None, library: str | None
) -> Callable[[], Source]:
    """A picklable way to build the source in the recorder's process."""
    source, duration_s = request.source, request.duration_s
    if isinstance(source, Replay):
        assert replayed is not None
        return partial(ReplaySource, replayed, source.speed, duration_s)
    if isinstance(source, Simulation):
        return partial(SimulationSource, source.plain(), duration_s)
    return partial(TimeHarpSource, source.plain(), duration_s, library)


def check_live(recipe: Recipe, info: SourceInfo, duration_s: float | None) -> None:
    """Refuse what an open source's settings already rule out."""
    check_mode(recipe, info.format)
    if (channels := _channels(info)) is not None:
        for field in ("channel", "sync_channel", "merge_channel"):
            if (channel := getattr(recipe, field)) not in (None, *channels):
                listed = ", ".join(map(str, channels))
                raise InputError(f"this source has no channel {channel}, only {listed}", field)
    rate_hz = recipe.sync_rate_hz or (
        recipe.sync_channel is None and info.settings.get("sync_rate_hz")
    )
    if period_s := info.format.sync_period_s or (rate_hz and 1 / rate_hz):
        grid = check_against_period(recipe, info.format, period_s, duration_s)
        plan_on_grid(recipe, grid, 0.0, None)


@contextmanager
def within(parent: str) -> Iterator[None]:
    """Name a refused field by its place in the whole request."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), ".".join(filter(None, [parent, error.field]))) from None


def _channels(info: SourceInfo) -> list[int] | None:
    if "true_deadtime_s" in info.settings:
        return list(range(len(info.settings["true_deadtime_s"])))
    if "inputs" in info.settings:
        return [number for number, each in enumerate(info.settings["inputs"]) if each["enabled"]]
    return None
