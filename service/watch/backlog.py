"""Whether work comes faster than it is done."""

from collections import deque
from collections.abc import Mapping

PATIENCE_S = 30.0


class Backlog:
    """Begins when work has waited `PATIENCE_S` and the heap is no smaller, and ends with the wait.

    So a file that is analysed in one go, whose heap only shrinks, is no backlog.
    """

    def __init__(self) -> None:
        self._before: Mapping[int, tuple[int, int]] = {}
        self._done = 0
        self._looks: deque[tuple[float, int, int]] = deque()  # Time, done so far, waiting
        self._behind = False

    def look(self, now_s: float, jobs: Mapping[int, tuple[int, int]]) -> int:
        """`jobs` gives each one's units done and waiting. Returns the backlog, or 0 if none."""
        for key, (done, waiting) in self._before.items():
            self._done += max(jobs[key][0] - done, 0) if key in jobs else waiting
        self._before, waiting = jobs, sum(waiting for _, waiting in jobs.values())
        self._looks.append((now_s, self._done, waiting))
        while len(self._looks) > 1 and now_s - self._looks[1][0] >= PATIENCE_S:
            self._looks.popleft()
        then_s, done_then, waiting_then = self._looks[0]
        overdue = now_s - then_s >= PATIENCE_S and self._done - done_then < waiting_then
        self._behind = overdue and (self._behind or waiting >= waiting_then)
        return waiting if self._behind else 0
