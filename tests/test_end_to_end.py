"""Every dependency at work once. `make test-lowest` runs this at their lower bounds."""

import numpy as np
import pytest

import tauflux
from tests.drivers.lidar.writing import real_files
from tests.service.cli_support import succeed
from tests.service.cluster import Cluster
from tests.service.harness import Server
from tests.service.postgres import Postgres
from tests.service.samples import BRIGHT_WALL, FAST

pytestmark = [pytest.mark.filterwarnings("ignore::tauflux.DataWarning"), pytest.mark.timeout(600)]


def test_files_through_the_commands_and_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    succeed("simulate pulse --peak 100MHz --shots 20000 -o run.ptu")
    succeed("info run.ptu")
    succeed("calibrate run.ptu -o detector.json -o detector.png")
    succeed("fit run.ptu --deadtime auto -o run.nc -o run.csv -o run.png")
    fitted = tauflux.fit("run.ptu", deadtime="auto")
    assert float(fitted.flux.where(fitted.flux > 50e6).median()) == pytest.approx(100e6, rel=0.03)

    (arm,) = real_files("mpl/*.cdf")
    assert tauflux.fit(arm, channel="co", deadtime="auto").sizes["time"] == 2


def test_the_service_on_postgresql_and_dask(tmp_path):
    postgres = Postgres()
    try:
        with (
            Cluster(tmp_path) as cluster,
            Server(
                tmp_path / "data", database_url=postgres.new_database(), scheduler=cluster.address
            ) as server,
        ):
            cluster.start_workers(1)
            done = server.finished(server.run({**BRIGHT_WALL, "speed": None}, FAST, duration_s=0.1))
            (analysis,) = done["analyses"]
            read = tauflux.connect(server.url).analysis(analysis["id"]).read()
            np.testing.assert_allclose(read.flux[0], server.arrays(analysis, 0)["flux_hz"], 1e-6)
            assert read.sizes["time"] == analysis["profiles_fitted"] == 6
            assert server.get("/status")["problems"] == []
            for path in ("/", "/docs", "/openapi.json", "/metrics"):
                assert server.root.get(path).status_code == 200
    finally:
        postgres.close()
