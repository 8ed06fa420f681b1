"""Campaigns in the store, on both databases."""

from contextlib import closing
from datetime import timedelta

import pytest

from processing.errors import InputError
from processing.profiles import Grid
from service.analysis.plan import Plan
from service.analysis.recipe import Recipe
from service.store import CampaignState, NotFoundError, Store, StoreUnavailableError
from tests.service.samples import ACQUISITION, START

RECIPE = Recipe(deadtime_s=25e-9)


def minute(number):
    return START + timedelta(minutes=number)


@pytest.fixture
def store(tmp_path, database_url):
    """Campaign 1: minutes 0 to 1, a kill, minutes 5 to 6, and a full disk that lasts."""
    with closing(Store(tmp_path, database_url)) as store:
        first, second = (
            ACQUISITION | {"started_at": minute(n), "recorded_until": minute(n + 1)} for n in (0, 5)
        )
        values = {"source": {}, "metadata": {"site": "Roof"}, "duration_s": 60, "resume": True}
        store.campaigns.begin(values | {"created_at": START}, first, [RECIPE])
        store.campaigns.update(1, {"gap_began_at": minute(1), "gap_reason": "killed"})
        store.campaigns.extend(1, second)
        store.campaigns.update(1, {"gap_began_at": minute(6), "gap_reason": "disk_full"})
        yield store


def plan(bins):
    grid = Grid(0.0, 1e-9, bins)
    return Plan(RECIPE.model_copy(update={"window_s": grid.window_s, "bin_s": grid.bin_s}), grid)


def test_analyses_that_plan_at_the_same_time_end_on_one_grid(store):
    store.analyses.set_plan(2, plan(100))
    with pytest.raises(StoreUnavailableError):
        store.analyses.set_plan(1, plan(101))
    again = store.analyses.get(1)
    assert (again.bins, again.requested.window_s) == (None, plan(100).grid.window_s)
    with pytest.raises(InputError, match="grid of their campaign"):
        store.analyses.set_plan(1, plan(99))
    store.analyses.set_plan(1, plan(100))
    assert store.analyses.get(1).grid == store.analyses.get(2).grid


@pytest.mark.parametrize(
    ("start", "end", "reasons"),
    [(0, 9, ["killed", "disk_full"]), (2, 3, ["killed"]), (5.2, 5.8, []), (60, 70, ["disk_full"])],
)
def test_a_span_has_the_gaps_that_touch_it(store, start, end, reasons):
    gaps = store.campaigns.gaps(1, minute(start), minute(end), repeats=False)
    assert [gap.reason for gap in gaps] == reasons


def test_it_is_described_as_one_and_goes_with_its_last_acquisition(store):
    store.campaigns.describe(1, lambda metadata: metadata | {"name": "March"})
    assert store.acquisitions.get(2).metadata == {"site": "Roof", "name": "March"}
    extent = store.campaigns.extent(1)
    assert (extent.started_at, extent.recorded_until, extent.outages) == (START, minute(6), 1)

    store.acquisitions.delete(1)
    while store.analyses.purge_some():
        pass
    store.acquisitions.purge(1)
    assert store.campaigns.acquisition_ids(1) == [1, 2]  # A client may know only the first.
    assert store.recipes.progress(1).analyses == 1

    store.acquisitions.delete(2)
    store.campaigns.purge_empty()
    assert store.campaigns.get(1).state is CampaignState.RUNNING
    store.campaigns.update(1, {"state": CampaignState.STOPPED})
    store.campaigns.purge_empty()
    with pytest.raises(NotFoundError):
        store.campaigns.get(1)
