"""The sample files that ObsPy installs with itself, against ObsPy. `pytest -s` prints the count."""

import glob
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import obspy

from drivers.files import read_file
from processing.errors import InputError

ROOT = Path(obspy.__file__).parent
# The folders that hold any waveform.
FOLDERS = ["core", "signal", "imaging", "realtime", "clients/filesystem", "clients/fdsn", "clients/iris"] + [
    f"io/{name}"
    for name in [
        "ah",
        "alsep",
        "ascii",
        "css",
        "cybershake",
        "dmx",
        "gcf",
        "gse2",
        "kinemetrics",
        "mseed",
        "nied",
        "pdas",
        "reftek",
        "rg16",
        "sac",
        "seg2",
        "segy",
        "seisan",
        "sh",
        "wav",
        "win",
        "xseed",
        "y",
    ]
]
CET_FILE = "20130107_103041000.CET.3c.cont.0.seg2.gz"  # ObsPy takes its local time for UTC, which its header also has


def waveforms():
    for path in sorted(path for folder in FOLDERS for path in (ROOT / folder / "tests/data").rglob("*")):
        try:
            with warnings.catch_warnings(action="ignore"):
                yield path, obspy.read(glob.escape(str(path)))
        except Exception:
            continue


def holds(recording, trace, shift_ns):
    """Whether every sample is there, within half a sample of its time."""
    found, rate_hz = np.zeros(len(trace), bool), trace.stats.sampling_rate
    for block in recording.blocks:
        at = round((block.start_ns - trace.stats.starttime.ns - shift_ns) * rate_hz / 1e9)
        first, stop = max(at, 0), min(len(trace), at + block.samples.shape[1])
        if stop > first and abs(block.rate_hz / rate_hz - 1) <= 2e-5:
            rows = block.samples[:, first - at : stop - at]
            same = np.isclose(rows, trace.data[first:stop].astype("f4") * trace.scale, 1e-6, 0, equal_nan=True)
            found[first:stop] |= same.all(axis=1).any()
    return found.all()


def test_each_gives_the_same_samples_and_times_or_a_true_cause():
    outcomes = Counter()
    for path, stream in waveforms():
        kind = stream[0].stats._format
        traces = [t for t in stream if len(t) and t.data.dtype.kind in "iuf" and t.stats.sampling_rate]
        try:
            recording = read_file(path)
        except InputError as error:
            indexed = kind in ("Q", "CSS", "NNSA_KB_CORE")
            assert indexed or not traces, error
            assert ("samples lie in other files" if indexed else "holds no samples") in str(error)
            outcomes["an index of other files" if indexed else "no samples"] += 1
            continue
        # ObsPy applies neither a header's recording delay nor SEG-2's descaling factor.
        shift_ns = round(recording.delay_s * 1e9) - 3600 * 10**9 * (path.name == CET_FILE)
        for trace in traces:
            trace.scale = trace.stats.calib if kind == "SEG2" else 1
            assert holds(recording, trace, shift_ns), (path, trace)
        outcomes["the same, at the header's own time" if shift_ns else "the same"] += 1
    print(dict(outcomes))
    assert outcomes["the same"] > 150
