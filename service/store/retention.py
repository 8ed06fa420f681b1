"""What is stored, and removing the part that retention may."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from service.store.acquisitions import hide_acquisition
from service.store.analyses import IS_RUNNING
from service.store.database import Database
from service.store.tables import acquisitions, analyses, recipes

_A = acquisitions.c
_HAS_RAW = _A.raw_deleted_at.is_(None)
_RAW_BYTES = sa.case((_HAS_RAW, _A.raw_bytes), else_=0)
_RESULTS_BYTES = sa.select(sa.func.coalesce(sa.func.sum(analyses.c.stored_bytes), 0)).where(
    ~analyses.c.deleted
)
# Nothing records it, and no analysis is running on it or is still to come.
_IDLE = sa.and_(
    ~_A.deleted,
    _A.ended_at.is_not(None),
    _A.id.not_in(sa.select(analyses.c.acquisition_id).where(IS_RUNNING)),
    ~sa.exists().where(recipes.c.campaign_id == _A.campaign_id, recipes.c.backlog_from <= _A.id),
)


@dataclass(frozen=True)
class Usage:
    raw_bytes: int
    results_bytes: int


@dataclass(frozen=True)
class Candidate(Usage):
    id: int
    raw_name: str


class Retention:
    def __init__(self, database: Database) -> None:
        self._database = database

    def usage(self) -> Usage:
        with self._database.read() as connection:
            raw = connection.scalar(sa.select(sa.func.sum(_RAW_BYTES)).where(~_A.deleted))
            return Usage(int(raw or 0), int(connection.scalar(_RESULTS_BYTES) or 0))

    def oldest(self, with_raw: bool, ended_before: datetime | None, most: int) -> list[Candidate]:
        """Idle acquisitions. Unless age decides, the newest stays: it may have ended unseen."""
        newest = sa.select(sa.func.max(_A.id)).where(~_A.deleted).correlate(None).scalar_subquery()
        results = _RESULTS_BYTES.where(analyses.c.acquisition_id == _A.id).scalar_subquery()
        query = sa.select(_A.id, _A.raw_name, _RAW_BYTES, results).where(
            _A.id < newest if ended_before is None else _A.ended_at < ended_before,
            _HAS_RAW if with_raw else sa.true(),
            _IDLE,
        )
        with self._database.read() as connection:
            rows = connection.execute(query.order_by(_A.id).limit(most)).all()
        return [Candidate(int(raw), int(results), key, name) for key, name, raw, results in rows]

    def give_up(self, acquisition_id: int, raw_only: bool) -> bool:
        """Mark its raw file, or all of it, as deleted. False if it has come into use meanwhile."""
        this = sa.select(_A.id).filter_by(id=acquisition_id)
        with self._database.write() as connection:
            connection.execute(this.with_for_update())
            if connection.scalar(this.where(_IDLE)) is None:
                return False
            if raw_only:
                update = acquisitions.update().filter_by(id=acquisition_id)
                connection.execute(update.values(raw_deleted_at=datetime.now(UTC)))
            else:
                hide_acquisition(connection, acquisition_id)
        self._database.make_durable()  # The results must outlast a power cut, as the file will not.
        return True

    def given_up(self, raw_names: Collection[str]) -> list[str]:
        """Those of these raw files that are marked as deleted."""
        with self._database.read() as connection:
            marked = connection.scalars(sa.select(_A.raw_name).where(~_HAS_RAW))
            return [name for name in marked if name in raw_names]
