"""What a monitor asks: `/healthz` and `/metrics`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal

from fastapi import APIRouter, Response
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import BaseModel

from service.api.common import TheService, returns
from service.api.problems import problem
from service.core import Service
from service.store import StoreUnavailableError
from service.watch.problem import Kind

router = APIRouter(tags=["service"])

_VITAL = (Kind.STORE, Kind.DATABASE_DAMAGED, Kind.WORKERS)


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz", response_model=Health)
def get_health(service: TheService, strict: bool = False) -> Response | Health:
    """503 while the store or the workers are down, or with `strict` while there is any problem.

    It needs no token, so it names no details.
    """
    kinds = {each.kind for each in service.watch.problems() if strict or each.kind in _VITAL}
    if kinds:
        return problem(503, f"down: {' and '.join(sorted(kinds))}")
    return Health()


@router.get("/metrics", **returns("text/plain"))
def get_metrics(service: TheService) -> Response:
    """In Prometheus's text format."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Metrics(service))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


class _Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service = self._service
        kinds = Counter(each.kind for each in service.watch.problems())
        store_up = not (kinds[Kind.STORE] or kinds[Kind.DATABASE_DAMAGED])
        yield _gauge("store_up", "1 if the database takes writes", store_up)
        problems = GaugeMetricFamily("tauflux_problems", "Open problems", labels=["kind"])
        for kind in Kind:
            problems.add_metric([kind], kinds[kind])
        yield problems
        yield _gauge("workers", "Fit workers at hand", service.analyses.dispatcher.capacity)
        yield _gauge("disk_free_bytes", "Free in the data folder", service.folder.free_bytes)
        with suppress(StoreUnavailableError):
            yield from self._acquisitions()
            yield from self._analyses()

    def _acquisitions(self) -> Iterator[Metric]:
        running = self._service.store.acquisitions.running()
        yield _gauge("acquisitions_running", "Acquisitions that are recording", len(running))
        by_run = ["acquisition"]
        records = CounterMetricFamily("tauflux_records", "Records written", labels=by_run)
        syncs = GaugeMetricFamily("tauflux_sync_rate_hertz", "Laser shots", labels=by_run)
        warnings = GaugeMetricFamily("tauflux_warnings", "Lost events among them", labels=by_run)
        photons = GaugeMetricFamily(
            "tauflux_photon_rate_hertz", "Detections", labels=[*by_run, "channel"]
        )
        for row in running:
            records.add_metric([str(row.id)], row.records)
            syncs.add_metric([str(row.id)], row.rates.get("sync_hz", 0))
            warnings.add_metric([str(row.id)], len(row.warnings))
            for channel, rate_hz in row.rates.get("photons_hz", {}).items():
                photons.add_metric([str(row.id), channel], rate_hz)
        yield from (records, syncs, warnings, photons)

    def _analyses(self) -> Iterator[Metric]:
        running = self._service.store.analyses.running()
        pending = sum(row.profiles_pending for row in running)
        yield _gauge("analyses_running", "Analyses with work left", len(running))
        yield _gauge("profiles_pending", "Profiles that await their fit", pending)
        fitted, failed = self._service.store.analyses.totals()
        yield _gauge("profiles_fitted", "Stored profiles with a fit", fitted)
        yield _gauge("profiles_failed", "Stored profiles that could not be fitted", failed)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"tauflux_{name}", meaning, value=float(value))
