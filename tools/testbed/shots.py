"""A shot from each end of the line as the ground's response, and changes that are laid on it afterwards."""

from __future__ import annotations

import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
import obspy
from scipy import ndimage, signal

from tools.testbed.line import HZ, LEAD_S, MAINS_HZ, POSITIONS_M, RATE_HZ, SPACING_M, fade

_TRIGGER_S, _LENGTH_S = 0.02, 0.7  # of the real shots: when the hammer falls, and how much is kept after that


def read_shots(forward: Path, reverse: Path) -> np.ndarray:
    """Two real SEG-2 shots by end, channel and sample, with the levels that a distant source would give them."""
    with warnings.catch_warnings(action="ignore"):  # ObsPy warns of every header that it does not know
        streams = [obspy.read(path, "SEG2") for path in (forward, reverse)]
    traces = signal.detrend(np.array([[trace.data for trace in stream] for stream in streams], float))
    traces = signal.resample_poly(traces, 1, round(streams[0][0].stats.sampling_rate / RATE_HZ), axis=-1)
    traces = np.array([_without_hum(shot) for shot in traces])[..., : round(_LENGTH_S * RATE_HZ)]
    time_s = np.arange(traces.shape[-1]) / RATE_HZ
    traces *= fade(time_s, 0.6 * time_s[-1], time_s[-1]) * fade(time_s, _TRIGGER_S / 2, 0)
    spreading = np.sqrt(1 + np.array([POSITIONS_M, POSITIONS_M[::-1]]) / 20)
    traces /= traces.std(axis=-1, keepdims=True) * spreading[..., None]
    return np.pad(traces, ((0, 0), (0, 0), (round((LEAD_S - _TRIGGER_S) * RATE_HZ), 0)))


def _without_hum(shot: np.ndarray) -> np.ndarray:
    """Hum is no response of the ground. It is fitted where the shot has died away, at the frequency that fits best."""
    time_s = np.arange(shot.shape[-1]) / RATE_HZ
    late, fits = time_s > _LENGTH_S, []
    for hz in MAINS_HZ + np.arange(-0.1, 0.1, 0.005):
        phases = 2 * np.pi * hz * np.outer([1, 2, 3], time_s)
        tones = np.vstack([np.cos(phases), np.sin(phases)])
        fits.append(shot - shot[:, late] @ np.linalg.pinv(tones[:, late]) @ tones)
    return min(fits, key=lambda rest: rest[:, late].var())


def spectra(traces: np.ndarray, damping: float = 0.0, factor: float = 1.0) -> np.ndarray:
    """By end, channel and frequency, with that much more damping, in ground that is `factor` times as fast throughout.

    Both are exact for a uniform change: they only move the frequency at which the shots are transformed.
    """
    return traces.astype(np.float32) @ _transform(traces.shape[-1], damping, factor)


@lru_cache(2)
def _transform(samples: int, damping: float, factor: float) -> np.ndarray:
    since_s = np.arange(samples)[:, None] / RATE_HZ - LEAD_S
    phase, loss = HZ * (LEAD_S + since_s / factor), damping * HZ * since_s.clip(0)
    return np.exp(-2 * np.pi * (1j * phase + loss)).astype(np.complex64)


def changed(response: np.ndarray, factors: np.ndarray, kernels: np.ndarray, beyond_m: float = 0.0) -> np.ndarray:
    """The spectra when the velocities are multiplied by `factors`, by layer and channel.

    In slower ground, each frequency does what a higher one did before. That is exact for a change of all layers alike,
    in every mode at once. Otherwise each frequency takes the layers by their `kernels`, and each channel the mean along
    its path from a source `beyond_m` the end. Nothing is scattered, and no mode gives way to another, so a large change
    is right in kind but only roughly in size.
    """
    slower = np.exp(-np.log(factors).T @ (kernels / kernels.sum(axis=0)))
    outside, passed = beyond_m / SPACING_M, np.arange(len(slower))[:, None] + 0.5
    lead, moved = np.exp(-2j * np.pi * HZ * LEAD_S), np.empty(response.shape, np.complex64)
    for end, order in enumerate((slice(None), slice(None, None, -1))):
        along = slower[order]
        path = (outside * along.mean(axis=0) + along.cumsum(axis=0) - along / 2) / (outside + passed)
        places = np.broadcast_arrays(np.arange(len(path))[:, None], path[order] * HZ / HZ[1])
        moved[end] = ndimage.map_coordinates(response[end] / lead, places) * lead
    return moved
