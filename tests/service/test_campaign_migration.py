"""The repeating runs of 0.1.0, whose acquisitions were not linked, open as campaigns."""

from contextlib import closing
from datetime import timedelta

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from service.store import Store
from tests.service.samples import START

ASKED = {"deadtime_s": 25e-9}
EMPTY = {"settings": {}, "photons": {}, "rates": {}, "faults": [], "gaps": [], "warnings": []}
ZERO = dict.fromkeys(["records", "syncs", "raw_bytes"], 0)
COUNTERS = ["records_read", "profiles_total", "profiles_fitted", "profiles_failed", "stored_bytes"]


def store_as_0_1_0(url, runs):
    """Each run is its minute, name, ending, whether it repeats, and its analysis's bin width."""
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "service.store:migrations")
        command.upgrade(config, "tauflux_0001")
        schema = sa.MetaData()
        schema.reflect(connection)
        for key, (minute, name, ending, repeat, bin_s) in enumerate(runs, 1):
            began = START + timedelta(minutes=minute)
            shared = {"state": "done", "created_at": began, "deleted": False}
            connection.execute(
                schema.tables["acquisitions"].insert(),
                {"source": {"kind": "timeharp"}, "metadata": {"name": name}, "raw_name": "a.ptu"}
                | {"started_at": began, "ended_at": began + timedelta(seconds=58)}
                | {"duration_s": 58, "recorded_s": 58, "repeat": repeat, "stop_reason": ending}
                | shared
                | EMPTY
                | ZERO,
            )
            connection.execute(
                schema.tables["analyses"].insert(),
                {"acquisition_id": key, "software_version": "0.1.0", "requested": ASKED, "bins": 8}
                | {"recipe": ASKED | {"window_s": [0, 8 * bin_s], "bin_s": bin_s}}
                | {"warnings": {}, "histograms_complete": True}
                | dict.fromkeys(COUNTERS, 0)
                | shared,
            )
    engine.dispose()


def test_series_are_told_apart_by_request_ending_and_time(tmp_path, database_url):
    runs = [
        (0, "a", "completed", True, 1e-9),
        (0, "b", "completed", True, 1e-9),  # Another series at the same time
        (1, "a", "completed", True, 2e-9),  # On another grid
        (2, "a", "stopped", True, 1e-9),
        (3, "a", "completed", True, 1e-9),  # Started again by hand
        (4, "a", "completed", False, 1e-9),
        (600, "b", "completed", True, 1e-9),
    ]
    store_as_0_1_0(database_url or f"sqlite:///{tmp_path / 'tauflux.sqlite'}", runs)
    with closing(Store(tmp_path, database_url)) as store:
        rows = store.acquisitions.page(0, 10)[0][::-1]
        assert [row.campaign_id for row in rows] == [1, 2, 1, 1, 3, None, 4]
        analyses = store.analyses.of([row.id for row in rows])
        assert [each.recipe_id for each in analyses] == [1, 2, 3, 1, 4, None, 5]
        assert {each.recipe.holdoff_s for each in analyses} == {25e-9}
        assert store.campaigns.unstopped() == []
        assert store.campaigns.get(1).stopped_at == START + timedelta(seconds=178)
        assert [(gap.reason, gap.began_at, gap.ended_at) for gap in store.campaigns.gaps(1)] == [
            ("repeat", START + timedelta(seconds=s - 2), START + timedelta(seconds=s))
            for s in (60, 120)
        ]
        span = START + timedelta(seconds=100), START + timedelta(seconds=130)
        assert [row.id for row in store.acquisitions.page(0, 10, *span)[0]] == [4, 3]
