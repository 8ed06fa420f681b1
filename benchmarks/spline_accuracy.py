"""Error and coverage of the spline fit, on seeds that played no part in tuning it.

Every repeat draws its own shape and goes through the photon simulator. `--full` repeats every
coverage case at least 200 times, and takes over an hour.
"""

import dataclasses
import sys
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.rows import Row, print_rows
from processing.arrays import Floats
from processing.fitting import fit_profile
from processing.profiles import Basis, Fit, FitOptions, Grid, Model
from processing.simulation import Light, Scene, make_scene, simulate_histogram

Shape = Callable[[np.random.Generator, float], Scene]

_MILLION = 1_000_000
_FIRST_SEED = 90_000
_SIGNAL_ABOVE = 0.05  # Of the true peak


def paper_wall(_: np.random.Generator, peak_hz: float) -> Scene:
    return make_scene("wall", peak_hz=peak_hz)


def gaussian(rng: np.random.Generator, peak_hz: float) -> Scene:
    centre_s, sigma_s = rng.uniform(30e-9, 32e-9), rng.uniform(0.3e-9, 0.7e-9)
    return make_scene("wall", peak_hz=peak_hz, centre_s=centre_s, sigma_s=sigma_s)


def echo(rng: np.random.Generator, peak_hz: float) -> Scene:
    """A skewed pulse with a weaker one on its tail: no polynomial in ln λ."""
    edges_s = np.linspace(27e-9, 35e-9, 1601)
    t = np.maximum((edges_s[:-1] + edges_s[1:]) / 2e-9 - rng.uniform(28.5, 29.5), 0.0)
    main = t**3 * np.exp(-t / rng.uniform(0.2, 0.35))
    flux = main / main.max() + 0.3 * np.exp(-0.5 * ((t - rng.uniform(2, 3)) / 0.25) ** 2)
    light = Light.from_table(edges_s, flux / flux.max() * peak_hz)
    return dataclasses.replace(make_scene("wall"), light=light)


def extended(rng: np.random.Generator, peak_hz: float) -> Scene:
    places_s = np.array([0.75e-6, 1e-6, 1.25e-6]) + rng.uniform(-0.1e-6, 0.1e-6, 3)
    changes = rng.choice([-1, 1], 3) * rng.uniform(0.1, 0.2, 3)
    return make_scene(
        "extended",
        peak_hz=peak_hz,
        steps=list(zip(places_s.tolist(), changes.tolist(), strict=True)),
        step_s=rng.uniform(2e-9, 40e-9),
        rise_s=rng.uniform(50e-9, 100e-9),
        fall_s=rng.uniform(50e-9, 100e-9),
    )


def cloud(rng: np.random.Generator, peak_hz: float) -> Scene:
    return make_scene("cloud", peak_hz=peak_hz, motion=0, base_m=rng.uniform(600, 2400))


def layers(rng: np.random.Generator, peak_hz: float) -> Scene:
    """A triangle, a slab and a cusp on a rippled floor. No shape like it was used for tuning."""
    edges_s = np.linspace(0, 2e-6, 4001)
    t = (edges_s[:-1] + edges_s[1:]) / 2e-9
    centres = rng.permutation([400, 1000, 1600]) + rng.uniform(-150, 150, 3)
    u = np.abs(t - centres[:, None]) / rng.uniform(10, 100, (3, 1))
    parts = np.array([np.maximum(1 - u[0], 0), u[1] < 1, np.exp(-u[2])])
    flux = rng.uniform(0.3, 1, 3) @ parts + 0.02 * (1.5 + np.sin(t / rng.uniform(30, 100)))
    light = Light.from_table(edges_s, flux / flux.max() * peak_hz)
    return dataclasses.replace(make_scene("extended", bin_s=1e-9), light=light)


def flat(_: np.random.Generator, flux_hz: float) -> Scene:
    return make_scene("extended", peak_hz=0.0, background_hz=flux_hz, bin_s=1e-9)


def _fits(shape: Shape, peak_hz: float, shots: int, repeats: int) -> Iterator[tuple[Floats, Fit]]:
    for seed in range(_FIRST_SEED, _FIRST_SEED + repeats):
        scene = shape(np.random.default_rng(seed), peak_hz)
        yield scene.truth(scene.grid), fit_profile(simulate_histogram(scene, shots, seed))


def _error(truth: Floats, fit: Fit) -> float:
    """RMSE over the true peak. A missing bin counts as a flux of zero."""
    return float(np.sqrt(np.mean((np.nan_to_num(fit.flux_hz) - truth) ** 2)) / truth.max())


def _median_error(shape: Shape, peak_hz: float, shots: int, repeats: int) -> float:
    return float(np.median([_error(*pair) for pair in _fits(shape, peak_hz, shots, repeats)]))


