"""Whatever dies, the records and profiles that survive are the ones that were fed in."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import psutil
import ptufile
import pytest

from tests.service.harness import Server
from tests.service.samples import (
    BRIGHT_WALL,
    FAST,
    assert_same_as_offline,
    records_of,
    simulated,
    write,
)
from tests.support import ROOT, wait_for

RECIPE = {**FAST, "shots_per_profile": 1000}


def begin(server, **more):
    """A live run, and its raw file, once some of its profiles are fitted."""
    run = server.run(BRIGHT_WALL, RECIPE, **more)
    server.until(f"/analyses/{run['analyses'][0]['id']}", lambda a: a["profiles_fitted"] > 3)
    return run, max((server.folder / "raw").glob("*.ptu"), key=lambda path: path.stat().st_mtime)


def assert_whole(server, run, path, at_least_bytes=0):
    """The raw file is a valid prefix of the scene's records, and all of it has been analysed."""
    run = server.finished(run)
    with ptufile.PtuFile(path) as peer:
        assert peer.tags["TTResult_NumberOfRecords"] == run["records"]
        written = peer.read_records()
    assert path.stat().st_size >= at_least_bytes - 3
    np.testing.assert_array_equal(written, simulated(run["syncs"] + 1)[1][: written.size])
    assert_same_as_offline(server, run["analyses"][0], path)
    return run


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def recorder_and_workers(server, path):
    children = [child for child in server.children() if "spawn_main" in " ".join(child.cmdline())]
    (recorder,) = [c for c in children if any(f.path == str(path) for f in c.open_files())]
    return recorder, [child for child in children if child != recorder]


def grows(path, by_bytes=100_000):
    size = path.stat().st_size
    return wait_for(lambda: path.stat().st_size > size + by_bytes)


def test_after_kill_9_a_restart_repairs_the_file_and_finishes_the_analysis(tmp_path, database_url):
    with Server(tmp_path / "data", database_url=database_url or "") as server:
        run, path = begin(server)
        grows(path, 400_000)  # Past a checkpoint
        server.kill()
        size = path.stat().st_size
        with path.open("ab") as file:
            file.write(b"\x07")  # A record cut short
        run = assert_whole(server.start(), run, path, size)
    assert (run["state"], run["stop_reason"]) == ("interrupted", "killed")


def test_no_child_outlives_a_killed_service(tmp_path):
    with Server(tmp_path / "data") as server:
        run, path = begin(server)
        children = server.children()
        server.process.kill()
        wait_for(lambda: all(map(is_gone, children)))
        server.kill()
        assert assert_whole(server.start(), run, path)["state"] == "interrupted"


@pytest.mark.parametrize(
    ("whole_group", "duration_s", "state"), [(False, None, "done"), (True, 3600, "interrupted")]
)
def test_sigterm_drains_and_closes(tmp_path, whole_group, duration_s, state):
    with Server(tmp_path / "data") as server:
        run, path = begin(server, duration_s=duration_s)
        children = server.children()
        with server.api.stream("GET", f"/analyses/{run['analyses'][0]['id']}/events"):
            (os.killpg if whole_group else os.kill)(server.process.pid, signal.SIGTERM)
            assert server.process.wait(90) == 0
        wait_for(lambda: all(map(is_gone, children)))
        assert "Traceback" not in server.log
        closed = path.read_bytes()
        server.kill()
        run = assert_whole(server.start(), run, path)
    assert path.read_bytes() == closed
    assert (run["state"], run["stop_reason"], run["error"]) == (state, "shutdown", None)


def test_a_second_service_on_the_same_folder_is_refused(server):
    command = [sys.executable, "-m", "service.cli", "serve"]
    second = subprocess.run(command, cwd=ROOT, env=server.env, capture_output=True, text=True)
    assert second.returncode == 2
    assert "another tauflux service is using" in second.stderr
    assert server.root.get("/healthz").status_code == 200


def test_a_killed_worker_a_stalled_service_and_a_killed_recorder_lose_nothing(tmp_path):
    with Server(tmp_path / "data") as server:
        run, path = begin(server)
        recorder, (worker,) = recorder_and_workers(server, path)
        worker.kill()
        wait_for(lambda: server.root.get("/healthz").status_code == 503)
        wait_for(lambda: server.root.get("/healthz").status_code == 200)
        server.process.send_signal(signal.SIGSTOP)
        grows(path)
        server.process.send_signal(signal.SIGCONT)
        size = path.stat().st_size
        recorder.kill()
        run = assert_whole(server, run, path, size)
    assert run["state"] == "interrupted"
    assert "recorder process died" in run["error"]


