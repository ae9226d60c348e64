"""Properties of the live drivers' parsers and book-keeping."""

import io
import json
import threading
from itertools import pairwise

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.base import Block, Skipped
from drivers.live import reasons, relay
from drivers.live.coverage import Coverage
from drivers.live.records import Decoder, split_records
from drivers.live.streams import Pattern
from drivers.seedlink.cursor import Anchor, Cursor
from drivers.seedlink.framing import Framer, Info, Packet
from drivers.seedlink.listing import Listing
from tests.support.listening import RATE_HZ, START_NS, noise
from tests.support.seedlink_server import pack, v4_packet

SAMPLES = noise(1, 4)[0]
RECORDS = {version: [r.data for r in pack("XX.G01..DPZ", SAMPLES, START_NS, RATE_HZ, version)] for version in (2, 3)}
versions = st.sampled_from([3, 4])


def framed(version, records):
    if version == 3:
        return [b"SL%06X" % number + record for number, record in enumerate(records)]
    return [v4_packet(b"2D", number, "XX_G01", record) for number, record in enumerate(records)]


def frames(version, stream, cuts):
    framer, edges = Framer(version, "test"), sorted({0, len(stream), *(cut % (len(stream) + 1) for cut in cuts)})
    return [frame for first, stop in pairwise(edges) for frame in framer.feed(stream[first:stop])]


@given(versions, st.sampled_from([2, 3]), st.lists(st.integers(0, 5000), max_size=60))
def test_packets_do_not_depend_on_how_the_bytes_came(version, miniseed, cuts):
    stream = b"OK\r\n" + b"".join(framed(version, RECORDS[miniseed])) + b"ERROR LIMIT\r\nEND"
    packets = [Packet(*pair) for pair in enumerate(RECORDS[miniseed])]
    assert frames(version, stream, cuts) == ["OK", *packets, "ERROR LIMIT", "END"]


@given(versions, st.binary(min_size=8, max_size=900), st.lists(st.integers(0, 5000), max_size=9))
def test_junk_between_packets_is_counted_and_costs_none(version, junk, cuts):
    packets = framed(version, RECORDS[2])
    found = frames(version, b"".join([*packets[:2], b"?" + junk, *packets[2:]]), cuts)
    assert [frame.record for frame in found if isinstance(frame, Packet)] == RECORDS[2]
    assert found[2].reason == reasons.DAMAGED


@pytest.mark.parametrize("byte_order", ["<", ">"])
@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT16", "INT32", "FLOAT32", "FLOAT64"])
def test_records_written_by_obspy(encoding, byte_order):
    data = SAMPLES.astype(np.int32 if "STEIM" in encoding else encoding.lower())
    stats = {"network": "XX", "station": "G1", "location": "00", "channel": "DPZ", "sampling_rate": RATE_HZ}
    file = io.BytesIO()
    trace = obspy.Trace(data, stats | {"starttime": obspy.UTCDateTime(ns=START_NS + 123_456_000)})
    trace.write(file, "MSEED", encoding=encoding, byteorder=byte_order, reclen=512)
    blocks = list(map(Decoder(["*"], "test").decode, split_records(file.getvalue())))
    assert (blocks[0].start_ns, blocks[0].rate_hz, blocks[0].channels) == (
        START_NS + 123_456_000,
        500,
        ("XX.G1.00.DPZ",),
    )
    np.testing.assert_array_equal(np.hstack([block.samples[0] for block in blocks]), SAMPLES)


