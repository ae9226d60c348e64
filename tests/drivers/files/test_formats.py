"""Real files against their documented contents and against ObsPy, and the traps that vendors' headers set."""

import gzip
import struct
import warnings

import numpy as np
import obspy
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.common.dates import iso
from drivers.files import FileOptions, content, read_file
from drivers.files.header import CUT_OFF
from processing.errors import InputError
from tests.support.recordings import START_NS, miniseed, noise, put, seg2, stream, written
from tests.support.reference import shared

SAMPLES = noise(4, 300)
SMALL = {
    "miniSEED 2": lambda: miniseed(SAMPLES),
    "SEG-2": lambda: seg2(SAMPLES),
    "SEG-Y": lambda: written(stream(SAMPLES.astype("f4")), "SEGY", data_encoding=5),
    "SU": lambda: written(stream(SAMPLES.astype("f4")), "SU"),
    "SAC": lambda: written(stream(SAMPLES[:1]), "SAC"),
}


def read(tmp_path, data, **options):
    return read_file(put(tmp_path / "no telling.bin", data), FileOptions(**options))


@pytest.mark.parametrize(
    ("name", "kind", "shape", "rate_hz"),
    [
        ("formats/geometrics.dat", "SEG-2", (24, 4000), 4000),
        ("formats/dmt-summit.sg2", "SEG-2", (48, 4096), 4000),
        ("formats/dmt-vipa.seg2.gz", "SEG-2", (3, 2000), 1000),
        ("formats/one-trace.sgy", "SEG-Y", (1, 8000), 4000),
        ("formats/one-trace.su", "SU", (1, 8000), 4000),
        ("formats/three-channel.mseed2", "miniSEED 2", (3, 4200), 1),
        ("formats/three-channel.mseed3", "miniSEED 3", (3, 4200), 1),
        ("hammer/A-forward.dat", "SEG-2", (96, 4000), 2000),
        ("roadside/tr_07.sac", "SAC", (1, 150_000), 500),
    ],
)
def test_real_files_hold_what_obspy_reads(name, kind, shape, rate_hz):
    recording = read_file(shared(f"data/{name}"))
    (block,) = recording.blocks
    assert (recording.format, block.samples.shape, block.rate_hz) == (kind, shape, rate_hz)
    with warnings.catch_warnings(action="ignore"):
        theirs = obspy.read(shared(f"data/{name.replace('mseed3', 'mseed2')}"))
    np.testing.assert_allclose(block.samples, [trace.data * trace.stats.calib for trace in theirs], rtol=1e-6)
    if kind.startswith(("miniSEED", "SAC")):
        assert block.channels == tuple(trace.id for trace in theirs)
    if "vipa" not in name:  # of which ObsPy takes the local time
        assert block.start_ns - round(recording.delay_s * 1e9) == theirs[0].stats.starttime.ns


def test_real_headers():
    geometrics = read_file(shared("data/formats/geometrics.dat"))
    assert list(geometrics.positions_m.values()) == list(range(0, 120, 5))
    assert (geometrics.source_m, geometrics.stack) == (-2.5, 5)
    summit = read_file(shared("data/formats/dmt-summit.sg2"))
    assert not summit.positions_m
    assert "07/06/2021 is ambiguous" in summit.warnings[0]
    vipa = read_file(shared("data/formats/dmt-vipa.seg2.gz"), FileOptions(time_zone="Asia/Tokyo"))
    assert iso(vipa.start_ns) == "2013-01-07T09:30:41Z"  # its own UTC fields, whatever the setting


@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_recognised_by_content(tmp_path, kind, pack):
    recording = read(tmp_path, pack(SMALL[kind]()))
    assert (recording.format, recording.start_ns, recording.rate_hz) == (kind, START_NS, 100)
    assert not recording.losses
    np.testing.assert_array_equal(recording.blocks[0].samples, SAMPLES[: len(recording.channels)])


@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 0)])
def test_a_file_that_breaks_off_gives_what_it_holds(tmp_path, kind, pack):
    recording = read(tmp_path, pack(SMALL[kind]())[:-301])
    assert [loss.reason for loss in recording.losses] == [CUT_OFF]
    rows = {name: row for block in recording.blocks for name, row in zip(block.channels, block.samples, strict=True)}
    for name, truth in zip(recording.channels, SAMPLES, strict=False):
        np.testing.assert_array_equal(rows[name], truth[: len(rows[name])])
    total = SAMPLES[: len(rows)].size
    assert 0.7 * total < sum(map(len, rows.values())) < total


