"""From a PTU file to Y and Z, beside readers that only decode the same records.

The ratio is to ptufile with the records already in memory. Every other time
includes opening and reading the file, from the page cache. Each figure is the best of a few turns,
in CPU time.
"""

import importlib
import importlib.util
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
TURNS = 11
WALL_PEAK_HZ = 100e6  # In T2, over half of the records are then syncs.
WALL_SHOTS_PER_PROFILE = 1_000_000


def write(path: Path, scene: Scene, shots: int) -> int:
    """Simulating is slow, so the same shots come again and again, an overflow apart."""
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
        shots_per_profile=shots_per_profile,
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


def decode_file(path: Path) -> None:
    with ptufile.PtuFile(path) as peer:
        peer.decode_records()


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
    records = write(path, scene, shots if name == "wall" else 20 * shots)
    with ptufile.PtuFile(path) as peer:
        words = peer.read_records()
        works: dict[str, Callable[[], object]] = {
            "ours": lambda: to_histograms(path, scene, shots),
            "ptufile": lambda: peer.decode_records(words),
            "ptufile from the file": lambda: decode_file(path),
            "plain read": lambda: read(path),
        }
        if importlib.util.find_spec("tttrlib"):
            works["tttrlib"] = lambda: importlib.import_module("tttrlib").TTTR(str(path), "PTU")
        if mode is Mode.T2 and name == "wall":
            works["short"] = lambda: to_histograms(path, scene, scene.shots_per_profile)
        elif mode is Mode.T2:
            works["Tally"] = lambda: read(path, Tally(scene.format))
            works["Survey"] = lambda: read(path, Survey(scene.format))
        speed = rates(records, works)

    def ratio(work: str) -> str:
        return f"{speed[work] / speed['ptufile']:.2f} × ({speed[work]:,.0f} M records/s"

    known = ("ptufile", "ptufile from the file", "tttrlib", "plain read")
    peers = [peer for peer in known if peer in speed]
    beside = ", ".join(f"{peer} {speed[peer]:,.0f}" for peer in peers)
    work = f"PTU to Y/Z, {name}, {mode}, {scene.grid.bins:,} bins"
    rows = [(f"{work}, {shots:,} shots a profile", "≥ 2 × ptufile", f"{ratio('ours')}; {beside})")]
    if "short" in speed:
        rows.append(
            (f"{work}, {scene.shots_per_profile} shots a profile", "", f"{ratio('short')})")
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
