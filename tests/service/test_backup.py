"""Backing up, restoring after a crash, and rebuilding from raw files alone."""

import shutil

import pytest

from tests.service.cli_support import refusal, run, succeed
from tests.service.harness import Server
from tests.service.samples import BRIGHT_WALL, FAST, simulated, write
from tests.support import ROOT

SOURCE = {**BRIGHT_WALL, "speed": None}
SAME = ("time", "shots", "photons", "peak_flux_hz", "quality_flag")


def results(server):
    """By acquisition, oldest first: its name, its records and its analyses' profiles."""
    return [
        (
            done["metadata"].get("name"),
            done["records"],
            [[[row[key] for key in SAME] for row in server.rows(a)] for a in done["analyses"]],
        )
        for done in map(server.finished, reversed(server.get("/acquisitions")["items"]))
    ]


def test_a_backup_of_a_running_service_restores_after_a_crash(
    tmp_path, database_url, request, monkeypatch
):
    data, backup = tmp_path / "data", tmp_path / "back up"
    monkeypatch.setenv("TAUFLUX_DATABASE_URL", database_url or "")
    with Server(data, database_url=database_url or "") as server:
        server.finished(server.run(SOURCE, FAST, duration_s=0.2, metadata={"name": "first"}))
        assert "in 1 raw files" in succeed("backup", backup, "--data-dir", data).out
        assert "in 0 raw files" in succeed("backup", backup, "--data-dir", data).out
        server.finished(server.run(SOURCE, FAST, duration_s=0.3, metadata={"name": "later"}))
        expected = results(server)
        assert "another tauflux service" in refusal("restore", backup, "--data-dir", data)

    min((data / "raw").glob("*.ptu"), key=lambda path: path.stat().st_mtime).write_bytes(b"cut")
    if database_url:
        assert "empty database" in refusal("restore", backup, "--data-dir", data)
        database_url = request.getfixturevalue("postgres").new_database()
        monkeypatch.setenv("TAUFLUX_DATABASE_URL", database_url)
    else:
        assert (data / "tauflux.sqlite-wal").stat().st_size
    succeed("restore", backup, "--data-dir", data)
    assert "taken in: 1" in succeed("rebuild --data-dir", data).out
    with Server(data, database_url=database_url or "") as server:
        assert results(server) == expected
        assert server.get("/status")["problems"] == []


def test_raw_files_alone_rebuild_a_store(tmp_path):
    data = tmp_path / "data"
    with Server(data) as server:
        first = server.run(SOURCE, FAST, duration_s=1, repeat=True, metadata={"name": "night"})
        server.until("/acquisitions", lambda page: page["total"] >= 2)
        succeed("backup", tmp_path / "backup", "--data-dir", data)
        total = server.get("/acquisitions")["total"]
        server.until("/acquisitions", lambda page: page["total"] > total)
        server.post(f"/campaigns/{first['campaign_id']}/stop")
        server.upload(write(tmp_path / "a.ptu", *simulated(500)))
        expected = [each for each in results(server) if each[1]]
    (data / "tauflux.sqlite").write_bytes(b"no database" * 1000)
    (data / "tauflux.sqlite-wal").unlink()
    (data / "raw" / "0-notes.ptu").write_text("Not a recording")

    result = run("rebuild --data-dir", data)
    assert result.code == 2
    assert "0-notes.ptu" in result.err
    assert next(data.glob("replaced-*/tauflux.sqlite")).read_bytes().startswith(b"no database")
    assert_one_whole_campaign(data, expected)

    succeed("restore", tmp_path / "backup", "--data-dir", data)  # It knows the first repeats.
    (data / "raw" / "0-notes.ptu").unlink()
    succeed("rebuild --data-dir", data)
    assert_one_whole_campaign(data, expected)


def assert_one_whole_campaign(data, expected):
    with Server(data) as server:
        (campaign,) = server.get("/campaigns")["items"]
        assert campaign["state"] == "stopped"
        server.until("/acquisitions", lambda page: all(a["analyses"] for a in page["items"][1:]))
        assert [each for each in results(server) if each[1]] == expected


def test_the_raw_files_of_the_first_release_rebuild_too(tmp_path):
    shutil.copytree(ROOT / "tests/service/stored/0.1.0/raw", tmp_path / "raw")
    assert "taken in: 3" in succeed("rebuild --data-dir", tmp_path).out
    assert "taken in: 0" in succeed("rebuild --data-dir", tmp_path).out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("backup data/copy --data-dir data", "is a data folder, or lies in one"),
        ("backup copy --data-dir nowhere", "is no data folder"),
        ("backup copy --data-dir data", "cannot be copied: file is not a database"),
        ("restore copy --data-dir data", "is no backup"),
        ("rebuild --data-dir nowhere", "has no folder raw"),
    ],
)
def test_refusals_name_the_cause_and_change_nothing(tmp_path, monkeypatch, command, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data" / "raw").mkdir(parents=True)
    (database := tmp_path / "data" / "tauflux.sqlite").write_bytes(b"precious" * 1000)
    assert cause in refusal(command)
    assert database.read_bytes() == b"precious" * 1000
    assert not (tmp_path / "nowhere").exists()
