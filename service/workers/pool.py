"""Fit workers behind one small protocol, and the local process pool."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import AbstractContextManager
from typing import Protocol

from threadpoolctl import threadpool_limits

from service.analysis.plan import Plan
from service.processes import exit_with_parent
from service.workers.task import Outcome, fit_batch, warm_up

Task = Callable[[Plan, Sequence[bytes]], list[Outcome]]


class WorkersUnavailableError(RuntimeError):
    """No fit can run at present, through no fault of any profile."""


class Workers(Protocol):
    """A `concurrent.futures` executor that can be started again after it broke."""

    def start(self) -> None:
        """Drop all earlier work, and return once a fit can run. May raise."""

    def capacity(self) -> int:
        """How many batches can run at once. Cheap; raises if the workers are gone."""

    def batch_size(self, bins: int) -> int:
        """Enough profiles to hide the cost of handing them over. A batch never waits to fill."""

    def submit(self, plan: Plan, histograms: Sequence[bytes]) -> Future[list[Outcome]]:
        """The future fails with `WorkersUnavailableError` where the batch is not to blame."""

    def close(self) -> None:
        """Drop all work at once. May be called from another thread while `start` waits."""


class LocalWorkers:
    """Processes on this machine, none of which outlives it."""

    def __init__(self, count: int, task: Task = fit_batch) -> None:
        self._count = count
        self._task = task
        self._pool: ProcessPoolExecutor | None = None

    def start(self) -> None:
        self.close()
        context = multiprocessing.get_context("spawn")
        self._pool = pool = ProcessPoolExecutor(
            self._count, context, _prepare_process, (context.Lock(),)
        )
        for future in [pool.submit(os.getpid) for _ in range(self._count)]:  # Starts them all
            future.result()

    def capacity(self) -> int:
        # The executor has no public way to ask whether a process died while it was idle.
        if self._pool is None or self._pool._broken:
            raise WorkersUnavailableError("a fit worker has died")
        return self._count

    def batch_size(self, bins: int) -> int:
        return min(max(8_000 // bins, 2), 32)  # Short, since a live profile may wait behind it

    def submit(self, plan: Plan, histograms: Sequence[bytes]) -> Future[list[Outcome]]:
        if self._pool is None:
            raise WorkersUnavailableError("the fit workers are not running")
        return self._pool.submit(self._task, plan, histograms)

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            # Shutting down alone would wait for a fit that hangs.
            for process in list((pool._processes or {}).values()):
                process.kill()
            pool.shutdown(cancel_futures=True)


def _prepare_process(compiling: AbstractContextManager[object]) -> None:
    exit_with_parent()
    threadpool_limits(1)
    if hasattr(os, "nice"):
        os.nice(5)  # Reading the card comes first.
    with compiling:  # On a first start one worker compiles, and the others load its cache.
        warm_up()
