"""Fitting a stream of profiles in order, for the command line."""

import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from itertools import islice

from processing.errors import InputError
from service.analysis.encoding import decode_fit, encode_histogram
from service.analysis.plan import Plan
from service.analysis.profile import Profile
from service.workers.cluster import ClusterWorkers
from service.workers.pool import Workers, WorkersUnavailableError
from service.workers.task import Failed, Outcome

_OUTAGE_LIMIT_S = 120.0


def fit_in_order(
    plan: Plan, profiles: Iterable[Profile], scheduler: str | None = None
) -> Iterator[Profile]:
    """The same profiles with their fits, a bounded number ahead of the consumer."""
    if scheduler is None:
        yield from _on_threads(plan, profiles)
        return
    with closing(ClusterWorkers(scheduler)) as workers:
        try:
            workers.start()
            yield from _on_workers(plan, iter(profiles), workers)
        except WorkersUnavailableError as error:
            raise InputError(f"TAUFLUX_SCHEDULER: {error}") from None


def _on_threads(plan: Plan, profiles: Iterable[Profile]) -> Iterator[Profile]:
    """The kernels release the GIL, and threads need no start-up."""
    threads = os.cpu_count() or 1
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Profile]] = deque()
        for profile in profiles:
            running.append(pool.submit(lambda p: replace(p, fit=plan.fit(p.histogram)), profile))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _on_workers(plan: Plan, profiles: Iterator[Profile], workers: Workers) -> Iterator[Profile]:
    batches: deque[list[Profile]] = deque()
    running: deque[Future[list[Outcome]]] = deque()  # For the first of the batches
    size = workers.batch_size(plan.grid.bins)
    give_up_at = time.monotonic() + _OUTAGE_LIMIT_S
    while True:
        try:
            room = 2 * workers.capacity()
            while len(batches) < room and (batch := list(islice(profiles, size))):
                batches.append(batch)
            if not batches:
                return
            for batch in islice(batches, len(running), None):
                running.append(workers.submit(plan, [encode_histogram(p.histogram) for p in batch]))
            if not wait([running[0]], timeout=1.0).done:
                continue
            outcomes = running.popleft().result()
        except WorkersUnavailableError:
            running.clear()
            _reconnect(workers, give_up_at)
            continue
        for profile, outcome in zip(batches.popleft(), outcomes, strict=True):
            if isinstance(outcome, Failed):
                raise RuntimeError(f"profile {profile.index} was not fitted: {outcome.error}")
            yield replace(profile, fit=decode_fit(outcome.fit))
        give_up_at = time.monotonic() + _OUTAGE_LIMIT_S


def _reconnect(workers: Workers, give_up_at: float) -> None:
    cause = "the cluster keeps dropping its work"
    while time.monotonic() < give_up_at:
        try:
            return workers.start()
        except WorkersUnavailableError as error:
            cause = str(error)
            time.sleep(1.0)
    raise WorkersUnavailableError(cause)
