"""Huge sparse files that start as records do. How long their refusal takes is in benchmarks/oversize.py."""

import os
import tracemalloc

import pytest

from drivers.files import FolderSource, header
from drivers.files.content import Content
from drivers.files.formats import open_reader
from tests.support.recordings import blocks, miniseed, noise

SAMPLES = noise(4, 3000)


def padded(folder, size):
    (folder / "record").write_bytes(miniseed(SAMPLES))
    os.truncate(folder / "record", size)
    return open_reader(folder / "record", FolderSource(kind="folder", path=folder))


def test_five_gigabytes_of_nothing_are_refused_unread(tmp_path, monkeypatch):
    read, counts = Content.read, []
    monkeypatch.setattr(Content, "read", lambda self, at, count: counts.append(count) or read(self, at, count))
    with pytest.raises(header.FileError, match=r"5 GB long.*not miniSEED") as raised:
        padded(tmp_path, 5 * 10**9).header  # noqa: B018
    assert raised.value.reason == header.TOO_LARGE and sum(counts) < 100e6


def test_a_file_made_at_its_full_size_gives_its_records_in_little_memory(tmp_path):
    reader = padded(tmp_path, 200 * 10**6)
    assert reader.header.samples == 3000
    tracemalloc.start()
    (block,) = blocks(reader.read(None))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (block.samples == SAMPLES).all() and peak_bytes < 50e6
