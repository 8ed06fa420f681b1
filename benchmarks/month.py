"""Opening a night in the page, in a month of one-second profiles: `python -m benchmarks.month`.

The store has a row for each of the 2.6 million profiles. Their arrays would take 50 GB, so they
share 5,003 copies of real ones, and a cold disk would add its time to read 1,200 of them.
"""

import shutil
import sqlite3
import statistics
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

from benchmarks.live import SOURCES, recipes
from benchmarks.rows import Row, print_rows
from tests.service.harness import Server

MONTH_S = 30 * 86_400
NIGHTS = ["2026-03-01", "2026-03-09", "2026-03-16", "2026-03-23", "2026-03-29"]
_COPIES = 5003

# From the choice of a night to the frame after the one that draws it.
_OPEN = """async (night) => {
  const { state } = await import("/static/js/state.js");
  const [input, before, began] = [document.getElementById("night"), state.image, performance.now()];
  input.value = night;
  input.dispatchEvent(new Event("change"));
  while (state.image === before) await new Promise((resolve) => setTimeout(resolve, 2));
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
  const filled = state.image.columns.filter((column) => column?.values[0] > 0).length;
  return [(performance.now() - began) / 1000, filled / state.image.columns.length];
}"""


def run(repeat_s: int = 3600) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "data")
        bins = fill(folder, repeat_s)
        with Server(folder) as server:
            return measure(server, f"a month of {bins:,} bins a second, {repeat_s} s a repeat")


def fill(folder, repeat_s):
    """Record a few seconds of cloud as a campaign, and copy them into a month."""
    recipe = recipes("cloud", shots_per_profile=None, profile_s=1.0)[0]
    with Server(folder) as server:
        first = server.run(SOURCES["cloud"], recipe, duration_s=5, repeat=True)
        server.until(f"/acquisitions/{first['id']}", lambda found: found["state"] != "running")
        server.post(f"/campaigns/{first['campaign_id']}/stop")
        bins = server.finished(first)["analyses"][0]["bins"]
        server.terminate()
    for raw in (folder / "raw").iterdir():
        raw.unlink()
    with closing(sqlite3.connect(folder / "tauflux.sqlite")) as connection:
        connection.executescript("PRAGMA journal_mode=OFF; PRAGMA cache_size=-500000")
        _share_arrays(connection)
        _multiply(connection, repeat_s)
    return bins


def _share_arrays(connection):
    whole = "profile_id IN (SELECT id FROM profiles WHERE analysis_id = 1 AND duration_s > 0.99)"
    for table in ("histograms", "fits"):
        connection.executescript(f"""
            CREATE TABLE shared_{table} (id INTEGER PRIMARY KEY, data);
            {_counting(_COPIES)} INSERT INTO shared_{table} (data)
                SELECT data FROM c CROSS JOIN {table} WHERE {whole} LIMIT {_COPIES};
            DROP TABLE {table};
            CREATE VIEW {table} AS SELECT id AS profile_id,
                (SELECT data FROM shared_{table} s WHERE s.id = 1 + p.id % {_COPIES}) AS data
                FROM profiles p;
        """)


def _multiply(connection, repeat_s):
    def at(seconds):
        return f"strftime('%Y-%m-%d %H:%M:%f000', '2026-03-01', ({seconds}) || ' seconds')"

    def copy(table, count, **changed):
        """Replace the rows by copies of the first, each with its number as `n`."""
        columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
        values = ", ".join(str({"id": "n + 1", **changed}.get(name, name)) for name in columns)
        connection.executescript(f"""
            CREATE TEMP TABLE model AS SELECT * FROM {table} WHERE id = 1;
            DELETE FROM {table};
            {_counting(count)} INSERT INTO {table} SELECT {values} FROM c CROSS JOIN model;
            DROP TABLE model;
        """)

    repeats, began, ended = MONTH_S // repeat_s, at(f"n * {repeat_s}"), at(f"(n + 1) * {repeat_s}")
    times = {"started_at": began, "recorded_until": ended, "raw_deleted_at": ended}
    copy("acquisitions", repeats, recorded_s=repeat_s, **times)
    totals = {"profiles_total": repeat_s, "profiles_fitted": repeat_s}
    copy("analyses", repeats, acquisition_id="n + 1", **totals)
    place = {"analysis_id": f"1 + n / {repeat_s}", "profile_index": f"n % {repeat_s}"}
    copy("profiles", MONTH_S, time=at("n + 0.5"), duration_s=1.0, **place)


def _counting(count):
    return f"WITH RECURSIVE c(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM c LIMIT {count})"


def measure(server, work):
    server.until("/status", lambda status: status["workers"])
    service, rows = psutil.Process(server.process.pid), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768}, timezone_id="UTC")
        page.goto(server.url)
        for signal in ("Flux", "Range-corrected"):
            page.get_by_role("button", name=signal, exact=True).click()
            page.locator("#image-title").filter(has_text=signal).wait_for()
            page.locator("#image-empty").wait_for(state="hidden")
            spent_s = sum(service.cpu_times()[:2])
            seconds, filled = zip(*(page.evaluate(_OPEN, night) for night in NIGHTS), strict=True)
            spent_s = (sum(service.cpu_times()[:2]) - spent_s) / len(NIGHTS)
            assert min(filled) == 1, filled
            measured = (
                f"{statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s "
                f"({spent_s:.2f} s of the service's CPU)"
            )
            rows.append((f"The page opens a night in {work}: {signal.lower()}", "< 1 s", measured))
        browser.close()
    return rows


if __name__ == "__main__":
    print_rows(run(*map(int, sys.argv[1:])))
