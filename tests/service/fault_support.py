"""What `tauflux fit` makes of a faulty instrument, beside the truth."""

from dataclasses import dataclass

import numpy as np

from drivers.recordings import PtuWriter
from drivers.source import Chunk, SourceInfo
from processing import Grid, make_scene, simulate_records
from tests.service.cli_support import read_csv, succeed
from tests.service.samples import START


@dataclass(frozen=True)
class Outcome:
    table: np.ndarray  # The CSV export
    report: dict  # The file's entry under `--json`

    @property
    def said(self):
        return "; ".join(self.report["warnings"])

    @property
    def grid(self):
        delay_s = np.unique(self.table["delay_s"])
        bin_s = (delay_s[-1] - delay_s[0]) / (delay_s.size - 1)
        return Grid(delay_s[0] - bin_s / 2, bin_s, delay_s.size)

    @property
    def photons_a_shot(self):
        return self.table["flux_hz"].sum() * self.grid.bin_s

    def between(self, start_s, end_s):
        """The rows of the bins that lie wholly between two delays."""
        delay_s, half_s = self.table["delay_s"], 0.499 * self.grid.bin_s
        return self.table[(delay_s - half_s >= start_s) & (delay_s + half_s <= end_s)]

    def flux_hz(self, start_s, end_s):
        return self.between(start_s, end_s)["flux_hz"].mean()

    def flagged(self, start_s, end_s):
        return np.mean(self.between(start_s, end_s)["quality_flag"] != 0)


def fit(path, folder, options):
    result = succeed("fit", path, options, "--json -o", folder / "fitted.csv")
    return Outcome(read_csv(folder / "fitted.csv"), result.json["files"][0])


def simulate_and_fit(folder, options, shots, seed=0, scene="pulse", **settings):
    """The header tells how long the run took, as a card's does."""
    made = make_scene(scene, **settings)
    with PtuWriter(folder / "simulated.ptu", SourceInfo(made.format, START)) as writer:
        for records in simulate_records(made, shots, seed):
            writer.write(Chunk(records))
        writer.close(duration_s=shots / made.sync_rate_hz)
    return made, fit(writer.path, folder, options)
