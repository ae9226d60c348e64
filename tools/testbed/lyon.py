"""A real change in real ground: the public `lyon` gathers of a fibre, before and during a groundwater experiment."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path

import h5py
import numpy as np
from scipy import signal

from tools.testbed.folders import START, save, stream
from tools.testbed.line import fade

CHANNELS, RATE_HZ, INTERVAL_S = 96, 200.0, 30
SITE = {
    "site": {"name": "Lyon"},
    "array": {"channels": CHANNELS, "spacing_m": 2, "sensor": "das", "gauge_length_m": 4},  # the gauge is a guess
    "detection": {"mode": "continuous"},
    "positions": {"window_m": 2 * CHANNELS},
}


def write_records(folder: Path, gathers: Path, before: int, after: int, seed: int = 1) -> None:
    """A file for each interval, in which white noise from one end passes through the gather of the time."""
    rng, samples = np.random.default_rng(seed), round(INTERVAL_S * RATE_HZ)
    with h5py.File(gathers) as file:
        responses = [file["data/stacked_vsg"][name][:CHANNELS] for name in ("reference", "stimulation")]
    lags = responses[0].shape[1]
    taper = fade(np.abs(np.linspace(-1, 1, lags)), 0.8, 1)
    responses = [one / one.std(axis=1, keepdims=True) * taper for one in responses]
    for number in range(before + after):
        heard = signal.fftconvolve(rng.normal(size=(1, samples + lags - 1)), responses[number >= before], "valid", 1)
        counts = np.rint(1e3 * heard / heard.std() + rng.normal(0, 30, heard.shape)).astype(np.int32)
        save(stream(counts, START + timedelta(seconds=INTERVAL_S * number), RATE_HZ), folder / f"{number:04}.mseed")
