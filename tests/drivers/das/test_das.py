import gzip
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.das.conditioner import Conditioner
from drivers.das.filters import anti_alias, decimate_rows
from drivers.das.settings import DasOptions
from drivers.files import FileOptions, FilesDriver, header, read_file, sweep
from processing.errors import InputError
from tests.support.recordings import START_NS, blocks, drain, marks, put, reasons
from tests.support.reference import shared

X_M, T_S = np.arange(300.0), np.arange(1200) / 1000


def wave(hz, wavelength_m, x_m=X_M, t_s=T_S):
    return np.cos(2 * np.pi * (hz * t_s - x_m[:, None] / wavelength_m)).astype("f4")


def condition(samples, **options):
    return Conditioner(DasOptions(**options)).push(samples, START_NS, 1000.0, X_M[: len(samples)])


def test_by_default_samples_pass_unchanged():
    samples = np.arange(12, dtype="i2").reshape(3, 4)
    block = condition(samples)
    assert (block.start_ns, block.rate_hz, block.channels) == (START_NS, 1000, ("1", "2", "3"))
    np.testing.assert_array_equal(block.samples, samples, strict=True)


@pytest.mark.parametrize("factor", [2, 3, 7])
def test_the_kernel_is_a_plain_convolution(factor):
    rows, taps = np.random.default_rng(0).normal(size=(200, 1100)).astype("f4"), anti_alias(factor, 10)
    plain = np.lib.stride_tricks.sliding_window_view(rows, len(taps), axis=0)[::factor] @ taps
    np.testing.assert_allclose(decimate_rows(rows, taps, factor), plain, atol=1e-5)


def test_a_wave_in_the_band_keeps_its_size_time_and_place():
    block = condition(wave(95, 8), distance_m=(50, 200), decimate_time=4, decimate_space=3)
    t_s = (block.start_ns - START_NS) / 1e9 + np.arange(block.samples.shape[1]) / 250
    assert block.rate_hz == 250
    np.testing.assert_allclose(block.samples, wave(95, 8, X_M[50:201:3], t_s), atol=3e-3)


@pytest.mark.parametrize(("hz", "wavelength_m"), [(151, 50), (260, 50), (499, 50), (30, 4.9), (30, 3), (30, 2.1)])
def test_what_would_alias_is_60_db_down(hz, wavelength_m):
    block = condition(wave(hz, wavelength_m), distance_m=(50, 200), decimate_time=4, decimate_space=3)
    assert np.abs(block.samples).max() < 1e-3


@given(
    st.sets(st.integers(1, 599), max_size=8), st.integers(0, 200), st.integers(1, 5), st.integers(1, 3), st.booleans()
)
def test_the_output_is_the_same_however_cut_and_wherever_begun(cuts, begin, in_time, in_space, common):
    samples = np.random.default_rng(1).normal(size=(600, 20)).astype("f4").T
    samples[3], samples[:, 400] = np.nan, np.nan
    options = {"decimate_time": in_time, "decimate_space": in_space, "common_mode": common}
    whole, conditioner = condition(samples, **options), Conditioner(DasOptions(**options))
    edges = [begin, *sorted(cut for cut in cuts if cut > begin), 600]
    pushed = [
        conditioner.push(samples[:, a:b], START_NS + a * 10**6, 1000.0, X_M[:20])
        for a, b in zip(edges, edges[1:], strict=False)  # noqa: RUF007
    ]
    parts = [part for part in pushed if part]
    joined = np.concatenate([part.samples for part in parts], axis=1)
    assert parts[-1].end_ns == whole.end_ns
    assert 0 <= parts[0].start_ns - START_NS - begin * 10**6 - conditioner.reach_ns(1000) < in_time * 10**6
    np.testing.assert_array_equal(joined, whole.samples[:, -joined.shape[1] :])


def test_the_filter_does_not_reach_across_a_gap():
    conditioner = Conditioner(DasOptions(decimate_time=2))
    conditioner.push(np.full((2, 100), 1e6), START_NS, 1000.0, X_M[:2])
    block = conditioner.push(np.ones((2, 100)), START_NS + 105 * 10**6, 1000.0, X_M[:2])
    np.testing.assert_allclose(block.samples, 1, rtol=1e-6)


