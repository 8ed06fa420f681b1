"""Reading stored profiles.

An analysis's indices are dense and rise with time, so a page or a time span is a `range` of them
and costs the same among a million profiles as among ten. A campaign has one for each acquisition.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from functools import cache
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa

from service.analysis.curves import Curve
from service.analysis.encoding import decode_fit, decode_flux, decode_histogram
from service.analysis.profile import Profile, Scalars
from service.store.analyses import IS_RUNNING
from service.store.database import Database, NotFoundError
from service.store.tables import IS_PENDING, analyses, fits, histograms, profiles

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

    @property
    def span(self) -> tuple[datetime, datetime]:
        half = timedelta(seconds=self.duration_s / 2)
        return self.time - half, self.time + half


@dataclass(frozen=True)
class Scope:
    """One analysis by its `id`, or all those of a campaign's recipe by their `recipe_id`."""

    column: Literal["id", "recipe_id"]
    key: int

    @property
    def condition(self) -> sa.ColumnElement[bool]:
        return analyses.c[self.column] == self.key


@dataclass(frozen=True)
class Reach:
    """An analysis's profiles within a time span."""

    analysis_id: int
    running: bool
    indices: range
    first_time: datetime
    last_time: datetime
    first_pending: int | None  # In the whole analysis


_Query = sa.Select[*tuple[Any, ...]]
_ROWS = sa.select(
    *(
        _INDEX.label("index") if field.name == "index" else profiles.c[field.name]
        for field in fields(ProfileRow)
    )
)
_ARRAYS = (
    sa.select(
        _INDEX, profiles.c.time, profiles.c.duration_s, profiles.c.first_shot, histograms.c.data
    )
    .add_columns(fits.c.data)
    .select_from(profiles.join(histograms).outerjoin(fits))
)
_FLUXES = sa.select(
    *profiles.c["time", "duration_s", "shots", "background_hz", "quality_flag"], fits.c.data
).select_from(profiles.outerjoin(fits))


class Profiles:
    def __init__(self, database: Database) -> None:
        self._database = database

    def reaches(self, scope: Scope, start: datetime | None, end: datetime | None) -> list[Reach]:
        """By acquisition, the profiles whose time lies from `start` to `end`, both included."""
        time, key = profiles.c.time, profiles.c.id
        its = sa.select(_INDEX).where(profiles.c.analysis_id == analyses.c.id).limit(1)
        inside = its if start is None else its.where(time >= start)
        inside = inside if end is None else inside.where(time <= end)
        ends = inside.order_by(time, key), inside.order_by(time.desc(), key.desc())
        probes = (
            *ends,
            *(each.with_only_columns(time) for each in ends),
            its.where(IS_PENDING).order_by(_INDEX),
        )
        query = (
            sa.select(analyses.c.id, IS_RUNNING, *(each.scalar_subquery() for each in probes))
            .where(scope.condition, inside.exists())
            .order_by(analyses.c.acquisition_id)
        )
        with self._database.read() as connection:
            return [
                Reach(analysis_id, running, range(first, last + 1), *rest)
                for analysis_id, running, first, last, *rest in connection.execute(query)
            ]

    def neighbours(self, scope: Scope, start: datetime, end: datetime) -> list[ProfileRow | None]:
        """The last profile before `start`, and the first after `end`."""
        other = profiles.alias()
        its = sa.select(other.c.id).where(other.c.analysis_id == analyses.c.id).limit(1)
        found = []
        for side, way in ((other.c.time < start, sa.desc), (other.c.time > end, sa.asc)):
            nearest = its.where(side).order_by(way(other.c.time)).scalar_subquery()
            of_each = sa.select(nearest).select_from(analyses).where(scope.condition)
            query = _ROWS.where(profiles.c.id.in_(of_each)).order_by(way(profiles.c.time))
            with self._database.read() as connection:
                row = connection.execute(query.limit(1)).mappings().first()
            found.append(ProfileRow(**row) if row else None)
        return found

    def newest_analysis(self, scope: Scope) -> int | None:
        """The newest that has a fitted profile, or else the newest."""
        its = sa.select(analyses.c.id).where(scope.condition)
        order = (analyses.c.profiles_fitted > 0).desc(), analyses.c.acquisition_id.desc()
        return self._index(its.order_by(*order))

    def next_analysis(self, recipe_id: int, acquisition_id: int) -> int | None:
        """A recipe's analysis of this acquisition, or else of the next that has one."""
        its = sa.select(analyses.c.id).filter_by(recipe_id=recipe_id)
        later = its.where(analyses.c.acquisition_id >= acquisition_id)
        return self._index(later.order_by(analyses.c.acquisition_id))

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
        return [
            ProfileRow(**row._mapping)
            for row in self._select(_ROWS, analysis_id, indices, _ROWS_PER_READ)
        ]

    def load(self, analysis_id: int, indices: Sequence[int], bins: int) -> Iterator[Profile]:
        """Profiles with their arrays, a few at a time. No transaction stays open between them."""
        for *head, histogram, fit in self._select(_ARRAYS, analysis_id, indices, _step(bins)):
            index, time, duration_s, first_shot = head
            decoded = decode_histogram(histogram), None if fit is None else decode_fit(fit)
            yield Profile(index, time, duration_s, first_shot, *decoded)

    def fluxes(self, analysis_id: int, indices: Sequence[int], bins: int) -> Iterator[Curve]:
        """Several times quicker than `load`. Without a fit, every bin has the row's flags."""
        for *head, background_hz, bits, fit in self._select(
            _FLUXES, analysis_id, indices, _step(bins)
        ):
            time, duration_s, shots = head
            if fit is None:
                flux_hz, flags = np.full(bins, np.nan, np.float32), np.full(bins, bits, np.uint16)
            else:
                flux_hz, flags = decode_flux(fit)
            yield Curve(time, duration_s, shots, flux_hz, flags, background_hz)

    def _index(self, query: _Query) -> int | None:
        with self._database.read() as connection:
            index: int | None = connection.scalar(query.limit(1))
        return index

    def _select(
        self, query: _Query, analysis_id: int, indices: Sequence[int], step: int
    ) -> Iterator[sa.Row[*tuple[Any, ...]]]:
        for start in range(0, len(indices), step):
            part = indices[start : start + step]
            dense = part[-1] - part[0] + 1 == len(part)
            which = {"first": part[0], "last": part[-1]} if dense else {"indices": list(part)}
            with self._database.read() as connection:
                rows = connection.execute(_some(query, dense), {"key": analysis_id, **which}).all()
            if len(rows) < len(part):
                raise NotFoundError(f"analysis {analysis_id} lacks profile {part[-1]}")
            yield from rows


def _step(bins: int) -> int:
    return min(max(_BINS_PER_READ // bins, 1), _ROWS_PER_READ)


@cache
def _some(query: _Query, dense: bool) -> _Query:
    """Built once, as a night of short acquisitions runs it hundreds of times."""
    which = _INDEX.in_(sa.bindparam("indices", expanding=True))
    if dense:
        which = _INDEX.between(sa.bindparam("first"), sa.bindparam("last"))
    return query.where(profiles.c.analysis_id == sa.bindparam("key"), which).order_by(_INDEX)
