"""Fit workers on a Dask cluster."""

import importlib.metadata
import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from processing.errors import InputError
from service.analysis.plan import Plan
from service.version import VERSION
from service.workers.pool import WorkersUnavailableError
from service.workers.task import Outcome, fit_batch

log = logging.getLogger(__name__)

_CONNECT_S = 5
_RECOUNT_S = 1.0


class ClusterWorkers:
    """Dask itself runs a dead worker's batches again. Only workers of this version get any."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "TAUFLUX_SCHEDULER needs the dask extra: pip install '.[dask]'"
            ) from None
        self._dask = distributed
        self._address = address
        self._client: Any = None
        self._versions: dict[str, object] = {}  # By worker address
        self._allowed: list[str] | None = None  # None while no worker is refused
        self._threads = 0
        self._counted_at = 0.0

    def start(self) -> None:
        self.close()
        with self._talking():
            self._client = self._dask.Client(
                self._address, timeout=_CONNECT_S, set_as_default=False
            )
            self._allowed = None
            self._count()

    def capacity(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_S:
            with self._talking():
                self._count()
        return self._threads

    def batch_size(self, bins: int) -> int:
        return min(max(200_000 // bins, 2), 128)  # Dask spends milliseconds on each task.

    def submit(self, plan: Plan, histograms: Sequence[bytes]) -> Future[list[Outcome]]:
        with self._talking():
            executor = self._client.get_executor(pure=False, workers=self._allowed)
            # As one callable, so that Dask does not search the arguments for its own objects.
            remote = executor.submit(partial(_fit_checked, VERSION, plan, histograms))
        answer: Future[list[Outcome]] = Future()
        remote.add_done_callback(partial(self._pass_on, answer))
        return answer

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(Exception):  # It may have lost its scheduler already.
                client.close(timeout=_CONNECT_S)

    def _count(self) -> None:
        client = self._client
        if client is None or client.status != "running":
            raise WorkersUnavailableError("the connection to the Dask scheduler was lost")
        threads = client.nthreads()
        self._versions = {name: self._versions[name] for name in threads.keys() & self._versions}
        if unknown := list(threads.keys() - self._versions):
            found = client.run(
                importlib.metadata.version, "tauflux", workers=unknown, on_error="return"
            )
            for name, version in found.items():
                if isinstance(version, str | importlib.metadata.PackageNotFoundError):
                    self._versions[name] = version if isinstance(version, str) else "none"
                    if version != VERSION:
                        log.warning("refusing %s", self._describe(name))
        good = [name for name, version in self._versions.items() if version == VERSION]
        if not good:
            refused = "".join(f"; refused {self._describe(name)}" for name in self._versions)
            raise WorkersUnavailableError(f"the Dask cluster has no usable worker{refused}")
        if self._allowed is not None and not set(self._allowed) <= set(good):
            raise WorkersUnavailableError("a Dask worker left, and batches were waiting for it")
        self._allowed = good if len(good) < len(threads) else None
        self._threads, self._counted_at = sum(threads[name] for name in good), time.monotonic()

    def _describe(self, name: str) -> str:
        return f"the Dask worker {name}, whose tauflux is {self._versions[name]}, not {VERSION}"

    def _pass_on(self, answer: Future[list[Outcome]], remote: Future[list[Outcome]]) -> None:
        try:
            answer.set_result(remote.result())
        except (self._dask.KilledWorker, MemoryError, WorkersUnavailableError) as error:
            answer.set_exception(error)
        except BaseException as error:
            answer.set_exception(WorkersUnavailableError(f"Dask dropped a batch: {error!r}"))

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except WorkersUnavailableError:
            raise
        except Exception as error:
            cause = str(error) or type(error).__name__
            raise WorkersUnavailableError(f"the Dask scheduler cannot be used: {cause}") from error


def _fit_checked(version: str, plan: Plan, histograms: Sequence[bytes]) -> list[Outcome]:
    """A worker can join, and be given a batch, before anyone has asked for its version."""
    if version != VERSION:
        raise WorkersUnavailableError(f"a Dask worker runs tauflux {VERSION}, not {version}")
    return fit_batch(plan, histograms)
