"""From a PTU file to histograms, beside ptufile and NumPy making Y alone.

Ours include Z, a hold-off, the weights, the background and the check of the model. Both times
include reading the file, from the page cache. Each is the best of a few turns, in CPU time.
"""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import ptufile

from drivers.recordings import PtuWriter, open_recording
from drivers.source import Chunk, SourceInfo
from processing.formats import Mode
from processing.histogram import Histogrammer
from processing.simulation import Scene, make_scene, simulate_records
from processing.survey import Survey, Tally

RECORDS = 10_000_000
TURNS = 3
HOLDOFF_PAST_TAU_S = 2e-9
WALL_PEAK_HZ = 100e6  # In T2, over half of the records are then syncs.
WALL_SHOTS_PER_PROFILE = 1_000_000


def write(path: Path, scene: Scene, shots: int) -> int:
    """Simulating is slow, so the same shots come again and again, an overflow apart.

    They fill T3's counter a whole number of times, or the check would find the light stopping. A
    cloud jumps where they begin again, which the check examines at length, so that must be rare.
    """
    shots -= shots % 1024
    overflow = np.array([0xFE00_0001], dtype=np.uint32)
    records = np.concatenate([*simulate_records(scene, shots, seed=1), overflow])
    with PtuWriter(path, SourceInfo(scene.format)) as writer:
        while writer.records < RECORDS:
            writer.write(Chunk(records))
    return writer.records


def to_histograms(path: Path, scene: Scene, shots_per_profile: int) -> None:
    recording = open_recording(path)
    histogrammer = Histogrammer(
        recording.info.format,
        scene.grid,
        channel=0,
        deadtime_s=scene.deadtime_s[0],
        holdoff_s=scene.deadtime_s[0] + HOLDOFF_PAST_TAU_S,
        shots_per_profile=shots_per_profile,
        period_s=1 / scene.sync_rate_hz,
    )
    for chunk in recording.chunks():
        for _ in histogrammer.feed(chunk.records):
            pass
    for _ in histogrammer.finish():
        pass


def read(path: Path, consumer: Tally | Survey | None = None) -> None:
    for chunk in open_recording(path).chunks():
        if consumer:
            consumer.feed(chunk.records)


def to_counts_by_numpy(path: Path, scene: Scene, shots_per_profile: int) -> None:
    with ptufile.PtuFile(path) as peer:
        words = peer.read_records()
        records = peer.decode_records(words)
    photon = records["channel"] == 0
    shots = records["time"][photon].view(np.int64)
    if scene.mode is Mode.T2:
        sync = words >> 25 == 64
        times, shots = shots, np.cumsum(sync, dtype=np.int32)[photon] - 1
        delays = times - records["time"][sync].view(np.int64)[shots]
    else:
        delays = records["dtime"][photon].astype(np.int32)
    grid = scene.grid
    bins = (delays - round(grid.start_s / scene.tick_s)) // round(grid.bin_s / scene.tick_s)
    inside = (bins >= 0) & (bins < grid.bins)
    np.bincount(shots[inside] // shots_per_profile * grid.bins + bins[inside])


def rates(records: int, works: dict[str, Callable[[], object]]) -> dict[str, float]:
    """Millions of records a second. The works take turns, so that they share the machine's mood."""
    best_s = dict.fromkeys(works, float("inf"))
    for _ in range(TURNS):
        for name, work in works.items():
            start = time.process_time()
            work()
            best_s[name] = min(best_s[name], time.process_time() - start)
    return {name: records / seconds / 1e6 for name, seconds in best_s.items()}


def measure(path: Path, name: str, mode: Mode) -> list[tuple[str, str, str]]:
    scene = make_scene(name, mode=mode, peak_hz=WALL_PEAK_HZ if name == "wall" else None)
    # One detector, so that no photon is another channel's and can be passed over.
    scene = replace(scene, deadtime_s=scene.deadtime_s[:1])
    shots = WALL_SHOTS_PER_PROFILE if name == "wall" else scene.shots_per_profile
    records = write(path, scene, shots if name == "wall" else 200 * shots)
    works: dict[str, Callable[[], object]] = {
        "ours": lambda: to_histograms(path, scene, shots),
        "peer": lambda: to_counts_by_numpy(path, scene, shots),
    }
    if mode is Mode.T2 and name == "wall":
        works["short"] = lambda: to_histograms(path, scene, scene.shots_per_profile)
    elif mode is Mode.T2:
        works["Tally"] = lambda: read(path, Tally(scene.format))
        works["Survey"] = lambda: read(path, Survey(scene.format))
    speed = rates(records, works)

    work = f"PTU to histograms, {name}, {mode}, {scene.grid.bins:,} bins"
    ours, peer = speed["ours"], speed["peer"]
    found = f"{ours / peer:.2f} × ({ours:,.0f} M records/s; ptufile and NumPy {peer:,.0f})"
    rows = [(f"{work}, {shots:,} shots a profile", "≥ 2 × ptufile and NumPy", found)]
    if "short" in speed:
        rows.append(
            (
                f"{work}, {scene.shots_per_profile} shots a profile",
                "",
                f"{speed['short']:,.1f} M records/s",
            )
        )
    rows += [
        (f"{consumer} of a PTU file, {name}, {mode}", "", f"{speed[consumer]:,.0f} M records/s")
        for consumer in ("Tally", "Survey")
        if consumer in speed
    ]
    return rows


def run() -> list[tuple[str, str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.ptu")
        return [
            row for name in ("cloud", "wall") for mode in Mode for row in measure(path, name, mode)
        ]


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ")
