"""Problems begin and end, and someone is told."""

import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from service.analysis.recipe import Recipe
from service.watch.activity import Activity
from service.watch.alerts import Alerts
from service.watch.backlog import Backlog
from service.watch.problem import Kind, Problem
from tests.service.harness import Server
from tests.service.samples import BRIGHT_WALL, FAST, simulated, write
from tests.support import wait_for

LASER = Problem(Kind.LASER_STOPPED, 'the "laser" <b>stopped', "campaign 1")


@pytest.fixture
def receiver():
    """It answers with `statuses`, one after another, and then with 200."""
    seen = SimpleNamespace(alerts=[], statuses=[], awake=threading.Event())
    seen.awake.set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            seen.awake.wait()
            if (status := seen.statuses.pop(0) if seen.statuses else 200) == 200:
                seen.alerts.append(alert)
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        seen.url = f"http://127.0.0.1:{server.server_port}/secret-key"
        seen.told = lambda: [(alert["event"], alert["kind"]) for alert in seen.alerts]
        yield seen
        seen.awake.set()
        server.shutdown()


def test_a_problem_is_told_once_at_each_end_even_through_a_failing_receiver(
    tmp_path, receiver, caplog
):
    receiver.statuses = [503]
    receiver.awake.clear()
    alerts = Alerts(receiver.url, tmp_path / "memory")
    for problems in ([LASER], [LASER], [], []):
        alerts.update(problems)
    assert not receiver.alerts  # The receiver hangs, and that held nothing up.
    receiver.awake.set()
    wait_for(lambda: len(receiver.alerts) == 2)
    alerts.close()
    assert receiver.told() == [("begin", "laser_stopped"), ("end", "laser_stopped")]
    assert {alert["message"] for alert in receiver.alerts} == {LASER.message}
    assert LASER.message in caplog.text
    assert "did not take an alert" in caplog.text
    assert "secret-key" not in caplog.text


def test_a_restart_neither_repeats_a_problem_nor_forgets_its_end(tmp_path, receiver):
    for problems, complete in (([LASER], True), ([], False), ([LASER], False), ([], True)):
        alerts = Alerts(receiver.url, tmp_path / "memory")
        alerts.update(problems, complete)
        wait_for(lambda: receiver.alerts)
        alerts.close()
    assert receiver.told() == [("begin", "laser_stopped"), ("end", "laser_stopped")]


def kinds_by_second(seconds, recipe=None, mode="t2", repeat_s=10**6):
    """`seconds` holds the syncs and the photons by channel that each second brings."""
    activity, found = Activity(), []
    recipes = [Recipe(deadtime_s=0, **recipe or {})]
    for second, (syncs, photons) in enumerate(seconds):
        if second % repeat_s == 0:
            row = SimpleNamespace(id=second, campaign_id=1, record_type=mode, syncs=0, photons={})
            found.append({each.kind for each in activity.look([], [1], 1.0)})
        row.syncs, row.recorded_s = row.syncs + syncs, second % repeat_s
        row.photons = {str(k): row.photons.get(str(k), 0) + n for k, n in enumerate(photons)}
        found.append({each.kind for each in activity.look([(row, recipes)], [1], 1.0)})
    return [kinds for i, kinds in enumerate(found) if i == 0 or kinds != found[i - 1]]


@pytest.mark.parametrize("repeat_s", [3, 10**6])
@pytest.mark.parametrize(
    ("meanwhile", "more", "kind"),
    [
        ((0, [9, 9]), {}, Kind.LASER_STOPPED),
        ((0, [0, 0]), {"mode": "t3"}, Kind.LASER_STOPPED),
        ((1000, [0, 9]), {}, Kind.DETECTOR_DARK),
        ((1000, [9, 0]), {"recipe": {"merge_channel": 1}}, Kind.DETECTOR_DARK),
        ((0, [9, 0]), {"recipe": {"sync_channel": 1}}, Kind.LASER_STOPPED),
        ((1000, [9, 0]), {}, None),
    ],
)
def test_a_count_that_stands_still_is_one_problem_across_repeats(meanwhile, more, kind, repeat_s):
    well = [(1000, [9, 1000])] * 6
    changes = kinds_by_second(well + [meanwhile] * 20 + well, repeat_s=repeat_s, **more)
    assert changes == ([set(), {kind}, set()] if kind else [set()])


def test_a_slow_laser_and_folded_records_are_no_problem():
    assert kinds_by_second([(second % 4 == 0, [9]) for second in range(60)]) == [set()]
    assert kinds_by_second([(0, [9])] * 30, {"sync_rate_hz": 1e3}) == [set()]


@pytest.mark.parametrize(
    ("at_first", "coming", "going", "expected"),
    [
        (0, 100, 0, True),
        (48_000, 0, 0, True),
        (0, 100, 20, True),
        (9, 100, 100, False),
        (48_000, 0, 100, False),
    ],
    ids=["no fits", "stuck", "too slow", "keeping up", "a file"],
)
def test_a_backlog(at_first, coming, going, expected):
    backlog = Backlog()
    found = [backlog.look(s, {1: (going * s, at_first + (coming - going) * s)}) for s in range(90)]
    assert (any(found[:30]), bool(found[-1]), any(found)) == (False, expected, expected)
    assert backlog.look(91, {}) == 0


def test_the_service_tells_of_its_laser_its_raw_files_and_its_database(tmp_path, receiver):
    info, records = simulated(901_000, scene="pulse", pause_s=(0.005, 9.0), background_hz=1e3)
    with Server(tmp_path / "data", alert_url=receiver.url) as server:
        paused = server.upload(write(tmp_path / "paused.ptu", info, records))
        server.run({"kind": "replay", "acquisition_id": paused["id"]})
        status = server.until("/status", lambda status: status["problems"])
        assert "the laser has stopped" in status["problems"][0]
        assert server.root.get("/healthz").status_code == 200
        assert server.root.get("/healthz?strict=true").status_code == 503
        server.until("/status", lambda status: not status["problems"])
        wait_for(lambda: len(receiver.alerts) == 2)
        assert receiver.told() == [("begin", "laser_stopped"), ("end", "laser_stopped")]

        server.finished(server.run({**BRIGHT_WALL, "speed": None}, FAST, duration_s=1))
        newest = max((server.folder / "raw").glob("*.ptu"), key=lambda path: path.stat().st_mtime)
        shutil.copy(newest, newest.with_name("stray.ptu"))
        newest.write_bytes(newest.read_bytes()[:5000])
        status = server.until("/status", lambda status: len(status["problems"]) == 2)
        assert "does not know: stray.ptu" in status["problems"][0]
        assert f"cut short: {newest.name}" in status["problems"][1]
        wait_for(lambda: ("begin", "raw_damaged") in receiver.told())
        assert server.terminate() == 0

    with (server.folder / "tauflux.sqlite").open("r+b") as file:
        file.seek(-3 * 4096, 2)
        file.write(b"\xff" * 3 * 4096)
    with Server(server.folder, alert_url=receiver.url) as server:
        wait_for(lambda: ("begin", "database_damaged") in receiver.told())
        assert server.root.get("/healthz").status_code == 503
        assert "tauflux restore" in server.log
