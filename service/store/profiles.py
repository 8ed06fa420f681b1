"""Reading stored profiles.

An analysis's indices are dense and rise with time, so a page or a time span is a `range` of them
and costs the same among a million profiles as among ten.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa

from service.analysis.encoding import decode_fit, decode_histogram
from service.analysis.profile import Profile, Scalars
from service.store.database import Database, NotFoundError
from service.store.tables import IS_PENDING, fits, histograms, profiles

_INDEX = profiles.c.profile_index
_ROWS_PER_READ = 500
_BINS_PER_READ = 500_000


@dataclass(frozen=True, kw_only=True)
class ProfileRow(Scalars):
    id: int
    analysis_id: int
    index: int
    state: Literal["pending", "fitted", "failed"]
    time: datetime
    duration_s: float
    first_shot: int
    software_version: str | None
    error: str | None


_COLUMNS = [
    _INDEX.label("index") if field.name == "index" else profiles.c[field.name]
    for field in fields(ProfileRow)
]
_ARRAYS = (
    sa.select(
        _INDEX, profiles.c.time, profiles.c.duration_s, profiles.c.first_shot, histograms.c.data
    )
    .add_columns(fits.c.data)
    .select_from(profiles.join(histograms).outerjoin(fits))
)


class Profiles:
    def __init__(self, database: Database) -> None:
        self._database = database

    def between(self, analysis_id: int, start: datetime | None, end: datetime | None) -> range:
        """The indices of the profiles whose time lies from `start` to `end`, both included."""
        time, mine = profiles.c.time, sa.select(_INDEX).filter_by(analysis_id=analysis_id).limit(1)
        first, last = mine.order_by(_INDEX), mine.order_by(_INDEX.desc())
        if start is not None:
            first = mine.where(time >= start).order_by(time, profiles.c.id)
        if end is not None:
            last = mine.where(time <= end).order_by(time.desc(), profiles.c.id.desc())
        with self._database.read() as connection:
            low, high = connection.scalar(first), connection.scalar(last)
        return range(0) if low is None or high is None else range(low, high + 1)

    def first_pending(self, analysis_id: int) -> int | None:
        query = sa.select(_INDEX).filter_by(analysis_id=analysis_id).where(IS_PENDING)
        return self._index(query.order_by(_INDEX))

    def latest_fitted(self, analysis_id: int, settled: int) -> int:
        """`settled` profiles are fitted or failed: the search starts near there, not behind a
        backlog that may be a million long."""
        query = sa.select(_INDEX).filter_by(analysis_id=analysis_id, state="fitted")
        near = query.where(_INDEX.between(0, settled + 2000)).order_by(_INDEX.desc())
        if (index := self._index(near)) is None:
            raise NotFoundError(f"analysis {analysis_id} has no fitted profile yet")
        return index

    def rows(self, analysis_id: int, indices: Sequence[int]) -> list[ProfileRow]:
        query = sa.select(*_COLUMNS)
        return [
            ProfileRow(**row._mapping)
            for row in self._select(query, analysis_id, indices, _ROWS_PER_READ)
        ]

    def load(self, analysis_id: int, indices: Sequence[int], bins: int) -> Iterator[Profile]:
        """Profiles with their arrays, a few at a time. No transaction stays open between them."""
        step = min(max(_BINS_PER_READ // bins, 1), _ROWS_PER_READ)
        for *head, histogram, fit in self._select(_ARRAYS, analysis_id, indices, step):
            index, time, duration_s, first_shot = head
            decoded = decode_histogram(histogram), None if fit is None else decode_fit(fit)
            yield Profile(index, time, duration_s, first_shot, *decoded)

    def _index(self, query: sa.Select[*tuple[Any, ...]]) -> int | None:
        with self._database.read() as connection:
            index: int | None = connection.scalar(query.limit(1))
        return index

    def _select(
        self,
        query: sa.Select[*tuple[Any, ...]],
        analysis_id: int,
        indices: Sequence[int],
        step: int,
    ) -> Iterator[sa.Row[*tuple[Any, ...]]]:
        query = query.where(profiles.c.analysis_id == analysis_id).order_by(_INDEX)
        for start in range(0, len(indices), step):
            part = indices[start : start + step]
            dense = part[-1] - part[0] + 1 == len(part)
            which = _INDEX.between(part[0], part[-1]) if dense else _INDEX.in_(list(part))
            with self._database.read() as connection:
                rows = connection.execute(query.where(which)).all()
            if len(rows) < len(part):
                raise NotFoundError(f"analysis {analysis_id} lacks profile {part[-1]}")
            yield from rows
