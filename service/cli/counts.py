"""What `tauflux info` finds in counts without time tags. Slow to import."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from drivers.lidar import Channel
from processing.errors import InputError
from service.analysis.recipe import Recipe
from service.cli.terminal import Share
from service.cli.units import show, typed
from service.inputs.contents import TABLE, input_channel
from service.inputs.histograms import Histograms
from service.inputs.opening import open_together

STAND_IN_DEADTIME_S = 25e-9
STAND_IN = "is a stand-in, and the flux is wrong until you replace it"
_MAX_TRIED = 4


def survey_counts(source: Histograms, follow: Callable[[Share], None]) -> dict[str, Any]:
    """Fields of the overview, and the `options` of a fit."""
    is_table = source.first.format == TABLE
    if is_table:  # Any number of shots lets it be read.
        files = [replace(each, options=replace(each.options, shots=1)) for each in source.files]
        readable = open_together(files)
        assert isinstance(readable, Histograms)
        source = readable
    photons, peak_hz = Counter[str](), dict[str, float]()
    accumulations = shots = 0
    expected = len(source.files) * len(source.first.headers)
    follow(lambda: accumulations / expected)
    for accumulation in source.accumulations():
        accumulations, shots = accumulations + 1, shots + accumulation.header.shots
        for channel in accumulation.header.channels:
            trace = accumulation.traces[channel.name]
            if not channel.analog:
                photons[channel.name] += int(trace.sums.sum())
                rate_hz = float(trace.sums.max()) / (max(trace.shots, 1) * channel.grid.bin_s)
                peak_hz[channel.name] = max(rate_hz, peak_hz.get(channel.name, 0.0))
    channels = [
        input_channel(channel).model_dump()
        | {"bins": channel.grid.bins, "bin_s": channel.grid.bin_s}
        | {"photons": photons.get(channel.name)}
        | {"peak_rate_hz": None if is_table else peak_hz.get(channel.name)}
        for channel in source.header.channels
    ]
    advice: list[str] = []
    if is_table:
        advice.append(f"A table holds neither its shots nor the deadtime. Each below {STAND_IN}.")
        enough = 10 ** min(len(str(photons.total())), 15)  # So many that any counts are possible
        options: Any = {"--shots": enough, "--deadtime": typed(STAND_IN_DEADTIME_S, "s")}
    else:
        options = _propose(source, photons, peak_hz, advice)
    grid, (started_at, ended_at) = source.header.channels[0].grid, source.span()
    return {
        "form": "counts" if is_table else source.first.format,
        "started_at": started_at,
        "duration_s": started_at and ended_at and (ended_at - started_at).total_seconds(),
        "resolution_s": grid.bin_s,
        "photons": dict(photons),
        "bins": grid.bins,
        "window_s": grid.window_s,
        "accumulations": accumulations,
        "shots": None if is_table else shots,
        "channels": channels,
        "warnings": [],
        "advice": advice,
        "options": options,
    }


def _propose(
    source: Histograms, photons: Counter[str], peak_hz: dict[str, float], advice: list[str]
) -> dict[str, object] | None:
    """Options with which `tauflux fit` works, as planning with them shows. Adds to `advice`."""
    lit = [source.header.channel(name) for name, count in photons.most_common() if count]
    if not lit:
        advice.append("No channel has counted photons, so there is nothing to fit.")
        return None
    if source.files[1:] or source.first.headers[1:]:
        advice.append("Each accumulation makes one profile. For longer ones add --profile-time.")
    for channel in sorted(lit, key=lambda each: each.twin is None)[:_MAX_TRIED]:
        if _can_be_measured(source, channel, advice):
            return {"--channel": channel.name, "--deadtime": "auto", "--merge": channel.twin}
    advice.append(f"The data cannot tell the deadtime. The one below {STAND_IN}.")
    possible_s = float(f"{0.5 / peak_hz[lit[0].name]:.1g}")
    deadtime = typed(min(STAND_IN_DEADTIME_S, possible_s), "s")
    return {"--channel": lit[0].name, "--deadtime": deadtime}


def _can_be_measured(source: Histograms, channel: Channel, advice: list[str]) -> bool:
    try:
        plan, _ = source.plan(
            Recipe(channel=channel.name, deadtime_s="auto", merge_channel=channel.twin)
        )
    except InputError:
        return False
    if plan.recipe.deadtime_table is not None:
        advice.append("The file has the maker's deadtime table, which auto uses.")
    else:
        deadtime = show(float(plan.recipe.deadtime_s), "s", 3)
        advice.append(f"Its twin {channel.twin} gives {channel.name} a deadtime of {deadtime}.")
    return True
