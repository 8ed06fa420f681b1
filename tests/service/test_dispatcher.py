from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sqlalchemy as sa

from service.pipeline.dispatcher import Dispatcher
from service.store import Store
from service.workers.pool import LocalWorkers
from service.workers.task import fit_batch
from tests.service.faulty_tasks import POISON, always_dies, hangs_once
from tests.service.samples import FAST, new_analysis, offline, simulated, write
from tests.support import wait_for


@pytest.fixture
def backlog(tmp_path):
    """A store with 40 pending profiles, of which number 7 is poisoned."""
    plan, profiles = offline(write(tmp_path / "a.ptu", *simulated(10_000)), FAST)
    profiles[7] = replace(profiles[7], histogram=replace(profiles[7].histogram, close_pairs=POISON))
    with closing(Store(tmp_path)) as store:
        key = new_analysis(store, plan)
        store.queue.add(key, plan.recipe, profiles, 0, last=True)
        yield store, key, plan, profiles


def failures_after_fitting(backlog, task, **options):
    """The errors by index. Every other profile must have its own, right fit."""
    store, key, plan, profiles = backlog
    with closing(Dispatcher(store, LocalWorkers(1, task), lambda _: None, **options)) as dispatcher:
        dispatcher.start()
        dispatcher.notify(key, plan)
        wait_for(lambda: store.analyses.get(key).state == "done", 200)
    failed = {row.index: row.error for row in store.profiles.rows(key, range(40)) if row.error}
    for stored in store.profiles.load(key, sorted(set(range(40)) - set(failed)), 240):
        expected = plan.fit(profiles[stored.index].histogram)
        np.testing.assert_array_equal(stored.fit.flux_hz, expected.flux_hz)
    return failed


def test_a_profile_that_kills_every_worker_fails_alone(backlog):
    assert failures_after_fitting(backlog, always_dies) == {7: "its worker died or hung 3 times"}


def test_a_hung_worker_is_replaced_and_its_profiles_are_fitted(backlog, tmp_path):
    task = partial(hangs_once, tmp_path / "hung")
    assert failures_after_fitting(backlog, task, patience_s=3) == {}
    assert (tmp_path / "hung").exists()


def test_a_profile_that_raises_fails_alone(backlog):
    with backlog[0].database.write() as connection:
        connection.execute(sa.text("UPDATE histograms SET data = x'0100' WHERE profile_id = 4"))
    assert list(failures_after_fitting(backlog, fit_batch)) == [3]
