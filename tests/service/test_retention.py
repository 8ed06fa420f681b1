"""Raw files go before results, and never while an analysis has yet to read them."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from service.acquisition.retention import Retention
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.folder import DataFolder
from service.settings import Settings
from service.store import AnalysisState, Store
from tests.service.harness import Server, refusal
from tests.service.samples import ACQUISITION, FAST, simulated, write

RECIPE = Recipe(**FAST)
NOW = datetime.now(UTC)


class Shelf:
    """A stopped campaign of five acquisitions of 1,000 bytes, which ended 5 to 1 days ago."""

    def __init__(self, folder, store):
        self.folder, self.store = folder, store
        values = {"source": {}, "metadata": {}, "duration_s": 1, "resume": False, "created_at": NOW}
        self.campaign, _ = store.campaigns.begin(values, self._columns(1), [])
        for number in range(2, 6):
            store.campaigns.extend(self.campaign.id, self._columns(number))

    def _columns(self, number):
        self.folder.raw(f"{number}.ptu").touch()
        time = NOW - timedelta(days=6 - number)
        more = {"raw_name": f"{number}.ptu", "raw_bytes": 1000}
        return ACQUISITION | more | {"started_at": time, "ended_at": time}

    def after(self, replayed=(), **limits):
        """The acquisitions that are listed, and those that have their raw file."""
        Retention(Settings(**limits), self.store, self.folder, lambda: {*replayed}).apply()
        rows = self.store.acquisitions.page(0, 10)[0][::-1]
        kept = [row.id for row in rows if row.raw_deleted_at is None]
        assert self.folder.raw_names() == {f"{key}.ptu" for key in kept}
        return [row.id for row in rows], kept


@pytest.fixture
def shelf(tmp_path, database_url):
    with (
        closing(DataFolder(tmp_path, 0)) as folder,
        closing(Store(tmp_path, database_url)) as store,
    ):
        yield Shelf(folder, store)


def test_each_limit_takes_its_own_part(shelf):
    assert shelf.after(raw_retention_days=3.5) == ([1, 2, 3, 4, 5], [3, 4, 5])
    assert shelf.after(raw_retention_bytes=2000, retention_days=4.5) == ([2, 3, 4, 5], [4, 5])
    assert shelf.after(raw_retention_bytes=1, retention_bytes=1000) == ([2, 3, 4, 5], [5])
    with pytest.raises(ConflictError, match="cannot be analysed again"):
        shelf.store.analyses.add(2, RECIPE)


@pytest.mark.parametrize("limit", ["raw_retention_days", "retention_days"])
def test_records_stay_until_they_have_been_read(shelf, limit):
    store = shelf.store
    running = store.analyses.add(1, RECIPE)
    recipe_id = store.recipes.add(shelf.campaign.id, RECIPE, 4)  # It has no analyses yet.
    assert shelf.after([2], **{limit: 0.1})[1] == [1, 2, 4, 5]
    store.analyses.end(running, AnalysisState.CANCELLED)
    store.recipes.work_off(recipe_id, 1)
    assert shelf.after(**{limit: 0.1})[1] == [4, 5]
    store.analyses.end(store.analyses.of([4])[0].id, AnalysisState.CANCELLED)
    assert shelf.after(**{limit: 0.1})[1] == [5]


def test_a_file_that_a_crash_left_after_it_was_given_up_is_removed(shelf):
    assert shelf.store.retention.give_up(1, raw_only=True)
    assert shelf.after()[1] == [2, 3, 4, 5]


def test_profiles_outlive_their_records_and_the_refusals_say_why(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(1000))
    with Server(tmp_path / "data", raw_retention_bytes=1) as server:
        first = server.upload(path)
        analysis = server.analyse(first, FAST)
        rows, second = server.rows(analysis), server.upload(path)
        own = f"/acquisitions/{first['id']}"
        server.until(own, lambda acquisition: acquisition["raw_deleted_at"])
        assert server.rows(analysis) == rows != []
        assert server.api.get(f"/analyses/{analysis['id']}/export.nc").status_code == 200
        replay = {"source": {"kind": "replay", "acquisition_id": first["id"]}}
        for answer in (
            server.api.post(f"{own}/analyses", json=FAST),
            server.api.post(f"{own}/calibrations"),
            server.api.post("/acquisitions", json=replay),
            server.api.get(f"{own}/raw"),
        ):
            assert "retention deleted the raw file" in refusal(answer, 409)["detail"]
        status = server.until("/status", lambda s: s["raw_bytes"] == second["raw_bytes"])
        assert status["results_bytes"] == analysis["stored_bytes"] > 0
        assert status["retention"] == {
            "days": None,
            "bytes": None,
            "raw_days": None,
            "raw_bytes": 1,
        }
