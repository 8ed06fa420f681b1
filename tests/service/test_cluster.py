from contextlib import closing
from itertools import islice

import numpy as np
import pytest
import xarray as xr

from service.analysis.encoding import encode_fit, encode_histogram
from service.cli import main
from service.workers.cluster import ClusterWorkers, _fit_checked
from service.workers.ordered import fit_in_order
from service.workers.pool import WorkersUnavailableError
from tests.service.cluster import Cluster
from tests.service.harness import Server
from tests.service.postgres import free_port
from tests.service.samples import (
    BRIGHT_WALL,
    FAST,
    assert_same_as_offline,
    offline,
    simulated,
    write,
)

OPTIONS = ["--deadtime", "25ns", "--window", "28ns:34ns", "--bin", "25ps"]


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as started:
        yield started


def restart(cluster):
    cluster.kill()
    cluster.start_scheduler()
    cluster.start_workers(1)


def test_the_service_loses_no_profile_to_a_dead_worker_or_scheduler(cluster, tmp_path):
    cluster.start_workers(2)
    with Server(tmp_path / "data", scheduler=cluster.address) as server:
        run = server.run(BRIGHT_WALL, {**FAST, "shots_per_profile": 1000})
        path = f"/analyses/{run['analyses'][0]['id']}"

        def fits_go_on():
            before = server.get(path)["profiles_fitted"]
            server.until(path, lambda analysis: analysis["profiles_fitted"] > before + 10)

        fits_go_on()
        assert server.get("/status")["workers"] == 2
        cluster.workers[0].kill()
        fits_go_on()
        cluster.kill()
        server.until("/status", lambda status: "Dask" in "".join(status["problems"]))
        assert server.root.get("/healthz").status_code == 503
        restart(cluster)
        fits_go_on()
        server.post(f"/acquisitions/{run['id']}/stop")
        raw = server.download(f"/acquisitions/{run['id']}/raw", tmp_path / "raw.ptu")
        assert_same_as_offline(server, server.finished(run)["analyses"][0], raw)


def test_the_command_gives_local_results_across_a_restart(cluster, tmp_path, monkeypatch):
    cluster.start_workers(2)
    path = write(tmp_path / "a.ptu", *simulated(200_000))
    fit = ["fit", str(path), *OPTIONS, "--shots-per-profile", "5000", "-o"]
    assert main([*fit, str(tmp_path / "local.nc")]) == 0
    monkeypatch.setenv("TAUFLUX_SCHEDULER", cluster.address)
    assert main([*fit, str(tmp_path / "dask.nc")]) == 0
    xr.testing.assert_equal(*(xr.load_dataset(tmp_path / name) for name in ("local.nc", "dask.nc")))

    plan, profiles = offline(path, FAST)
    fitting = fit_in_order(plan, profiles, cluster.address)
    found = list(islice(fitting, 5))
    restart(cluster)
    found += fitting
    expected = [(profile.index, encode_fit(plan.fit(profile.histogram))) for profile in profiles]
    assert [(profile.index, encode_fit(profile.fit)) for profile in found] == expected


def test_a_worker_of_another_version_gets_no_work(cluster, tmp_path):
    other = tmp_path / "other" / "tauflux-99.0.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: tauflux\nVersion: 99.0\n")
    cluster.start_workers(1, PYTHONPATH=str(other.parent))
    plan, (profile,) = offline(write(tmp_path / "a.ptu", *simulated(250)), FAST)
    with closing(ClusterWorkers(cluster.address)) as workers:
        with pytest.raises(WorkersUnavailableError, match=r"whose tauflux is 99\.0"):
            workers.start()
        cluster.start_workers(1)
        workers.start()
        assert workers.capacity() == 1
        futures = [workers.submit(plan, [encode_histogram(profile.histogram)]) for _ in range(10)]
        peaks = [future.result()[0].scalars.peak_flux_hz for future in futures]
    assert peaks == [np.max(plan.fit(profile.histogram).flux_hz)] * 10
    with pytest.raises(WorkersUnavailableError, match=r"not 99\.0"):
        _fit_checked("99.0", plan, [])


def test_the_command_says_when_there_is_no_scheduler(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TAUFLUX_SCHEDULER", f"tcp://127.0.0.1:{free_port()}")
    assert main(["fit", str(write(tmp_path / "a.ptu", *simulated(250))), *OPTIONS]) == 2
    assert "the Dask scheduler cannot be used" in capsys.readouterr().err
