"""Mains hum, measured where the record is quiet and carried over to where it is loud.

A notch would take the ground's signal with the hum, and leave a fixed feature in the spectrum that holds dv/v back.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from processing.jit import jit
from processing.passage.envelope import Envelope, median
from processing.recipe import Recipe

BLOCK_S = 0.5
SPIKE_DB = 12.0  # a block this far over what is usual for its channel is not used
WANDER_RAD_S = 0.01  # how fast the fundamental's phase may stray from a steady tone's

_NYQUIST_CLEARANCE_HZ = 4  # a harmonic any nearer could not be told from its alias within one block
_FEWEST_BLOCKS = 4
_LONG_LAG = 8  # blocks, over which a tone's frequency is refined


@lru_cache(maxsize=16)
def _probes(rate_hz: float, mains_hz: float, top_hz: float, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The harmonics, and the (2 x harmonic, time) rows that give a block's complex amplitude at each."""
    harmonics_hz = mains_hz * np.arange(1, int(min(top_hz, rate_hz / 2 - _NYQUIST_CLEARANCE_HZ) / mains_hz) + 1)
    window = np.hanning(length + 2)[1:-1, None]
    probes = window * np.exp(-2j * np.pi * np.outer(np.arange(length) / rate_hz, harmonics_hz))
    probes -= window * probes.sum(axis=0) / window.sum()  # blind to an offset
    return harmonics_hz, np.ascontiguousarray((2 * probes / window.sum()).astype(np.complex64).view(np.float32).T)


def fit_hum(
    samples: np.ndarray, envelope: Envelope, scales: np.ndarray, starts: np.ndarray, length: int, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """The hum in each segment: a mean of all blocks' tones, in which quiet and nearby blocks count most.

    Args:
        samples: (channel, time), NaN where missing.
        envelope: Their levels.
        scales: (channel,), what each channel's samples are multiplied by.
        starts: The first sample of each segment.
        length: Samples in a segment.
        recipe: The array and the processing settings.

    Returns:
        (segment, channel, term) amplitudes in scaled units, and the (term, time) waves that they multiply. Each
        harmonic has two terms.
    """
    rate_hz, channels = recipe.rate_hz, samples.shape[0]
    frames = max(1, round(BLOCK_S / envelope.frame_s))
    block = frames * envelope.frame
    blocks = samples.shape[1] // block
    if not 0 < recipe.mains_hz <= min(recipe.top_hz, rate_hz / 2 - _NYQUIST_CLEARANCE_HZ) or blocks < _FEWEST_BLOCKS:
        return np.zeros((starts.size, channels, 0), np.float32), np.zeros((0, length), np.float32)
    harmonics_hz, probes = _probes(rate_hz, recipe.mains_hz, recipe.top_hz, block)
    tones = np.empty((harmonics_hz.size, channels, blocks), np.complex64)
    _demodulate(samples, scales, probes, tones)
    blocks_db = envelope.level_db[: blocks * frames].reshape(blocks, frames).max(axis=1)
    excess_db = (
        np.fmax.reduce([envelope.channels_db[:, i : blocks * frames : frames] for i in range(frames)]) - blocks_db
    )
    known = (np.abs(tones).max(axis=0) < 1e9) & (excess_db < median(excess_db)[:, None] + SPIKE_DB)
    tones[:, ~known] = 0
    # The variance that everything but hum gives to one block's amplitude.
    noise = 10 ** (blocks_db.astype(np.float64) / 10) * 8 / block
    times_s = np.arange(blocks) * block / rate_hz
    found_hz, power = _steady_tones(tones, noise, harmonics_hz, block / rate_hz)

    apart_s = starts[:, None] / rate_hz - times_s  # (segment, block)
    stray = (
        WANDER_RAD_S * (harmonics_hz / recipe.mains_hz)[:, None, None] * (apart_s + (length - block) / 2 / rate_hz)
    ) ** 2
    weights = (1 / (noise + power[:, None, None] * stray)).astype(np.float32).transpose(0, 2, 1)
    forward = np.exp(2j * np.pi * found_hz[:, None] * starts / rate_hz)[:, None, :]
    back = np.exp(-2j * np.pi * (found_hz[:, None] * times_s + (found_hz - harmonics_hz)[:, None] * times_s[1] / 2))
    carried = (weights * back[:, :, None] * forward).astype(np.complex64)
    amplitudes = tones @ carried / (known.astype(np.float32) @ weights + np.float32(1e-20))
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length) / rate_hz, found_hz)).astype(np.complex64)
    return (
        np.ascontiguousarray(amplitudes.transpose(2, 1, 0)).view(np.float32),
        np.ascontiguousarray(waves.view(np.float32).T),
    )


@jit(fastmath={"reassoc", "contract"})
def _demodulate(samples: np.ndarray, scales: np.ndarray, probes: np.ndarray, tones: np.ndarray) -> None:
    """Fill in the (harmonic, channel, block) amplitudes; NaN where a sample is missing."""
    length = probes.shape[1]
    for channel in range(tones.shape[1]):
        for block in range(tones.shape[2]):
            row = samples[channel, block * length : (block + 1) * length]
            for harmonic in range(tones.shape[0]):
                cosine, sine = probes[2 * harmonic], probes[2 * harmonic + 1]
                real, imaginary = np.float32(0), np.float32(0)
                for i in range(length):
                    real += row[i] * cosine[i]
                    imaginary += row[i] * sine[i]
                tones[harmonic, channel, block] = complex(real * scales[channel], imaginary * scales[channel])


def _steady_tones(
    tones: np.ndarray, noise: np.ndarray, harmonics_hz: np.ndarray, block_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each harmonic's true frequency and mean power, from how its phase advances between blocks."""
    found_hz = harmonics_hz
    for lag in (1, min(_LONG_LAG, noise.size // 3)):
        weights = 1 / (noise[lag:] + noise[:-lag]) ** 2
        advance = (tones[:, :, lag:] * tones[:, :, :-lag].conj()).mean(axis=1) @ (weights / weights.sum())
        turn = 2 * np.pi * lag * block_s
        found_hz = found_hz + np.angle(advance * np.exp(-1j * turn * found_hz)) / turn
    return found_hz, np.abs(advance)
