"""One run of the daemon on a simulated fibre, for `benchmarks.fibre`, which gives the job as JSON and reads the result.

It is run as a script against any release, and so uses only names that all of them have.
"""

import json
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import psutil

import monitor
from drivers.base import Block, Driver, Event
from monitor.daemon import scheduler
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Store

LOOKS, LOOK_S, MOST_BUSY_LOOKS = 25, 0.02, 5
MOST_LEARNING_TRAINS = 12


def processes() -> list[psutil.Process]:
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def is_busy() -> bool:
    """Whether any other thread of the daemon runs or could run, which holds however loaded the machine is."""
    for process in processes():
        for task in Path(f"/proc/{process.pid}/task").glob("*"):
            with suppress(OSError):
                state = (task / "stat").read_text().rpartition(") ")[2][0]
                if state in "RD" and task.name != str(threading.get_native_id()):
                    return True
    return False


def peak_memory_mb(process: psutil.Process) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) / 1024


class Timed:
    """A simulator that waits until every baseline is inverted, and then goes on for some more trains.

    `readings` are the totals at the start, after that wait, and at the end.
    """

    def __init__(self, driver: Driver, store: Store, job: dict, positions: int) -> None:
        self.readings: list[dict[str, float]] = []
        self._driver, self._store, self._job, self._positions = driver, store, job, positions
        self._idle_s = self._data_s = 0.0

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        every_s, learning = self._job["site"]["source"]["every_s"], self._job["site"]["baseline"]["passages"]
        self._note()
        due_s = (learning + 1) * every_s
        for event in self._driver.read(marks, stop):
            yield event
            self._data_s += event.samples.shape[1] / event.rate_hz if isinstance(event, Block) else 0
            if self._data_s < due_s:
                continue
            if len(self.readings) == 2:
                self._wait_until_idle()
                self._note()
                return
            if self._has_learnt() or due_s >= MOST_LEARNING_TRAINS * every_s:
                self._note()
                due_s += self._job["trains"] * every_s
            else:
                due_s += every_s

    def _has_learnt(self) -> bool:
        self._wait_until_idle()
        return self._store.value("SELECT count(DISTINCT position_m) FROM dvv") == self._positions

    def _wait_until_idle(self) -> None:
        """The last looks, which found the daemon idle, are not counted against it."""
        busy = LOOKS
        while busy > MOST_BUSY_LOOKS:
            start_s, busy = time.perf_counter(), 0
            for _ in range(LOOKS):
                time.sleep(LOOK_S)
                busy += is_busy()
        self._idle_s += time.perf_counter() - start_s

    def _note(self) -> None:
        self.readings.append(
            {
                "data_s": self._data_s,
                "wall_s": time.perf_counter() - self._idle_s,
                "cpu_s": sum(sum(process.cpu_times()[:4]) for process in processes()),
                "simulator_s": time.thread_time(),
                "stolen_s": psutil.cpu_times().steal / psutil.cpu_count(),
                "peak_mb": sum(map(peak_memory_mb, processes())),
                **{name: self._store.value(f"SELECT count(*) FROM {name}") for name in ("passages", "dvv", "layers")},
            }
        )


def main() -> None:
    job = json.loads(sys.argv[1])
    if not Path(monitor.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        raise SystemExit(f"{Path.cwd()} is no checkout of railmon.")
    site = parse_site(job["site"])
    with tempfile.TemporaryDirectory() as scratch, Store(Path(scratch)) as store:
        engine = Engine(site, store, live=True)
        driver = Timed(site.source.open(site.array.line()), store, job, len(engine.plan.positions))
        scheduler.run(engine, driver)
    print(json.dumps(driver.readings))


if __name__ == "__main__":
    main()
