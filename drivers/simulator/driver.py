"""A simulated recorder: triggered records or a continuous stream, at full speed or paced."""

from __future__ import annotations

import json
import math
import threading
import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

import numpy as np

from drivers.base import Block, Event, Idle, Mark
from drivers.common.dates import to_ns
from drivers.common.geometry import Line
from drivers.simulator.settings import SimulatedLayer, SimulatorSource
from processing.ground.model import Ground
from processing.synthetic.fibre import Flaws
from processing.synthetic.scene import Change, Noise, Scene, Traffic
from processing.synthetic.waves import Sensing

MARK = "simulator"
_USUAL_START = datetime(2024, 1, 1, tzinfo=UTC)
_BEFORE_PAGES, _AFTER_PAGES = 5, 2  # of quiet, in a triggered record
_BLOCK_BYTES, _BLOCK_PAGES = 4 << 20, 30
_BEDS = 3  # the uniform steps that stand for a layer with a gradient


def make_scene(source: SimulatorSource, line: Line) -> Scene:
    """The simulated ground, trains and sensors that the settings describe."""
    beds = [(layer.name, row) for layer in source.ground for row in _beds(layer)]
    left_m = line.positions_m[0]
    changes = tuple(
        Change(
            change.passage,
            change.percent,
            bed,
            None if change.zone_m is None else (change.zone_m[0] - left_m, change.zone_m[1] - left_m),
        )
        for change in source.change
        for bed in ([None] if change.layer is None else [n for n, (name, _) in enumerate(beds) if name == change.layer])
    )
    places_m, coiled = np.array(line.positions_m), line.left_out
    if source.slack_m:  # the truth is then the simulator's own, whatever a route table says
        in_loop = np.zeros(line.channels, bool)
        fibre_m = line.spacing_m * np.arange(line.channels)
        for from_m, to_m in source.slack_m:
            in_loop |= (fibre_m > from_m) & (fibre_m <= to_m)
        places_m, coiled = line.spacing_m * np.cumsum(~in_loop), tuple(np.flatnonzero(in_loop).tolist())
    flaws = Flaws(source.coupling_db, source.fading_percent, source.common_mode_db, coiled)
    return Scene(
        Ground.from_table(np.array([row for _, row in beds])),
        places_m,
        Sensing(source.rate_hz, line.sensor, line.gauge_length_m or 0.0, source.offset_m, source.damping),
        Traffic(
            source.every_s,
            source.passages,
            source.trains,
            source.speed_m_s,
            source.length_m,
            source.far_track_m,
            source.road_every_s,
            source.road_m,
        ),
        Noise(source.noise_db, source.hum_db, source.mains_hz),
        changes,
        source.seed,
        None if flaws == Flaws() else flaws,
    )


def _beds(layer: SimulatedLayer) -> list[list[float]]:
    """A layer as rows of a ground's table: thickness, Vp, Vs and density."""
    count = _BEDS if layer.gradient_percent else 1
    factors = 1 + layer.gradient_percent / 100 * ((np.arange(count) + 0.5) / count - 0.5)
    return [[layer.thickness_m / count, f * layer.vp_m_s, f * layer.vs_m_s, layer.density_kg_m3] for f in factors]


class SimulatorDriver:
    """The driver of simulated trains."""

    def __init__(self, source: SimulatorSource, line: Line) -> None:
        self._source = source
        self._line = line
        self._pace = float(source.passages is None) if source.pace is None else source.pace
        code = f"{line.location or ''}.DP{(line.component or 'Z')[-1]}"
        self._ids = line.ids or tuple(f"XX.{rank + 1:05}.{code}" for rank in line.ranks or range(line.channels))

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        """Yield simulated samples from where `marks` left off, at the pace that the settings ask for."""
        source, scene = self._source, make_scene(self._source, self._line)
        page_s = scene.page_samples / source.rate_hz
        # In real time with no start given, data time is the wall clock, as a real recorder's is.
        on_clock = self._pace == 1 and source.start is None
        first_ns = time.time_ns() // 10**9 * 10**9 if on_clock else to_ns(source.start or _USUAL_START)
        first_ns, page = json.loads(marks[MARK]) if MARK in marks else (first_ns, 0)
        began, played_s = time.monotonic(), time.time() - first_ns / 1e9 if on_clock else page * page_s
        most = 1 if self._pace else min(_BLOCK_PAGES, _BLOCK_BYTES // (4 * len(self._ids) * scene.page_samples)) or 1

        while not stop.is_set() and (pages := self._next_pages(scene, page)[:most]):
            while (
                self._pace
                and (wait_s := (pages.stop * page_s - played_s) / self._pace - (time.monotonic() - began)) > 0
            ):
                if stop.wait(min(wait_s, 1.0)):
                    return
                if wait_s > 1:
                    yield Idle()
            parts = [scene.page(index) for index in pages]
            samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
            start_ns = first_ns + round(pages.start * page_s * 1e9)
            block = Block(samples, start_ns, source.rate_hz, self._ids, complete=True, origin="the simulator")
            page = pages.stop
            yield block
            yield Mark(MARK, json.dumps([first_ns, page]), block.end_ns)

    def _next_pages(self, scene: Scene, page: int) -> range:
        """The next unbroken run of recorded pages from this one on. Empty at the end."""
        source, size = self._source, scene.page_samples
        every = math.ceil(source.every_s * source.rate_hz)
        records = [
            range(max(page, heard.start // size - _BEFORE_PAGES), heard.stop // size + 1 + _AFTER_PAGES)
            for heard in map(scene.audible, scene.passages_near(page * size, page * size + 2 * every))
        ]
        records = [record for record in records if record]
        if source.stream == "triggered":
            return min(records, key=lambda record: record.start, default=range(0))
        if source.passages is None:
            return range(page, page + _BLOCK_PAGES)
        return range(page, max([source.passages * every // size, *(record.stop for record in records)]))
