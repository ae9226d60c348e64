"""A daemon's life on one short line, with faults drawn from a seed, and what must hold through them.

The source is a server with a ring: it keeps each station's order, and resumes from a mark. The test owns both clocks.
"""

import shutil
import sys
from contextlib import ExitStack
from functools import cache
from itertools import zip_longest
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from drivers.base import Idle, Mark
from monitor.daemon.health import Health
from monitor.pipeline import guard
from monitor.pipeline.acquisition.assembler import LATE
from monitor.pipeline.acquisition.scanner import UNSCANNED
from monitor.pipeline.engine import Engine
from monitor.sinks import open_sinks
from monitor.status.summary import read_status
from monitor.store import Store
from monitor.store.tables import RESULTS
from tests.support.daemon import LAYERS, feed, piece, simulated, small_site, table
from tests.support.sinks import assert_same_rows, drain

DAY_S = 86_400
SILENT_AFTER_S = 120
# Where an error is injected, and the reason under which a passage that it strikes must be counted.
STAGES = {
    "monitor.pipeline.measuring.measure_passage": guard.FAILED,
    "monitor.pipeline.ledger.set_latest_passage": guard.FAILED,
    "monitor.pipeline.findings.pick": guard.NO_RESULTS,
    "processing.dispersion.stretch.VelocityTracker.combine": guard.NO_RESULTS,
    "processing.ground.timelapse.layers.LayerTracker.combine": guard.NO_LAYERS,
    "monitor.pipeline.measuring.save_raw": guard.NOT_TIDIED,
}
DETECTOR = "monitor.pipeline.acquisition.scanner.levels"
ERRORS = (ZeroDivisionError, TypeError, MemoryError, AssertionError, np.linalg.LinAlgError, RuntimeError)


class Killed(BaseException):
    """As SIGKILL is: nothing catches it, and whatever was not committed is gone."""


def site(**tables):
    return small_site(LAYERS, baseline={"passages": 2}, storage={"raw_days": 1}, **tables)


@cache
def history():
    """A folder whose first trains form an inverted baseline, the rest of their record, and its trains' times."""
    (block,) = simulated(8, 45, "continuous", 5)
    folder = TemporaryDirectory()
    feed(site(), f"{folder.name}/begun", [piece(block, 0, 92 * 250, complete=True)])
    begun = [row["time"] for row in table(f"{folder.name}/begun", "passages")]
    feed(small_site(), f"{folder.name}/whole", [block])
    trains_ns = [row["time"] for row in table(f"{folder.name}/whole", "passages")][len(begun) :]
    return folder, piece(block, 92 * 250, None), trains_ns


