"""How the flux goes wrong when the deadtime is wrong, or the cloud changes within a profile."""

import dataclasses

import numpy as np

from benchmarks.rows import Row, print_rows
from processing.arrays import Floats
from processing.fitting import fit_profile
from processing.profiles import METRES_PER_SECOND_OF_DELAY, Basis, FitOptions, Grid, Quality
from processing.simulation import Light, Scene, make_scene, simulate_histogram

CLOUD_GRID = Grid(10.5e-6, 3e-9, 400)  # 1,574 to 1,754 m
CLOUD_SHOTS = 200 * 1065


def _errors(scene: Scene, shots: int, grid: Grid, basis: Basis, off_s: float = 0.0) -> str:
    """RMSE over the true peak, and the relative error of the flux summed over the window."""
    histogram = simulate_histogram(scene, shots, 1, grid, deadtime_s=scene.deadtime_s[0] + off_s)
    flux_hz = fit_profile(histogram, FitOptions(basis=basis)).flux_hz
    truth_hz = scene.truth(grid)
    rmse = np.sqrt(np.mean((flux_hz - truth_hz) ** 2)) / truth_hz.max()
    return f"RMSE {rmse:.4f}, sum {flux_hz.sum() / truth_hz.sum() - 1:+.1%}"


def _cloud() -> Scene:
    return make_scene("cloud", motion=0, deadtime_s=[29.5e-9])


def _wrong_deadtime() -> list[Row]:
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
        for off_ns in (-5, -1, -0.1, 0, 0.1, 1, 5)
    ]


def _changing(rise_m: float, swing: float) -> Scene:
    """In each profile the cloud rises by `rise_m` and brightens from 1 − swing to 1 + swing.

    The same profile repeats, so that the bias stands out from the noise.
    """
    still = _cloud()
    table_hz, frames = still.light.at(0), 15

    def flux_hz(delay_s: Floats, time_s: float) -> Floats:
        phase = (int(time_s * still.sync_rate_hz / 71) % frames + 0.5) / frames - 0.5
        moved_s = delay_s - phase * rise_m / METRES_PER_SECOND_OF_DELAY
        return np.asarray(np.interp(moved_s, delay_s, table_hz) * (1 + 2 * swing * phase))

    return dataclasses.replace(still, light=Light(still.light.edges_s, flux_hz, 71))


def _changing_cloud() -> list[Row]:
    cases = {"is still": (0.0, 0.0)}
    cases |= {f"rises by {rise_m:g} m": (rise_m, 0.0) for rise_m in (0.45, 1.5, 5, 15, 50)}
    cases |= {f"brightens by ±{swing:.0%}": (0.0, swing) for swing in (0.1, 0.3, 0.9)}
    return [
        (
            f"The cloud {name}",
            "",
            _errors(_changing(*change), CLOUD_SHOTS, CLOUD_GRID, Basis.SPLINE),
        )
        for name, change in cases.items()
    ]


def _flagged(seconds: float, motion: float) -> Row:
    """One long profile of the drifting cloud. Signal bins are those above 5 % of the peak."""
    scene = make_scene("cloud", motion=motion)
    fit = fit_profile(simulate_histogram(scene, round(seconds * scene.sync_rate_hz), 1))
    truth_hz = scene.truth(scene.grid, 0, seconds)
    error, signal = np.abs(fit.flux_hz / truth_hz - 1), truth_hz > 0.05 * truth_hz.max()
    share = np.mean(fit.flags[signal] & Quality.UNSTEADY != 0)
    worst, unflagged = error[signal].max(), error[signal & (fit.flags == 0)].max(initial=0)
    text = f"{share:.0%} unsteady; worst error {worst:.0%}, unflagged {unflagged:.0%}"
    return f"One profile of {seconds:g} s, motion {motion:g}", "", text


def run() -> list[Row]:
    long = [
        _flagged(*case) for case in ((0.075, 1), (0.25, 1), (1, 1), (10, 1), (10, 0.1), (10, 0))
    ]
    return _wrong_deadtime() + _changing_cloud() + long


if __name__ == "__main__":
    print_rows(run())
