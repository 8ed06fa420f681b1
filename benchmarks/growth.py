"""The service as it grows: memory over a long run, and queries among a million profiles."""

import sqlite3
import statistics
import time
from contextlib import closing

from benchmarks.live import SOURCES, finished, ready_server, recipes, watching_memory
from benchmarks.rows import Row, print_rows

MILLION = 1_000_000


def run() -> list[Row]:
    with ready_server() as server:
        peaks = []
        for seconds in (15, 150):
            with watching_memory(server) as samples:
                source = {**SOURCES["cloud"], "speed": 2}
                finished(server, server.run(source, recipes("cloud")[0], duration_s=seconds))
            peaks.append(max(samples) / 1e6)
    memory = f"{peaks[0]:.0f} MB over 15 s of cloud, {peaks[1]:.0f} MB over 150 s"
    return [("Peak resident memory, all processes", "under 1 GB, flat", memory), *queries()]


def queries():
    with ready_server() as server:
        source = {**SOURCES["wall"], "speed": None}
        done = finished(server, server.run(source, *recipes("wall"), duration_s=250 / 14_300))
        copy_to_a_million(server.folder / "tauflux.sqlite")
        path = f"/analyses/{done['analyses'][0]['id']}"
        assert server.get(f"{path}/profiles/latest")["index"] == MILLION - 1
        middle = server.get(f"{path}/profiles/{MILLION // 2}")["time"]
        asked = {
            "list acquisitions": "/acquisitions",
            "last page of profiles": f"{path}/profiles?offset={MILLION - 100}",
            "page of profiles by time": f"{path}/profiles?start={middle}",
            "latest profile": f"{path}/profiles/latest",
        }
        return [
            (f"A million profiles: {work}", "under 50 ms", f"{median_ms(server, link):.1f} ms")
            for work, link in asked.items()
        ]


def copy_to_a_million(database):
    """Copy the one fitted profile, arrays and all, at 20 ms steps."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        columns = [row[1] for row in connection.execute("PRAGMA table_info(profiles)")]
        changed = {
            "id": "n + 1",
            "profile_index": "n",
            "time": "strftime('%Y-%m-%d %H:%M:%f000', time, (n * 0.02) || ' seconds')",
        }
        count = (
            f"WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c LIMIT {MILLION - 1})"
        )
        values = ", ".join(changed.get(name, name) for name in columns)
        connection.execute(f"{count} INSERT INTO profiles SELECT {values} FROM c, profiles")
        for table in ("histograms", "fits"):
            connection.execute(f"{count} INSERT INTO {table} SELECT n + 1, data FROM c, {table}")
        connection.execute(
            f"UPDATE analyses SET profiles_total={MILLION}, profiles_fitted={MILLION}"
        )


def median_ms(server, link):
    times = []
    for _ in range(21):
        began = time.perf_counter()
        server.get(link)
        times.append(time.perf_counter() - began)
    return statistics.median(times) * 1e3


if __name__ == "__main__":
    print_rows(run())
