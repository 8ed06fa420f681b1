"""CPU time of the spline fit, intervals and flags included, and its growth with the bins."""

import statistics
import time
from collections.abc import Sequence

from benchmarks.rows import Row, print_rows
from processing.fitting import fit_profile
from processing.profiles import Grid, Histogram
from processing.simulation import make_scene, simulate_histogram


def _milliseconds(histograms: Sequence[Histogram]) -> float:
    """The mean over the histograms of the quickest of three fits."""
    fit_profile(histograms[0])  # Loads the compiled kernels.
    best = []
    for histogram in histograms:
        times = []
        for _ in range(3):
            start = time.process_time()
            fit_profile(histogram)
            times.append(time.process_time() - start)
        best.append(min(times))
    return 1e3 * statistics.mean(best)


def run() -> list[Row]:
    rows = []
    for name, shots, repeats in (
        ("wall", 250, 200),
        ("wall", 1_000_000, 10),
        ("cloud", 1065, 50),
        ("extended", 400_000, 3),
    ):
        scene = make_scene(name)
        took = _milliseconds([simulate_histogram(scene, shots, seed) for seed in range(repeats)])
        work = f"Spline fit: {name}, {scene.grid.bins:,} bins, {shots:,} shots"
        rows.append((work, "", f"{took:.1f} ms"))

    scene = make_scene("cloud", motion=0)
    costs = []
    for bins in (2000, 20_000, 200_000):
        grid = Grid(0.0, 20e-6 / bins, bins)
        took = _milliseconds([simulate_histogram(scene, 20_000, seed, grid) for seed in range(3)])
        costs.append(f"{took:.0f}")
    work = "Spline fit: one cloud in 2,000, 20,000 and 200,000 bins"
    return [*rows, (work, "about linear", f"{', '.join(costs)} ms")]


if __name__ == "__main__":
    print_rows(run())
