"""The stage that checks each profile."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Floats
from processing.checking import effects
from processing.checking.evidence import FULL_CREDIT, Evidence, gather
from processing.checking.findings import Cause, Finding, find_fault
from processing.checking.scatter import COLUMNS, OBSERVED, VARIANCE
from processing.checking.silence import stopped_shots
from processing.checking.spells import Axis
from processing.profiles import Histogram
from processing.slices import Slices, Ticks

_MEMORY = 0.9  # The weight of one profile's evidence in the next
_SCATTER_MEMORY = np.where(np.arange(COLUMNS) == VARIANCE, _MEMORY**2, _MEMORY)


class Checker:
    """Tests that at one delay the rate does not depend on the past, and flags where that matters.

    A fault too faint to prove in one profile is proved by the latest few together. Profiles that
    prove one alone stay out of that evidence, so a passing fault casts no doubt on later ones.
    `shot_cycle` is the one by which the shots were chosen.
    """

    def __init__(self, ticks: Ticks, shot_cycle: int = 1) -> None:
        self._ticks = ticks
        self._shot_cycle = shot_cycle
        self._axis = Axis.of(ticks)
        self._evidence = Evidence.none()
        self._recent_scatter = np.zeros_like(self._evidence.scatter)
        self._recent_recovery = np.zeros_like(self._evidence.recovery)

    def add(self, slices: Slices) -> None:
        gather(slices, self._ticks, self._axis, self._evidence)

    def close(self, histogram: Histogram) -> tuple[Histogram, tuple[str, ...]]:
        """End a profile. Returns it with its flags, and the cause of any, with the remedy."""
        scatter, recovery = self._evidence.scatter.copy(), self._evidence.recovery.copy()
        self._evidence.scatter.fill(0.0)
        self._evidence.recovery.fill(0.0)
        stopped = stopped_shots(histogram.total_shots, self._evidence.silence)
        for finding in self._findings(stopped / max(histogram.total_shots, 1), scatter, recovery):
            if finding and (biased := effects.biased_bins(finding, histogram)).any():
                self._evidence.credit[0] = FULL_CREDIT
                flags = histogram.flags | biased * np.uint16(effects.flag_of(finding))
                return replace(histogram, flags=flags), (effects.advice(finding, self._shot_cycle),)
        return histogram, ()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        for name, array in self._arrays().items():
            array[...] = snapshot[name]

    def _arrays(self) -> dict[str, NDArray[Any]]:
        recent = {"recent_scatter": self._recent_scatter, "recent_recovery": self._recent_recovery}
        return self._evidence._asdict() | recent

    def _findings(
        self, stopped: float, scatter: Floats, recovery: Floats
    ) -> Iterator[Finding | None]:
        """From this profile alone, and if that flags nothing, with the recent ones."""
        if stopped > effects.TOLERANCE:
            yield Finding(Cause.STOP, stopped)
        if scatter[0, OBSERVED]:
            yield find_fault(scatter, recovery)
            self._recent_scatter = scatter + self._recent_scatter * _SCATTER_MEMORY
            self._recent_recovery = recovery + self._recent_recovery * _MEMORY
            yield find_fault(self._recent_scatter, self._recent_recovery)
