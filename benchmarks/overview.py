"""How long the overview of 30 sites takes with one of them hung, and how long the charts take to zoom over five years.

The results are made up. The first load of the overview is cold: a new `railmon serve`, which has asked no site yet.
"""

from __future__ import annotations

import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

from benchmarks.page import FIVE_YEARS, TRAINS_A_DAY, make_state
from tests.support.pages import DESKTOP, chromium, served
from tests.support.states import make_site, running_site

FOLDERS, DAEMONS, FIBRES = 19, 10, 3
ZOOMS = 10

# Presses a button, and gives the milliseconds until the chart is drawn anew and the longest stall of the page.
ZOOM = """async (label) => {
  const part = document.querySelector("#explore"), start = performance.now();
  let longest = 0, last = start;
  document.querySelector(`[aria-label="${label}"]`).click();
  while (part.getAttribute("aria-busy") !== "false") {
    await new Promise(requestAnimationFrame);
    [longest, last] = [Math.max(longest, performance.now() - last), performance.now()];
  }
  return [performance.now() - start, longest];
}"""


@contextmanager
def serving(*arguments: object) -> Iterator[tuple[str, psutil.Process]]:
    command = [sys.executable, "-m", "monitor", "serve", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            yield server.stdout.readline().split()[-1], psutil.Process(server.pid)
        finally:
            server.terminate()


def cpu_s(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def overview(browser: Any, folder: Path) -> None:
    with ExitStack() as stack:
        arguments: list[object] = []
        for number in range(FOLDERS + DAEMONS):
            state, positions = folder / str(number), 41 if number < FIBRES else 1
            case = {"positions_m": [12.0 * (n + 1) for n in range(positions)], "drop_percent": 5 * (number % 7 == 3)}
            stack.enter_context(running_site(state, site=make_site(f"km {number}"), passages=6, alert=True, **case))
            arguments += ["--state", state] if number < FOLDERS else ["--daemon", stack.enter_context(served(state))]
        hung = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        url, process = stack.enter_context(serving(*arguments, "--daemon", f"127.0.0.1:{hung.getsockname()[1]}"))
        page = browser.new_page()
        for load in ("first", "second"):
            used_s, start = cpu_s(process), time.perf_counter()
            page.goto(url)
            took_s = time.perf_counter() - start
            print(f"Overview, {load} load: {took_s:.2f} s, server CPU {cpu_s(process) - used_s:.2f} s. {page.title()}")
        page.close()


def zoom(browser: Any, state: Path) -> None:
    make_state(state, FIVE_YEARS)
    with serving("--state", state) as (url, process):
        page = browser.new_page(viewport={"width": DESKTOP, "height": 800})
        page.set_default_timeout(180_000)
        page.goto(f"{url}?range=all&series=1#explore")
        page.wait_for_selector("#explore[aria-busy=false]")
        browser_side = page.context.new_cdp_session(page)
        browser_side.send("Performance.enable", {"timeDomain": "threadTicks"})
        used_s = cpu_s(process)
        steps = [page.evaluate(ZOOM, label) for label in ["Zoom in"] * ZOOMS + ["Zoom out"] * ZOOMS]
        metrics = {metric["name"]: metric["value"] for metric in browser_side.send("Performance.getMetrics")["metrics"]}
        redraws_ms, stalls_ms = zip(*steps, strict=True)
        print(
            f"Zoom between five years and two days, at {TRAINS_A_DAY} trains a day: redrawn in "
            f"{statistics.median(redraws_ms):.0f} ms (at most {max(redraws_ms):.0f}), longest frame "
            f"{max(stalls_ms):.0f} ms. CPU a step: {1000 * (cpu_s(process) - used_s) / len(steps):.0f} ms in the "
            f"server, {1000 * metrics['TaskDuration'] / len(steps):.0f} ms in the page."
        )
        page.close()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        overview(browser, Path(folder))
        zoom(browser, Path(folder, "years"))


if __name__ == "__main__":
    main()
