"""From data as its authors published it to the files that the tests read. Each takes and gives contents by name."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Iterable
from pathlib import PurePosixPath

import numpy as np
import obspy

Files = dict[str, bytes]

# From src/make_input.py of that repository, which stores velocities as shares of 2000 m/s.
_FIRST_DAY, _VELOCITY_SCALE_M_S, _WAVELENGTH_M = np.datetime64("2022-12-30"), 2000, 7.0
_TRAM_DAY, _TRAM_RATE_HZ, _COUNTS_PER_STRAIN_RATE = "2024-05-07", 625.0, 1e9


def first_five_minutes(files: Files) -> Files:
    made = {}
    for name, content in files.items():
        with warnings.catch_warnings(action="ignore"):  # that SAC's interval is rounded to a microsecond
            stream = obspy.read(io.BytesIO(content), "SAC")
        stream[0].data = stream[0].data[: round(300 * stream[0].stats.sampling_rate)]
        made[name] = _written(stream, "SAC")
    return made


def daily_tables(files: Files) -> Files:
    """The training set has no dates. The authors' maps have a row for every day, which is empty where it has none."""
    arrays = {name: np.load(io.BytesIO(content)) for name, content in files.items()}
    days = _FIRST_DAY + np.flatnonzero(~np.isnan(arrays["maps.npy"]).all(axis=(1, 2)))
    wavelengths_m = arrays["wavelengths.npy"].tolist()
    # (day, point, wavelength)
    curves_m_s = _VELOCITY_SCALE_M_S * arrays["X_train.npy"].reshape(-1, len(days), len(wavelengths_m)).swapaxes(0, 1)
    points = range(1, curves_m_s.shape[1] + 1)
    chosen_m_s, depths_m = curves_m_s[..., wavelengths_m.index(_WAVELENGTH_M)], arrays["y_train.npy"]
    return {
        "daily/curves.csv": _table(
            ["date", "point", *(f"at_{length_m:g}m_m_s" for length_m in wavelengths_m)],
            ([day, p, *(f"{v:.1f}" for v in curves_m_s[n, p - 1])] for n, day in enumerate(days) for p in points),
        ),
        "daily/velocity.csv": _table(
            ["date", "water_table_depth_m", *(f"point{point}_m_s" for point in points)],
            ([day, f"{depths_m[n]:.3f}", *(f"{v:.2f}" for v in chosen_m_s[n])] for n, day in enumerate(days)),
        ),
    }


def yearly_tables(files: Files) -> Files:
    made = {}
    for name, content in files.items():
        rows = (
            [row["date"], f"{float(row['dv']):.3f}", f"{float(row['temp']):.1f}", f"{float(row['SM_EWT']):.3f}"]
            for row in csv.DictReader(io.StringIO(content.decode()))
        )
        made[name] = _table(["date", "dvv_percent", "temperature_c", "soil_moisture"], rows)
    return made


def tram_records(files: Files) -> Files:
    """Each matrix is (sample, channel), and is named for the time at which it starts."""
    made = {}
    for name, content in files.items():
        start = obspy.UTCDateTime.strptime(f"{_TRAM_DAY} {PurePosixPath(name).stem}", "%Y-%m-%d %H%M%S")
        header = {"network": "PZ", "channel": "HSF", "sampling_rate": _TRAM_RATE_HZ, "starttime": start}
        counts = np.round(np.load(io.BytesIO(content)).T * _COUNTS_PER_STRAIN_RATE).astype(np.int32, "C")
        traces = [obspy.Trace(row, header | {"station": f"C{number:02}"}) for number, row in enumerate(counts, 1)]
        made[name] = _written(obspy.Stream(traces), "MSEED", encoding="STEIM2", reclen=512)
    return made


def oysand_curve(files: Files) -> Files:
    """It is published by wavelength, with a lower and an upper bound."""
    name = "surveys/oysand/published.csv"
    curve = sorted(
        (mean / length, mean, (high - low) / 2)
        for length, mean, low, high in np.loadtxt(io.BytesIO(files[name]), skiprows=1)
    )
    rows = ([f"{value:.3f}" for value in row] for row in curve)
    return files | {name: _table(["frequency_hz", "velocity_m_s", "sigma_m_s"], rows)}


def _table(header: list[str], rows: Iterable[list[object]]) -> bytes:
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows)).encode()


def _written(stream: obspy.Stream, file_format: str, **options: object) -> bytes:
    stream.write(file := io.BytesIO(), file_format, **options)
    return file.getvalue()
