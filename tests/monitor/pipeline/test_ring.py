from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.pipeline.acquisition.assembler import LATE, NOT_A_NUMBER, STRAY, Assembler
from monitor.pipeline.acquisition.grid import Grid

SIZE, CHANNELS = 8, 4
ALL = slice(0, CHANNELS)


class Line:
    """An assembler, and the pages that it has handed on."""

    def __init__(self, wait=20, stretch=None):
        self.skipped, self.pages, self.runs = [], {}, 0
        self.assembler = Assembler(
            np.ones(CHANNELS, bool), SIZE, 5, wait, None, lambda why, _: self.skipped.append(why), stretch
        )

    def close(self, pages):
        for page in pages:
            if page is None:
                self.runs += 1
            else:
                assert page > max(self.pages, default=-1)
                self.pages[page] = self.assembler.ring.close(page).copy()

    def write(self, start, samples, rows=ALL, complete=False):
        self.close(self.assembler.write(rows, start, samples, 0.0, complete, ""))
        self.close(self.assembler.ready())

    def finish(self):
        self.close(self.assembler.flush())
        return np.hstack(list(self.pages.values()))


def ones(pages, channels=CHANNELS):
    return np.ones((channels, pages * SIZE), np.float32)


@given(st.integers(0, 2**32 - 1))
def test_packets_of_any_size_order_and_repetition_give_the_same_pages(seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(CHANNELS, 60 * SIZE)).astype(np.float32)
    packets = []
    for row in range(CHANNELS):
        edges = np.unique([0, *rng.integers(0, samples.shape[1], 80), samples.shape[1]])
        packets += [(row, a, b) for a, b in pairwise(edges) for _ in range(rng.integers(1, 3))]
    line = Line()
    for row, a, b in sorted(packets, key=lambda packet: packet[1] + rng.uniform(0, 3 * SIZE)):
        line.write(int(a), samples[row : row + 1, a:b], slice(row, row + 1))
    assert len(line.pages) == 60, "pages go on as soon as they are whole"
    np.testing.assert_array_equal(line.finish(), samples)


def test_a_short_gap_is_known_and_a_long_one_ends_the_run():
    line = Line()
    line.write(0, ones(2)[:, :-3], complete=True)
    line.write(4 * SIZE, ones(1), complete=True)
    assert line.runs == 0
    line.write(10**9 * SIZE, ones(1), complete=True)
    assert line.runs == 1
    missing = np.isnan(line.finish())
    assert np.flatnonzero(missing.all(axis=0)).tolist() == list(range(2 * SIZE - 3, 4 * SIZE))
    assert missing.shape[1] == 6 * SIZE


def test_a_dead_channel_is_waited_for_once_and_again_when_it_is_back():
    line = Line()
    for page in range(30):
        line.write(page * SIZE, ones(1, 3), slice(0, 3))
    assert len(line.pages) == 30
    line.write(29 * SIZE, ones(1, 1), slice(3, 4))
    assert line.skipped == [LATE]
    line.write(30 * SIZE, ones(1, 3), slice(0, 3))
    assert len(line.pages) == 30
    line.write(30 * SIZE, ones(1, 1), slice(3, 4))
    assert np.isfinite(line.pages[30]).all()


def test_a_channel_with_a_wrong_clock_does_not_make_the_others_late():
    line = Line()
    for page in range(100):
        line.write(page * SIZE, ones(1, 3), slice(0, 3))
        line.write((10**6 + page) * SIZE, ones(1, 1), slice(3, 4))
    assert np.isfinite(line.finish()[:3]).all() and list(line.pages) == list(range(100))
    assert set(line.skipped) == {STRAY}


def test_samples_that_are_not_numbers_are_gaps_and_hold_nothing_up():
    line, samples = Line(), ones(12)
    samples[1, 3], samples[2, 90] = np.inf, np.nan
    line.write(0, samples)
    assert len(line.pages) == 12 and line.skipped == [NOT_A_NUMBER]
    assert np.argwhere(np.isnan(line.finish())).tolist() == [[1, 3], [2, 90]]


def test_reading_across_pages_gives_nan_beyond_the_history():
    line, samples = Line(), np.arange(CHANNELS * 9 * SIZE, dtype=np.float32).reshape(CHANNELS, -1)
    line.write(0, samples, complete=True)
    cut, _ = line.assembler.ring.read(slice(1, 3), 4 * SIZE - 2, 8 * SIZE + 5)
    assert np.isnan(cut[:, :2]).all()
    np.testing.assert_array_equal(cut[:, 2:], samples[1:3, 4 * SIZE : 8 * SIZE + 5])


@given(
    st.integers(10**18, 2 * 10**18), st.sampled_from([62.5, 500.0, 1050.0, 1000 / 3, 48000.0]), st.integers(0, 10**10)
)
def test_the_grid_is_exact_years_from_its_first_sample(start_ns, rate_hz, samples):
    grid = Grid.through(start_ns, rate_hz)
    first, skew_s = grid.locate(start_ns)
    assert (grid.time_ns(first), skew_s) == (start_ns, 0)
    assert grid.locate(grid.time_ns(first + samples)) == (first + samples, 0)
    assert abs(grid.time_ns(first + samples) - start_ns - samples * 1e9 / rate_hz) < 100


def test_a_channel_between_samples_keeps_its_lateness():
    assert Grid(500.0, 0).locate(10**18 + 700_000) == (5 * 10**11, 0.0007)


@given(st.randoms(use_true_random=False), st.integers(0, CHANNELS - 1), st.integers(1, CHANNELS))
def test_a_ring_of_one_stretch_closes_the_same_pages_with_the_same_samples(random, first, width):
    stretch = slice(first, min(first + width, CHANNELS))
    whole, part = Line(), Line(stretch=stretch)
    samples = np.arange(CHANNELS * 30 * SIZE, dtype=np.float32).reshape(CHANNELS, -1)
    for start, stop in pairwise(sorted(random.sample(range(30 * SIZE), 25))):
        order = np.array(random.sample(range(CHANNELS), CHANNELS))
        rows = random.choice([ALL, order, order[:3], slice(2, 3)])
        for line in (whole, part):
            line.write(start, samples[rows, start:stop], rows)
        assert list(part.pages) == list(whole.pages)
    np.testing.assert_array_equal(part.finish(), whole.finish()[stretch])
