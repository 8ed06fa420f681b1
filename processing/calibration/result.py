"""What a calibration found."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from processing.errors import InputError

_DRIFT_S = 0.1e-9  # A smaller disagreement is not worth a warning.


@dataclass(frozen=True)
class Calibration:
    """One channel's deadtime, hold-off and afterpulsing. Uncertainties are one standard deviation.

    Each `*_edges_s` bounds the bins of the tuples that follow it, and so is one longer.
    """

    deadtime_s: float
    deadtime_uncertainty_s: float
    afterpulse_probability: float | None = None  # None where the data cannot tell
    afterpulse_uncertainty: float | None = None
    tick_s: float = 0.0
    edge_width_s: float = 0.0  # The standard deviation that blurs the edge
    photons: int = 0
    short_gaps: int = 0  # Gaps under two deadtimes
    # The gaps between consecutive detections: up to four deadtimes, and round the edge.
    gap_edges_s: tuple[float, ...] = ()
    gap_counts: tuple[int, ...] = ()
    zoom_edges_s: tuple[float, ...] = ()
    zoom_counts: tuple[int, ...] = ()
    # The chance of an afterpulse by lag after a detection. Noise can make one negative.
    afterpulse_edges_s: tuple[float, ...] = ()
    afterpulse_shares: tuple[float, ...] = ()
    afterpulse_share_uncertainties: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()
    holdoff_s: float | None = None  # None for counts without tags, and before version 0.2.0
    # By the time since the last detection: those seen, and those due from a recovered detector.
    recovery_edges_s: tuple[float, ...] = ()
    recovery_counts: tuple[int, ...] = ()
    recovery_due: tuple[float, ...] = ()

    def disagrees_with(self, deadtime_s: float) -> bool:
        """Whether it is off by over 4σ, the edge's width, half a tick and 0.1 ns together."""
        allowed_s = 4 * self.deadtime_uncertainty_s + self.edge_width_s + self.tick_s / 2 + _DRIFT_S
        return abs(deadtime_s - self.deadtime_s) > allowed_s

    def to_json(self) -> dict[str, Any]:
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in dataclasses.asdict(self).items()
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Calibration":
        """The inverse of `to_json`. Other keys are ignored; the text may come from a user."""
        if not isinstance(document, Mapping):
            raise InputError("this is no calibration: it is not a JSON object", "calibration")
        values: dict[str, Any] = {}
        for field in dataclasses.fields(cls):
            value = document.get(field.name, field.default)
            value = tuple(value) if isinstance(value, list) else value
            if not _fits(value, field):
                problem = "not valid" if field.name in document else "missing"
                raise InputError(
                    f"this is no calibration: {field.name} is {problem}", "calibration"
                )
            values[field.name] = value
        calibration = cls(**values)
        if calibration.afterpulse_probability is not None and not calibration._has_shape():
            raise InputError(
                "this is no calibration: its afterpulse edges and shares do not match",
                "calibration",
            )
        bins = max(len(calibration.recovery_edges_s) - 1, 0)
        if not len(calibration.recovery_counts) == len(calibration.recovery_due) == bins:
            raise InputError(
                "this is no calibration: its recovery's edges and counts do not match",
                "calibration",
            )
        return calibration

    def _has_shape(self) -> bool:
        edges, shares = self.afterpulse_edges_s, self.afterpulse_shares
        sizes = {len(edges) - 1, len(shares), len(self.afterpulse_share_uncertainties)}
        return len(sizes) == 1 and bool(shares) and list(edges) == sorted(set(edges))


def _fits(value: object, field: "dataclasses.Field[Any]") -> bool:
    """Whether a value is of the field's kind, and in its range."""

    def number(item: object) -> bool:
        low = {"afterpulse_shares": -1, "deadtime_s": 1e-15}.get(field.name, 0)
        high = 1e19 if field.type in (int, tuple[int, ...]) or field.name == "recovery_due" else 1
        return isinstance(item, int | float) and not isinstance(item, bool) and low <= item <= high

    if field.name == "warnings":
        return isinstance(value, tuple) and all(isinstance(item, str) for item in value)
    if field.default == ():
        return isinstance(value, tuple) and all(map(number, value))
    return number(value) or (value is None and field.default is None)
