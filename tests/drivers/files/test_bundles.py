"""Archives, compressed files, formats that must be converted, and the process that guards against decoders."""

import bz2
import lzma
import os
import pickle
import tarfile

import numpy as np
import pytest

from drivers.files import FileOptions, FilesDriver, header, isolation, read_file
from drivers.files.formats import bundles
from drivers.files.recording import read_each
from processing.errors import InputError
from tests.support.recordings import drain, laid_out, miniseed, noise, put, reasons, seg2, station, tarred, zipped

SAMPLES = noise(3, 600)
IDS = [station(number) for number in (1, 2, 3)]


@pytest.mark.parametrize(
    "pack", [zipped, tarred, lambda m: bz2.compress(tarred(m)), lambda m: lzma.compress(tarred(m))]
)
def test_an_archive_gives_what_its_files_would(tmp_path, pack):
    members = {"notes.txt": b"rain", "__MACOSX/._0": b"\0\5", "../../out": miniseed(SAMPLES[:, 300:], 3)}
    members |= {f"day/{row}": miniseed(SAMPLES[row : row + 1, :300], ids=IDS[row:]) for row in range(3)}
    events = drain(FilesDriver([put(tmp_path / "in" / "deep" / "a", pack(members))], FileOptions()))
    np.testing.assert_array_equal(laid_out(events, IDS, 600), SAMPLES)
    assert reasons(events) == [header.NOT_DATA]
    assert [path.name for path in tmp_path.rglob("*")] == ["in", "deep", "a"]


def test_blows_with_one_time_are_kept_apart(tmp_path):
    path = put(tmp_path / "a.zip", zipped({"10.dat": seg2(-SAMPLES), "9.dat": seg2(SAMPLES)}))
    (first, one), (second, other) = read_each(path)
    assert (first.name, second.name) == ("9.dat", "10.dat")
    np.testing.assert_array_equal([one.blocks[0].samples, other.blocks[0].samples], [SAMPLES, -SAMPLES])
    with pytest.raises(InputError, match="several records with the same channels and time"):
        read_file(path)


@pytest.mark.parametrize(("limit", "most"), [("MAX_MEMBERS", 2), ("MAX_UNPACKED_BYTES", 250_000)])
@pytest.mark.parametrize("pack", [zipped, tarred, lambda m: zipped({k: bz2.compress(v) for k, v in m.items()})])
def test_limits(tmp_path, monkeypatch, pack, limit, most):
    monkeypatch.setattr(bundles, limit, most)
    with pytest.raises(InputError, match="over the limit"):
        read_file(put(tmp_path / "a", pack({name: bytes(100_000) for name in "abc"})))


def test_links_are_not_followed(tmp_path):
    link = tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, str(put(tmp_path / "other", seg2(SAMPLES)))
    with pytest.raises(InputError, match="no files in it"):
        read_file(put(tmp_path / "a", link.tobuf() + bytes(1024)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped({"inner.zip": zipped({"a": seg2(SAMPLES)})}), "archive in an archive"),
        (zipped({"a": seg2(SAMPLES)})[:-40], "half written"),
        (zipped({"[Content_Types].xml": b"<a/>", "xl/workbook.xml": b"<a/>"}), "workbook.*CSV"),
        (b"\x00\x17\x80\x58" + bytes(999), "SEG-D. Export"),
        (b"CDF\x01" + bytes(99), "NetCDF.*nccopy"),
        (b"7z\xbc\xaf\x27\x1c" + bytes(99), "7-Zip"),
        (b"\0\0\0\0\x96\0\0\0\6\0\0\0\0\0\0\0\5\0\0\0data\0" + bytes(7200), "MATLAB version 4"),
        (pickle.dumps(SAMPLES), "never loaded"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
        (b"000001V 010" + b" " * 4085, "dataless"),
    ],
    ids=range(10),
)
def test_a_format_that_is_not_read_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read_file(put(tmp_path / "a", data))


def test_a_decoder_that_crashes_or_grabs_memory_costs_only_its_file():
    with pytest.raises(InputError, match="a is damaged: its decoder crashed"):
        isolation.isolated("a", os.abort)
    with pytest.raises(InputError, match="a needs over 4 GiB"):
        isolation.isolated("a", bytearray, 5 << 30)
    assert isolation.isolated("a", os.getppid) == os.getpid()
