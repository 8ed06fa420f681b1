"""A night of Licel files to netCDF, through the command: time, and memory against their number."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import netCDF4
import psutil

from benchmarks.rows import Row, print_rows
from tests.drivers.lidar.writing import write_night

FILES = 720
MERGED = ("--channel", "BC1", "--deadtime", "auto", "--merge", "BT1")


def _fit(paths: list[Path], output: Path) -> tuple[float, float, float, str]:
    """Seconds, CPU seconds, the largest process in MB, and what went to standard error."""
    command = [sys.executable, "-m", "service.cli", "fit", *paths, *MERGED, "-o", output]
    started, cpu_s, peak = time.perf_counter(), {}, 0
    with tempfile.TemporaryFile("w+", encoding="utf-8") as errors:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in (process, *process.children(recursive=True)):
                    cpu_s[each.pid] = sum(each.cpu_times()[:2])
                    peak = max(peak, each.memory_info().rss)
            time.sleep(0.2)
        errors.seek(0)
        return time.perf_counter() - started, sum(cpu_s.values()), peak / 1e6, errors.read()


def run(files: int = FILES) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = write_night(folder, files)
        wrong = folder / "night.wrong"
        wrong.write_bytes(paths[0].read_bytes()[:70_000])
        *_, few_mb, _ = _fit(paths[: files // 6], folder / "few.nc")
        seconds, cpu_s, all_mb, errors = _fit([wrong, *paths], folder / "night.nc")
        with netCDF4.Dataset(folder / "night.nc") as night:
            profiles = night.dimensions["time"].size
    return [
        (
            f"{files} Licel files of 16,380 bins, merged with the analog, to netCDF",
            "60 s",
            f"{seconds:.0f} s ({cpu_s:.0f} s of CPU)",
        ),
        (
            f"Largest process, {files // 6} and {files} files",
            "flat",
            f"{few_mb:.0f}, {all_mb:.0f} MB",
        ),
        (
            "A cut file among them",
            f"1 line, {files} profiles",
            f"{sum(wrong.name in line for line in errors.splitlines())} line, {profiles} profiles",
        ),
    ]


if __name__ == "__main__":
    print_rows(run(*map(int, sys.argv[1:])))
