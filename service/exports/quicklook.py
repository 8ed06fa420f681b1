"""An analysis as one picture."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

from processing.arrays import Floats
from processing.profiles import METRES_PER_SECOND_OF_DELAY, Quality
from service.analysis.profile import Description, Profile, arrays
from service.exports.figure import FITTED, MARKED, RAW, Target, png_figure, printable
from service.exports.matrix import Matrix, Span, reduce_profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMNS = 1000
_ROWS = 420
_MAX_POINTS = 1000
_MAX_WARNINGS = 4
_DECADES = 6


def write_quicklook(
    target: Target, description: Description, profiles: Iterable[Profile], span: Span | None = None
) -> None:
    """A PNG of the last profile, under a time-range image of all if there are several."""
    last: Profile | None = None
    count = 0

    def watched() -> Iterator[Profile]:
        nonlocal last, count
        for profile in profiles:
            count += 1
            if last is None or last.fit is None or profile.fit is not None:
                last = profile  # In a live analysis the very last may still await its fit.
            yield profile

    matrix = reduce_profiles(description, watched(), "flux_hz", COLUMNS, _ROWS, span)
    with png_figure(target, 9 if count > 1 else 6, *_headings(description)) as figure:
        _write_warnings(figure, description.warnings)
        if last is None:
            figure.text(0.5, 0.5, "No profiles", ha="center", fontsize=16, color=RAW)
        elif count == 1:
            flux, live = figure.subplots(2, sharex=True, height_ratios=(4, 1))
            _draw_profile(flux, live, description, last)
        else:
            image, flux, live = figure.subplots(3, height_ratios=(5, 3.4, 1))
            flux.sharex(live)
            flux.tick_params(labelbottom=False)
            _draw_image(figure, image, matrix)
            _draw_profile(flux, live, description, last)


def _headings(description: Description) -> tuple[str, str]:
    metadata, recipe = description.metadata, description.recipe
    names = (metadata.name or description.provenance.get("source"), metadata.site)
    deadtime = "measured" if recipe.deadtime_s == "auto" else f"{recipe.deadtime_s * 1e9:.5g} ns"
    facts = [
        f"channel {recipe.channel}",
        f"deadtime {deadtime}",
        f"{description.grid.bins:,} bins of {description.grid.bin_s * 1e9:.5g} ns",
        f"{recipe.model} model",
        f"{recipe.basis} basis",
    ]
    if recipe.calibration_id or "afterpulse_probability_removed" in description.provenance:
        facts.append("afterpulses removed")
    return ", ".join(str(name) for name in names if name) or "tauflux", " · ".join(facts)


def _write_warnings(figure: "Figure", warnings: Sequence[str]) -> None:
    """A picture travels without its log, so it carries its own warnings."""
    lines = [printable(f"Warning: {text}", 170) for text in warnings[:_MAX_WARNINGS]]
    if len(warnings) > _MAX_WARNINGS:
        lines.append(f"More warnings: {len(warnings) - _MAX_WARNINGS}")
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=8, parse_math=False)


def _draw_image(figure: "Figure", axes: "Axes", matrix: Matrix) -> None:
    from matplotlib import dates
    from matplotlib.colors import ListedColormap, LogNorm
    from matplotlib.patches import Patch

    assert matrix.span is not None
    good = matrix.values[(matrix.values > 0) & (matrix.flagged_share < 0.5)]
    shown = good if good.size else matrix.values[matrix.values > 0]
    high = float(shown.max()) if shown.size else 10.0
    low = float(np.percentile(shown, 1)) if shown.size else 1.0
    low = min(max(low, high / 10**_DECADES), high / 10)
    start, end = dates.date2num(matrix.span)  # type: ignore[no-untyped-call]
    layout: dict[str, Any] = {
        "extent": (start, max(end, start + 1e-8), *matrix.range_edges_m[[0, -1]]),
        "origin": "lower",
        "aspect": "auto",
        "interpolation": "nearest",
    }
    image = axes.imshow(np.maximum(matrix.values.T, low), norm=LogNorm(low, high), **layout)
    if matrix.flagged_share.any():
        share = matrix.flagged_share.T
        axes.imshow(share, cmap=ListedColormap(["#b4b4b4"]), alpha=0.8 * share, **layout)
        axes.legend(handles=[Patch(color="#b4b4b4", label="flagged")], fontsize=9, loc=1)
    locator = dates.AutoDateLocator(UTC)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    labels = dates.ConciseDateFormatter(locator, UTC)  # type: ignore[no-untyped-call]
    seconds = "%H:%M:%S" if (end - start) * 86_400 > 6 else "%H:%M:%S.%f"
    labels.formats[-1] = labels.zero_formats[-1] = seconds
    labels.offset_formats[-3:] = ["%Y-%m-%d"] * 3
    axes.xaxis.set_major_formatter(labels)
    axes.set(xlabel="Time (UTC)", ylabel="Range (m)")
    figure.colorbar(image, ax=axes, label="Flux (s⁻¹)", pad=0.01, aspect=30)


def _draw_profile(flux: "Axes", live: "Axes", description: Description, profile: Profile) -> None:
    from matplotlib.ticker import EngFormatter

    by_bin = arrays(profile, description.recipe)
    range_m, flags = by_bin["range_m"], by_bin["quality_flag"]
    # Where bins outnumber pixels, single photons would draw a cloud that hides their mean.
    group = -(-range_m.size // _MAX_POINTS)
    starts = np.arange(0, range_m.size, group)
    raw_hz = np.add.reduceat(by_bin["raw_rate_hz"], starts) / np.diff(starts, append=range_m.size)
    flux_hz = by_bin["flux_hz"].astype(float)
    low, high, log = _flux_limits(raw_hz, np.where(flags == 0, flux_hz, np.nan))
    half_m = description.grid.bin_s * METRES_PER_SECOND_OF_DELAY / 2
    edges_m = np.append(range_m - half_m, range_m[-1] + half_m)
    groups_m = np.column_stack((edges_m[starts], edges_m[np.append(starts[1:], -1)]))
    label = "raw" if group == 1 else f"raw, mean of {group} bins"
    size = 4 if starts.size <= 400 else 2.5
    flux.plot(groups_m.mean(axis=1), raw_hz, ".", ms=size, color=RAW, label=label)
    if profile.fit is not None:
        marker = "o" if range_m.size < 20 else ""
        flux.plot(range_m, flux_hz, color=FITTED, lw=1.2, marker=marker, label="corrected")
        # Clipped, because a bound of zero or infinity cannot be drawn.
        lower = np.fmin.reduceat(by_bin["flux_lower_hz"], starts).clip(low / 2, high * 2)
        upper = np.fmax.reduceat(by_bin["flux_upper_hz"], starts).clip(low / 2, high * 2)
        flux.fill_between(
            groups_m.ravel(),
            lower.repeat(2),
            upper.repeat(2),
            color=FITTED,
            alpha=0.25,
            lw=0,
            label="95 % interval",
        )
    if flags.any():
        found = Quality(int(np.bitwise_or.reduce(flags)))
        names = ", ".join(str(flag.name).lower().replace("_", " ") for flag in found)
        runs = edges_m[np.flatnonzero(np.diff(flags != 0, prepend=False, append=False))]
        bars = list(zip(runs[::2], runs[1::2] - runs[::2], strict=True))
        for axes in (flux, live):
            shade = axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform())
            shade.set(color=MARKED, alpha=0.2, lw=0, label=f"flagged: {names}")
    flux.set(yscale="log" if log else "linear", ylim=(low, high), ylabel="Flux")
    flux.yaxis.set_major_formatter(EngFormatter("Hz"))
    flux.legend(fontsize=9, loc="upper right", markerscale=6 / size)
    shots = profile.histogram.total_shots
    state = "" if profile.fit else ", not fitted"
    time = f"{profile.time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    flux.set_title(f"Profile {profile.index}, {time}, {shots:,} shots{state}", fontsize=10)
    live.plot(range_m, by_bin["active_fraction"], color=FITTED, lw=1.2)
    live.set(xlim=edges_m[[0, -1]], ylim=(0, 1.08), xlabel="Range (m)", ylabel="Active\nfraction")
    _add_delay_axis(flux, description)
    for axes in (flux, live):
        axes.grid(alpha=0.25)


def _flux_limits(raw_hz: Floats, good_hz: Floats) -> tuple[float, float, bool]:
    """The axis' ends, and whether it is logarithmic: where most bins would hug zero otherwise."""
    good_hz = good_hz[good_hz > 0]
    high = max(raw_hz.max(), good_hz.max(initial=0)) or 1.0
    typical_hz = good_hz if good_hz.size else raw_hz[raw_hz > 0]
    if typical_hz.size and np.percentile(typical_hz, 70) < high / 20:
        low = min(typical_hz.min(), raw_hz[raw_hz > 0].min(initial=high))
        return max(low / 2, high / 10**_DECADES), high * 3, True
    return 0.0, high * 1.25, False


def _add_delay_axis(axes: "Axes", description: Description) -> None:
    scale, unit = (1e6, "µs") if description.grid.window_s[1] > 5e-6 else (1e9, "ns")
    factor, offset_m = scale / METRES_PER_SECOND_OF_DELAY, description.recipe.range_offset_m
    functions = (
        lambda range_m: (range_m - offset_m) * factor,
        lambda delay: delay / factor + offset_m,
    )
    axes.secondary_xaxis("top", functions=functions).set_xlabel(f"Delay ({unit})", fontsize=9)
