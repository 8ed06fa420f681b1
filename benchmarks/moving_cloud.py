"""The mean flux of moving clouds and of the wall, in any bin and any profile.

Each cloud draws its own shape and motion, from seeds that played no part in tuning the fit. The
light changes every 5 ms, several times within a slice of shots. `--full` takes three times as many.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.rows import Row, print_rows
from processing.arrays import Floats
from processing.fitting import fit_profile
from processing.histogram import Histogrammer, Stretch, choose_grid
from processing.profiles import METRES_PER_SECOND_OF_DELAY, Fit, Grid, Histogram
from processing.simulation import Light, Scene, make_scene, simulate_histogram, simulate_records

FIRST_SEED = 70_000
CLOUD_ABOVE = 0.1  # A cloud's bins are those above this share of the profile's true peak.

_RATE_HZ, _FRAME_SHOTS = 14_200.0, 71
_SHORTEST = 16 * _FRAME_SHOTS  # 80 ms
_FINEST = Grid(3e-6, 3e-9, 1584)  # 450 to 1,160 m
_WIDTHS = (1, 8, 66)  # 0.45, 3.6 and 30 m


def moving_cloud(seed: int, peak_hz: float) -> Scene:
    """A base that rises and sinks at 6 to 20 m/s rms, of a layer that brightens and fades."""
    rng = np.random.default_rng(seed)
    periods_s = rng.uniform((0.8, 5, 25), (2, 12, 60)) / (2 * math.pi)
    swings_m = rng.uniform(15, 50) * rng.dirichlet((4, 4, 4)) * periods_s
    swings_m = np.minimum(swings_m, 100)
    phases = rng.uniform(0, 2 * math.pi, 5)
    edge_m, decay_m, ripple_m = np.exp(rng.uniform(np.log((0.2, 12, 4)), np.log((2, 40, 15))))
    breath_s = rng.uniform(0.3, 3)

    def flux_hz(delay_s: Floats, time_s: float) -> Floats:
        range_m = delay_s * METRES_PER_SECOND_OF_DELAY
        depth_m = np.maximum(range_m - 680 - swings_m @ np.sin(time_s / periods_s + phases[:3]), 0)
        shape = -np.expm1(-depth_m / edge_m) * np.exp(-depth_m / decay_m)
        shape *= 1 + 0.25 * np.sin(depth_m / ripple_m + time_s + phases[3])
        strength = 0.85 + 0.15 * math.sin(time_s / breath_s + phases[4])
        clear_hz = 1e11 / range_m**2 * np.exp(-depth_m / decay_m)
        return np.asarray(peak_hz * strength * shape / shape.max() + clear_hz)

    light = Light(np.linspace(2.7e-6, 8.1e-6, 3601), flux_hz, _FRAME_SHOTS)
    return Scene(light, _FINEST.window_s, 3e-9, (29.5e-9,), _SHORTEST, 5e3, _RATE_HZ)


def cloud_profiles(
    scene: Scene, seed: int, length: int, profiles: int, widths: Sequence[int] = _WIDTHS
) -> Iterator[tuple[int, Floats, Histogram]]:
    """Width, truth and histogram. Lengths and widths count the shortest and the finest."""
    shots = length * _SHORTEST
    histogrammers = {
        width: Histogrammer(
            scene.format,
            Grid(_FINEST.start_s, width * _FINEST.bin_s, _FINEST.bins // width),
            channel=0,
            deadtime_s=scene.deadtime_s[0],
            shots_per_profile=shots,
        )
        for width in widths
    }
    stretches: dict[int, list[Stretch]] = defaultdict(list)
    for records in simulate_records(scene, shots * profiles, seed):
        for width, histogrammer in histogrammers.items():
            stretches[width] += histogrammer.feed(records)
    for width, histogrammer in histogrammers.items():
        stretches[width] += histogrammer.finish()
    for index in range(profiles):
        truth_hz = scene.truth(_FINEST, index * shots / _RATE_HZ, (index + 1) * shots / _RATE_HZ)
        for width in widths:
            yield width, truth_hz.reshape(-1, width).mean(axis=1), stretches[width][index].histogram


@dataclass(frozen=True)
class Score:
    """Over the cloud's bins. Error and coverage are those of the unflagged ones."""

    error: float  # Of the summed flux
    coverage: float
    unflagged: float

    @classmethod
    def of(cls, fits: Iterable[tuple[Floats, Fit]]) -> "Score":
        totals = np.zeros(5)
        for truth_hz, fit in fits:
            cloud = truth_hz > CLOUD_ABOVE * truth_hz.max()
            good = cloud & (fit.flags == 0)
            held = good & (fit.lower_hz <= truth_hz) & (truth_hz <= fit.upper_hz)
            sums = fit.flux_hz[good].sum(), truth_hz[good].sum()
            totals += (*sums, held.sum(), good.sum(), cloud.sum())
        found, true, held_bins, good_bins, bins = totals
        return cls(found / true - 1, held_bins / good_bins, good_bins / bins)

    def __str__(self) -> str:
        return f"{self.error:+.1%}, {self.coverage:.0%}, {self.unflagged:.0%}"


