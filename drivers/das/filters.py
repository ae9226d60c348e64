"""Linear-phase decimation."""

from __future__ import annotations

from functools import cache

import numpy as np

from processing.jit import jit

_TILE = 1024  # columns summed at a time, to stay in the first-level cache


@cache
def anti_alias(factor: int, half_length: int) -> np.ndarray:
    """A Kaiser-windowed sinc, cut at the new Nyquist frequency, reaching `half_length` output samples either way.

    Kaiser (1974): beta = 0.1102 (A - 8.7) for A = 62 dB. With a half length of 10 the band is flat to 0.8 of the new
    Nyquist frequency, and whatever would fold into that band is 60 dB down.
    """
    lags = np.arange(-half_length * factor, half_length * factor + 1)
    taps = np.sinc(lags / factor) * np.kaiser(len(lags), 0.1102 * (62 - 8.7))
    return (taps / taps.sum()).astype(np.float32)


@jit
def decimate_rows(rows: np.ndarray, taps: np.ndarray, factor: int) -> np.ndarray:
    """Output row k is centred on input row k * factor + len(taps) // 2. Each sum has one fixed order of terms."""
    half = len(taps) // 2
    count = max(0, (rows.shape[0] - len(taps)) // factor + 1)
    out = np.empty((count, rows.shape[1]), np.float32)
    for left in range(0, rows.shape[1], _TILE):
        right = min(left + _TILE, rows.shape[1])
        for k in range(count):
            middle = k * factor + half
            total, centre = out[k, left:right], rows[middle, left:right]
            for i in range(right - left):
                total[i] = taps[half] * centre[i]
            for lag in range(1, half + 1):
                if lag % factor:  # the sinc is zero at the other lags
                    tap, before, after = (
                        taps[half + lag],
                        rows[middle - lag, left:right],
                        rows[middle + lag, left:right],
                    )
                    for i in range(right - left):
                        total[i] += tap * (before[i] + after[i])
    return out


def copy_into(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """In strips where that is a transposition, which NumPy does several times slower in one piece."""
    if abs(source.strides[1]) <= abs(source.strides[0]):
        target[:] = source
    else:
        for left in range(0, source.shape[1], 128):
            target[:, left : left + 128] = source[:, left : left + 128]
    return target
