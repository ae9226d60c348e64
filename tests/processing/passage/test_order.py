"""A turned run of channels is found, and sound cabling is never called out of order."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from drivers.base import Block
from drivers.sources import open_source
from monitor.site import parse_site
from processing.passage.detect import Span
from processing.passage.measure import measure_passage
from tests.support.passages import line, passages
from tests.support.recorders import CHANNELS, Recorder


def misplaced(recorder, seed):
    return misplaced_in(recorder.record(0, seed)[1])


def misplaced_in(samples):
    span = Span(0, 0, samples.shape[1], 0, samples.shape[1])
    passage = measure_passage(samples, span, line(CHANNELS, 1.0, Recorder.rate_hz), continuous=True)
    return [channel for channel, fault in passage.faults.items() if fault == "out of order"]


@pytest.mark.parametrize("sides", [(1, -1), (1, 1), (-1, -1)])
@pytest.mark.parametrize(("first", "stop"), [(0, 2), (22, 24), (9, 11), (20, 24), (3, 8), (0, 12), (12, 24), (0, 18)])
def test_a_turned_run_is_found_up_to_the_ends_and_from_one_side(first, stop, sides):
    cabling = (*range(first), *reversed(range(first, stop)), *range(stop, CHANNELS))
    assert misplaced(Recorder(False, cabling=cabling, sides=sides), first) == list(range(first, stop))


@pytest.mark.parametrize("sides", [(1, 1), (-1, -1)])
def test_a_source_in_the_line_a_polarity_and_another_type_are_no_turned_run(sides):
    sound = Recorder(False, sides=sides)
    for at in (1, 4, 11.5, 18):
        outwards = replace(sound, places_m=tuple(np.abs(np.arange(CHANNELS) - at)))
        assert misplaced(outwards, 0) == []
    for at in (0, 1, 12, 23):
        odd = np.arange(CHANNELS) == at
        assert misplaced(replace(sound, gains=tuple(np.where(odd, -2000, 2000))), at) == []
        assert misplaced(replace(sound, natural_hz=tuple(np.where(odd, 28, 4.5))), at) == []


@pytest.mark.parametrize(("rate_hz", "spacing_m", "noise_db"), [(100, 0.5, -60), (100, 1, -60), (250, 0.25, -30)])
def test_a_narrow_band_or_loud_noise_puts_no_channel_out_of_order(rate_hz, spacing_m, noise_db):
    source = {"kind": "simulator", "stream": "continuous", "passages": 4, "every_s": 60}
    source |= {"rate_hz": rate_hz, "noise_db": noise_db}
    site = parse_site({"site": {"name": "t"}, "array": {"channels": 48, "spacing_m": spacing_m}, "source": source})
    events = open_source(site.source, site.array.line()).read({}, threading.Event())
    samples = np.hstack([event.samples for event in events if isinstance(event, Block)], dtype=np.float32)
    found = passages(samples, line(48, spacing_m, rate_hz))
    assert len(found) == 4
    assert "out of order" not in {fault for passage in found for fault in passage.faults.values()}


@pytest.mark.parametrize("sides", [(1, 1), (-1, -1)])
def test_a_late_recorder_or_a_channel_of_noise_does_not_make_the_rest_a_turned_run(sides):
    recorder = Recorder(False, sides=sides)
    for seed, at in enumerate((1, 6, 12, 17, 23)):
        sound = recorder.record(0, seed)[1]
        noisy = sound.copy()
        noisy[at] = np.random.default_rng(seed).permutation(sound[at])
        late = [np.vstack([sound[:at], np.roll(sound[at:], shift, axis=1)]) for shift in (-14, -5, 9, 40)]
        assert [misplaced_in(samples) for samples in (noisy, *late)] == [[]] * 5
