"""SEG-Y's long traces, components and revision 2, in files built byte by byte from the standard."""

import struct

import numpy as np
import pytest

from drivers.common.geometry import ArraySettings
from drivers.files import FileOptions, FilesDriver, header, read_file
from drivers.files.recording import read_each
from processing.errors import InputError
from tests.support.recordings import START_NS, blocks, drain, marks, put, reasons, segy

SAMPLES = np.random.default_rng(0).normal(0, 1000, (6, 120)).astype("f4")


def read(tmp_path, data):
    recording = read_file(put(tmp_path / "a", data))
    assert not recording.losses
    return recording


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("length", "stated"), [(70_000, 4464), (131_072, 0), (70_000, 65_535), (40_000, 32_767)])
@pytest.mark.parametrize("size", [0, 3, 1000])
def test_a_count_that_does_not_fit_its_field(tmp_path, channels, length, stated, size):
    samples = np.random.default_rng(1).normal(0, size, (channels, length)).round().astype("f4")
    (block,) = read(tmp_path, segy(samples, stated=stated)).blocks
    np.testing.assert_array_equal(block.samples, samples)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("count_field", ["H", "I"])  # revisions 2.1 and 2.0
def test_extension_headers_refine_length_time_rate_and_place(tmp_path, order, count_field):
    def extensions(i):
        first = struct.pack(f"{order}112xd16xIid80x8s", 0.125 * i + 1, 120, 250, 31.25, b"SEG00001")
        return first + b"PRIVATE1".rjust(240, b"\1")

    data = segy(SAMPLES, 2, stated=7, order=order, extensions=extensions)
    struct.pack_into(order + count_field, data, 3506, 2)
    recording = read(tmp_path, data)
    assert (recording.rate_hz, recording.start_ns, recording.positions_m["6"]) == (32_000, START_NS + 250, 1.625)
    np.testing.assert_array_equal(recording.blocks[0].samples, SAMPLES)


TRAILER = "((SEG: User Data))".ljust(3200).encode()
END_TEXT = "((SEG: EndText))".ljust(3200).encode("cp037")


@pytest.mark.parametrize(
    ("fields", "texts", "trailer"),
    [
        ([("H", 3508, 0b1000001)], b"", b""),  # the survey type
        ([("i", 3528, 2)], b"", 2 * TRAILER),
        ([("i", 3528, -1)], b"", TRAILER),
        ([("Q", 3512, 6)], b"", b"\7" * 999),
        ([("h", 3504, -1)], TRAILER + END_TEXT, b""),
        ([("Q", 3520, 4000)], bytes(400), b""),
        ([("h", 3504, 1), ("B", 3500, 0)], TRAILER, b""),  # with the revision left unset
    ],
    ids=range(7),
)
def test_what_revision_2_puts_around_the_traces(tmp_path, fields, texts, trailer):
    data = segy(SAMPLES, 2)
    for kind, at, value in fields:
        struct.pack_into(f">{kind}", data, at, value)
    (block,) = read(tmp_path, data[:3600] + texts + data[3600:] + trailer).blocks
    np.testing.assert_array_equal(block.samples, SAMPLES)


@pytest.mark.parametrize(("basis", "earlier_s"), [(1, 3600), (2, 0), (4, 0), (5, 18)])
def test_the_file_headers_time_basis_holds_where_traces_name_none(tmp_path, basis, earlier_s):
    data = segy(SAMPLES, 2, basis=0)
    struct.pack_into(">H", data, 3510, basis)
    assert (
        read_file(put(tmp_path / "a", data), FileOptions(time_zone="+01:00")).start_ns == START_NS - earlier_s * 10**9
    )


def test_three_byte_integers(tmp_path):
    data = segy(np.zeros((1, 3)))
    struct.pack_into(">h", data, 3224, 7)
    (block,) = read(tmp_path, data[:-12] + bytes.fromhex("000102 ffffff 800000")).blocks
    assert block.samples.tolist() == [[258, -1, -(2**23)]]


@pytest.mark.parametrize("kinds", [(14, 12, 13), (16, 15, 17), (14, 1, 13), (11, 12, 4)])
def test_of_several_components_the_vertical_is_read(tmp_path, kinds):
    recording = read(tmp_path, segy(SAMPLES, kinds=kinds))
    np.testing.assert_array_equal(recording.blocks[0].samples, SAMPLES[1::3])
    assert list(recording.positions_m.values()) == [5, 7]


def test_horizontals_alone_are_not_taken_for_a_longer_line(tmp_path):
    with pytest.raises(InputError, match="no vertical"):
        read(tmp_path, segy(SAMPLES, kinds=(13, 14)))


@pytest.mark.parametrize(("kinds", "spacing_m"), [((1, 1, 1), 2), ((1, 1), 2), ((1,), 6.56), ((1,), 0.5)])
def test_headers_that_contradict_the_array_stop_a_replay_until_it_is_mended(tmp_path, kinds, spacing_m):
    path, line = put(tmp_path / "a", segy(SAMPLES, kinds=kinds)), ArraySettings(channels=6, spacing_m=spacing_m).line()
    events = drain(FilesDriver([path], FileOptions(), line))
    assert (reasons(events), blocks(events), marks(events)) == ([header.CONTRADICTS], [], {})
    assert len(blocks(drain(FilesDriver([path], FileOptions(header_positions="ignore"), line)))) == 1


def test_traces_of_one_record_that_start_at_different_times_stay_apart(tmp_path):
    data = segy(SAMPLES)
    for index in range(3, 6):
        struct.pack_into(">h", data, 3600 + 720 * index + 164, 1)  # the second of the minute
    assert read(tmp_path, data).positions_m == {str(i + 1): 5 + 2 * i for i in range(6)}


@pytest.mark.parametrize(("record", "minute"), [(2, 0), (2, 5), (1, 5)])
def test_each_blow_of_a_file_is_read_alone_with_its_own_source(tmp_path, record, minute):
    second = segy(-SAMPLES)
    for at in range(3600, len(second), 720):
        for kind, byte, value in ((">i", 8, record), (">i", 72, 20), (">h", 162, minute)):
            struct.pack_into(kind, second, at + byte, value)
    blows = dict(read_each(put(tmp_path / "a", segy(SAMPLES) + second[3600:])))
    assert {path.name: blow.source_m for path, blow in blows.items()} == {"a#1": 0, "a#2": 20}
    np.testing.assert_array_equal([blow.blocks[0].samples for blow in blows.values()], [SAMPLES, -SAMPLES])
