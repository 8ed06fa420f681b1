"""Handing pending profiles to the workers, and storing what comes back."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from service.analysis.plan import Plan
from service.store import Pending, Store, StoreUnavailableError
from service.workers.pool import Workers, WorkersUnavailableError
from service.workers.task import Failed, Outcome

log = logging.getLogger(__name__)

MAX_ATTEMPTS = 3
_PAUSE_S = 0.5


@dataclass
class _Lane:
    """One analysis's place in the rotation."""

    analysis_id: int
    plan: Plan
    handed_out: int = -1  # The highest index given to a worker
    may_have_more: bool = True


@dataclass(frozen=True)
class _Batch:
    lane: _Lane
    profiles: list[Pending]
    sent_at: float
    alone: bool


class Dispatcher:
    """One thread. Analyses take turns, so a large backlog does not hold up a live run.

    When the workers break, the profiles that they held are fitted again one at a time. Only then
    can a crash be blamed on a profile, which fails after `MAX_ATTEMPTS`.
    """

    def __init__(
        self,
        store: Store,
        workers: Workers,
        on_settled: Callable[[int], None],
        patience_s: float = 600.0,
    ) -> None:
        self.problem: str | None = None
        self.capacity = 0
        self._store = store
        self._workers = workers
        self._on_settled = on_settled
        self._patience_s = patience_s
        self._lanes: dict[int, _Lane] = {}
        self._turn = 0
        self._in_flight: dict[Future[list[Outcome]], _Batch] = {}
        self._suspects: deque[tuple[_Lane, Pending]] = deque()
        self._crashes: Counter[int] = Counter()
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        while self._thread.is_alive():
            self._wake.set()
            self._workers.close()
            self._thread.join(0.2)
        self._workers.close()

    def notify(self, analysis_id: int, plan: Plan) -> None:
        """This analysis may have pending profiles."""
        self._lanes.setdefault(analysis_id, _Lane(analysis_id, plan)).may_have_more = True
        self._wake.set()

    def forget(self, analysis_id: int) -> None:
        self._lanes.pop(analysis_id, None)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._workers.start()
                self._serve()
            except Exception as error:
                if self._closing.is_set():
                    return
                problem = f"the fit workers are down: {error or type(error).__name__}"
                repeated, self.problem, self.capacity = problem == self.problem, problem, 0
                if not repeated:
                    log.warning("%s", problem, exc_info=not isinstance(error, RuntimeError))
                self._workers.close()
                self._take_back()
                self._closing.wait(4 * _PAUSE_S if repeated else 0)

    def _serve(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            self.capacity, self.problem = self._workers.capacity(), None
            try:
                self._collect()
                self._hand_out()
            except StoreUnavailableError:
                self._closing.wait(_PAUSE_S)
            self._wake.wait(_PAUSE_S)

    def _collect(self) -> None:
        finished: dict[int, dict[int, Outcome]] = {}
        done = [future for future in self._in_flight if future.done()]
        for future in done:
            batch = self._in_flight[future]
            outcomes = zip((p.id for p in batch.profiles), future.result(), strict=True)
            finished.setdefault(batch.lane.analysis_id, {}).update(outcomes)
        for analysis_id, by_profile in finished.items():
            self._store.queue.settle(analysis_id, by_profile)
            self._on_settled(analysis_id)
        for future in done:
            del self._in_flight[future]
        oldest = next(iter(self._in_flight.values()), None)
        if oldest and time.monotonic() - oldest.sent_at > self._patience_s:
            raise RuntimeError(f"a fit took more than {self._patience_s:g} s")

    def _hand_out(self) -> None:
        while self._suspects and not self._in_flight:
            lane, profile = self._suspects[0]
            if self._crashes[profile.id] < MAX_ATTEMPTS:
                self._submit(lane, [profile], alone=True)
            else:
                failed = Failed(f"its worker died or hung {MAX_ATTEMPTS} times")
                self._store.queue.settle(lane.analysis_id, {profile.id: failed})
                self._on_settled(lane.analysis_id)
                del self._crashes[profile.id]
            self._suspects.popleft()
        if any(batch.alone for batch in self._in_flight.values()):
            return
        # Two batches a worker, so that the next is there when one ends.
        while len(self._in_flight) < 2 * self.capacity and (lane_due := self._next_lane()):
            self._hand_out_from(lane_due)

    def _next_lane(self) -> _Lane | None:
        waiting = [lane for lane in list(self._lanes.values()) if lane.may_have_more]
        self._turn += 1
        return waiting[self._turn % len(waiting)] if waiting else None

    def _hand_out_from(self, lane: _Lane) -> None:
        most = self._workers.batch_size(lane.plan.grid.bins)
        lane.may_have_more = False  # Before the query, so that a notice during it is kept.
        try:
            profiles = self._store.queue.pending(lane.analysis_id, lane.handed_out, most)
        except StoreUnavailableError:
            lane.may_have_more = True
            raise
        if profiles:
            self._submit(lane, profiles, alone=False)
            lane.handed_out = profiles[-1].index
        if len(profiles) == most:
            lane.may_have_more = True

    def _submit(self, lane: _Lane, profiles: list[Pending], alone: bool) -> None:
        future = self._workers.submit(lane.plan, [profile.histogram for profile in profiles])
        self._in_flight[future] = _Batch(lane, profiles, time.monotonic(), alone)
        future.add_done_callback(lambda _: self._wake.set())

    def _take_back(self) -> None:
        """Forget what was handed out; the store still lists it as pending."""
        for future, batch in self._in_flight.items():
            error = future.exception() if future.done() and not future.cancelled() else None
            if error is not None and not isinstance(error, WorkersUnavailableError):
                self._suspects.extend((batch.lane, profile) for profile in batch.profiles)
                if batch.alone:
                    self._crashes[batch.profiles[0].id] += 1
        self._in_flight.clear()
        for lane in list(self._lanes.values()):
            lane.handed_out, lane.may_have_more = -1, True
