"""A train as noise at a set of sources, and the record that this gives through a ground's response."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from tools.testbed.flat import REACH_M
from tools.testbed.line import CHANNELS, HZ, LEAD_S, MAINS_HZ, POSITIONS_M, RATE_HZ, TAPS, TOP_HZ, fade

RECORD_S = 40
PEAK_COUNTS, NOISE_COUNTS, HUM_COUNTS = 2e6, 2e3, 1e3  # root mean squares: beside the train, and with no train
_SAMPLES = round(RECORD_S * RATE_HZ)
_BLOCKS = _SAMPLES // TAPS + 2  # the first only rings on into the record
_TIME_S = ((np.arange(_BLOCKS * TAPS) - TAPS) / RATE_HZ + LEAD_S - RECORD_S / 2).astype(np.float32)
_MIDDLE_M = POSITIONS_M.mean()
# Each source stands for the sleepers around it: two beside the line, and more the further they are.
_OUT_M = np.r_[np.arange(0.6, 18, 1.2), np.geomspace(18.6, REACH_M - 20, 28)]
SLEEPERS_M = _MIDDLE_M + np.r_[-_OUT_M[::-1], _OUT_M]
_JOINT_M, _BOGIES_APART_M = -7.0, 9.4


@dataclass(frozen=True)
class Train:
    """Its middle passes the middle of the line half-way through the record. `corner_hz` colours its force."""

    heading: int  # 1 towards the last channel, and -1 towards the first
    speed_m_s: float
    length_m: float
    corner_hz: float

    @classmethod
    def drawn(cls, rng: np.random.Generator, freight: bool = False) -> Train:
        ranges = ((22, 32), (300, 420), (25, 45)) if freight else ((60, 88), (180, 260), (60, 110))
        return cls(int(rng.choice([-1, 1])), *(rng.uniform(*limits) for limits in ranges))

    @property
    def direction(self) -> str:
        return "rightward" if self.heading > 0 else "leftward"

    def on_sleepers(self, joint: bool = False) -> np.ndarray:
        """How hard each of SLEEPERS_M is shaken, by time. Every bogie strikes a `joint` in the rail."""
        from_middle_m = (self.heading * (SLEEPERS_M - _MIDDLE_M)).astype(np.float32)[:, None] - self.speed_m_s * _TIME_S
        under = special.expit((self.length_m / 2 - np.abs(from_middle_m)).clip(-60) / 2)
        share = np.sqrt(np.gradient(SLEEPERS_M)) * fade(np.abs(SLEEPERS_M - _MIDDLE_M), REACH_M / 2, REACH_M)
        if joint:
            nearest = np.abs(SLEEPERS_M - _JOINT_M).argmin()
            under[nearest] *= 1 + 25 * (from_middle_m[nearest] % _BOGIES_APART_M < 0.3)
        return under * share[:, None].astype(np.float32)

    def at_ends(self) -> np.ndarray:
        """The same for a source off each end, which is as loud as the part of the train that is beyond that end."""
        beyond_m = np.array([[-1], [1]]) * self.heading * self.speed_m_s * _TIME_S - _MIDDLE_M
        near_m, far_m = (np.maximum(beyond_m + sign * self.length_m / 2, 0) for sign in (-1, 1))
        return np.sqrt((1 + near_m / 60) ** -4 - (1 + far_m / 60) ** -4).astype(np.float32)


def record(response: np.ndarray, loudness: np.ndarray, train: Train, rng: np.random.Generator) -> np.ndarray:
    """Counts by channel and sample, from a response by frequency, channel and source."""
    forces = (_white(rng, loudness.shape) * loudness).reshape(-1, _BLOCKS, TAPS)
    colour = fade(HZ, 8, 2) * fade(HZ, 0.8 * TOP_HZ, TOP_HZ) / (1 + 1j * HZ / train.corner_hz)
    spectra = fft.rfft(forces, 2 * TAPS)[..., : HZ.size] * colour.astype(np.complex64)
    heard = response @ np.ascontiguousarray(spectra.transpose(2, 0, 1))
    blocks = fft.irfft(np.ascontiguousarray(heard.transpose(1, 2, 0)), 2 * TAPS)
    samples = (blocks[:, 1:, :TAPS] + blocks[:, :-1, TAPS:]).reshape(CHANNELS, -1)[:, :_SAMPLES]
    samples *= PEAK_COUNTS * rng.lognormal(0, 0.2) / samples[:, _SAMPLES // 2 - 750 : _SAMPLES // 2 + 750].std()
    hum = np.sin(2 * np.pi * (MAINS_HZ * np.arange(_SAMPLES) / RATE_HZ + rng.random())).astype(np.float32)
    samples += NOISE_COUNTS * _white(rng, samples.shape)
    samples += rng.normal(0, 2**0.5 * HUM_COUNTS, (CHANNELS, 1)).astype(np.float32) * hum
    return np.rint(samples).astype(np.int32)


def _white(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)
