"""A campaign written straight into a store, from made-up profiles."""

from dataclasses import replace
from datetime import timedelta

from service.analysis.encoding import encode_fit
from service.analysis.plan import Plan
from service.analysis.profile import summarise
from service.analysis.recipe import Recipe
from service.workers.task import Fitted
from tests.service.export_samples import GRID, START, make_profile

SOURCE = {"kind": "simulation", "scene": "wall"}
RECIPES = [Recipe(deadtime_s="auto", channel=channel, shots_per_profile=1000) for channel in (0, 1)]


def at(seconds):
    return START + timedelta(seconds=seconds)


def flux_hz(second, channel=0):
    """Tells every profile from every other."""
    return 1e6 * 2 ** (channel + second % 8) * (1 + second // 8 / 64)


class StoredCampaign:
    """Each acquisition has one profile a second by each recipe."""

    def __init__(self, store, **metadata):
        self.store, self.metadata, self.id = store, metadata, None

    def add(self, seconds, deadtime_s=29e-9, after="repeat", fitted=None, **columns):
        """An acquisition over a `range` of seconds. With `fitted`, only that many are."""
        values = {"state": "done", "source": SOURCE, "settings": {}, "raw_name": "gone.ptu"}
        times = {"started_at": at(seconds.start), "recorded_until": at(seconds.stop)}
        values |= {**times, "created_at": at(seconds.start), "recorded_s": len(seconds), **columns}
        if self.id is None:
            campaign = {"source": SOURCE, "metadata": self.metadata, "duration_s": 5}
            campaign |= {"resume": False, "created_at": at(seconds.start)}
            _, acquisition = self.store.campaigns.begin(campaign, values, RECIPES)
        else:
            self.store.campaigns.update(self.id, {"gap_reason": after, "gap_began_at": self._until})
            acquisition = self.store.campaigns.extend(self.id, values)
        self.id, self._until = acquisition.campaign_id, at(seconds.stop)
        self.store.campaigns.update(self.id, {"state": "stopped"})
        for analysis in self.store.analyses.of([acquisition.id]):
            self._fill(analysis, seconds, deadtime_s, fitted)
        return acquisition

    def _fill(self, analysis, seconds, deadtime_s, fitted):
        used = {"deadtime_s": deadtime_s, "window_s": GRID.window_s, "bin_s": GRID.bin_s}
        recipe = analysis.requested.model_copy(update=used)
        self.store.analyses.set_plan(analysis.id, Plan(recipe, GRID))
        made = [
            make_profile(index, start_s=second, flux=flux_hz(second, recipe.channel))
            for index, second in enumerate(seconds)
        ]
        made = [replace(p, histogram=replace(p.histogram, deadtime_s=deadtime_s)) for p in made]
        self.store.queue.add(analysis.id, recipe, made, 0, last=True)
        pending = self.store.queue.pending(analysis.id, -1, len(made))
        outcomes = {
            each.id: Fitted(summarise(p.histogram, p.fit, recipe), encode_fit(p.fit))
            for each, p in [*zip(pending, made, strict=True)][:fitted]
        }
        self.store.queue.settle(analysis.id, outcomes)
