"""Analyses that last: a campaign's recipes, applied to each of its acquisitions."""

from datetime import datetime

from service.acquisition.campaigns import Campaigns
from service.acquisition.runs import Runs
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.folder import DataFolder
from service.pipeline.analyses import Analyses
from service.store import Store

MAX_RECIPES = 16
_AT_ONCE = 8  # Of one recipe's earlier acquisitions, so that live analyses keep their share


class LastingAnalyses:
    def __init__(
        self, store: Store, folder: DataFolder, runs: Runs, campaigns: Campaigns, analyses: Analyses
    ) -> None:
        self._store = store
        self._folder = folder
        self._runs = runs
        self._campaigns = campaigns
        self._analyses = analyses

    def add_to_acquisition(self, acquisition_id: int, recipe: Recipe) -> int:
        """Returns the analysis's id. On a live campaign's newest acquisition, the recipe lasts."""
        acquisition = self._store.acquisitions.require_raw(acquisition_id)
        campaign = self._campaigns.find(acquisition.campaign_id or 0)
        if campaign is not None and campaign.acquisition_ids[-1] == acquisition_id:
            known = {each.id for each in self._store.analyses.of([acquisition_id])}
            recipe_id = self._add(campaign.row.id, recipe, acquisition_id)
            for analysis in self._store.analyses.of([acquisition_id]):
                if analysis.recipe_id == recipe_id and analysis.id not in known:
                    return analysis.id
        self._runs.check_recipe(recipe, acquisition)
        return self._analyses.add(recipe, acquisition)

    def add_to_campaign(self, campaign_id: int, recipe: Recipe, start: datetime | None) -> int:
        """Returns the recipe's id. By default it begins with the newest acquisition, or in a
        stopped campaign with the oldest that has its raw file."""
        self._store.campaigns.get(campaign_id)
        live = self._campaigns.find(campaign_id) is not None
        first = self._store.campaigns.first_with_raw(campaign_id, start, live and start is None)
        if first is None and not live:
            raise ConflictError(
                f"campaign {campaign_id} has no raw records{' from that time on' if start else ''}"
                ", so there is nothing to analyse"
            )
        return self._add(campaign_id, recipe, first)

    def catch_up(self) -> None:
        """Start some of the analyses that recipes owe to earlier acquisitions."""
        for recipe in self._store.recipes.behind():
            room = _AT_ONCE - self._store.recipes.progress(recipe.id).analyses_running
            if room > 0:
                self._store.recipes.work_off(recipe.id, room)

    def _add(self, campaign_id: int, recipe: Recipe, first_id: int | None) -> int:
        self._folder.require_space()
        self._analyses.check_room([recipe])
        known = self._store.recipes.of(campaign_id)
        if sum(each.active and each.requested != recipe for each in known) >= MAX_RECIPES:
            raise ConflictError(f"a campaign has at most {MAX_RECIPES} active recipes: cancel one")
        campaign = self._campaigns.find(campaign_id)
        if campaign and campaign.latest and (info := campaign.latest.recorder.info):
            self._runs.check(recipe, campaign.request, info)
        elif first_id is not None:
            self._analyses.check(recipe, self._store.acquisitions.get(first_id))
        recipe_id = self._store.recipes.add(campaign_id, recipe, first_id)
        self._store.recipes.work_off(recipe_id, _AT_ONCE)
        self._analyses.follow_running()
        return recipe_id
