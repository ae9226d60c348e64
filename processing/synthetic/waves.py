"""What a sensor beside the track records of one blow on a sleeper: a sum of damped Rayleigh modes.

Far-field modal summation (Aki and Richards, 2002, section 7.4). Body waves and leaking modes are left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import fft

from processing.ground.forward.rayleigh import strengths
from processing.ground.model import Ground

REACH_M = 200.0  # a blow fades out towards this distance
RING_S = 2.0  # and within this time
LEAD_S = 0.1  # room for the wavelet's front, which the band's edges spread to before the arrival
BLOCK_RINGS = 4
MODES = 8
_SLEEPER_M = 0.15  # half-width of the loaded patch, which weakens the shortest waves


@dataclass(frozen=True)
class Sensing:
    """Geophones record vertical velocity; a fibre records strain rate along the line, averaged over its gauge."""

    rate_hz: float = 500.0
    sensor: Literal["geophone", "das"] = "geophone"
    gauge_length_m: float = 0.0
    offset_m: float = 2.5  # from the track to the line
    damping: float = 0.02

    @cached_property
    def ring(self) -> int:
        """Samples in the response to one blow."""
        return int(fft.next_fast_len(round(RING_S * self.rate_hz), real=True))

    @property
    def block(self) -> int:
        """Samples in one transform: the blows of `hop` samples, and the ringing of the last."""
        return BLOCK_RINGS * self.ring

    @property
    def hop(self) -> int:
        """Samples from one block to the next, which leaves room for a wave to ring out."""
        return self.block - self.ring

    @property
    def lead(self) -> int:
        """`LEAD_S` in samples."""
        return round(LEAD_S * self.rate_hz)

    @cached_property
    def ring_hz(self) -> np.ndarray:
        """The frequencies at which the modes are worked out."""
        step_hz = self.rate_hz / self.ring
        return step_hz * np.arange(1, int(min(160.0, 0.42 * self.rate_hz) / step_hz))

    @cached_property
    def block_hz(self) -> np.ndarray:
        """The finer frequencies of a block's spectrum."""
        return np.arange(BLOCK_RINGS * (self.ring_hz.size + 1)) * (self.rate_hz / self.block)


@dataclass(frozen=True, eq=False)
class Modes:
    """(mode, frequency) on `Sensing.ring_hz`. Where a mode does not exist, all three are zero."""

    wavenumber: np.ndarray  # rad/m; the imaginary part is negative, and is the loss
    group_slowness_s_m: np.ndarray
    amplitude: np.ndarray


def modes_of(ground: Ground, sensing: Sensing) -> Modes:
    """A ground's modes, as these sensors would record them."""
    hz = sensing.ring_hz
    found = strengths(ground, hz, MODES)
    omega = 2 * np.pi * hz
    slowness = np.nan_to_num(1 / found.velocity_m_s.T)
    group_slowness = np.nan_to_num(1 / np.abs(found.group_velocity_m_s.T))
    amplitude = np.nan_to_num(found.strain if sensing.sensor == "das" else found.vertical_m).T * omega
    amplitude *= (
        np.exp(-0.5 * (omega * slowness * _SLEEPER_M) ** 2) * _ramp(hz, 2, 7) * _ramp(hz, hz[-1], 0.88 * hz[-1])
    )
    # With one damping ratio for all layers, a wave's loss goes by its travel time, and so by its group velocity.
    return Modes(omega * (slowness - 1j * sensing.damping * group_slowness), group_slowness, amplitude)


def response(
    modes: Modes,
    sensing: Sensing,
    along_m: np.ndarray,
    which: Sequence[int] = range(MODES),
    turn: np.ndarray | None = None,
) -> np.ndarray:
    """(distance along the track, frequency of `block_hz`), `lead` samples late.

    `turn` is (mode, frequency): a phase in radians by which each mode is held back on top of that.
    """
    distance_m = np.hypot(along_m, sensing.offset_m).astype(np.float32)[:, None]
    cosine = np.abs(along_m).astype(np.float32)[:, None] / distance_m
    ring_s = sensing.ring / sensing.rate_hz
    total = np.zeros((along_m.size, sensing.ring_hz.size + 1), np.complex64)
    for mode in which:
        live = np.flatnonzero(modes.amplitude[mode])
        k = modes.wavenumber[mode, live].astype(np.complex64)
        size = modes.amplitude[mode, live].astype(np.float32) * np.exp(k.imag * distance_m)
        # Whatever would arrive after the end would wrap round to the start.
        size *= _ramp(distance_m * modes.group_slowness_s_m[mode, live].astype(np.float32), 0.9 * ring_s, 0.65 * ring_s)
        if sensing.sensor == "das":
            size *= cosine**2 * np.sinc(k.real * cosine * np.float32(sensing.gauge_length_m / (2 * np.pi)))
        phase = k.real * distance_m + (0 if turn is None else turn[mode, live].astype(np.float32))
        total[:, live + 1] += size * (np.cos(phase) - 1j * np.sin(phase))
    total *= _ramp(np.abs(along_m), REACH_M, 0.7 * REACH_M).astype(np.float32)[:, None] / np.sqrt(distance_m)
    total[:, 1:] *= np.exp(-2j * np.pi * sensing.ring_hz * sensing.lead / sensing.rate_hz).astype(np.complex64)

    # The band is all that needs sampling, however fast the recorder runs.
    length = fft.next_fast_len(2 * total.shape[1], real=True)
    share = np.arange(length, dtype=np.float32) / length
    pulse = fft.irfft(total, length) * _ramp(share, 0, 0.01) * _ramp(share, 1, 0.95)
    return np.ascontiguousarray(fft.rfft(pulse, BLOCK_RINGS * length)[:, : sensing.block_hz.size])


def _ramp(values: np.ndarray, zero_at: float, one_at: float) -> np.ndarray:
    """A smooth step."""
    share = np.clip((values - float(zero_at)) / float(one_at - zero_at), 0, 1)
    return share * share * (3 - 2 * share)
