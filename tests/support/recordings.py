"""Small seismograph files for tests, and a way to put a driver's blocks back together."""

import io
import struct
import tarfile
import threading
import warnings
import zipfile

import numpy as np

from drivers.base import Block, Mark, Skipped

START_NS = 1_709_359_200 * 10**9  # 2024-03-02T06:00:00Z
SECOND_NS = 10**9


def noise(channels, samples, seed=0):
    """Counts of every size, so that each Steim packing is used."""
    rng = np.random.default_rng(seed)
    level = 2.0 ** np.repeat(rng.integers(0, 20, (channels, samples // 20 + 1)), 20, axis=1)[:, :samples]
    return (rng.normal(size=(channels, samples)) * level).astype(np.int32)


def station(number):
    return f"XX.G{number:03}..DPZ"


def stream(samples, at_s=0.0, rate_hz=100.0, ids=None):
    import obspy

    start = obspy.UTCDateTime(ns=START_NS + round(at_s * SECOND_NS))
    traces = [obspy.Trace(np.ascontiguousarray(row), {"starttime": start, "sampling_rate": rate_hz}) for row in samples]
    for number, trace in enumerate(traces):
        trace.id = ids[number] if ids else station(number + 1)
    return obspy.Stream(traces)


def written(traces, kind, **options):
    out = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        traces.write(out, format=kind, **options)
    return out.getvalue()


def miniseed(samples, at_s=0.0, rate_hz=100.0, ids=None, **options):
    return written(stream(samples, at_s, rate_hz, ids), "MSEED", **{"reclen": 512} | options)


def seg2(samples, shared=None, each=None, order="<", code=4):
    """`each` maps a keyword to a value, or to a function of the trace's index. None leaves a keyword out."""

    def strings(pairs):
        texts = [f"{key} {value}\0".encode() for key, value in pairs.items() if value is not None]
        packed = b"".join(struct.pack(f"{order}H", len(text) + 2) + text for text in texts) + b"\0\0"
        return packed + b"\0" * (-len(packed) % 4)

    top = strings({"ACQUISITION_DATE": "02/Mar/2024", "ACQUISITION_TIME": "06:00:00"} | (shared or {}))
    traces = []
    for index, row in enumerate(samples):
        own = {"CHANNEL_NUMBER": index + 1, "SAMPLE_INTERVAL": "0.01"} | (each or {})
        text = strings({key: value(index) if callable(value) else value for key, value in own.items()})
        data = row.astype(order + {1: "i2", 2: "i4", 3: "i2", 4: "f4", 5: "f8"}[code]).tobytes()
        length = len(row) // 5 * 4 if code == 3 else len(row)
        traces.append(struct.pack(f"{order}HHIIB19x", 0x4422, 32 + len(text), len(data), length, code) + text + data)
    pointers = 32 + 4 * len(traces) + len(top) + np.cumsum([0, *map(len, traces[:-1])])
    head = struct.pack(f"{order}4HB2sB2s18x", 0x3A55, 1, 4 * len(traces), len(traces), 1, b"\0\0", 1, b"\n\0")
    return head + pointers.astype(f"{order}u4").tobytes() + top + b"".join(traces)


def segy(samples, revision=1, stated=None, kinds=(1,), order=">", basis=4, extensions=lambda index: b""):
    """At 1 kHz. `stated` is the headers' sample count, and `kinds` are the trace codes of each station, 2 m apart."""
    stated = samples.shape[1] if stated is None else stated
    data = bytearray(b" " * 3200 + struct.pack(f"{order}16xH2xH2xh274xB99x", 1000, stated, 5, revision))
    for index, row in enumerate(samples):
        station, component = divmod(index, len(kinds))
        data += struct.pack(f"{order}8xii12xh50xi30x", 1, index + 1, kinds[component], 5 + 2 * station)
        data += struct.pack(f"{order}HH38x6h72x", stated, 1000, 2024, 62, 6, 0, 0, basis)
        data += extensions(index) + row.astype(f"{order}f4").tobytes()
    return data


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def tarred(members):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return out.getvalue()


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def drain(driver, marks=None):
    return list(driver.read(marks or {}, threading.Event()))


def blocks(events):
    return [event for event in events if isinstance(event, Block)]


def marks(events):
    return {event.key: event.value for event in events if isinstance(event, Mark)}


def reasons(events):
    return sorted(event.reason for event in events if isinstance(event, Skipped))


def laid_out(events, ids, length, rate_hz=100.0):
    """(channel, time) from START_NS, NaN where nothing came. Fails on a repeat, or on a broken promise."""
    out = np.full((len(ids), length), np.nan, np.float32)
    complete = 0
    for block in blocks(events):
        first = round((block.start_ns - START_NS) * rate_hz / 1e9)
        place = np.s_[[ids.index(name) for name in block.channels], first : first + block.samples.shape[1]]
        assert first >= complete, "a sample came from before the end of a complete block"
        assert np.isnan(out[place]).all(), "a sample came twice"
        out[place] = block.samples
        complete = first + block.samples.shape[1] if block.complete else complete
    return out