@pytest.mark.parametrize(
    ("date", "order", "day"),
    [
        ("07/06/2021", "day-first", "2021-06-07"),
        ("07/06/2021", "month-first", "2021-07-06"),
        ("06/23/2021", None, "2021-06-23"),
        ("23/06/2021", None, "2021-06-23"),
        ("06/06/2021", None, "2021-06-06"),
        ("7/JUN/21", "month-first", "2021-06-07"),
        ("2021-06-07", None, "2021-06-07"),
    ],
)
def test_dates_in_either_order(tmp_path, date, order, day):
    recording = read(tmp_path, seg2(SAMPLES, {"ACQUISITION_DATE": date}), date_order=order)
    assert (iso(recording.start_ns), recording.time_problem) == (f"{day}T06:00:00Z", "")


@pytest.mark.parametrize("kind", ["SEG-2", "SEG-Y", "SU"])
def test_local_time_with_no_zone(tmp_path, kind):
    assert "no time zone" in read(tmp_path, SMALL[kind]()).warnings[0]
    local = read(tmp_path, SMALL[kind](), time_zone="Europe/Paris")
    assert (local.start_ns, local.warnings) == (START_NS - 3600 * 10**9, ())


def test_the_hour_that_comes_twice_is_named(tmp_path):
    data = seg2(SAMPLES, {"ACQUISITION_DATE": "27/Oct/2024", "ACQUISITION_TIME": "02:30:00"})
    assert "repeats" in read(tmp_path, data, time_zone="Europe/Paris").warnings[0]


@pytest.mark.parametrize("delay_s", [-0.02, 0.02])
def test_delay_of_either_sign(tmp_path, delay_s):
    recording = read(tmp_path, seg2(SAMPLES, each={"DELAY": delay_s}), time_zone="UTC")
    assert (recording.delay_s, recording.start_ns) == (delay_s, START_NS + round(delay_s * 1e9))
    assert any("pre-trigger" in warning for warning in recording.warnings) == (delay_s > 0)


@pytest.mark.parametrize(
    ("units", "receiver", "source", "positions_m", "source_m"),
    [
        ("METERS", lambda i: "0 0 0", "0 0 0", [], None),
        ("METERS", lambda i: None, None, [], None),
        ("METERS", lambda i: f"{2 * i} 0 101.{i}", "-1 0 101", [0, 2, 4, 6], -1),
        ("METERS", lambda i: f"{600_000 + 3 * i} {5_400_000 - 4 * i} 80", "599997 5400004 80", [0, 5, 10, 15], -5),
        ("METERS", lambda i: f"{i},5", None, [0.5, 1.5, 2.5, 3.5], None),
        ("FEET", lambda i: 10 * i, 40, [0, 3.048, 6.096, 9.144], 12.192),
        ("CENTIMETERS", lambda i: f"0 {25 * i} 0", "0 -50 0", [0, 0.25, 0.5, 0.75], -0.5),
    ],
)
def test_positions(tmp_path, units, receiver, source, positions_m, source_m):
    recording = read(
        tmp_path, seg2(SAMPLES, {"UNITS": units}, {"RECEIVER_LOCATION": receiver, "SOURCE_LOCATION": source})
    )
    assert (list(recording.positions_m.values()), recording.source_m) == (positions_m, source_m)


def test_a_missing_stack_is_one(tmp_path):
    assert [read(tmp_path, seg2(SAMPLES, each={"STACK": stack})).stack for stack in (None, 6)] == [1, 6]


@pytest.mark.parametrize(
    ("interval", "rate_hz"),
    [("0.000020833", 48_000), ("2.083E-5", 48_000), ("0.000333", 3000), ("0.003", 1000 / 3), ("0.000512", 1953.125)],
)
def test_a_rounded_interval_gives_the_true_rate(tmp_path, interval, rate_hz):
    assert read(tmp_path, seg2(SAMPLES, each={"SAMPLE_INTERVAL": interval})).rate_hz == pytest.approx(rate_hz, 1e-10)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 4, 5])
