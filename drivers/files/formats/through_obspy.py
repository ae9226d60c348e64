"""The formats that are left to ObsPy: Reftek, Güralp GCF, Fairfield nodes, GSE, SEISAN, WIN and the rest."""

from __future__ import annotations

import codecs
import re
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from drivers.files.content import Content
from drivers.files.formats.rates import HIGHEST_HZ, LOWEST_HZ, usual_rate
from drivers.files.formats.traces import Trace, TraceFile
from drivers.files.header import MUST_CONVERT, TOO_LARGE, FileError
from drivers.files.isolation import isolated

MAX_BYTES = 512 << 20  # ObsPy holds a whole file in memory, several times over
PROBED_BYTES = 1 << 16  # of a larger file, to name its format

# In the order tried: those with the weakest signatures come last. ObsPy's PICKLE is not here, since to load one runs
# it. Nor are SEG-Y, SU, SEG-2 and SAC, whose readers here make checks that ObsPy's do not.
_FORMATS = {
    "MSEED": "SEED",
    "REFTEK130": "Reftek 130",
    "RG16": "Fairfield receiver gather",
    "GSE2": "GSE2",
    "GSE1": "GSE1",
    "SEISAN": "SEISAN",
    "SACXY": "SAC as text",
    "SH_ASC": "Seismic Handler text",
    "SLIST": "SLIST text",
    "TSPAIR": "TSPAIR text",
    "KNET": "K-NET text",
    "Y": "Nanometrics Y",
    "WAV": "WAV",
    "Q": "Seismic Handler Q",
    "CSS": "CSS wfdisc",
    "NNSA_KB_CORE": "NNSA wfdisc",
    "WIN": "WIN",
    "AH": "AH",
    "PDAS": "PDAS",
    "KINEMETRICS_EVT": "Kinemetrics EVT",
    "GCF": "Güralp GCF",
    "DMX": "INGV DMX",
    "ALSEP_PSE": "ALSEP",
    "ALSEP_WTN": "ALSEP",
    "ALSEP_WTH": "ALSEP",
    "CYBERSHAKE": "CyberShake",
}
_INDEXES = ("Q", "CSS", "NNSA_KB_CORE")  # a file in a watched folder must not be able to name others to be read
# A block's length, and its date and time in binary-coded decimal. ObsPy's test alone takes one file in six for WIN.
_WIN_START = re.compile(r"00.{6}\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-6]\d")
_TEXT_MARKS = re.compile(
    rb"\A(TIMESERIES|DELTA:|Origin Time|43981|DATASET)|^(WID[12]|XW01)|-12345|\A(.{283}|.{287})\r?$", re.MULTILINE
)


def may_be_obspys(head: bytes) -> bool:
    """False for text that begins as none of ObsPy's text formats does, which spares notes and logs the search."""
    wide_text = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return (b"\0" in head and any(head) and not wide_text) or bool(_TEXT_MARKS.search(head))


def open_through_obspy(content: Content) -> TraceFile | None:
    """None if ObsPy knows no such format. The samples are decoded once, into a temporary file."""
    probed = content
    if content.size > max(MAX_BYTES, PROBED_BYTES):  # it is refused in any case, and some tests would read all of it
        with Content.temporary(content.name) as probed:
            probed.path.write_bytes(content.bytes_at(0, PROBED_BYTES))
    path = str(probed.on_disk().absolute())
    if (kind := isolated(content.name, _detect, path)) is None:
        return None
    if kind in _INDEXES:
        raise FileError(
            MUST_CONVERT,
            f"{content.name} is a {_FORMATS[kind]} index, whose samples lie in other files. "
            "Convert it in Python: obspy.read(index).write('data.mseed').",
        )
    if content.size > MAX_BYTES:
        limit = f"{MAX_BYTES >> 20} MiB for that format. Split it, or convert it to miniSEED"
        raise FileError(TOO_LARGE, f"{content.name} is {_FORMATS[kind]}, and over the limit of {limit}.")
    with Content.temporary(content.name) as samples:
        traces = isolated(content.name, _decode, path, kind, str(samples.path))
    # With no station code, the file's name is all that tells the channels of several files apart.
    stem = content.name.rpartition("/")[2].partition(".")[0]
    traces = [trace._replace(name=re.sub(r"^([^.]*)\.\.", lambda m: f"{m[1]}.{stem}.", trace.name)) for trace in traces]
    problem = "" if any(trace.start_ns for trace in traces) else "The header has no date or time."
    return TraceFile(samples, traces, content.cut_off, [], format=_FORMATS[kind], time_problem=problem)


@cache
def _plugin(kind: str, function: str) -> Any:
    """ObsPy's own `read` would expand wildcards in a name, fetch addresses and unpack archives without a limit."""
    return next((point.load() for point in entry_points(group=f"obspy.plugin.waveform.{kind}", name=function)), None)


def _detect(path: str) -> str | None:
    with open(path, "rb") as file:  # noqa: PTH123
        head = file.read(16)
    for kind in _FORMATS:
        if kind == "WIN" and not _WIN_START.match(head.hex()):
            continue
        try:
            if _plugin(kind, "isFormat")(path):
                return kind
        except Exception:
            continue
    return None


def _decode(path: str, kind: str, samples_path: str) -> list[Trace]:
    """Writes the samples as 32-bit floats, and says where each trace lies."""
    traces = []
    with open(samples_path, "wb") as samples:  # noqa: PTH123
        for trace in _plugin(kind, "readFormat")(path):
            stats = trace.stats
            if trace.data.dtype.kind not in "iuf" or not LOWEST_HZ <= stats.sampling_rate <= HIGHEST_HZ:
                continue  # a log
            codes = (stats.network, stats.station, stats.location, stats.channel)
            name = ".".join(re.sub(r"[^!-~]", "", str(code)).replace(".", "_") for code in codes)
            rate_hz = usual_rate(float(stats.sampling_rate))
            traces.append(Trace(name, stats.starttime.ns, rate_hz, len(trace.data), samples.tell(), "<f4"))
            np.ma.filled(trace.data.astype("<f4"), np.nan).tofile(samples)
    return traces