def _muller_error(peak_hz: float, repeats: int) -> float:
    """The median on 5 ns bins, against the truth on the same bins."""
    grid, options, found = Grid(0.0, 5e-9, 400), FitOptions(Model.MULLER, Basis.BINS), []
    for seed in range(_FIRST_SEED, _FIRST_SEED + repeats):
        scene = extended(np.random.default_rng(seed), peak_hz)
        fit = fit_profile(simulate_histogram(scene, 400_000, seed, grid), options)
        found.append(_error(scene.truth(grid), fit))
    return float(np.median(found))


def errors(effort: int) -> Iterator[Row]:
    for shots, repeats, target in (
        (_MILLION, 3 * effort, "at most 0.003"),
        (2000, 25 * effort, ""),
        (250, 75 * effort, "at most 0.05 from 0.6 to 2.5 GHz"),
    ):
        peaks_hz = (100e6, 300e6, 600e6, 1e9, 2.5e9, 5e9)
        found = (f"{_median_error(paper_wall, peak, shots, repeats):.4f}" for peak in peaks_hz)
        work = f"Wall error at 0.1, 0.3, 0.6, 1, 2.5, 5 GHz, {shots:,} shots, {repeats} repeats"
        yield work, target, ", ".join(found)
    for peak_hz, limit in ((2e6, 0.0070), (40e6, 0.0037), (250e6, 0.0030)):
        error = _median_error(extended, peak_hz, 400_000, effort + 1)
        work = f"Extended error at {peak_hz / 1e6:g} MHz, {effort + 1} repeats"
        yield work, f"at most {limit:.4f}", f"{error:.4f}"
    muller = _muller_error(40e6, effort + 1)
    yield "Müller's error on the same pulses at 40 MHz", "10 times the spline's", f"{muller:.3f}"


def coverage(effort: int) -> Iterator[Row]:
    narrow = ((250, 40, 40), (10_000, 25, 25), (_MILLION, 25, 25))
    for shape, low_hz, high_hz, cases in (
        (gaussian, 100e6, 2.5e9, narrow),
        (echo, 100e6, 2.5e9, narrow),
        (extended, 2e6, 250e6, ((250, 25, 25), (10_000, 25, 13), (_MILLION, 25, 3))),
        (layers, 10e6, 250e6, ((250, 25, 25), (10_000, 25, 13), (_MILLION, 25, 3))),
        (cloud, 10e6, 250e6, ((250, 25, 25), (1065, 25, 25), (10_000, 13, 6), (_MILLION, 2, 0))),
    ):
        for shots, *repeats in cases:
            for peak_hz, share in zip((low_hz, high_hz), repeats, strict=True):
                # A quick run has fewer repeats of the slow cases, and none of the slowest.
                if times := share if effort == 1 else max(share, 25) * effort:
                    work = f"{shape.__name__}, {peak_hz / 1e6:g} MHz, {shots:,} shots"
                    held = _held(_fits(shape, peak_hz, shots, times))
                    yield f"Coverage: {work}, {times} repeats", "90 to 98 %", held


def _held(fits: Iterator[tuple[Floats, Fit]]) -> str:
    signal, everywhere = [], []
    for truth, fit in fits:
        held = (fit.lower_hz <= truth) & ~(fit.upper_hz < truth)  # No upper bound bounds nothing.
        signal.append(held[truth > _SIGNAL_ABOVE * truth.max()].mean())
        everywhere.append(held.mean())
    return f"{np.mean(signal):.1%} (all bins {np.mean(everywhere):.1%})"


def extremes(effort: int) -> Iterator[Row]:
    highest, edge = 0.0, []
    for truth, fit in _fits(gaussian, 10e9, 250, 125 * effort):
        highest = max(highest, fit.flux_hz[fit.flags == 0].max() / truth.max())
        at = int(np.argmax(truth > 0.2 * truth.max()))
        edge.append(abs(fit.flux_hz[at] / truth[at] - 1) if fit.flags[at] == 0 else np.inf)
    work = f"10 GHz, 250 shots, {125 * effort} repeats"
    yield f"{work}: highest unflagged bin over the true peak", "at most 3", f"{highest:.2f}"
    yield f"{work}: median error at a fifth of the peak", "", f"{np.median(edge):.0%}"

    constant = [fit.complexity == 1 for _, fit in _fits(flat, 5e6, 1000, 25 * effort)]
    yield (
        f"Flat light fitted by a constant, {len(constant)} repeats",
        "",
        f"{np.mean(constant):.0%}",
    )
    for shots, repeats in ((1065, 25 * effort), (10_000, 5 * effort)):
        found = [fit.background_hz for _, fit in _fits(cloud, 250e6, shots, repeats)]
        spread = ", ".join(f"{value:.0f}" for value in np.percentile(found, (10, 50, 90)))
        work = f"Cloud's 2,000 Hz background: 10th, 50th, 90th percentile, {shots:,} shots"
        yield work, "", spread


def run(full: bool = False) -> list[Row]:
    effort = 8 if full else 1
    return [*errors(effort), *coverage(effort), *extremes(effort)]


if __name__ == "__main__":
    print_rows(run(full="--full" in sys.argv))
