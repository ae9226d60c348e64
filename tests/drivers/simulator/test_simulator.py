import threading
import time
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest
from pydantic import ValidationError

from drivers.base import Block, Idle, Mark
from drivers.common.geometry import ArraySettings, assign_channels
from drivers.simulator.driver import make_scene
from drivers.simulator.settings import SimulatorSource

LINE = ArraySettings(channels=6, spacing_m=2).line()


def events(line=LINE, marks=None, stop=None, **keys):
    return SimulatorSource(rate_hz=100, **keys).open(line).read(marks or {}, stop or threading.Event())


def blocks(stream):
    return [event for event in stream if isinstance(event, Block)]


def by_second(stream):
    return {
        block.start_ns // 10**9 + second: block.samples[:, 100 * second : 100 * (second + 1)].tobytes()
        for block in blocks(stream)
        for second in range(block.samples.shape[1] // 100)
    }


def test_a_continuous_stream_has_no_gap_and_starts_when_told():
    start = datetime(2025, 5, 1, tzinfo=UTC)
    got = blocks(events(passages=2, every_s=60, stream="continuous", start=start))
    assert got[0].start_ns == start.timestamp() * 10**9
    assert [block.start_ns for block in got[1:]] == [block.end_ns for block in got[:-1]]
    assert got[-1].end_ns - got[0].start_ns == 120 * 10**9


@pytest.mark.parametrize("trains", [["passenger"], ["long_freight", "stopping", "passenger"]])
def test_triggered_records_are_the_loud_part_of_the_stream(trains):
    keys = {"passages": 3, "every_s": 200, "trains": trains}
    stream, records = by_second(events(stream="continuous", **keys)), by_second(events(**keys))
    assert records.items() < stream.items()
    scene, first = make_scene(SimulatorSource(rate_hz=100, **keys), LINE), min(stream)
    heard = {first + sample // 100 for passage in range(3) for sample in scene.audible(passage)[::100] if sample >= 0}
    assert heard <= records.keys()


@pytest.mark.parametrize("stream", ["triggered", "continuous"])
def test_it_resumes_from_any_mark_with_nothing_lost_or_repeated(stream):
    whole = list(events(passages=3, every_s=50, stream=stream))
    marks = [index for index, event in enumerate(whole) if isinstance(event, Mark)]
    for index in (marks[0], marks[-2], marks[-1]):
        rest = events(marks={whole[index].key: whole[index].value}, passages=3, every_s=50, stream=stream)
        assert by_second(rest) == by_second(whole[index:])


def test_an_endless_source_keeps_the_wall_clock_and_stops_when_asked():
    stop = threading.Event()
    stream = events(stop=stop, stream="continuous")
    block = next(event for event in stream if isinstance(event, Block))
    assert 0 <= time.time() - block.end_ns / 1e9 + 0.05 < 60
    waiting = events(stop=stop, every_s=3600)
    assert list(islice(waiting, 1)) == [Idle()]
    stop.set()
    assert list(waiting) == blocks(stream) == []


@pytest.mark.parametrize("keys", [{"reversed": True}, {"ids": list("fedcba")}, {"component": "N", "location": "01"}])
def test_its_channels_land_in_their_rows(keys):
    line = ArraySettings(channels=6, spacing_m=2, **keys).line()
    block = blocks(events(line, passages=1))[0]
    channels = assign_channels(line, block.channels)
    assert [channels.row(name) for name in block.channels] == list(range(6))
    assert np.isfinite(block.samples).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"change": [{"layer": "caping", "percent": -5, "passage": 3}]}, "the ground has sub_ballast, capping"),
        ({"ground": [{"name": "a", "vp_m_s": 400, "vs_m_s": 200, "thickness_m": 2}]}, "half-space"),
        ({"ground": [{"name": "a", "vp_m_s": 200, "vs_m_s": 200}]}, "1.41 times"),
        ({"speed_m_s": [80, 40]}, "in that order"),
    ],
)
def test_wrong_settings_name_the_cause(keys, words):
    with pytest.raises(ValidationError, match=words):
        SimulatorSource(**keys)


def test_a_layer_with_a_gradient_changes_as_a_whole():
    graded = {"name": "fill", "thickness_m": 3, "vs_m_s": 200, "vp_m_s": 400, "gradient_percent": 30}
    rock = {"name": "rock", "vs_m_s": 500, "vp_m_s": 1000}
    change = [{"layer": "fill", "percent": -10, "passage": 1}]
    scene = make_scene(SimulatorSource(rate_hz=100, ground=[graded, rock], change=change), LINE)
    assert scene.ground_at(0).thickness_m.tolist() == [1, 1, 1, 0]
    assert scene.ground_at(0).vs_m_s == pytest.approx([180, 200, 220, 500])
    assert scene.ground_at(1).vs_m_s == pytest.approx([162, 180, 198, 500])
    with pytest.raises(ValidationError, match="half-space"):
        SimulatorSource(ground=[graded, rock | {"gradient_percent": 5}])
