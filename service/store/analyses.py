"""Stored analyses."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from processing.errors import InputError
from processing.profiles import Grid
from service.analysis.plan import Plan
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.store.database import Database, NotFoundError, StoreUnavailableError
from service.store.tables import IS_DELETED, acquisitions, analyses, checkpoints, profiles, recipes
from service.version import VERSION

_PURGE_BATCH = 200


class PlanAgainError(StoreUnavailableError):
    """The analysis's row has changed. As after an outage, start again from the store."""


class AnalysisState(StrEnum):
    RUNNING = "running"
    DONE = "done"
    CANCELLED = "cancelled"
    FAILED = "failed"


@dataclass(frozen=True)
class AnalysisRow:
    id: int
    acquisition_id: int
    state: AnalysisState
    created_at: datetime
    software_version: str
    requested: Recipe
    recipe: Recipe | None  # As used; None until enough records have come to plan it
    bins: int | None
    warnings: dict[str, list[str]]  # By the step that gave them, which may replace its own
    error: str | None
    histograms_complete: bool
    records_read: int
    profiles_total: int
    profiles_fitted: int
    profiles_failed: int
    stored_bytes: int
    recipe_id: int | None  # The campaign's recipe that it belongs to

    @property
    def grid(self) -> Grid | None:
        recipe = self.recipe
        if recipe is None or recipe.window_s is None or not recipe.bin_s or not self.bins:
            return None
        return Grid(recipe.window_s[0], recipe.bin_s, self.bins)

    @property
    def profiles_pending(self) -> int:
        return self.profiles_total - self.profiles_fitted - self.profiles_failed

    @property
    def all_warnings(self) -> list[str]:
        found = [text for texts in self.warnings.values() for text in texts]
        if self.profiles_failed:
            found.append(f"profiles that could not be fitted: {self.profiles_failed:,}")
        return found


IS_RUNNING = analyses.c.state == AnalysisState.RUNNING
_VISIBLE = (
    sa.select(*(column for column in analyses.c if column.name != "deleted"))
    .where(~analyses.c.deleted)
    .order_by(analyses.c.id)
)


def insert_analysis(
    connection: sa.Connection, acquisition_id: int, requested: Recipe, **values: Any
) -> int:
    insert = analyses.insert().values(
        acquisition_id=acquisition_id,
        state=AnalysisState.RUNNING,
        created_at=datetime.now(UTC),
        software_version=VERSION,
        requested=requested.model_dump(mode="json"),
        **values,
    )
    new_id: int = connection.execute(insert.returning(analyses.c.id)).scalar_one()
    return new_id


def hold_acquisition(connection: sa.Connection, acquisition_id: int) -> None:
    """Keep an acquisition from being deleted until this transaction ends, unless it has been."""
    query = sa.select(acquisitions.c.raw_deleted_at).filter_by(id=acquisition_id, deleted=False)
    if (row := connection.execute(query.with_for_update(read=True)).first()) is None:
        raise NotFoundError(f"there is no acquisition {acquisition_id}")
    if row.raw_deleted_at is not None:
        raise raw_gone(acquisition_id, row.raw_deleted_at)


def raw_gone(acquisition_id: int, deleted_at: datetime) -> ConflictError:
    return ConflictError(
        f"retention deleted the raw file of acquisition {acquisition_id} on "
        f"{deleted_at:%Y-%m-%d at %H:%M} UTC: its profiles remain, but it cannot be analysed "
        "again, calibrated from, replayed or downloaded"
    )


def mark_deleted(connection: sa.Connection, which: sa.ColumnElement[bool]) -> None:
    hide = analyses.update().values(deleted=True, state=AnalysisState.CANCELLED, recipe_id=None)
    connection.execute(hide.where(which))