def clouds(effort: int) -> Iterator[Row]:
    for peak_hz in (150e6, 400e6):
        for length, profiles, count in ((1, 8, 12), (4, 4, 12), (32, 1, 12), (750, 1, 3)):
            fits = defaultdict(list)
            for seed in range(FIRST_SEED, FIRST_SEED + count * effort):
                scene = moving_cloud(seed, peak_hz)
                for width, truth_hz, histogram in cloud_profiles(scene, seed, length, profiles):
                    fits[width].append((truth_hz, fit_profile(histogram)))
            work = (
                f"{count * effort} clouds, {peak_hz / 1e6:g} MHz, {length * 0.08:g} s a profile, "
                "bins of 0.45, 3.6 and 30 m: summed error, coverage, unflagged"
            )
            yield work, "", "; ".join(str(Score.of(fits[width])) for width in _WIDTHS)


def wall_error(peak_hz: float, shots: int, seed: int) -> float:
    """Of the wall's photons a shot, in the default bins."""
    scene = make_scene("wall", peak_hz=peak_hz)
    grid = choose_grid(scene.format, 1 / scene.sync_rate_hz, None, None)
    fit = fit_profile(simulate_histogram(scene, shots, seed, grid))
    near = grid.delay_s < 34e-9 + grid.bin_s
    return float(fit.flux_hz[near].sum() / scene.truth(grid)[near].sum() - 1)


def walls(effort: int) -> Iterator[Row]:
    errors = (wall_error(peak, 200_000 * effort, FIRST_SEED) for peak in (1e8, 3e8, 1e9, 2.5e9))
    work = "The wall's photons a shot in the default bins, at 0.1, 0.3, 1 and 2.5 GHz"
    yield work, "", ", ".join(f"{error:+.1%}" for error in errors)


def dips(profiles: int, seed: int) -> int:
    """The cloud scene's profiles whose flux falls, unflagged, under a fifth of the clear air's."""
    scene = make_scene("cloud")
    shots, found = scene.shots_per_profile, 0
    histogrammer = Histogrammer(
        scene.format, scene.grid, channel=0, deadtime_s=scene.deadtime_s[0], shots_per_profile=shots
    )
    for records in simulate_records(scene, shots * profiles + 2, seed):
        for stretch in histogrammer.feed(records):
            truth_hz = scene.truth(scene.grid, stretch.start_s, stretch.end_s)
            fit, base = fit_profile(stretch.histogram), int(np.argmax(truth_hz > 20e6))
            found += ((fit.flux_hz < truth_hz / 5) & (fit.flags == 0))[base - 300 : base - 1].any()
    return int(found)


def run(full: bool = False) -> list[Row]:
    effort = 3 if full else 1
    work = f"Of {267 * effort} profiles of the cloud scene, those that dip below its base"
    return [*clouds(effort), *walls(effort), (work, "", str(dips(267 * effort, FIRST_SEED)))]


if __name__ == "__main__":
    print_rows(run(full="--full" in sys.argv))
