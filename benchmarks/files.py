"""Reading and writing recordings: growth with size, and the writer against the card's rate."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.rows import Row, print_rows
from drivers.recordings import PtuWriter, open_recording
from drivers.source import Chunk, SourceInfo
from processing.arrays import Records
from processing.formats import RecordFormat, RecordType

FORMAT = RecordFormat(RecordType.TIMEHARP260P_T2, 25e-12)
BLOCK_RECORDS = 131_072  # What the card hands over at most
CARD_BYTES_PER_S = 160e6
WRITE_S = 8.0


def _block() -> Records:
    rng = np.random.default_rng(0)
    words = np.sort(rng.integers(0, 1 << 25, BLOCK_RECORDS)).astype(np.uint32)
    words[::5] |= 1 << 31
    words[-1] = 127 << 25 | 1
    return words


def _make(path: Path, form: str, blocks: int) -> None:
    block = _block()
    if form == "PTU":
        with PtuWriter(path, SourceInfo(FORMAT)) as writer:
            for _ in range(blocks):
                writer.write(Chunk(block))
        return
    head, body = b"", block.tobytes()
    if form == "CSV":
        head = b"dev,sec,usec,overflow,channel,dtime\n"
        rows = (
            f"0,1700000000,123456,{w >> 31},{w >> 25 & 63},{w % 2**25}\n" for w in block.tolist()
        )
        body = "".join(rows).encode()
    with path.open("wb") as file:
        file.write(head)
        for _ in range(blocks):
            file.write(body)


def _read(path: Path) -> int:
    recording = open_recording(path, record_type="timeharp260p-t2", resolution_s=FORMAT.tick_s)
    return sum(len(chunk.records) for chunk in recording.chunks())


def _cost(path: Path, form: str, blocks: int) -> tuple[float, int, int]:
    """The least processor time of three reads from the system's cache, peak memory, and size."""
    _make(path, form, blocks)
    times_s = []
    for _ in range(3):
        began = time.process_time()
        records = _read(path)
        times_s.append(time.process_time() - began)
        assert records == blocks * BLOCK_RECORDS
    tracemalloc.start()
    _read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = path.stat().st_size
    path.unlink()
    return min(times_s), peak, size


def _growth(path: Path, form: str, blocks: int) -> Row:
    small_s, small_peak, _ = _cost(path, form, blocks)
    large_s, large_peak, size = _cost(path, form, 10 * blocks)
    return (
        f"Reading {form}, {size / 1e7:.0f} MB and {size / 1e6:.0f} MB",
        "about 10 times the time, no more memory",
        f"{large_s / small_s:.1f} times the time; {small_peak / 1e6:.1f} and "
        f"{large_peak / 1e6:.1f} MB; {10 * blocks * BLOCK_RECORDS / large_s / 1e6:.0f} million "
        f"records a second ({size / large_s / 1e6:.0f} MB/s)",
    )


def _writing(path: Path) -> Row:
    """Blocks arrive at the card's top rate; the lag is what its FIFO would have to hold."""
    chunk = Chunk(_block())
    block_s = chunk.records.nbytes / CARD_BYTES_PER_S
    blocks = round(WRITE_S / block_s)
    lag_s = busy_s = 0.0
    with PtuWriter(path, SourceInfo(FORMAT)) as writer:
        began = time.perf_counter()
        for index in range(blocks):
            due = began + index * block_s
            if (early_s := due - time.perf_counter()) > 0:
                time.sleep(early_s)
            before = time.perf_counter()
            writer.write(chunk)
            after = time.perf_counter()
            busy_s += after - before
            lag_s = max(lag_s, after - due)
    closing_s = time.perf_counter() - after
    return (
        f"Writing PTU at the card's top rate for {WRITE_S:g} s, with flushes",
        "",
        f"{blocks * chunk.records.nbytes / (after - began) / 1e6:.0f} MB/s, in writes for "
        f"{busy_s / (after - began):.0%} of the time; longest lag {lag_s * 1e3:.0f} ms; "
        f"last flush {closing_s * 1e3:.0f} ms",
    )


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording"
        sizes = (("PTU", 160), ("bare records", 160), ("CSV", 12))
        return [*(_growth(path, form, blocks) for form, blocks in sizes), _writing(path)]


if __name__ == "__main__":
    print_rows(run())
