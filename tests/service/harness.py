"""A real `tauflux serve` on loopback, in a process group of its own."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import httpx
import numpy as np
import psutil

from tests.support import ROOT, wait_for

WALL = {"deadtime_s": 25e-9, "window_s": [28e-9, 34e-9], "bin_s": 25e-12, "basis": "chebyshev"}


class Server:
    """`with Server(folder, workers=1) as server:`. Keywords become `TAUFLUX_*` settings.

    `server.api` is a client for `/api/v1`, and `server.root` one for `/`.
    """

    def __init__(self, folder, *arguments, env=None, **settings):
        self.folder = folder
        self.log_path = folder.with_name(folder.name + ".log")
        self._arguments = arguments
        settings = {"workers": 1, "port": 0, "min_free_bytes": 10**8, **settings}
        self.env = {
            **{k: v for k, v in os.environ.items() if not k.startswith("TAUFLUX_")},
            **{f"TAUFLUX_{name.upper()}": str(value) for name, value in settings.items()},
            "TAUFLUX_DATA_DIR": str(folder),
            **(env or {}),
        }
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self.log_path.read_text()

    def launch(self):
        """Start it without waiting for it to serve."""
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "service.cli", "serve", *self._arguments],
                cwd=ROOT,
                env=self.env,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def start(self):
        """Also starts it again after `kill` or `terminate`."""
        self.launch()
        self.url = f"http://127.0.0.1:{wait_for(self._port)}"
        token = self.env.get("TAUFLUX_TOKEN")
        options = {
            "headers": {"Authorization": f"Bearer {token}"} if token else {},
            "timeout": 120,
            "trust_env": False,
            # The service closes an idle connection after 5 s, and must not do so under a request.
            "limits": httpx.Limits(keepalive_expiry=1),
        }
        self.root = httpx.Client(base_url=self.url, **options)
        self.api = httpx.Client(base_url=f"{self.url}/api/v1", **options)
        self.root.get("/healthz")
        return self

    def _port(self):
        assert self.process.poll() is None, self.log
        found = re.search(r"serving on http://\S+:(\d+)", self.log)
        return found and found[1]

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def terminate(self):
        """SIGTERM to the service alone. Returns its exit code."""
        self.process.terminate()
        return self.process.wait(90)

    def kill(self):
        """kill -9 to the service and all its children."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.root.close()
        self.api.close()

    def get(self, path, **params):
        return ok(self.api.get(path, params=params or None))

    def post(self, path, body=None):
        return ok(self.api.post(path, json=body))

    def upload(self, path, **params):
        with path.open("rb") as file:
            return ok(self.api.post("/imports", content=file, params=params))

    def run(self, source, *recipes, **more):
        return self.post("/acquisitions", {"source": source, "analyses": recipes, **more})

    def analyse(self, acquisition, recipe):
        """Add an analysis, and return it once it has ended."""
        analysis = self.post(f"/acquisitions/{acquisition['id']}/analyses", recipe)
        return self.until(f"/analyses/{analysis['id']}", lambda a: a["state"] != "running")

    def until(self, path, condition):
        return wait_for(lambda: condition(found := self.get(path)) and found, 180)

    def finished(self, acquisition):
        """The acquisition, once it and its analyses have ended."""
        return self.until(
            f"/acquisitions/{acquisition['id']}",
            lambda a: all(each["state"] != "running" for each in (a, *a["analyses"])),
        )

    def rows(self, analysis):
        """The scalars of all its profiles."""
        rows, link = [], f"/api/v1/analyses/{analysis['id']}/profiles?limit=1000"
        while link:
            page = ok(self.root.get(link))
            rows, link = rows + page["items"], page["next"]
        return rows

    def arrays(self, analysis, index):
        found = self.get(f"/analyses/{analysis['id']}/profiles/{index}")["arrays"]
        return {name: np.array(values, float) for name, values in found.items()}

    def download(self, path, target):
        response = self.api.get(path)
        assert response.status_code == 200, response.text
        target.write_bytes(response.content)
        return target


def ok(response):
    assert response.is_success, response.text
    return response.json()


def refusal(response, status=422):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert body["status"] == status
    return body
