"""Seeded damage to a small file of each kind that has a hand-written parser."""

import bz2
import gzip
import io
import logging
import random
import re
import struct
import tracemalloc
import warnings
from functools import cache

import numpy as np

from drivers.common.geometry import ArraySettings
from drivers.common.stamps import propose_pattern, time_in_name
from drivers.das.stated import stated_fibre
from drivers.files import FileOptions, read_file
from drivers.files.describe import describe
from processing.errors import InputError
from tests.support.recordings import miniseed, noise, seg2, segy, stream, tarred, written, zipped

SAMPLES = noise(5, 120)
WORDS = (
    b"\0",
    b"\xff" * 4,
    b"\x7f\xff\xff\xff",
    b"\x80\0\0\0",
    b"\0" * 8,
    b"\0\1",
    b"\x7f\xf0" + bytes(6),
    b"\xff" * 8,
)
TOKENS = [
    *(
        word.encode()
        for word in [
            "1e999",
            "1e308",
            "-1e308",
            "1e-320",
            "nan",
            "inf",
            "0",
            "-0",
            ".",
            ",",
            ";",
            "|",
            "'",
            '"',
            "#",
            "-",
            ":",
            "<",
            ">",
            "&",
            "°",
            "²",
            "٣",
            "x",
            "y",
            "2024-02-30",
        ]
    ),
    *(b"\n", b"\r", b"\t", b" ", b"", b"9" * 400, b" " * 3000, b"," * 3000, b"1," * 2000, b"\xff\xfe", b"\0"),
]


def _saved(save, *arrays, **named):
    save(out := io.BytesIO(), *arrays, **named)
    return out.getvalue()


def _revision_2():
    data = segy(SAMPLES, 2, extensions=lambda i: struct.pack(">112xd16xIid80x8s", i, 120, 5, 500, b"SEG00001"))
    struct.pack_into(">H", data, 3506, 1)
    return data


def _text(separator, first, heading):
    rows = (separator.join([first(i), *(f"{value / 7:.2f}" for value in row)]) for i, row in enumerate(SAMPLES.T))
    names = separator.join([heading, *(f"Channel {number}" for number in range(5))])
    return "\n".join(["Date: 2024/03/02 | Time: 06:00:00 | dx = 2 m | Sample rate: 1 kHz", names, *rows, ""]).encode()


def _table(header, row):
    return "\n".join([header, *(f"G{i}," + row(i) for i in range(12))]).encode()


def _station_xml():
    place = "<Latitude>{:.7f}</Latitude><Longitude>2.3</Longitude>".format
    stations = "".join(
        f'<Station code="G{i}">{place(48 + i / 55_595)}<Channel code="DPZ">{place(48 + i / 55_595)}</Channel></Station>'
        for i in range(12)
    )
    return f'<FDSNStationXML><Network code="XX">{stations}</Network></FDSNStationXML>'.encode()


def _recording(path):
    options = FileOptions(sampling_rate_hz=1000)
    describe(path, options)
    assert all(block.samples.shape[0] == len(block.channels) for block in read_file(path, options).blocks)


def _geometry(path):
    assert np.isfinite(ArraySettings(channels=12, spacing_m=2, geometry_file=path).line().positions_m).all()


def _name(path):
    name = path.read_bytes().decode(errors="replace")[:255]
    if pattern := propose_pattern(name):
        time_in_name(name, pattern)


# How to make each clean file, and how to read it.
KINDS = {
    "miniSEED": (lambda: miniseed(SAMPLES), _recording),
    "SEG-2": (lambda: seg2(SAMPLES, each={"RECEIVER_LOCATION": lambda i: f"{i} {i} 0", "DELAY": -0.01}), _recording),
    "SEG-Y": (lambda: segy(noise(6, 60), kinds=(12, 13)), _recording),
    "SEG-Y 2": (_revision_2, _recording),
    "SU": (lambda: segy(SAMPLES)[3600:], _recording),
    "SAC": (lambda: written(stream(SAMPLES[:1]), "SAC"), _recording),
    "text with seconds": (lambda: _text("\t", lambda i: f"{i / 1000:.3f}", "Time (s)"), _recording),
    "text with stamps": (lambda: _text(",", lambda i: f"2024-03-02T06:00:00.{i:03}Z", "UTC"), _recording),
    "text with spaces": (lambda: _text(" ", str, "Sample").replace(b".", b","), _recording),
    "npy": (lambda: _saved(np.save, SAMPLES), _recording),
    "npz": (lambda: _saved(np.savez, data=SAMPLES, fs=1000, t=np.arange(120) / 1000), _recording),
    "zip": (lambda: zipped({"a": seg2(SAMPLES), "b": miniseed(SAMPLES, 9)}), _recording),
    "tar": (lambda: tarred({"a": seg2(SAMPLES), "b": gzip.compress(miniseed(SAMPLES, 9), mtime=0)}), _recording),
    "bzip2": (lambda: bz2.compress(seg2(SAMPLES)), _recording),
    "TDMS properties": (
        lambda: b"TDSm" + struct.pack("<I11sId", 11, b"GaugeLength", 10, 10.0),
        lambda path: stated_fibre(path, "tdms"),
    ),
    "positions": (lambda: _table("id,chainage", lambda i: f"12+{100 + 2 * i}"), _geometry),
    "grid": (lambda: _table("id,x,y", lambda i: f"{45e4 + 1.6 * i:.1f},{53e5 + 1.2 * i:.1f}"), _geometry),
    "degrees": (lambda: _table("id,lat,lon", lambda i: f"48°0'{i * 0.06475:.4f} N,2.3"), _geometry),
    "StationXML": (_station_xml, _geometry),
    "names": (lambda: b"/data/2024-03-02/das_UTC_060507.250_1709359507.npy", _name),
}


@cache
def clean(kind):
    return bytes(KINDS[kind][0]())


def damaged(data, rng):
    """One to six changes, most of them where the headers are."""
    textual, data = b"\0" not in data and data[:3] != b"BZh", bytearray(data)
    start = 3200 if data.startswith(b" " * 3200) else 0
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        at = rng.choice([start + rng.randrange(130), start + rng.randrange(900), rng.randrange(len(data) + 1)])
        at, how = at % (len(data) + 1), rng.random()
        if how < 0.05:
            del data[at:]
        elif how < 0.12:
            data[at:at] = data[rng.randrange(at + 1) : at][-500:]
        elif textual:
            word = re.compile(rb"[\w.]*").match(data, at)
            data[at : word.end() if how < 0.7 else at] = rng.choice(TOKENS)
        else:
            word = rng.choice(WORDS) if how < 0.6 else rng.randbytes(1)
            data[at : at + len(word)] = word
    return bytes(data)


def attempt(kind, seed, folder):
    """Whether the damaged file was read, and the most memory that took, in bytes. Seed 0 is the clean file.

    Anything but an InputError is raised, and so is a warning of NumPy's.
    """
    path = folder / f"a.{kind}"
    path.write_bytes(damaged(clean(kind), random.Random(f"{kind} {seed}")) if seed else clean(kind))
    logging.disable(logging.WARNING)
    if seed:
        tracemalloc.start()
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            KINDS[kind][1](path)
    except InputError:
        return False, tracemalloc.get_traced_memory()[1]
    else:
        return True, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        logging.disable(logging.NOTSET)