class Trial:
    """`influx` is a real server, which must hold the store's rows at the end."""

    def __init__(self, state, seed, influx):
        self.influx, self.database = influx, influx.new_database()
        self.site = site(influxdb={"url": influx.url, "database": self.database})
        folder, self.block, self.trains_ns = history()
        self.state = shutil.copytree(f"{folder.name}/begun", state, dirs_exist_ok=True)
        self.rng = rng = np.random.default_rng(seed)
        self.monotonic_s, self.clock_error_s = 0.0, 0.0
        self.measured_s = self.reported_s = 0.0  # when data last went into the detector, and health was last checked
        self.struck = {}  # the train's time -> the stage that failed on it
        self.doomed = {time_ns: rng.choice(list(STAGES)) for time_ns in self.trains_ns if rng.random() < 0.4}
        self.detector_fails_at = int(rng.integers(50, 250)) if rng.random() < 0.25 else None
        self.kill_in = None  # calls of any stage
        self.packets = self._packets()
        self.tally = SimpleNamespace(kills=0, outages=0, jumps=0, freezes=0, statuses=0)

    def _packets(self):
        rng, block = self.rng, self.block
        length = block.samples.shape[1]
        stations = []
        for row in range(24):
            size = int(rng.integers(900, 5000))
            packets = [piece(block, at, at + size, slice(row, row + 1)) for at in range(0, length, size)]
            stations.append([copy for packet in packets for copy in [packet] * (1 + (rng.random() < 0.05))])
        everything = [packet for station in stations for packet in station]
        return [
            [packet for turn in zip_longest(*stations) for packet in turn if packet],
            everything,
            sorted(everything, key=lambda packet: packet.end_ns + rng.uniform(0, 8e9)),
        ][rng.integers(3)]

    def now_ns(self):
        return self.block.end_ns + round((self.monotonic_s + self.clock_error_s) * 1e9)

    def run(self):
        with Store(self.state) as store:
            for name in RESULTS:
                if rows := list(store.rows(name)):
                    store.outbox.put("influxdb", name, rows)
        with ExitStack() as stack:
            stack.enter_context(patch("time.monotonic", lambda: self.monotonic_s))
            stack.enter_context(patch("time.time_ns", self.now_ns))
            stack.enter_context(patch("time.time", lambda: self.now_ns() / 1e9))
            for name in (*STAGES, DETECTOR):
                stack.enter_context(patch(name, self._failing(name)))
            while True:
                try:
                    with Store(self.state, durable=False) as store:
                        self._live(store)
                    break
                except Killed:
                    self.tally.kills += 1
        self._check_trains()
        with Store(self.state) as store:
            assert drain(*open_sinks(self.site, store))
            assert_same_rows(store, self.influx, self.database)
        return self.tally

    def _failing(self, name):
        real = resolve_name(name)

        def stage(*arguments, **options):
            if name == DETECTOR:
                self.measured_s = self.monotonic_s
                if _calling("page") - self.block.start_ns // 10**9 == self.detector_fails_at:
                    self.struck[_calling("page") * 10**9] = DETECTOR
                    raise self.rng.choice(ERRORS)("injected")
                return real(*arguments, **options)
            if self.kill_in is not None:
                self.kill_in -= 1
                if self.kill_in < 0:
                    self.kill_in = None
                    raise Killed
            time_ns = _calling("time_ns") or (_calling("cut").span.loud_start * 4_000_000)
            train_ns = min(self.trains_ns, key=lambda train_ns: abs(train_ns - time_ns))
            if self.doomed.get(train_ns) == name:
                self.struck[train_ns] = name
                raise self.rng.choice(ERRORS)("injected")
            return real(*arguments, **options)

        return stage

    def _live(self, store):
        rng, link = self.rng, _Link()
        engine = Engine(self.site, store, live=True)
        health = Health(engine, link, [])

        def step(events, seconds):
            self.monotonic_s += seconds
            engine.take(events)
            health.check()
            self.reported_s = self.monotonic_s
            self._check_status(store, engine)

        at = int(store.marks().get("next", 0))
        while at < len(self.packets):
            batch = self.packets[at : at + int(rng.integers(5, 40))]
            at, link.trouble = at + len(batch), ""
            step([*batch, Mark("next", str(at), max(packet.end_ns for packet in self.packets[:at]))], rng.uniform(0, 2))
            fault = rng.random()
            if fault < 0.06 and self.tally.kills < 3:
                self.kill_in = int(rng.integers(0, 12))
                if rng.random() < 0.5:
                    self.kill_in = None
                    raise Killed
            elif fault < 0.12:
                self.tally.outages += 1
                link.trouble = "the link is down"
                for _ in range(3):
                    step([Idle(link.trouble)], rng.uniform(1, 2000))
            elif fault < 0.2:
                self.tally.jumps += 1
                self.clock_error_s = rng.choice([0, -3 * DAY_S, 3 * DAY_S, 400 * DAY_S, 3600])
                step([], 1)
            elif fault < 0.24:  # the daemon hangs, and meanwhile the clock is set
                self.tally.freezes += 1
                self.monotonic_s, self.clock_error_s = self.monotonic_s + 700, 0
                self._check_status(store, engine)
        self.kill_in, link.trouble = None, ""
        for _ in range(8):  # the source has nothing more
            step([Idle()] * 20, 20)
        engine.checkpoint()

    def _check_status(self, store, engine):
        self.tally.statuses += 1
        if read_status(store).equipment.level == "ok":
            assert self.monotonic_s - self.reported_s <= 600, "all right, though the daemon hangs"
            assert self.reported_s - self.measured_s <= SILENT_AFTER_S, "all right, though no data is scanned"
            assert not engine.failures.standing, "all right, though the last passage failed"

    def _check_trains(self):
        stored = {name: [row["time"] for row in table(self.state, name)] for name in ("passages", "dvv", "layers")}
        counted = {row["reason"]: row["count"] for row in table(self.state, "skipped")}
        reasons = [STAGES.get(stage, UNSCANNED) for stage in self.struck.values()]
        # A duplicate is rightly counted as old if its original has just completed a second, in each run that meets it.
        duplicates = len(self.packets) - len(set(self.packets))
        assert counted.pop(LATE, 0) <= duplicates * (self.tally.kills + 1)
        assert set(counted) == set(reasons), (counted, self.struck)
        blind_ns = [time_ns for time_ns, stage in self.struck.items() if stage == DETECTOR]
        for time_ns in self.trains_ns:
            near = sum(abs(other - time_ns) < 10**10 for other in stored["passages"])
            if any(abs(time_ns - other) < 60 * 10**9 for other in blind_ns):
                assert near <= 1
                continue
            reason = STAGES.get(self.struck.get(time_ns))
            assert stored["passages"].count(time_ns) == near == (reason != guard.FAILED), (time_ns, reason)
            assert (time_ns in stored["dvv"]) == (reason not in (guard.FAILED, guard.NO_RESULTS)), (time_ns, reason)
            assert time_ns in stored["layers"] or reason not in (None, guard.NOT_TIDIED), (time_ns, reason)
        assert counted.get(guard.FAILED, 0) == reasons.count(guard.FAILED), (counted, self.struck)


class _Link:
    """What the health checks need of a feed."""

    trouble = ""

    def __len__(self):
        return 0


def _calling(name):
    """The innermost local of that name in the product's code, which says what a stage has been called for."""
    frame = sys._getframe(2)
    while frame and (name not in frame.f_locals or not frame.f_globals["__name__"].startswith("monitor")):
        frame = frame.f_back
    return frame and frame.f_locals[name]
