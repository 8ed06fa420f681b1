"""What the benchmarks of the whole service share."""

import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from service.demo import scene_recipes
from tests.service.harness import Server

SOURCES = {
    "wall": {"kind": "simulation", "scene": "wall", "peak_hz": 1e9},
    "cloud": {"kind": "simulation", "scene": "cloud"},
}


def recipes(scene, **changes):
    return [recipe.model_dump(mode="json") | changes for recipe in scene_recipes(scene)]


@contextmanager
def ready_server():
    """A service with two workers that have loaded their kernels."""
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder, "data"), workers=2) as server:
        server.until("/status", lambda status: status["workers"] == 2)
        yield server


def recorded(server, scene, seconds):
    """A replay source for so many seconds of a scene."""
    run = server.finished(server.run({**SOURCES[scene], "speed": None}, duration_s=seconds))
    return {"kind": "replay", "acquisition_id": run["id"]}


def finished(server, run):
    """Like `server.finished`, but asking so seldom that it takes no time from the work."""
    path = f"/acquisitions/{run['id']}"
    while any(each["state"] == "running" for each in (run, *run["analyses"])):
        time.sleep(0.1)
        run = server.get(path)
    assert all(each["state"] == "done" for each in (run, *run["analyses"])), run
    return run


@contextmanager
def watching_memory(server):
    """Yields a list that fills with the resident bytes of the service and all its children."""
    samples, done = [], threading.Event()

    def watch():
        while not done.wait(0.25):
            with suppress(psutil.Error):
                processes = [psutil.Process(server.process.pid), *server.children()]
                samples.append(sum(process.memory_info().rss for process in processes))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()
