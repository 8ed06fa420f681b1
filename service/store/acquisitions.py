"""Stored acquisitions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from service.analysis.recipe import Recipe
from service.store.analyses import (
    IS_RUNNING,
    AnalysisState,
    insert_analysis,
    mark_deleted,
    raw_gone,
)
from service.store.database import Database, NotFoundError
from service.store.tables import IS_DELETED, acquisitions, analyses


class AcquisitionState(StrEnum):
    RUNNING = "running"
    DONE = "done"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True)
class AcquisitionRow:
    id: int
    state: AcquisitionState
    source: dict[str, Any]
    settings: dict[str, Any]
    metadata: dict[str, Any]
    raw_name: str
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None
    duration_s: float | None  # As asked for
    repeat: bool
    stop_reason: str | None
    error: str | None
    record_type: str | None  # None for a histogram without time tags
    resolution_s: float | None
    records: int
    syncs: int
    recorded_s: float
    raw_bytes: int
    photons: dict[str, int]
    rates: dict[str, Any]
    faults: list[dict[str, Any]]
    gaps: list[dict[str, Any]]
    warnings: list[str]
    tally: dict[str, Any] | None  # Where counting carries on after a restart
    campaign_id: int | None
    recorded_until: datetime | None  # Unlike `ended_at`, never the time of an import
    raw_deleted_at: datetime | None


Describe = Callable[[dict[str, Any]], dict[str, Any]]  # From the old metadata to the new

# Of a run: it has a raw file, or is about to.
HAS_BEGUN = acquisitions.c.started_at.is_not(None) | acquisitions.c.ended_at.is_(None)

_PURGE_BATCH = 500
_COLUMNS = [acquisitions.c[field.name] for field in fields(AcquisitionRow)]
_VISIBLE = sa.select(*_COLUMNS).where(~acquisitions.c.deleted)


def insert_acquisition(connection: sa.Connection, values: Mapping[str, Any]) -> AcquisitionRow:
    insert = acquisitions.insert().values({"created_at": datetime.now(UTC), **values})
    return _row(connection.execute(insert.returning(*_COLUMNS)).mappings().one())


def hide_acquisition(connection: sa.Connection, acquisition_id: int) -> None:
    connection.execute(acquisitions.update().filter_by(id=acquisition_id).values(deleted=True))
    mark_deleted(connection, analyses.c.acquisition_id == acquisition_id)


def change_metadata(
    connection: sa.Connection, table: sa.Table, which: sa.ColumnElement[bool], change: Describe
) -> None:
    rows = connection.execute(
        sa.select(table.c.id, table.c.metadata).where(which).with_for_update()
    )
    if changed := [{"key": key, "metadata": change(metadata)} for key, metadata in rows]:
        connection.execute(table.update().where(table.c.id == sa.bindparam("key")), changed)


def during(start: datetime | None, end: datetime | None) -> list[sa.ColumnElement[bool]]:
    """Conditions for an acquisition to have recorded at some time from `start` to `end`."""
    began = sa.func.coalesce(acquisitions.c.started_at, acquisitions.c.created_at)
    conditions = [] if end is None else [began <= end]
    if start is not None:
        until = sa.func.coalesce(acquisitions.c.recorded_until, began)
        conditions.append((until >= start) | (acquisitions.c.state == AcquisitionState.RUNNING))
    return conditions


class Acquisitions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, values: Mapping[str, Any], recipes: Sequence[Recipe] = ()) -> AcquisitionRow:
        """Store an acquisition, given by its columns, together with its first analyses."""
        with self._database.write() as connection:
            row = insert_acquisition(connection, values)
            for recipe in recipes:
                insert_analysis(connection, row.id, recipe)
        self._database.make_durable()
        return row

    def update(self, acquisition_id: int, values: Mapping[str, Any]) -> None:
        with self._database.write() as connection:
            connection.execute(
                acquisitions.update().where(acquisitions.c.id == acquisition_id).values(**values)
            )

    def close(self, acquisition_id: int, values: Mapping[str, Any]) -> None:
        """Write a run's last columns. If it never began, its analyses have nothing to read."""
        update = acquisitions.update().filter_by(id=acquisition_id).values(**values)
        with self._database.write() as connection:
            if connection.scalar(update.returning(acquisitions.c.started_at)) is None:
                ended = {"state": AnalysisState.FAILED, "error": "nothing was recorded"}
                its = analyses.update().filter_by(acquisition_id=acquisition_id).where(IS_RUNNING)
                connection.execute(its.values(ended))

    def describe(self, acquisition_id: int, change: Describe) -> None:
        with self._database.write() as connection:
            change_metadata(connection, acquisitions, acquisitions.c.id == acquisition_id, change)

    def require_raw(self, acquisition_id: int) -> AcquisitionRow:
        """The acquisition, unless retention has removed its raw file."""
        row = self.get(acquisition_id)
        if row.raw_deleted_at is not None:
            raise raw_gone(acquisition_id, row.raw_deleted_at)
        return row

    def get(self, acquisition_id: int) -> AcquisitionRow:
        if rows := self._select(_VISIBLE.where(acquisitions.c.id == acquisition_id)):
            return rows[0]
        raise NotFoundError(f"there is no acquisition {acquisition_id}")

    def page(
        self,
        offset: int,
        limit: int,
        start: datetime | None = None,
        end: datetime | None = None,
        campaign_id: int | None = None,
    ) -> tuple[list[AcquisitionRow], int]:
        """The newest first, and how many there are. A time span orders them by their start."""
        which = [~acquisitions.c.deleted, *during(start, end)]
        if campaign_id is not None:
            which.append(acquisitions.c.campaign_id == campaign_id)
        with self._database.read() as connection:
            total = connection.execute(sa.select(sa.func.count()).where(*which)).scalar_one()
        by_time = [acquisitions.c.started_at.desc().nulls_last()] if start or end else []
        newest = _VISIBLE.where(*which).order_by(*by_time, acquisitions.c.id.desc())
        return self._select(newest.offset(offset).limit(limit)), total

    def running(self) -> list[AcquisitionRow]:
        return self._select(_VISIBLE.where(acquisitions.c.state == AcquisitionState.RUNNING))

    def delete(self, acquisition_id: int) -> None:
        """Hide an acquisition and its analyses at once. Their rows go later, a few at a time."""
        with self._database.write() as connection:
            hide_acquisition(connection, acquisition_id)

    def deleted(self) -> list[tuple[int, str]]:
        """The id and raw file of each deleted acquisition whose analyses are gone."""
        query = (
            sa.select(acquisitions.c.id, acquisitions.c.raw_name)
            .where(
                IS_DELETED,
                ~sa.exists().where(analyses.c.acquisition_id == acquisitions.c.id),
            )
            .limit(_PURGE_BATCH)
        )
        with self._database.read() as connection:
            return [(key, raw_name) for key, raw_name in connection.execute(query)]

    def purge(self, acquisition_id: int) -> None:
        with self._database.write() as connection:
            connection.execute(acquisitions.delete().where(acquisitions.c.id == acquisition_id))

    def _select(self, query: sa.Select[*tuple[Any, ...]]) -> list[AcquisitionRow]:
        with self._database.read() as connection:
            return [_row(row) for row in connection.execute(query).mappings()]


def _row(row: sa.RowMapping) -> AcquisitionRow:
    values: dict[Any, Any] = {**row, "state": AcquisitionState(row["state"])}
    return AcquisitionRow(**values)
