"""All that can be checked of the images without a Docker engine."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest
import yaml

from service.settings import Settings
from tests.service.harness import Server
from tests.service.postgres import Postgres, free_port
from tests.service.samples import BRIGHT_WALL, FAST
from tests.support import ROOT

COMPOSE = [ROOT / "docker-compose.yml", *sorted((ROOT / "deploy").glob("*.yml"))]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
BIN = Path(sys.executable).parent
ENV = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def services(name):
    (path,) = [path for path in COMPOSE if path.name == name]
    return yaml.safe_load(path.read_text())["services"]


def run(*command, **env):
    return subprocess.run(command, cwd=ROOT, env=ENV | env, capture_output=True, text=True)


def instruction(name):
    return json.loads(re.search(rf"^{name} .*?(\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


def test_the_dockerfile_passes_its_linter_and_copies_what_exists():
    result = run("hadolint", "Dockerfile")
    assert (result.returncode, result.stdout) == (0, "")
    kept = (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY (.*)", DOCKERFILE, re.MULTILINE):
        for source in line.split()[:-1]:
            assert (ROOT / source).exists()
            assert f"!{source}" in kept


def test_the_compose_files_follow_their_schema_and_name_real_things():
    result = run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *COMPOSE)
    assert result.returncode == 0, result.stdout + result.stderr
    for path in COMPOSE:
        for service in services(path.name).values():
            for name in service.get("environment", {}):
                if name.startswith("TAUFLUX_"):
                    assert name.removeprefix("TAUFLUX_").lower() in Settings.model_fields
            for volume in service.get("volumes", []):
                if isinstance(volume, str) and volume.startswith("./"):
                    assert (ROOT / volume.partition(":")[0]).exists()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """The compose files' commands and settings, with loopback in place of their network."""
    folder, port = tmp_path_factory.mktemp("stack"), str(free_port())

    def local(word):
        return (
            word.replace("0.0.0.0", "127.0.0.1")
            .replace("scheduler:", "127.0.0.1:")
            .replace("8786", port)
        )

    with ExitStack() as running:
        postgres = Postgres()
        running.callback(postgres.close)
        dask = services("dask.yml")
        for name in ("scheduler", "worker"):
            env = ENV | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
            command = list(map(local, dask[name]["command"]))
            process = subprocess.Popen(command, env=env, cwd=ROOT, stderr=subprocess.DEVNULL)
            running.callback(process.wait)
            running.callback(process.terminate)
        given = services("docker-compose.yml")["tauflux"]["environment"]
        env = {name: re.sub(r"\$\{\w+:.(.*)\}", r"\1", value) for name, value in given.items()}
        env |= {name: local(value) for name, value in dask["tauflux"]["environment"].items()}
        env |= {"TAUFLUX_DATABASE_URL": postgres.new_database(), "TAUFLUX_TOKEN": "secret"}
        assert instruction("CMD") == ["tauflux", "serve"]
        server = running.enter_context(Server(folder / "data", env=env))
        acquisition = server.finished(
            server.run({**BRIGHT_WALL, "speed": None}, FAST, duration_s=1)
        )
        yield server, acquisition["analyses"][0]


def test_the_health_check_tells_a_healthy_service_from_none(stack):
    server, analysis = stack
    assert analysis["profiles_fitted"] == 58
    check = instruction("HEALTHCHECK")
    assert run(*check, TAUFLUX_PORT=str(urlsplit(server.url).port)).returncode == 0
    assert run(*check, TAUFLUX_PORT=str(free_port())).returncode == 1


def test_grafanas_role_runs_every_query_and_can_change_nothing(stack):
    server, analysis = stack
    url = urlsplit(server.env["TAUFLUX_DATABASE_URL"])
    login = {"PGHOST": url.hostname, "PGPORT": str(url.port), "PGDATABASE": url.path[1:]}
    ready = services("docker-compose.yml")["postgres"]["healthcheck"]["test"][1:]
    assert run(*ready, **login).returncode == 0
    role = services("grafana.yml")["grafana-role"]
    command = [word.replace("/reader", "deploy/grafana/reader") for word in role["command"]]
    for _ in range(2):
        result = run(
            *command, **login, PGUSER=role["environment"]["PGUSER"], READER_PASSWORD="it's"
        )
        assert result.returncode == 0, result.stderr

    folder = ROOT / "deploy" / "grafana"
    (source,) = yaml.safe_load((folder / "datasources/tauflux.yml").read_text())["datasources"]
    dashboard = json.loads((folder / "dashboards/tauflux.json").read_text())
    # Zoomed in, Grafana's interval is the data source's least, which is a minute unless it is set.
    number, unit = re.fullmatch(
        r"(\d+)(ms|s|m)", source["jsonData"].get("timeInterval", "1m")
    ).groups()
    step_s = int(number) * {"ms": 1e-3, "s": 1, "m": 60}[unit]
    group = f'floor(extract(epoch from "time")/{step_s})*{step_s} AS "time"'
    macros = {
        '$__timeGroupAlias("time", $__interval)': group,
        '$__timeFilter("time")': "\"time\" BETWEEN now() - interval '1h' AND now() + interval '1h'",
        "${analysis:sqlstring}": f"'{analysis['id']}'",
    }
    found = {}
    with psycopg.connect(url.geturl(), user=source["user"]) as reader:
        choices = reader.execute(dashboard["templating"]["list"][0]["query"]).fetchall()
        for panel in dashboard["panels"]:
            assert panel["datasource"] == {"type": source["type"], "uid": source["uid"]}
            query = panel["targets"][0]["rawSql"]
            for macro, expansion in macros.items():
                query = query.replace(macro, expansion)
            found[panel["title"]] = [value for _, value in reader.execute(query)]
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.execute("DELETE FROM profiles")
    assert choices == [(analysis["id"], "1: acquisition 1, channel 0")]
    assert all(values and None not in values for values in found.values())
    assert len(found["Peak flux"]) >= 57  # The last profile is short, and may share a point.
    assert max(found["Peak flux"]) == max(row["peak_flux_hz"] for row in server.rows(analysis))


def test_the_documented_compile_fills_the_cache_that_the_unit_uses():
    unit = (ROOT / "deploy" / "tauflux.service").read_text()
    user, cache, program = (
        re.search(pattern, unit, re.MULTILINE)[1]
        for pattern in (r"^User=(.*)", r"(NUMBA_CACHE_DIR=\S*)", r"^ExecStart=(\S*)")
    )
    manual = (ROOT / "docs" / "deployment.md").read_text()
    assert f"sudo -u {user} env {cache} {program} compile" in manual
