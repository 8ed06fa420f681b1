"""Stored campaigns, and the gaps in them.

A gap is written on the campaign while it lasts, and moves to the acquisition that ends it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from service.analysis.recipe import Recipe
from service.store.acquisitions import (
    HAS_BEGUN,
    AcquisitionRow,
    Describe,
    change_metadata,
    during,
    insert_acquisition,
)
from service.store.analyses import insert_analysis, mark_deleted
from service.store.database import Database, NotFoundError
from service.store.recipes import insert_recipe, select_recipes
from service.store.tables import acquisitions, analyses, campaigns, recipes

REPEAT = "repeat"  # The reason for the short gap between two acquisitions when all is well


class CampaignState(StrEnum):
    RUNNING = "running"  # Between two repeats as well
    DOWN = "down"
    STOPPED = "stopped"


@dataclass(frozen=True)
class CampaignRow:
    id: int
    state: CampaignState
    source: dict[str, Any]
    metadata: dict[str, Any]
    duration_s: float
    resume: bool
    created_at: datetime
    stopped_at: datetime | None
    gap_began_at: datetime | None  # None while it records
    gap_reason: str | None
    gap_detail: str | None


@dataclass(frozen=True)
class Extent:
    """What a campaign's stored acquisitions add up to."""

    acquisitions: int
    first_acquisition_id: int | None
    latest_acquisition_id: int | None
    started_at: datetime | None
    recorded_until: datetime | None
    recorded_s: float
    records: int
    raw_bytes: int
    raw_kept_from: datetime | None
    outages: int


@dataclass(frozen=True)
class CampaignGap:
    reason: str
    detail: str | None
    began_at: datetime | None
    ended_at: datetime | None
    acquisition_id: int | None  # The one that it precedes, or lies in


_A = acquisitions.c
_GAP = ("gap_began_at", "gap_reason", "gap_detail")
_HAS_RAW = _A.raw_deleted_at.is_(None)
_EXTENT: sa.Select[*tuple[Any, ...]] = sa.select(
    sa.func.count(),
    sa.func.min(_A.id),
    sa.func.max(_A.id),
    sa.func.min(_A.started_at),
    sa.func.max(_A.recorded_until),
    sa.func.coalesce(sa.func.sum(_A.recorded_s), 0.0),
    sa.cast(sa.func.coalesce(sa.func.sum(_A.records), 0), sa.BigInteger),
    sa.cast(sa.func.coalesce(sa.func.sum(_A.raw_bytes).filter(_HAS_RAW), 0), sa.BigInteger),
    sa.func.min(_A.started_at).filter(_HAS_RAW),
    sa.func.count().filter(_A.gap_reason != REPEAT),
).where(~_A.deleted)


