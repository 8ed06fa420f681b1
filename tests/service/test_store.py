from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from processing.errors import InputError
from processing.profiles import Quality
from service.analysis.profile import scalars
from service.store import NotFoundError, Store, tables
from service.store.profiles import Scope
from service.workers.task import Failed, fit_batch
from tests.service.samples import ACQUISITION, FAST, new_analysis, offline, simulated, write


@pytest.fixture
def store(tmp_path, database_url):
    with closing(Store(tmp_path, database_url)) as opened:
        yield opened


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    return offline(write(tmp_path_factory.mktemp("raw") / "a.ptu", *simulated(1500)), FAST)


def fits_of(plan, pending):
    outcomes = fit_batch(plan, [each.histogram for each in pending])
    return dict(zip((each.id for each in pending), outcomes, strict=True))


def execute(store, statement):
    with store.database.write() as connection:
        connection.execute(sa.text(statement))


def test_the_migrations_build_the_schema_that_the_code_uses(store):
    with store.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE alembic_version SET version_num = 'tauflux_9999'", "newer release"),
        ("DROP TABLE alembic_version", "another program's tables"),
    ],
)
def test_an_unknown_database_is_left_alone(tmp_path, database_url, store, change, cause):
    execute(store, change)
    store.close()
    with pytest.raises(InputError, match=cause):
        Store(tmp_path, database_url)


def test_a_file_that_is_no_database_is_named_as_such(tmp_path):
    (tmp_path / "tauflux.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="not a database"):
        Store(tmp_path)


@pytest.mark.parametrize("url", ["mysql://me:secret@127.0.0.1/x", "postgresql//me:secret@x"])
def test_a_bad_url_is_refused_without_showing_its_password(tmp_path, url):
    with pytest.raises(InputError, match="TAUFLUX_DATABASE_URL") as caught:
        Store(tmp_path, url)
    assert "secret" not in str(caught.value)


def test_two_services_cannot_share_a_postgresql_database(tmp_path, postgres):
    url = postgres.new_database()
    with closing(Store(tmp_path, url)) as first:
        with postgres.outage(url):
            pass
        first.database.claim()
        with pytest.raises(InputError, match="another tauflux service"):
            Store(tmp_path, url)


def test_repeated_writes_neither_double_nor_replace_a_profile(store, planned):
    plan, profiles = planned
    key = new_analysis(store, plan)
    store.queue.add(key, plan.recipe, profiles[:4], 0)
    store.queue.add(key, plan.recipe, profiles[2:], 0, last=True)
    pending = store.queue.pending(key, -1, 100)
    assert [each.index for each in pending] == list(range(6))

    store.queue.settle(key, fits_of(plan, pending[:3]))
    assert store.analyses.get(key).state == "running"
    store.queue.settle(key, {each.id: Failed("no") for each in pending[:4]})
    store.queue.settle(key, fits_of(plan, pending))
    analysis, rows = store.analyses.get(key), store.profiles.rows(key, range(6))
    assert [row.state for row in rows] == ["fitted"] * 3 + ["failed"] + ["fitted"] * 2
    assert (analysis.state, analysis.profiles_fitted, analysis.profiles_failed) == ("done", 5, 1)
    assert rows[3].quality_flag & Quality.NOT_CONVERGED
    assert rows[3].peak_flux_hz is None
    exported = vars(scalars(next(store.profiles.load(key, [3], 240)), plan.recipe))
    assert exported == {name: getattr(rows[3], name) for name in exported}
    assert exported["flagged_bins"] == 240


def test_nothing_is_added_to_an_acquisition_that_was_deleted_meanwhile(store, planned):
    key = store.acquisitions.add(ACQUISITION).id
    store.acquisitions.delete(key)
    with pytest.raises(NotFoundError, match=f"no acquisition {key}"):
        store.analyses.add(key, planned[0].recipe)
    assert store.analyses.running() == []


def test_time_spans_include_both_ends(store, planned):
    plan, profiles = planned
    key = new_analysis(store, plan)
    store.queue.add(key, plan.recipe, profiles, 0)
    times, tick = [profile.time for profile in profiles], timedelta(microseconds=1)
    assert [row.time for row in store.profiles.rows(key, range(6))] == times

    def between(start, end):
        return [each.indices for each in store.profiles.reaches(Scope("id", key), start, end)]

    assert between(times[1], times[4]) == [range(1, 5)]
    assert between(times[1] + tick, times[4] - tick) == [range(2, 4)]
    assert not between(times[5] + tick, None)


def test_a_cancelled_analysis_takes_nothing_more(store, planned):
    plan, profiles = planned
    key = new_analysis(store, plan)
    store.analyses.end(key, "cancelled")
    assert not store.queue.add(key, plan.recipe, profiles, 0, last=True)
    assert (store.analyses.get(key).state, store.analyses.get(key).profiles_total) == (
        "cancelled",
        0,
    )


def test_deleting_removes_every_row_of_one_acquisition_and_never_reuses_its_id(store, planned):
    plan, profiles = planned
    many = [replace(profiles[0], index=index) for index in range(450)]
    kept, doomed = new_analysis(store, plan), new_analysis(store, plan)
    store.queue.add(kept, plan.recipe, profiles, 0)
    store.queue.add(doomed, plan.recipe, many, 0, checkpoint=b"x")
    acquisition_id = store.analyses.get(doomed).acquisition_id
    store.acquisitions.delete(acquisition_id)
    with pytest.raises(NotFoundError):
        store.analyses.get(doomed)
    while store.analyses.purge_some():
        pass
    assert store.acquisitions.deleted() == [(acquisition_id, "a.ptu")]
    store.acquisitions.purge(acquisition_id)
    with store.database.read() as connection:
        left = {
            table.name: connection.scalar(sa.select(sa.func.count()).select_from(table))
            for table in tables.metadata.sorted_tables
        }
    assert {name: n for name, n in left.items() if n} == {
        "acquisitions": 1,
        "analyses": 1,
        "profiles": 6,
        "histograms": 6,
        "workings": 6,
    }
    assert store.acquisitions.add(ACQUISITION).id > acquisition_id
