"""How the flux goes wrong when the deadtime is wrong, and no hold-off beyond it is chosen."""

import numpy as np

from benchmarks.rows import Row, print_rows
from processing.fitting import fit_profile
from processing.profiles import Basis, FitOptions, Grid
from processing.simulation import Scene, make_scene, simulate_histogram

CLOUD_GRID = Grid(10.5e-6, 3e-9, 400)  # 1,574 to 1,754 m


def _errors(scene: Scene, shots: int, grid: Grid, basis: Basis, off_s: float = 0.0) -> str:
    """RMSE over the true peak, and the relative error of the flux summed over the window."""
    histogram = simulate_histogram(scene, shots, 1, grid, deadtime_s=scene.deadtime_s[0] + off_s)
    flux_hz = fit_profile(histogram, FitOptions(basis=basis)).flux_hz
    truth_hz = scene.truth(grid)
    rmse = np.sqrt(np.mean((flux_hz - truth_hz) ** 2)) / truth_hz.max()
    return f"RMSE {rmse:.4f}, sum {flux_hz.sum() / truth_hz.sum() - 1:+.1%}"


def _cloud() -> Scene:
    return make_scene("cloud", motion=0, deadtime_s=[29.5e-9])


def run() -> list[Row]:
    wall = make_scene("wall", peak_hz=1e9)
    # Coarser bins than the scene's own leave less noise to hide the bias.
    pulse_grid = Grid(0, 2e-9, 1000)
    cases = {
        "wall, 1 GHz": (wall, 10**6, wall.grid, Basis.CHEBYSHEV),
        "extended, 2 MHz": (make_scene("extended", peak_hz=2e6), 400_000, pulse_grid, Basis.SPLINE),
        "extended, 40 MHz": (make_scene("extended"), 100_000, pulse_grid, Basis.SPLINE),
        "extended, 250 MHz": (
            make_scene("extended", peak_hz=250e6),
            100_000,
            pulse_grid,
            Basis.SPLINE,
        ),
        "cloud, 250 MHz": (_cloud(), 100_000, CLOUD_GRID, Basis.SPLINE),
    }
    return [
        (f"τ off by {off_ns:+g} ns: {name}", "", _errors(*case, off_ns * 1e-9))
        for name, case in cases.items()
        for off_ns in (-5, -1, -0.1, 0, 5)
    ]


if __name__ == "__main__":
    print_rows(run())
