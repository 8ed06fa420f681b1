"""A real Dask scheduler and worker processes, on loopback."""

import os
import subprocess
import sys
from contextlib import suppress

from distributed import Client

from tests.service.postgres import free_port
from tests.support import ROOT, wait_for


class Cluster:
    def __init__(self, folder):
        self._folder = folder
        self._port = free_port()
        self.address = f"tcp://127.0.0.1:{self._port}"
        self.scheduler = None
        self.workers = []

    def __enter__(self):
        self.start_scheduler()
        return self

    def __exit__(self, *_):
        self.kill()

    def start_scheduler(self):
        options = f"--host 127.0.0.1 --port {self._port} --dashboard-address 127.0.0.1:0"
        self.scheduler = self._start("scheduler", *options.split(), "--no-dashboard")

    def start_workers(self, count, **env):
        """Return once they have joined."""
        options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
        options += " --dashboard-address 127.0.0.1:0"
        for _ in range(count):
            self.workers.append(self._start("worker", self.address, *options.split(), **env))
        alive = sum(worker.poll() is None for worker in self.workers)
        with Client(self.address, timeout=90, set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == alive)

    def kill(self):
        for process in (self.scheduler, *self.workers):
            with suppress(ProcessLookupError):
                process.kill()
            process.wait()

    def _start(self, *arguments, **env):
        env = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self._folder), **env}
        with (self._folder / "dask.log").open("a") as log:
            command = [sys.executable, "-m", "dask", *arguments]
            return subprocess.Popen(command, cwd=ROOT, env=env, stdout=log, stderr=log)