@contextmanager
def locked(path):
    with closing(sqlite3.connect(path, timeout=60)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def test_a_database_outage_stops_neither_recording_nor_stopping(request, tmp_path, database_url):
    with Server(tmp_path / "data", database_url=database_url or "") as server:
        run, path = begin(server)
        outage = locked(server.folder / "tauflux.sqlite")
        with request.getfixturevalue("postgres").outage(database_url) if database_url else outage:
            health = server.root.get("/healthz")
            assert (health.status_code, health.json()["detail"]) == (503, "down: store")
            grows(path)
            recorder, _ = recorder_and_workers(server, path)
            server.api.post(f"/acquisitions/{run['id']}/stop")
            wait_for(lambda: is_gone(recorder))
        assert assert_whole(server, run, path)["state"] == "done"
        assert server.root.get("/healthz").status_code == 200


def test_a_nearly_full_disk_stops_the_run_and_says_why(tmp_path):
    margin = 2 * 10**9  # Others may be writing to this disk too.
    reserve = shutil.disk_usage(tmp_path).free - margin
    with Server(tmp_path / "data", min_free_bytes=reserve) as server:
        run, path = begin(server)
        try:
            with (tmp_path / "filler").open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, min(2 * margin, margin + reserve // 4))
            run = assert_whole(server, run, path)
            assert server.api.post("/acquisitions", json={"source": BRIGHT_WALL}).status_code == 507
            assert server.api.post("/imports", content=path.read_bytes()).status_code == 507
        finally:
            (tmp_path / "filler").unlink()
    assert (run["state"], run["stop_reason"]) == ("interrupted", "disk_full")
    assert "nearly full" in run["error"]


def test_retention_by_size_and_by_age_deletes_the_oldest_finished_only(tmp_path):
    path = write(tmp_path / "a.ptu", *simulated(20_000))

    def ids(server):
        return [each["id"] for each in server.get("/acquisitions")["items"]]

    with Server(tmp_path / "data", retention_bytes=int(2.5 * path.stat().st_size)) as server:
        server.run({**BRIGHT_WALL, "speed": 0.001})
        for _ in range(4):
            server.upload(path)
        wait_for(lambda: ids(server) == [5, 4, 1])
        kept = server.download("/acquisitions/4/raw", tmp_path / "kept.ptu")
        np.testing.assert_array_equal(records_of(kept), records_of(path))
    with closing(sqlite3.connect(server.folder / "tauflux.sqlite")) as connection, connection:
        connection.execute("UPDATE acquisitions SET ended_at = '2020-01-01 00:00:00' WHERE id = 4")
    with Server(tmp_path / "data", retention_days=7, max_upload_bytes=1000) as server:
        wait_for(lambda: ids(server) == [5, 1] and len(list(server.folder.glob("raw/*"))) == 2)
        for content in (path.read_bytes(), iter([b"x" * 600] * 2)):
            assert server.api.post("/imports", content=content).status_code == 413


def test_a_repeating_run_goes_on_in_a_new_acquisition_until_it_is_stopped(tmp_path):
    with Server(tmp_path / "data") as server:
        first = server.run(
            BRIGHT_WALL, RECIPE, duration_s=1, repeat=True, metadata={"site": "Roof"}
        )
        second = server.until("/acquisitions", lambda page: page["total"] > 1)["items"][-2]
        first, second = server.finished(first), server.finished(second)
        assert first["syncs"] == second["syncs"] == 14_300
        assert second["metadata"] == {"site": "Roof"}
        assert second["analyses"][0]["profiles_fitted"] == 15

        # The only id that a script was ever given must stop it, also between two acquisitions.
        assert server.post(f"/acquisitions/{first['id']}/stop")["stop_reason"] == "completed"
        wait_for(lambda: len(server.children()) == 2)  # The worker, and Python's resource tracker
        total = server.get("/acquisitions")["total"]
        server.finished(server.run(BRIGHT_WALL, duration_s=1))  # Long enough for a repeat to show
        assert server.get("/acquisitions")["total"] == total + 1