@settings(max_examples=300)
@given(st.sampled_from([2, 3]), st.integers(0, 4095))
def test_a_flipped_bit_gives_no_wrong_samples(miniseed, bit):
    """In miniSEED 2 only the Steim frames are guarded; version 3 has a CRC over the whole record."""
    decoder, record = Decoder(["*"], "test"), bytearray(RECORDS[miniseed][1])
    sound = decoder.decode(bytes(record))
    first = 64 if miniseed == 2 else 0
    record[first + bit // 8 % (len(record) - first)] ^= 1 << bit % 8
    got = decoder.decode(bytes(record))
    assert isinstance(got, Skipped) or (got.start_ns == sound.start_ns and np.array_equal(got.samples, sound.samples))


@settings(max_examples=300)
@given(
    st.sampled_from([2, 3]), st.dictionaries(st.integers(0, 79), st.integers(0, 255), max_size=4), st.integers(0, 900)
)
def test_any_damage_to_a_header_gives_a_usable_block_or_is_counted(miniseed, changes, length):
    record = bytearray(RECORDS[miniseed][0])
    for at, value in changes.items():
        record[at] = value
    decoder, message = Decoder(["*"], "test"), bytes(record[:length])
    assert b"".join(split_records(message)) == message
    for part in split_records(message):
        got = decoder.decode(part)
        assert isinstance(got, Skipped) or (got.samples.size and got.end_ns > got.start_ns)
    assert isinstance(decoder.decode(RECORDS[miniseed][0]), Block)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 6), st.integers(-200_000, 200_000)), max_size=30))
def test_coverage_agrees_with_a_set_of_samples(stretches):
    coverage, seen = Coverage(), set()
    for first, count, jitter_ns in stretches:
        samples, start_ns = set(range(first, first + count)), first * 2_000_000 + jitter_ns
        assert coverage.add("a", start_ns, start_ns + count * 2_000_000, 500) == bool(samples - seen)
        seen |= samples


_json = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["station", "id", "since_ns", "anchors", "XX_G1"]), inner)
    ),
    max_leaves=8,
)


@given(versions, st.binary(max_size=600) | _json.map(lambda value: json.dumps(value).encode()))
def test_a_listing_that_makes_no_sense_lists_nothing(version, content):
    assert Listing(version).add(Info(content, True)) is None


def test_a_listed_name_cannot_add_a_command():
    content = json.dumps({"station": [{"id": "XX_G1"}, {"id": "XX_G2\r\nBYE"}]}).encode()
    assert Listing(4).add(Info(content, True)) == {"XX_G1"}


@given(st.text(max_size=20) | _json.map(json.dumps))
def test_an_unreadable_cursor_starts_anew(stored):
    assert 0 < Cursor(stored, None).since_ns() < START_NS


def test_a_mark_waits_to_see_whether_a_leap_is_real():
    cursor, later_ns = Cursor(None, None), START_NS + 86_400 * 10**9
    for number in range(300):
        cursor.advance("XX_G1", Anchor(number, START_NS), START_NS)
    assert cursor.mark().end_ns == START_NS
    marks = []
    for number in range(300, 450):
        cursor.advance("XX_G1", Anchor(number, later_ns), later_ns)
        marks += filter(None, [cursor.mark()])
    assert {mark.end_ns for mark in marks} == {later_ns}
    assert Cursor(marks[-1].value, 0).anchors == {"XX_G1": (449, later_ns)}


@given(st.text("XG1*?._- \n", max_size=12))
def test_a_pattern_is_refused_or_safe_in_a_command(text):
    try:
        pattern = Pattern.parse(text)
    except ValueError:
        return
    assert len(pattern.station_id.split("_")) == 2
    assert not set("".join(pattern)) & set(" \n._")


@pytest.mark.parametrize(
    ("text", "matches"),
    [("*", "abcd"), ("g1", "abd"), ("XX_G?", "abc"), ("XX.*.--", "ac"), ("*.*.*.??Z", "acd"), ("XX.G1.00.DPN", "b")],
)
def test_patterns(text, matches):
    ids = {"a": "XX.G1..DPZ", "b": "XX.G1.00.DPN", "c": "XX.G2..DPZ", "d": "YY.G1.10.DPZ"}
    assert "".join(key for key, name in ids.items() if Pattern.parse(text).matches(name)) == matches


def test_retries_start_at_once_and_back_off_and_a_bug_is_not_swallowed(monkeypatch):
    pauses_s = []
    monkeypatch.setattr(relay.Relay, "pause", lambda self, seconds: pauses_s.append(seconds))

    def session(link):
        raise ConnectionRefusedError if len(pauses_s) < 12 else ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        list(relay.Relay("test", threading.Event()).run(session))
    assert pauses_s[0] <= 0.2
    assert all(5 <= pause_s <= 10 for pause_s in pauses_s[-4:])
