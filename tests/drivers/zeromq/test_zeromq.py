"""The ZeroMQ driver, and the reading of an interrogator's messages."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.base import Block, Skipped
from drivers.das.conditioner import Conditioner
from drivers.das.settings import DasOptions
from drivers.live import reasons
from drivers.zeromq.asn import MAX_MESSAGE_BYTES, parse_header
from drivers.zeromq.settings import ZeroMqSource
from drivers.zeromq.unpacker import Unpacker
from processing.errors import RailmonError
from tests.support.asn_publisher import TYPES, AsnPublisher, header, messages
from tests.support.listening import RATE_HZ, START_NS, Link, Listener, line, noise
from tests.support.mosquitto import free_port

NAMES = [str(number + 1) for number in range(8)]
SAMPLES = noise(8, 2).astype(np.float32)
HEADER = header(8, 50, RATE_HZ)
MESSAGES = messages(SAMPLES, START_NS, RATE_HZ, 50)

pytestmark = pytest.mark.usefixtures("quick_links")


def unpack(stream, channels=8, **options):
    unpacker = Unpacker(DasOptions(**options), line(channels), "test")
    return [event for message in stream if (event := unpacker.take(memoryview(message)))]


@given(st.sampled_from(sorted(TYPES)), st.integers(1, 9), st.integers(1, 7), st.integers(0, 2**62))
def test_any_layout_gives_back_its_samples(dtype, channels, rows, start_ns):
    samples = SAMPLES.reshape(-1)[: channels * rows * 3].reshape(channels, -1).astype(dtype)
    start_ns = start_ns & ~0xFF | ord("{")  # a stamp that begins like a header
    blocks = unpack([header(channels, rows, 250, dtype=dtype), *messages(samples, start_ns, 250, rows)])
    assert [(block.start_ns, block.rate_hz) for block in blocks] == [
        (start_ns + i * rows * 4_000_000, 250) for i in range(3)
    ]
    np.testing.assert_array_equal(np.hstack([block.samples for block in blocks]), samples)


_values = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["roiStart", "roiEnd", "roiDec"]), inner)
    ),
    max_leaves=6,
)


@given(st.dictionaries(st.sampled_from(sorted(json.loads(HEADER))), _values, max_size=2), st.binary(max_size=40))
def test_no_header_or_message_ends_the_stream(changes, junk):
    stream = [json.dumps(json.loads(HEADER) | changes).encode(), MESSAGES[0], junk, HEADER, MESSAGES[5]]
    assert isinstance(unpack(stream)[-1], Block | Skipped)


def test_units_and_regions():
    regions = [{"roiStart": 40, "roiEnd": 52, "roiDec": 4}, {"roiStart": 100, "roiEnd": 106, "roiDec": 2}]
    parsed = parse_header(memoryview(header(8, 1, 1, dt=2.0000001, dtUnit="ms", dx=400, dxUnit="cm", roiTable=regions)))
    assert parsed.rate_hz == 500
    np.testing.assert_allclose(parsed.distances_m(), [40, 44, 48, 52, 100, 102, 104, 106])


def test_bad_messages_are_counted_and_cost_no_others():
    stream = [MESSAGES[0], header(8, 50, RATE_HZ, dataType="half"), MESSAGES[0], HEADER, MESSAGES[0]]
    stream += [MESSAGES[1][:-4], bytes(MAX_MESSAGE_BYTES + 1), MESSAGES[0], MESSAGES[1]]
    events = unpack(stream)
    assert [event.reason if isinstance(event, Skipped) else event.start_ns - START_NS for event in events] == [
        *(reasons.NO_HEADER, reasons.BAD_HEADER, reasons.NO_HEADER, 0),
        *(reasons.WRONG_SIZE, reasons.TOO_LARGE, reasons.REPEATED, 10**8),
    ]
    assert "dataType" in events[2].detail


def test_each_block_says_which_stretch_of_fibre_it_is_from():
    moved = header(8, 50, RATE_HZ, first=100)
    events = unpack([HEADER, MESSAGES[0], moved, MESSAGES[1], HEADER, MESSAGES[2]])
    assert [block.setup.positions_m["8"] for block in events] == [7, 107, 7]


def test_a_longer_fibre_around_the_same_range_is_the_same_array():
    wide = struct.pack("<q", START_NS + 10**8) + np.pad(SAMPLES[:, 50:100], ((2, 3), (0, 0))).T.tobytes()
    blocks = unpack([header(8, 50, RATE_HZ, first=2), MESSAGES[0], header(13, 50, RATE_HZ), wide], distance_m=(2, 9))
    np.testing.assert_array_equal(np.hstack([block.samples for block in blocks]), SAMPLES[:, :100])


def test_decimation_carries_over_from_message_to_message():
    options = {"distance_m": (2, 7), "decimate_time": 4, "decimate_space": 2}
    whole = Conditioner(DasOptions(**options)).push(SAMPLES, START_NS, RATE_HZ, np.arange(8.0))
    blocks = unpack([HEADER, *MESSAGES], 3, **options)
    assert (blocks[0].start_ns, blocks[0].rate_hz, blocks[0].channels) == (whole.start_ns, 125, ("1", "2", "3"))
    np.testing.assert_allclose(np.hstack([block.samples for block in blocks]), whole.samples, atol=1e-2)


def test_a_dead_link_is_reported_and_made_anew():
    with AsnPublisher(HEADER) as publisher, Link(publisher.port) as link:
        publisher.add(MESSAGES[:10])
        with Listener(ZeroMqSource(address=f"tcp://{link.address}", timeout_s=0.5).open(line(8))) as heard:
            heard.wait_for_samples(SAMPLES.size // 2)
            link.hang()
            heard.wait_for_idle(trouble=True)
            subscriptions = publisher.subscriptions
            link.mend()
            # Sent until heard, since a publisher keeps nothing for a subscriber that is between connections.
            heard.wait(lambda: publisher.add(MESSAGES[10:]) or heard.samples >= SAMPLES.size)
            heard.assert_got_once(NAMES, SAMPLES)
    assert publisher.subscriptions > subscriptions


def test_probe_says_what_it_found_or_what_is_wrong():
    with AsnPublisher(header(8, 50, RATE_HZ, spacing_m=2.0)) as publisher:
        publisher.add(MESSAGES)
        found = ZeroMqSource(address=publisher.address).probe(line(8), 30)
    assert "8 of the array's 8 channels at 500 Hz" in found
    assert "from 0 to 14 m along the fibre. Its channels are 2 m apart, and [array] spacing_m is 1" in found
    with pytest.raises(RailmonError, match="cannot connect"):
        ZeroMqSource(address=f"127.0.0.1:{free_port()}").probe(line(8), 30)


def test_probe_holds_the_streams_gauge_length_and_time_source_against_the_site():
    def probe(gauge_length_m, **keys):
        with AsnPublisher(header(8, 50, RATE_HZ, **keys)) as publisher:
            publisher.add(MESSAGES)
            fibre = line(8, sensor="das", gauge_length_m=gauge_length_m)
            return ZeroMqSource(address=publisher.address).probe(fibre, 30)

    with pytest.raises(RailmonError, match=r"gauge length is 20.4 m, and \[array\] gauge_length_m is 2\."):
        probe(2, gaugeLength=20.42)
    assert "does not trust its own time source" in probe(20, gaugeLength=20.42, trustedTimeSource=False)


def test_a_strange_gauge_length_does_not_cost_the_stream():
    assert len(unpack([header(8, 50, RATE_HZ, gaugeLength="auto", trustedTimeSource=[]), MESSAGES[0]])) == 1