class Analyses:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(
        self, acquisition_id: int, recipe: Recipe, planned: tuple[Plan, list[str]] | None = None
    ) -> int:
        """`planned` is the plan with its warnings, where they are known already."""
        values = {**_plan_columns(planned[0]), "warnings": {"plan": planned[1]}} if planned else {}
        with self._database.write() as connection:
            hold_acquisition(connection, acquisition_id)
            return insert_analysis(connection, acquisition_id, recipe, **values)

    def get(self, analysis_id: int) -> AnalysisRow:
        if rows := self._select(analyses.c.id == analysis_id):
            return rows[0]
        raise NotFoundError(f"there is no analysis {analysis_id}")

    def of(self, acquisition_ids: Sequence[int]) -> list[AnalysisRow]:
        return self._select(analyses.c.acquisition_id.in_(acquisition_ids))

    def running(self) -> list[AnalysisRow]:
        """Those of a run count from the moment that it has a raw file."""
        starting = sa.select(acquisitions.c.id).filter_by(state="running", started_at=None)
        return self._select(IS_RUNNING & analyses.c.acquisition_id.not_in(starting))

    def totals(self) -> tuple[int, int]:
        """How many stored profiles are fitted, and how many failed."""
        sums = sa.func.sum(analyses.c.profiles_fitted), sa.func.sum(analyses.c.profiles_failed)
        with self._database.read() as connection:
            fitted, failed = connection.execute(sa.select(*sums).where(~analyses.c.deleted)).one()
        return int(fitted or 0), int(failed or 0)

    def set_plan(self, analysis_id: int, plan: Plan) -> None:
        """The first plan of a campaign's recipe gives the grid to all its analyses."""
        with self._database.write() as connection:
            if fits := _share_grid(connection, analysis_id, plan):
                update = analyses.update().where(analyses.c.id == analysis_id, IS_RUNNING)
                connection.execute(update.values(_plan_columns(plan)))
        if not fits:
            raise PlanAgainError

    def set_warnings(self, analysis_id: int, warnings: dict[str, list[str]]) -> None:
        self._update(analysis_id, warnings=warnings)

    def end(self, analysis_id: int, state: AnalysisState, error: str | None = None) -> None:
        """Cancel or fail an analysis, if it is still running."""
        self._update(analysis_id, state=state, error=error)

    def checkpoint(self, analysis_id: int) -> bytes | None:
        query = sa.select(checkpoints.c.data).where(checkpoints.c.analysis_id == analysis_id)
        with self._database.read() as connection:
            data: bytes | None = connection.scalar(query)
        return data

    def delete(self, analysis_id: int) -> None:
        """Hide an analysis at once; `purge_some` removes its rows."""
        with self._database.write() as connection:
            mark_deleted(connection, analyses.c.id == analysis_id)

    def purge_some(self) -> bool:
        """Remove a few rows of deleted analyses, so that no writer waits long. False when done."""
        with self._database.read() as connection:
            doomed = connection.scalar(sa.select(analyses.c.id).where(IS_DELETED).limit(1))
        if doomed is None:
            return False
        some = sa.select(profiles.c.id).where(profiles.c.analysis_id == doomed).limit(_PURGE_BATCH)
        with self._database.write() as connection:
            if not connection.execute(profiles.delete().where(profiles.c.id.in_(some))).rowcount:
                connection.execute(analyses.delete().where(analyses.c.id == doomed))
        return True

    def _update(self, analysis_id: int, **values: Any) -> None:
        with self._database.write() as connection:
            update = analyses.update().where(analyses.c.id == analysis_id, IS_RUNNING)
            connection.execute(update.values(**values))

    def _select(self, which: sa.ColumnElement[bool]) -> list[AnalysisRow]:
        with self._database.read() as connection:
            return [_row(row) for row in connection.execute(_VISIBLE.where(which)).mappings()]


def _share_grid(connection: sa.Connection, analysis_id: int, plan: Plan) -> bool:
    """False if the analysis has been given its campaign's grid, which this plan is not on."""
    query = sa.select(recipes.c.id, recipes.c.grid, analyses.c.requested).join(analyses)
    row = connection.execute(
        query.where(analyses.c.id == analysis_id).with_for_update(of=recipes)
    ).first()
    grid = plan.recipe.model_dump(mode="json", include={"window_s", "bin_s"})
    if row is None or row.grid == grid:
        return True
    if row.grid is None:
        connection.execute(recipes.update().filter_by(id=row.id).values(grid=grid))
        return True
    if (requested := row.requested | row.grid) == row.requested:
        raise InputError("these records cannot be put on the grid of their campaign", "bin_s")
    connection.execute(analyses.update().filter_by(id=analysis_id).values(requested=requested))
    return False


def _plan_columns(plan: Plan) -> dict[str, Any]:
    return {"recipe": plan.recipe.model_dump(mode="json"), "bins": plan.grid.bins}


def _as_used(stored: dict[str, Any]) -> Recipe:
    # A recipe of 0.1.0 names no hold-off: its fits used all the time after the deadtime.
    return Recipe.model_validate({"holdoff_s": stored["deadtime_s"], **stored})


def _row(row: sa.RowMapping) -> AnalysisRow:
    values: dict[Any, Any] = {
        **row,
        "state": AnalysisState(row["state"]),
        "requested": Recipe.model_validate(row["requested"]),
        "recipe": row["recipe"] and _as_used(row["recipe"]),
    }
    return AnalysisRow(**values)
