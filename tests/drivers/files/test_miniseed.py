"""The miniSEED kernels against libmseed, which pymseed and ObsPy wrap."""

import struct

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.common.geometry import ArraySettings, assign_channels
from drivers.files import FileOptions, read_file
from drivers.files.formats import miniseed as reader
from drivers.files.formats import open_reader, records
from drivers.files.header import DAMAGED
from processing.errors import InputError
from tests.support.recordings import START_NS, laid_out, miniseed, noise, put, station

IDS = [station(number) for number in (1, 2, 3)]
SAMPLES = noise(3, 2000)


def version_3(samples, encoding=pymseed.DataEncoding.STEIM2, rate_hz=100.0):
    traces = pymseed.MS3TraceList()
    for name, row in zip(IDS, samples, strict=False):
        kind = {"int32": "i", "float32": "f", "float64": "d"}[row.dtype.name]
        traces.add_data(pymseed.nslc2sourceid(*name.split(".")), row, kind, rate_hz, starttime=START_NS)
    return b"".join(traces.generate(max_record_length=500, encoding=encoding, format_version=3))


@given(
    st.sampled_from(["STEIM1", "STEIM2", "INT16", "INT32", "FLOAT32", "FLOAT64"]),
    st.sampled_from("<>3"),
    st.sampled_from([256, 512, 4096]),
    st.integers(1, 1500),
    st.integers(0, 99),
)
def test_every_encoding_decodes_as_libmseed_does(tmp_path, encoding, order, length, count, seed):
    samples = noise(2, count, seed).astype("i4" if encoding.startswith("STEIM") else encoding.lower())
    if order == "3":
        data = version_3(samples.astype("i4") if encoding == "INT16" else samples, pymseed.DataEncoding[encoding])
    else:
        data = miniseed(samples, encoding=encoding, byteorder=order, reclen=length)
    (block,) = read_file(put(tmp_path / "a", data)).blocks
    theirs = pymseed.MS3TraceList.from_buffer(data, unpack_data=True)
    np.testing.assert_array_equal(block.samples, np.float32([trace[0].np_datasamples for trace in theirs]))
    np.testing.assert_array_equal(block.samples, samples.astype("f4"))
    assert (block.start_ns, block.rate_hz, block.channels) == (START_NS, 100, tuple(IDS[:2]))


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2"])
def test_the_widest_differences(tmp_path, encoding):
    samples = np.int32([[-(2**28), 2**28 - 1] * 50])
    (block,) = read_file(put(tmp_path / "a", miniseed(samples, encoding=encoding))).blocks
    np.testing.assert_array_equal(block.samples, samples.astype("f4"))


@given(st.lists(st.integers(-3, 3).map(lambda n: n << 40) | st.integers(-(2**63), 2**63 - 1), max_size=60))
def test_keys_are_numbered_as_they_first_appear(keys):
    table = np.zeros((len(keys), records.COLUMNS), np.int64)
    table[:, records.KEY] = keys
    numbers, examples = np.empty((2, len(keys)), np.int64)
    count = records.number_keys(table, numbers, examples)
    np.testing.assert_array_equal(examples[:count], np.sort(np.unique(table[:, records.KEY], return_index=True)[1]))
    np.testing.assert_array_equal(table[examples[numbers], records.KEY], keys)


def test_a_legacy_encoding_goes_to_libmseed(tmp_path):
    data = bytearray(miniseed(np.int16([np.arange(-50, 50)]), encoding="INT16"))
    data[52] = 32  # DWWSSN
    np.testing.assert_array_equal(read_file(put(tmp_path / "a", data)).blocks[0].samples[0], np.arange(-50, 50))


