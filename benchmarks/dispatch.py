"""How many profiles a second one service can feed to a cluster, and so how many cores."""

import tempfile
import time
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import psutil

from benchmarks.live import recipes
from benchmarks.rows import Row, print_rows
from service.analysis.encoding import encode_histogram
from service.pipeline.dispatcher import Dispatcher
from service.store import Store
from service.workers.cluster import ClusterWorkers
from service.workers.task import fit_batch
from tests.service.cluster import Cluster
from tests.service.samples import new_analysis, offline, simulated, write


class InstantWorkers:
    """Sixteen workers that take no time, which leaves the dispatcher and the store."""

    def __init__(self, outcome):
        self._outcome = outcome

    def start(self):
        pass

    close = start
    batch_size = ClusterWorkers.batch_size

    def capacity(self):
        return 16

    def submit(self, plan, histograms):
        future = Future()
        future.set_result([self._outcome] * len(histograms))
        return future


def run() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as name, Cluster(folder := Path(name)) as cluster:
        cluster.start_workers(2)
        scheduler = psutil.Process(cluster.scheduler.pid)
        for scene, count in (("wall", 8000), ("cloud", 1000)):
            recipe = recipes(scene)[0]
            info, records = simulated(recipe["shots_per_profile"], scene=scene)
            plan, (profile,) = offline(write(folder / "a.ptu", info, records), recipe)
            blobs = [encode_histogram(profile.histogram)]
            (outcome,) = fit_batch(plan, blobs)
            began = time.process_time()
            fit_batch(plan, blobs * 20)
            fit_s = (time.process_time() - began) / 20

            wall_s, _ = dispatch(folder, InstantWorkers(outcome), plan, profile, 2 * count)
            rows.append(
                (f"Dispatcher and SQLite alone, {scene}", "", f"{1 / wall_s:,.0f} profiles/s")
            )
            before = sum(scheduler.cpu_times()[:2])
            _, own_s = dispatch(folder, ClusterWorkers(cluster.address), plan, profile, count)
            ceiling = 1 / max(own_s, (sum(scheduler.cpu_times()[:2]) - before) / count)
            cores = f"{ceiling * fit_s:.0f} cores at {fit_s * 1e3:.1f} ms a fit"
            measured = f"{ceiling:,.0f} profiles/s, or {cores}"
            rows.append((f"Ceiling through Dask, {scene}", "", measured))
    return rows


def dispatch(folder, workers, plan, profile, count):
    """Wall and processor seconds for each profile, from pending to stored."""
    with closing(Store(folder)) as store:
        key = new_analysis(store, plan)
        copies = [replace(profile, index=index) for index in range(count)]
        store.queue.add(key, plan.recipe, copies, 0, last=True)
        with closing(Dispatcher(store, workers, lambda _: None)) as dispatcher:
            dispatcher.start()
            while not dispatcher.capacity:
                time.sleep(0.01)
            wall_s, own_s = time.perf_counter(), time.process_time()
            dispatcher.notify(key, plan)
            while store.analyses.get(key).state == "running":
                time.sleep(0.05)
            return (time.perf_counter() - wall_s) / count, (time.process_time() - own_s) / count


if __name__ == "__main__":
    print_rows(run())
