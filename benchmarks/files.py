"""Reading one record against pymseed and ObsPy, conditioning a fibre, and watching a full folder."""

from __future__ import annotations

import io
import os
import statistics
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import obspy
import pymseed

from drivers.base import Mark
from drivers.common.geometry import ArraySettings
from drivers.das.conditioner import Conditioner
from drivers.das.settings import DasOptions
from drivers.files import FileOptions, FilesDriver, FolderSource
from drivers.files.folder import POLL_S, Inbox
from drivers.files.index import Taken
from drivers.files.listing import find

FILES = 100_000


def cpu_ms(*jobs: Callable[[], object], rounds: int = 15) -> list[float]:
    """Medians, with the jobs taking turns so that all meet the same load."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, own in zip(jobs, times, strict=True):
            start = time.process_time()
            job()
            own.append(1e3 * (time.process_time() - start))
    return [statistics.median(own) for own in times]


def record(channels: int = 96, samples: int = 20_000) -> bytes:
    """Steim2 in 512-byte records, with a train's rise and fall in level."""
    level = 200 + 3e4 * np.exp(-(np.linspace(-2, 2, samples) ** 2))
    counts = (np.random.default_rng(0).normal(size=(channels, samples)) * level).astype(np.int32)
    header = {"sampling_rate": 500, "starttime": obspy.UTCDateTime(2024, 3, 2), "network": "XX", "channel": "DPZ"}
    out = io.BytesIO()
    traces = [obspy.Trace(row, header | {"station": f"G{i + 1:03}"}) for i, row in enumerate(counts)]
    obspy.Stream(traces).write(out, "MSEED", encoding="STEIM2", reclen=512)
    return out.getvalue()


def decoding(folder: Path) -> None:
    path = folder / "record.mseed"
    path.write_bytes(record())
    ours, libmseed, theirs = cpu_ms(
        lambda: list(FilesDriver([path], FileOptions()).read({}, threading.Event())),
        lambda: pymseed.MS3TraceList.from_file(path, unpack_data=True),
        lambda: obspy.read(path),
    )
    print(f"Index, decode and check 96 channels x 40 s of Steim2: {ours:.1f} ms")
    print(
        f"  {ours / libmseed:.2f} of pymseed's {libmseed:.1f} ms, {ours / theirs:.2f} of obspy.read's {theirs:.1f} ms"
    )


def conditioning() -> None:
    second = np.random.default_rng(0).standard_normal((1000, 4000), np.float32).T
    print("Condition 4,000 channels at 1 kHz, in times real time on one core:")
    for options in (
        DasOptions(decimate_time=2),
        DasOptions(decimate_time=4),
        DasOptions(decimate_space=2),
        DasOptions(decimate_time=2, decimate_space=2, common_mode=True),
    ):
        conditioner, starts_ns = Conditioner(options), iter(range(0, 10**12, 10**9))

        def push(conditioner: Conditioner = conditioner, starts_ns: Iterator[int] = starts_ns) -> None:
            conditioner.push(second, next(starts_ns), 1000.0, np.arange(4000.0))

        print(f"  {1000 / cpu_ms(push)[0]:5.0f}  {options.model_dump(exclude_defaults=True)}")


def watching(folder: Path) -> None:
    marks: list[Mark] = []
    for number in range(FILES):
        os.close(os.open(path := f"{folder}/{number:06}.mseed", os.O_CREAT))
        found = find(path)
        marks.append(Taken(found.size, found.modified_ns).mark(found, 0))
    now_s, start = 0.0, time.process_time()
    source, line = FolderSource(kind="folder", path=folder), ArraySettings(channels=96, spacing_m=0.25).line()
    inbox = Inbox(source, line, {mark.key: mark.value for mark in marks}, threading.Event(), lambda: now_s)
    deque(inbox.poll(), 0)
    print(f"Watch {FILES:,} files that were taken before: {time.process_time() - start:.2f} s to start")
    for label, every_s in (("a new file every 10 s", 10), ("quiet", None)):
        start = time.process_time()
        for poll in range(round(120 / POLL_S)):
            if every_s and poll * POLL_S % every_s == 0:
                (folder / f"new{poll}.txt").write_text("x")
            now_s += POLL_S
            deque(inbox.poll(), 0)
        print(f"  {(time.process_time() - start) / 120:.2%} of a core, {label}")


def main() -> None:
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as many:
        decoding(Path(one))
        conditioning()
        watching(Path(many))


if __name__ == "__main__":
    main()