def test_seg2_codings_match_obspy(tmp_path, order, code):
    path = put(
        tmp_path / "a", seg2(np.random.default_rng(1).integers(-30_000, 30_000, (2, 50)), order=order, code=code)
    )
    with warnings.catch_warnings(action="ignore"):
        theirs = obspy.read(path, "SEG2")
    np.testing.assert_array_equal(read_file(path).blocks[0].samples, [trace.data.astype("f4") for trace in theirs])


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 8])
def test_segy_with_two_shots_written_by_segyio(tmp_path, endian, code):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = code, np.arange(40) * 2.0, 6, endian
    samples = np.random.default_rng(2).integers(-100, 100, (6, 40))
    with segyio.create(tmp_path / "a", spec) as file:
        for i, row in enumerate(samples):
            file.trace[i] = row.astype(file.dtype)
            file.header[i] = {
                9: i // 3,
                13: i + 1,
                71: -100,
                73: -50,
                81: 25 * (i % 3),
                157: 24,
                159: 62,
                161: 6 + i // 3,
            }
    recording = read_file(tmp_path / "a")
    assert [(b.channels, b.start_ns - START_NS, b.rate_hz) for b in recording.blocks] == [
        (("1", "2", "3"), hours * 3600 * 10**9, 500) for hours in (0, 1)
    ]
    np.testing.assert_array_equal(np.concatenate([block.samples for block in recording.blocks]), samples)
    assert (list(recording.positions_m.values()), recording.source_m) == ([0, 0.25, 0.5], -0.5)


@pytest.mark.parametrize("order", "<>")
def test_sac_starts_at_its_begin_time(tmp_path, order):
    data = bytearray(written(stream(SAMPLES[:1]), "SAC", byteorder=order))
    struct.pack_into(f"{order}f", data, 20, -1.5)
    assert read(tmp_path, data).start_ns == START_NS - 1_500_000_000


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"U: notes from the site\n" * 400, "is not miniSEED"),
        (bytes(5000), "is not miniSEED"),
        (b"\x89PNG\r\n" + np.random.default_rng(0).bytes(9000), "is not miniSEED"),
        (gzip.compress(b"log line\n" * 99), "gzipped text"),
        (gzip.compress(seg2(SAMPLES))[:-8] + bytes(8), "damaged gzip"),
        (seg2(SAMPLES)[:40], "breaks off"),
        (seg2(SAMPLES, each={"SAMPLE_INTERVAL": 0}), "SAMPLE_INTERVAL"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=f"no telling.bin.*{message}"):
        read(tmp_path, data)


def test_gzip_spills_to_disk_and_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(put(tmp_path / "spill" / "keep", b"").parent))
    samples = np.arange(900_000, dtype="f4").reshape(3, -1)
    data = gzip.compress(seg2(samples), 1)
    np.testing.assert_array_equal(read(tmp_path, data).blocks[0].samples, samples)
    assert [path.name for path in (tmp_path / "spill").iterdir()] == ["keep"]
    monkeypatch.setattr(content, "MAX_INFLATED_BYTES", 3 << 20)
    with pytest.raises(InputError, match="inflates to over"):
        read(tmp_path, data)


@pytest.mark.parametrize("kind", SMALL)
def test_damage_anywhere_gives_a_recording_or_a_clear_error(tmp_path, kind):
    clean = SMALL[kind]()
    header = st.integers(3200, 3840) if kind == "SEG-Y" else st.integers(0, 640 if kind == "SAC" else 240)
    places = header | st.integers(0, len(clean) - 1)

    @settings(max_examples=100)
    @given(st.dictionaries(places, st.integers(0, 255), max_size=12), st.none() | places)
    def check(changes, length):
        data = bytearray(clean)
        for place, value in changes.items():
            data[place] = value
        try:
            recording = read(tmp_path, data[:length])
        except InputError as error:
            assert "no telling.bin" in str(error)
        else:
            assert all(b.samples.shape[0] == len(b.channels) and b.rate_hz > 0 for b in recording.blocks)
            assert sum(block.samples.size for block in recording.blocks) <= 2 * len(clean)

    check()