@pytest.mark.parametrize(("at_s", "rate_hz"), [(0.123456, 100), (0.000049, 0.1), (86_400 * 304.5, 62.5), (-1e9, 4000)])
def test_times_and_rates_match_obspy(tmp_path, at_s, rate_hz):
    data = bytearray(miniseed(SAMPLES[:1, :50], at_s, rate_hz))
    struct.pack_into(">i", data, 40, -1234)  # a time correction, not yet applied
    path = put(tmp_path / "a", data)
    recording, stats = read_file(path), obspy.read(path)[0].stats
    assert (recording.start_ns, recording.rate_hz) == (stats.starttime.ns, rate_hz)


@pytest.mark.parametrize("version", [2, 3])
def test_a_flipped_bit_never_gives_wrong_samples(tmp_path, version):
    clean = miniseed(SAMPLES) if version == 2 else version_3(SAMPLES)
    caught = 0
    for place in np.random.default_rng(3).integers(0, len(clean), 60):
        if version == 2 and place % 512 < 64:  # its header has no check sum
            continue
        data = bytearray(clean)
        data[place] ^= 1 << place % 8
        recording = read_file(put(tmp_path / "a", data))
        got = laid_out(recording.blocks, IDS, 2000)
        assert ((got == SAMPLES) | np.isnan(got)).all()
        assert np.isnan(got).mean() < 0.1
        assert np.isnan(got).any() == bool(recording.losses)
        caught += bool(recording.losses)
    assert caught > 40


def test_records_in_any_order_repeated_and_among_junk(tmp_path):
    clean = miniseed(SAMPLES)
    parts = [clean[at : at + 512] for at in range(0, len(clean), 512)] * 2
    np.random.default_rng(4).shuffle(parts)
    recording = read_file(put(tmp_path / "a", b"".join([*parts[:5], b"\xffjunk" * 33, *parts[5:], bytes(700)])))
    (block,) = recording.blocks
    np.testing.assert_array_equal(block.samples, SAMPLES)
    assert [loss.reason for loss in recording.losses] == [DAMAGED]


def test_a_drifting_clock_shows_in_the_blocks(tmp_path):
    data = b"".join(miniseed(SAMPLES[:1, :100], second * 1.0002) for second in range(20))
    last = read_file(put(tmp_path / "a", data)).blocks[-1]
    assert last.end_ns - START_NS == pytest.approx(20.0038e9, abs=0.5e6)


@pytest.mark.parametrize("rate_hz", [100, 300, 4000])
def test_windows_of_a_file_read_in_pieces_share_no_sample_and_miss_none(tmp_path, monkeypatch, rate_hz):
    monkeypatch.setattr(reader, "PIECE_BYTES", 3000)
    monkeypatch.setattr(reader, "STRETCH_RECORDS", 2)
    file = open_reader(put(tmp_path / "a", miniseed(SAMPLES, rate_hz=rate_hz)), FileOptions())
    assert (file.header.samples, file.header.losses) == (2000, ())

    @given(st.sets(st.integers(file.header.start_ns, file.header.end_ns), max_size=6))
    def check(cuts):
        edges = sorted({file.header.start_ns, *cuts, file.header.end_ns})
        events = [event for window in zip(edges, edges[1:], strict=False) for event in file.read(window)]  # noqa: RUF007
        np.testing.assert_array_equal(laid_out(events, IDS, 2000, rate_hz), SAMPLES)

    check()


def test_several_locations_and_components_of_one_station_in_one_file(tmp_path):
    ids = [f"XX.S{n}.{place}.DP{axis}" for n in (1, 2, 3, 4) for place in ("00", "10") for axis in "ZNE"]
    recording = read_file(put(tmp_path / "a", miniseed(noise(24, 50), ids=ids)))
    with pytest.raises(InputError, match=r"XX.S1.00.DPZ, XX.S1.10.DPZ.*location"):
        assign_channels(ArraySettings(channels=4, spacing_m=1).line(), recording.channels)
    chosen = assign_channels(ArraySettings(channels=4, spacing_m=1, location="10").line(), recording.channels)
    assert chosen.ids == tuple(f"XX.S{n}.10.DPZ" for n in (1, 2, 3, 4))
