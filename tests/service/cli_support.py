"""Running the command line inside the test's process."""

import io
import json
import shlex
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import numpy as np
import pytest

from service.cli import main

WALL = "--deadtime 25ns --window 28ns:34ns --bin 25ps"
TICK_S = 25e-12


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@dataclass(frozen=True)
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)

    @property
    def fit_line(self):
        """The printed `tauflux fit` line, as a shell would split it, less the first word."""
        (line,) = (line for line in self.out.splitlines() if line.startswith("  tauflux fit "))
        return shlex.split(line)[1:]


def run(*parts):
    """Text is split at spaces. A path, or an item of a list, is one word."""
    words = []
    for part in parts:
        words += part.split() if isinstance(part, str) else part if type(part) is list else [part]
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(word) for word in words])
    return Result(code, out.getvalue(), err.getvalue())


def succeed(*parts):
    result = run(*parts)
    assert result.code == 0, result.err
    return result


def refusal(*parts):
    """The one line with which the command gives up."""
    result = run(*parts)
    assert (result.code, result.out) == (2, "")
    (line,) = result.err.splitlines()
    return line


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def fit_table(folder, *parts):
    succeed("fit", *parts, "-o", folder / "fitted.csv")
    return read_csv(folder / "fitted.csv")


def pulsed_events(shots=600, period=1000, seed=0):
    """The shot and the delay in ticks of at most one photon a shot, the last shot included."""
    rng = np.random.default_rng(seed)
    lit = np.append(np.flatnonzero(rng.random(shots - 1) < 0.8), shots - 1)
    return lit, np.rint(rng.normal(0.3 * period, 0.02 * period, lit.size)).astype(np.int64)


def pulsed_records(record_type, sync_input=None, shots=600, period=1000):
    """`pulsed_events` on channel 1, written bit by bit. The run ends before any wrap."""
    lit, delay = pulsed_events(shots, period)
    picoharp = record_type.name.startswith("PICOHARP")
    if record_type.mode == "T3":  # A PicoHarp counts its T3 channels from 1.
        words = 2 << 28 | delay << 16 | lit if picoharp else 1 << 25 | delay << 10 | lit
        return words.astype(np.uint32)
    shift = 28 if picoharp else 25
    sync_bits = 0 if picoharp else 1 << 31 if sync_input is None else sync_input << shift
    times = np.concatenate((np.arange(shots) * period, lit * period + delay))
    words = times | np.repeat([sync_bits, 1 << shift], [shots, lit.size])
    return words[np.argsort(times)].astype(np.uint32)
