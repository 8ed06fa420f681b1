"""The stage that checks each profile."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
        finding, shots = self._judge(), histogram.total_shots
        if (stopped := stopped_shots(shots, self._evidence.silence)) > effects.TOLERANCE * shots:
            finding = Finding(Cause.STOP, stopped / shots)
        if finding is None or not (biased := effects.biased_bins(finding, histogram)).any():
            return histogram, ()
        self._evidence.credit[0] = FULL_CREDIT
        flags = histogram.flags | biased * np.uint16(effects.flag_of(finding))
        return replace(histogram, flags=flags), (effects.advice(finding, self._shot_cycle),)

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        for name, array in self._arrays().items():
            array[...] = snapshot[name]

    def _arrays(self) -> dict[str, NDArray[Any]]:
        recent = {"recent_scatter": self._recent_scatter, "recent_recovery": self._recent_recovery}
        return self._evidence._asdict() | recent

    def _judge(self) -> Finding | None:
        scatter, recovery = self._evidence.scatter, self._evidence.recovery
        finding = None
        if scatter[0, OBSERVED] and (finding := find_fault(scatter, recovery)) is None:
            self._recent_scatter = scatter + self._recent_scatter * _SCATTER_MEMORY
            self._recent_recovery = recovery + self._recent_recovery * _MEMORY
            finding = find_fault(self._recent_scatter, self._recent_recovery)
        scatter.fill(0.0)
        recovery.fill(0.0)
        return finding
