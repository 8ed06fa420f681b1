"""The whole service against the clock: replay to stored fits, latency, and bytes stored."""

import json
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from urllib.parse import urlsplit

import numpy as np

from benchmarks.live import finished, ready_server, recipes, recorded
from benchmarks.rows import Row, print_rows


def run() -> list[Row]:
    rows = []
    with ready_server() as server:
        wall, cloud = recorded(server, "wall", 60), recorded(server, "cloud", 30)
        for basis in ("chebyshev", "spline"):
            ratio, done, size = unpaced(server, wall, recipes("wall", basis=basis))
            rows.append((f"Wall, {basis}: replay to stored fits", "4× real time", f"{ratio:.1f}×"))
        rows.append(("Wall, spline: stored", "small", storage(done, size)))
        for channels, target in ((1, "2× real time"), (2, "real time")):
            ratio, done, size = unpaced(server, cloud, recipes("cloud")[:channels])
            work = f"Cloud, {channels} of 2 channels: replay to stored fits"
            rows.append((work, target, f"{ratio:.1f}×"))
        rows.append(("Cloud: stored, for each channel", "small", storage(done, size)))
        for clients in (1, 20):
            work = f"Wall, paced, {clients} client(s){', one stalled' * (clients > 1)}"
            rows.append(
                (f"{work}: last shot to event", "95 % in 250 ms", paced(server, wall, clients))
            )
    return rows


def database_bytes(server):
    with closing(sqlite3.connect(server.folder / "tauflux.sqlite")) as connection:
        query = "SELECT page_count * page_size FROM pragma_page_count(), pragma_page_size()"
        return connection.execute(query).fetchone()[0]


def unpaced(server, replay, analyses):
    """From the request to the last stored fit, the recorder's start included."""
    before, began = database_bytes(server), time.perf_counter()
    done = finished(server, server.run({**replay, "speed": None}, *analyses))
    ratio = done["recorded_s"] / (time.perf_counter() - began)
    return ratio, done, database_bytes(server) - before


def storage(done, size):
    days, analyses = done["recorded_s"] / 86_400, done["analyses"]
    each = size / sum(analysis["profiles_total"] for analysis in analyses)
    results, raw = size / len(analyses) / days / 1e9, done["raw_bytes"] / days / 1e9
    return f"{each / 1e3:.1f} kB a profile, {results:.0f} GB a day; raw file {raw:.0f} GB a day"


def paced(server, replay, clients):
    live = server.run({**replay, "speed": 1}, *recipes("wall"), duration_s=20)
    path = f"/analyses/{live['analyses'][0]['id']}"
    with closing(socket.socket()) as stalled, ThreadPoolExecutor(clients) as pool:
        if clients > 1:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", urlsplit(server.url).port))
            stalled.sendall(
                f"GET /api/v1{path}/events HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
            )
        listeners = [pool.submit(delays_s, server, path) for _ in range(max(clients - 1, 1))]
        delays = np.array([listener.result() for listener in listeners])
    assert delays.shape[1] == finished(server, live)["analyses"][0]["profiles_total"]
    median, most = np.percentile(delays, [50, 95]) * 1e3
    return f"{np.mean(delays < 0.25):.1%} in 250 ms; median {median:.0f} ms, 95 % in {most:.0f} ms"


def delays_s(server, path):
    found = []
    with server.api.stream("GET", f"{path}/events") as response:
        for line in response.iter_lines():
            if line.startswith("data: ") and "index" in (row := json.loads(line[6:])):
                last_shot = datetime.fromisoformat(row["time"]).timestamp() + row["duration_s"] / 2
                found.append(time.time() - last_shot)
    return found


if __name__ == "__main__":
    print_rows(run())
