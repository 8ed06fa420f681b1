"""When a recorder notes the computer's clock in its raw file."""

from drivers.source import ClockReading

_SILENCE_S = 1.0
_SHORTEST_S, _LONGEST_S = 2.0, 10.0


class ClockReader:
    """Often at first, then every ten seconds, and whenever a silence ends."""

    def __init__(self) -> None:
        self._due_s = _SHORTEST_S
        self._heard_s = 0.0
        self._silent = False

    def after(self, records: int, passed_s: float) -> ClockReading | None:
        """The reading to note after these records, if one is due."""
        if not records:  # Only an empty read shows silence: a stalled recorder reads nothing.
            self._silent = passed_s - self._heard_s > _SILENCE_S
            return None
        after_silence, self._silent, self._heard_s = self._silent, False, passed_s
        if not after_silence and 0 < self._due_s - passed_s <= _LONGEST_S:
            return None
        self._due_s = passed_s + min(max(passed_s / 4, _SHORTEST_S), _LONGEST_S)
        return ClockReading(round(passed_s, 6), after_silence)
