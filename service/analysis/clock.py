"""From the time in the records to the computer's clock, and what a difference between them means.

A card's clock drifts, and T3 counts time in laser periods. So the recorder notes the computer's
clock in the raw file now and then, and profile times are steered by those readings.
"""

from dataclasses import dataclass, field

from drivers.source import SourceInfo
from processing.formats import Mode

_READINGS = 3  # A record can be read late but never early, so the least of a few offsets is taken.
_NOISE_S = 0.005
_STEP_S = 1.0  # A larger difference is no drift.
_GENTLY, _QUICKLY = 1e-3, 0.5  # The most that the offset moves in a second
_PERIOD_ERROR = 0.003  # How far a T3 file's stated period can be from the laser's mean


@dataclass
class Clock:
    """The offset to add to a time in one gap-free segment. Times never run backwards.

    Each of `turns` is (from this time, the offset then, the offset aimed at).
    """

    turns: list[list[float]] = field(default_factory=lambda: [[0.0, 0.0, 0.0]])
    recent_s: list[float] = field(default_factory=lambda: [0.0])

    def note(self, recorded_s: float, passed_s: float, after_silence: bool) -> float:
        """The records had reached `recorded_s` when `passed_s` had passed. Returns any jump."""
        earlier_s = [] if after_silence else self.recent_s[1 - _READINGS :]
        self.recent_s = [*earlier_s, passed_s - recorded_s]
        aim_s, offset_s = min(self.recent_s), self.offset_s(recorded_s)
        if abs(aim_s - self.turns[-1][2]) <= _NOISE_S:
            return 0.0
        jump_s = aim_s - offset_s if aim_s > offset_s + _STEP_S else 0.0
        self.turns.append([recorded_s, offset_s + jump_s, aim_s])
        return jump_s

    def offset_s(self, recorded_s: float) -> float:
        passed = (turn for turn in reversed(self.turns) if turn[0] <= recorded_s)
        since_s, offset_s, aim_s = next(passed, self.turns[0])
        pace = _GENTLY if abs(aim_s - offset_s) < _STEP_S else _QUICKLY
        most_s = pace * max(recorded_s - since_s, 0.0)
        return offset_s + min(max(aim_s - offset_s, -most_s), most_s)

    def forget_before(self, recorded_s: float) -> None:
        while len(self.turns) > 1 and self.turns[1][0] < recorded_s:
            del self.turns[0]


def excess_sync_warnings(info: SourceInfo, counted_s: float, passed_s: float) -> list[str]:
    """If T3's syncs, which make `counted_s` of laser periods, are too many for `passed_s`."""
    if info.format.mode is not Mode.T3 or counted_s <= passed_s * (1 + _PERIOD_ERROR) + 0.002:
        return []
    return [
        f"{_both(counted_s, passed_s)}: the sync fires twice, or the laser is faster than its "
        "stated rate. Each false sync counts as a shot and lowers the flux: check the trigger level"
    ]


def sync_count_warnings(info: SourceInfo, counted_s: float, photons: int) -> list[str]:
    """A whole T3 file's syncs against the time that passed by its header."""
    if info.format.mode is not Mode.T3 or not info.lasted_s or not counted_s:
        return []
    # Nothing tells the count after the last photon, and a run takes a moment to stop.
    if counted_s * (1 + _PERIOD_ERROR + 10 / max(photons, 1)) + 0.5 < info.lasted_s:
        return [
            f"{_both(counted_s, info.lasted_s)}: the laser paused or missed syncs, or the file is "
            "cut short. Later profile times are too early, and only T2 can show from where on"
        ]
    return excess_sync_warnings(info, counted_s, info.lasted_s)


def _both(counted_s: float, passed_s: float) -> str:
    return f"the sync count makes {counted_s:,.6g} s, but {passed_s:,.6g} s passed"
