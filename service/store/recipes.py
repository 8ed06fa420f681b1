"""A campaign's recipes. Each has at most one analysis in each acquisition, all on one grid."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from service.analysis.recipe import Recipe
from service.store.acquisitions import HAS_BEGUN
from service.store.analyses import IS_RUNNING, AnalysisState, insert_analysis, mark_deleted
from service.store.database import Database, NotFoundError
from service.store.tables import acquisitions, analyses, campaigns, recipes


@dataclass(frozen=True)
class RecipeRow:
    id: int
    campaign_id: int
    requested: Recipe
    grid: dict[str, Any] | None  # The `window_s` and `bin_s` of the first plan
    active: bool  # Each new acquisition gets an analysis
    backlog_from: int | None  # Acquisitions from this id on may still lack theirs

    @property
    def on_grid(self) -> Recipe:
        return Recipe.model_validate(self.requested.model_dump() | (self.grid or {}))


@dataclass(frozen=True)
class Progress:
    """What a recipe's analyses add up to."""

    analyses: int
    analyses_running: int
    analyses_failed: int
    latest_analysis_id: int | None
    bins: int | None
    profiles_total: int
    profiles_fitted: int
    profiles_failed: int
    stored_bytes: int


_SUMMED = ("profiles_total", "profiles_fitted", "profiles_failed", "stored_bytes")
_PROGRESS = sa.select(
    sa.func.count(),
    sa.func.count().filter(IS_RUNNING),
    sa.func.count().filter(analyses.c.state == AnalysisState.FAILED),
    sa.func.max(analyses.c.acquisition_id),
    sa.func.max(analyses.c.bins),
    *(sa.cast(sa.func.coalesce(sa.func.sum(analyses.c[n]), 0), sa.BigInteger) for n in _SUMMED),
)


def insert_recipe(connection: sa.Connection, campaign_id: int, recipe: Recipe) -> int:
    values = {"campaign_id": campaign_id, "requested": recipe.model_dump(mode="json")}
    new_id: int = connection.execute(recipes.insert().returning(recipes.c.id), values).scalar_one()
    return new_id


def select_recipes(connection: sa.Connection, which: sa.ColumnElement[bool]) -> list[RecipeRow]:
    rows = connection.execute(recipes.select().where(which).order_by(recipes.c.id))
    return [
        RecipeRow(key, owner, Recipe.model_validate(asked), *rest)
        for key, owner, asked, *rest in rows
    ]


class Recipes:
    def __init__(self, database: Database) -> None:
        self._database = database

    def of(self, campaign_id: int) -> list[RecipeRow]:
        with self._database.read() as connection:
            return select_recipes(connection, recipes.c.campaign_id == campaign_id)

    def get(self, campaign_id: int, recipe_id: int | None = None) -> RecipeRow:
        """By default the campaign's first."""
        for recipe in self.of(campaign_id):
            if recipe_id in (None, recipe.id):
                return recipe
        which = "" if recipe_id is None else f" {recipe_id}"
        raise NotFoundError(f"campaign {campaign_id} has no recipe{which}")

    def add(self, campaign_id: int, recipe: Recipe, first_id: int | None) -> int:
        """For the acquisitions to come, and for the stored ones from `first_id` on.

        An equal recipe of the campaign is taken up again. `work_off` adds the analyses.
        """
        with self._database.write() as connection:
            connection.execute(campaigns.select().filter_by(id=campaign_id).with_for_update())
            known = select_recipes(connection, recipes.c.campaign_id == campaign_id)
            same = next((each for each in known if each.requested == recipe), None)
            key = same.id if same else insert_recipe(connection, campaign_id, recipe)
            starts = [first_id, same.backlog_from if same else None]
            backlog_from = min(filter(None, starts), default=None)
            update = recipes.update().filter_by(id=key)
            connection.execute(update.values(active=True, backlog_from=backlog_from))
        return key

    def behind(self) -> list[RecipeRow]:
        """Those that have stored acquisitions still to analyse."""
        with self._database.read() as connection:
            return select_recipes(connection, recipes.c.backlog_from.is_not(None))

    def work_off(self, recipe_id: int, most: int) -> None:
        """Add up to `most` of the analyses that a recipe lacks, the oldest first."""
        this = recipes.c.id == recipe_id
        analysed = sa.select(analyses.c.acquisition_id).filter_by(recipe_id=recipe_id)
        with self._database.write() as connection:
            connection.execute(recipes.select().where(this).with_for_update())
            for recipe in select_recipes(connection, this & recipes.c.backlog_from.is_not(None)):
                lacking = sa.select(acquisitions.c.id).where(
                    acquisitions.c.campaign_id == recipe.campaign_id,
                    acquisitions.c.id >= recipe.backlog_from,
                    acquisitions.c.id.not_in(analysed),
                    acquisitions.c.raw_deleted_at.is_(None),
                    ~acquisitions.c.deleted,
                    HAS_BEGUN,
                )
                lacking = lacking.order_by(acquisitions.c.id).limit(most + 1)
                keys = connection.scalars(lacking.with_for_update(read=True)).all()
                for key in keys[:most]:
                    insert_analysis(connection, key, recipe.on_grid, recipe_id=recipe_id)
                following = keys[most] if len(keys) > most else None
                connection.execute(recipes.update().where(this).values(backlog_from=following))

    def progress(self, recipe_id: int) -> Progress:
        its = analyses.c.recipe_id == recipe_id
        with self._database.read() as connection:
            total, running, failed, newest, *rest = connection.execute(_PROGRESS.where(its)).one()
            latest = sa.select(analyses.c.id).where(its, analyses.c.acquisition_id == newest)
            return Progress(total, running, failed, connection.scalar(latest), *rest)

    def cancel(self, recipe_id: int) -> None:
        """Add no more analyses. Those that run go on to their end."""
        with self._database.write() as connection:
            update = recipes.update().filter_by(id=recipe_id)
            connection.execute(update.values(active=False, backlog_from=None))

    def delete(self, recipe_id: int) -> None:
        """With its analyses, whose rows go later."""
        with self._database.write() as connection:
            mark_deleted(connection, analyses.c.recipe_id == recipe_id)
            connection.execute(recipes.delete().filter_by(id=recipe_id))