class Campaigns:
    def __init__(self, database: Database) -> None:
        self._database = database

    def begin(
        self, values: Mapping[str, Any], first: Mapping[str, Any], asked: list[Recipe]
    ) -> tuple[CampaignRow, AcquisitionRow]:
        """Store a campaign with its recipes and its first acquisition, given by their columns."""
        new = {"state": CampaignState.RUNNING, **values}
        with self._database.write() as connection:
            key = connection.execute(campaigns.insert().returning(campaigns.c.id), new).scalar_one()
            for recipe in asked:
                insert_recipe(connection, key, recipe)
            row = _extend(connection, key, first)
            connection.execute(campaigns.update().filter_by(id=key).values(began_with=row.id))
            (campaign,) = _select(connection, campaigns.select().filter_by(id=key))
        self._database.make_durable()
        return campaign, row

    def extend(self, campaign_id: int, values: Mapping[str, Any]) -> AcquisitionRow:
        """Store the next acquisition, with an analysis for each active recipe."""
        with self._database.write() as connection:
            row = _extend(connection, campaign_id, values)
        self._database.make_durable()
        return row

    def update(self, campaign_id: int, values: Mapping[str, Any]) -> None:
        with self._database.write() as connection:
            connection.execute(campaigns.update().filter_by(id=campaign_id).values(**values))

    def get(self, campaign_id: int) -> CampaignRow:
        if rows := self._select(campaigns.select().filter_by(id=campaign_id)):
            return rows[0]
        raise NotFoundError(f"there is no campaign {campaign_id}")

    def page(self, offset: int, limit: int) -> tuple[list[CampaignRow], int]:
        """The newest first, and how many there are."""
        with self._database.read() as connection:
            total = connection.execute(sa.select(sa.func.count(campaigns.c.id))).scalar_one()
        newest = campaigns.select().order_by(campaigns.c.id.desc())
        return self._select(newest.offset(offset).limit(limit)), total

    def unstopped(self) -> list[CampaignRow]:
        query = campaigns.select().where(campaigns.c.state != CampaignState.STOPPED)
        return self._select(query.order_by(campaigns.c.id))

    def acquisition_ids(self, campaign_id: int) -> list[int]:
        """In order. The first is there even if it has been deleted, since clients hold on to it."""
        first = sa.select(campaigns.c.began_with).filter_by(id=campaign_id)
        stored = sa.select(_A.id).filter_by(campaign_id=campaign_id)
        with self._database.read() as connection:
            return sorted(connection.scalars(first.union(stored)))

    def first_with_raw(self, campaign_id: int, start: datetime | None, newest: bool) -> int | None:
        """The oldest or newest acquisition that can be analysed, of those from `start` on."""
        query = sa.select(sa.func.max(_A.id) if newest else sa.func.min(_A.id)).where(
            _A.campaign_id == campaign_id, ~_A.deleted, _HAS_RAW, HAS_BEGUN, *during(start, None)
        )
        with self._database.read() as connection:
            key: int | None = connection.scalar(query)
        return key

    def describe(self, campaign_id: int, change: Describe) -> None:
        """Change the metadata of a campaign and of all its acquisitions."""
        with self._database.write() as connection:
            change_metadata(connection, campaigns, campaigns.c.id == campaign_id, change)
            change_metadata(connection, acquisitions, _A.campaign_id == campaign_id, change)

    def extent(self, campaign_id: int) -> Extent:
        with self._database.read() as connection:
            return Extent(*connection.execute(_EXTENT.where(_A.campaign_id == campaign_id)).one())

    def gaps(
        self,
        campaign_id: int,
        start: datetime | None = None,
        end: datetime | None = None,
        repeats: bool = True,
    ) -> list[CampaignGap]:
        """In order: those before and within its acquisitions, and one that has not ended."""
        campaign = self.get(campaign_id)
        query = (
            sa.select(_A.id, _A.started_at, _A.created_at, _A.gaps, *(_A[name] for name in _GAP))
            .where(_A.campaign_id == campaign_id, ~_A.deleted, *during(start, None))
            .order_by(_A.id)
        )
        if end is not None:
            query = query.where(sa.func.coalesce(_A.gap_began_at, _A.created_at) <= end)
        if not repeats:
            query = query.where((_A.gap_reason != REPEAT) | (sa.cast(_A.gaps, sa.Text) != "[]"))
        found = []
        with self._database.read() as connection:
            for key, started, created, inside, began, reason, detail in connection.execute(query):
                if reason is not None:
                    found.append(CampaignGap(reason, detail, began, started or created, key))
                found += [_gap_within(key, gap) for gap in inside]
        if reason := campaign.gap_reason:
            span = campaign.gap_began_at, campaign.stopped_at
            found.append(CampaignGap(reason, campaign.gap_detail, *span, None))
        wanted = (gap for gap in found if repeats or gap.reason != REPEAT)
        return [gap for gap in wanted if _touches(gap, start, end)]

    def delete(self, campaign_id: int) -> None:
        """Remove a campaign, and hide its acquisitions. Their rows go later, a few at a time."""
        its_acquisitions = sa.select(_A.id).filter_by(campaign_id=campaign_id)
        theirs = analyses.c.acquisition_id.in_(its_acquisitions)
        with self._database.write() as connection:
            mark_deleted(connection, theirs)
            hide = acquisitions.update().values(deleted=True, campaign_id=None)
            connection.execute(hide.filter_by(campaign_id=campaign_id))
            connection.execute(campaigns.delete().filter_by(id=campaign_id))

    def purge_empty(self) -> None:
        """Remove the stopped campaigns whose acquisitions have all gone."""
        empty = sa.select(campaigns.c.id).where(
            campaigns.c.state == CampaignState.STOPPED,
            ~sa.exists().where(_A.campaign_id == campaigns.c.id, ~_A.deleted),
        )
        with self._database.read() as connection:
            keys = connection.scalars(empty).all()
        for key in keys:
            self.delete(key)

    def _select(self, query: sa.Select[*tuple[Any, ...]]) -> list[CampaignRow]:
        with self._database.read() as connection:
            return _select(connection, query)


def _select(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[CampaignRow]:
    query = query.with_only_columns(*(campaigns.c[each.name] for each in fields(CampaignRow)))
    rows = connection.execute(query)
    return [CampaignRow(key, CampaignState(state), *rest) for key, state, *rest in rows]


def _extend(
    connection: sa.Connection, campaign_id: int, values: Mapping[str, Any]
) -> AcquisitionRow:
    this = campaigns.select().filter_by(id=campaign_id).with_for_update()
    campaign = connection.execute(this).mappings().one()
    inherited = {name: campaign[name] for name in ("metadata", *_GAP)}
    row = insert_acquisition(connection, {**values, **inherited, "campaign_id": campaign_id})
    for recipe in select_recipes(connection, recipes.c.campaign_id == campaign_id):
        if recipe.active:
            insert_analysis(connection, row.id, recipe.on_grid, recipe_id=recipe.id)
    recording = {"state": CampaignState.RUNNING, **dict.fromkeys(_GAP)}
    connection.execute(campaigns.update().filter_by(id=campaign_id).values(recording))
    return row


def _gap_within(acquisition_id: int, gap: Mapping[str, Any]) -> CampaignGap:
    began, ended = (gap.get(name) for name in ("began_at", "resumed_at"))
    began_at, ended_at = (text and datetime.fromisoformat(text) for text in (began, ended))
    return CampaignGap(gap["reason"], None, began_at, ended_at, acquisition_id)


def _touches(gap: CampaignGap, start: datetime | None, end: datetime | None) -> bool:
    began_at = gap.began_at or gap.ended_at
    too_early = start and gap.ended_at and gap.ended_at < start
    return not (too_early or (end and began_at and began_at > end))