def test_a_dead_channel_does_not_blank_its_neighbours():
    samples = wave(10, 60)
    samples[100] = np.nan
    np.testing.assert_allclose(condition(samples, decimate_space=4).samples[10:60], wave(10, 60)[40:240:4], atol=0.02)


def test_common_mode_goes_and_a_long_wave_on_a_short_range_stays():
    train = wave(8, 40) * (np.abs(X_M - 120) < 40)[:, None]
    laser = 5 * np.random.default_rng(2).normal(size=len(T_S)).astype("f4")
    np.testing.assert_allclose(
        condition(train + laser, distance_m=(110, 125), common_mode=True).samples, train[110:126], atol=1e-5
    )


def test_common_mode_on_a_short_fibre_is_warned_of(caplog):
    condition(wave(8, 40)[:24], common_mode=True)
    assert "only 23 m long" in caplog.text


def test_a_range_off_the_fibre_is_an_error():
    with pytest.raises(InputError, match="from 0 to 299 m"):
        condition(wave(8, 40), distance_m=(400, 500))


@pytest.mark.parametrize(
    ("name", "shape", "rate_hz", "quantity"),
    [
        ("silixa.tdms", (1152, 1000), 1000, "strain rate"),
        ("silixa.h5", (1152, 1000), 1000, "strain rate in Hz * nm / m ** 2 / s"),
        ("optodas.hdf5", (51, 5000), 500, "ϵ / s"),
        ("febus.h5", (101, 1050), 1050, "strain rate in nϵ / s"),  # DASCore's spool drops this second's last sample
    ],
)
def test_vendor_files_whole_and_in_windows(monkeypatch, name, shape, rate_hz, quantity):
    import dascore

    path = shared(f"data/formats/{name}")
    recording = read_file(path)
    (block,) = recording.blocks
    assert (block.samples.shape, block.rate_hz) == (shape, rate_hz)
    assert (len(recording.channels), recording.samples, recording.quantity) == (*shape, quantity)
    patch = dascore.read(path)[0].transpose("distance", "time")
    np.testing.assert_array_equal(block.samples, patch.data)
    places_m = list(recording.positions_m.values())
    # DASCore shifts a TDMS file's distances. These are its header's Start Distance and Stop Distance.
    stated_m = np.linspace(-120.020952, 1055.116194, 1152) if name.endswith("tdms") else patch.get_array("distance")
    np.testing.assert_allclose(places_m, stated_m, atol=1e-5)

    monkeypatch.setattr(sweep, "WINDOW_S", shape[1] / rate_hz / 4)
    parts = blocks(drain(FilesDriver([path], FileOptions(distance_m=(places_m[5], places_m[24])))))
    assert len(parts) >= 4
    assert (parts[0].start_ns, parts[-1].end_ns) == (block.start_ns, pytest.approx(block.end_ns, abs=1000))
    np.testing.assert_array_equal(np.concatenate([part.samples for part in parts], axis=1), block.samples[5:25])


def test_the_filters_run_on_from_one_file_to_the_next(tmp_path):
    import dascore

    samples = np.random.default_rng(3).normal(size=(300, 1200)).astype("f4")
    for first in (0, 401, 802):
        part = samples[:, first : first + 401]
        times = np.datetime64(START_NS, "ns") + (first + np.arange(part.shape[1])) * np.timedelta64(1, "ms")
        patch = dascore.Patch(part, {"distance": X_M, "time": times}, ("distance", "time"))
        patch.io.write(tmp_path / f"{first}.h5", "dasdae")
    put(tmp_path / "802.h5.gz", gzip.compress((tmp_path / "802.h5").read_bytes(), 1))
    (tmp_path / "802.h5").write_bytes((tmp_path / "802.h5").read_bytes()[:100_000])
    options = {"distance_m": (100, 160), "decimate_time": 2, "decimate_space": 2}
    events = drain(FilesDriver([tmp_path], FileOptions(**options)))
    joined = np.concatenate([block.samples for block in blocks(events)], axis=1)
    np.testing.assert_array_equal(joined, condition(samples, **options).samples)
    assert (reasons(events), len(marks(events))) == ([header.CUT_OFF], 4)
    assert all(block.complete for block in blocks(events))


def test_without_the_extra_the_fix_is_named_and_the_file_is_kept_for_later(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dascore", None)
    (skipped,) = drain(FilesDriver([put(tmp_path / "a", b"TDSm" + bytes(99))], FileOptions()))
    assert "railmon[das]" in skipped.detail
