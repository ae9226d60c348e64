"""How long the status page takes with five years of made-up results, against the same page with a week of them.

Every load is cold: a new `railmon serve` process and a new browser context. Numba's and Matplotlib's caches on
disk are warm, as they are after a first run.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from monitor.store import Store
from monitor.store.tables import COLUMNS
from tests.support.pages import DESKTOP, PHONE, chromium, load_figures
from tests.support.states import running_site

TRAINS_A_DAY = 100
WEEK, FIVE_YEARS = 7, 1826
PICKS_A_PASSAGE = 5


def make_state(folder: Path, days: int) -> None:
    """The newest passage's rows, repeated back through time with a yearly swing."""
    with running_site(folder, passages=8, every_h=24 / TRAINS_A_DAY) as store:
        first_ns = store.value("SELECT min(time) FROM passages")
        for table in ("passages", "dvv", "layers", "picks", "health"):
            _repeat(store, table, first_ns, days * TRAINS_A_DAY)


def _repeat(store: Store, table: str, first_ns: int, count: int) -> None:
    swing = f"abs(n % {365 * TRAINS_A_DAY} / {365.0 * TRAINS_A_DAY} - 0.5) * 4 - 2"
    changed = {"time": f"{first_ns} - n * {86_400 * 10**9 // TRAINS_A_DAY}"}
    changed |= {name: f"{name} + {swing}" for name in ("dvv_percent", "change_percent", "vs_m_s")}
    newest = f"SELECT * FROM {table} WHERE time = (SELECT max(time) FROM {table}) LIMIT {PICKS_A_PASSAGE}"
    store.execute(
        f"WITH RECURSIVE back(n) AS (SELECT {count} UNION ALL SELECT n - 1 FROM back WHERE n > 1), "
        f"newest AS MATERIALIZED ({newest}) "
        f"INSERT INTO {table} SELECT {', '.join(changed.get(name, name) for name in COLUMNS[table])} "
        "FROM back CROSS JOIN newest"
    )


def load(browser: Any, state: Path, query: str, width: int) -> dict[str, float]:
    command = [sys.executable, "-m", "monitor", "serve", "--state", str(state), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            url, process = server.stdout.readline().split()[-1], psutil.Process(server.pid)
            page = browser.new_page(viewport={"width": width, "height": 800})
            page.set_default_timeout(180_000)
            cpu_s, start = sum(process.cpu_times()[:2]), time.perf_counter()
            page.goto(url + query)
            found = {"page": time.perf_counter() - start, "page CPU": sum(process.cpu_times()[:2]) - cpu_s}
            page.eval_on_selector_all("details:not(#compare)", "all => all.forEach(fold => { fold.open = true; })")
            page.evaluate("() => { const first = document.images[0]; first.loading = 'eager'; return first.decode(); }")
            found["first figure"] = time.perf_counter() - start
            load_figures(page, "#history img")
            found["history"] = time.perf_counter() - start
            found["history CPU"] = sum(process.cpu_times()[:2]) - cpu_s
            load_figures(page)
            found["every figure"] = time.perf_counter() - start
            found["server CPU"] = sum(process.cpu_times()[:2]) - cpu_s
            found["server MB"] = process.memory_info().rss / 1e6
            start = time.perf_counter()
            page.reload()
            load_figures(page)
            found["all again"] = time.perf_counter() - start
            page.close()
        finally:
            server.terminate()
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        week, years = Path(folder, "week"), Path(folder, "years")
        make_state(week, WEEK)
        make_state(years, FIVE_YEARS)
        load(browser, week, "", DESKTOP)  # fills the caches on disk
        results = {
            "one week": load(browser, week, "", DESKTOP),
            "five years": load(browser, years, "", DESKTOP),
            "five years, phone": load(browser, years, "", PHONE),
            "five years, all shown": load(browser, years, "?range=all", DESKTOP),
        }
    print(f"Seconds from the request, cold, at {TRAINS_A_DAY} trains a day")
    print(" " * 22 + "".join(f"{name:>14}" for name in results["one week"]))
    for case, found in results.items():
        print(f"{case:22}" + "".join(f"{value:14.2f}" for value in found.values()))
    for case in ("five years", "five years, all shown"):
        ratio = results[case]["server CPU"] / results["one week"]["server CPU"]
        print(f"{case} over one week, in server CPU: {ratio:.2f}")


if __name__ == "__main__":
    main()
