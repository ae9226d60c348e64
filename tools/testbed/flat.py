"""The full elastic wavefield of flat layers under a vertical force, with no search for modes.

The surface's response at each wavenumber follows from carrying the half-space's impedance up through the beds. The sum
over wavenumbers is taken at a complex frequency, which damps the waves that would wrap around (Bouchon, 1981).
"""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage, special

from tools.testbed.ground import LAYERS, Profile
from tools.testbed.line import DAMPING, HZ, LEAD_S, POSITIONS_M, RATE_HZ, TAPS, TOP_HZ, fade

REACH_M = 260.0  # from a sleeper to a sensor
_PERIOD_M = 3 * REACH_M  # at which the discrete wavenumbers repeat the source
_DECAY_PER_S = 1.5
_RADII_M = np.r_[np.arange(0, 40, 0.04), np.arange(40, REACH_M + 1, 0.15)]  # short waves die within the fine part


def _times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of 2 × 2 matrices, whose rows and columns are the first two axes."""
    return a[:, :1] * b[:1] + a[:, 1:] * b[1:]


def _inverse(m: np.ndarray) -> np.ndarray:
    return np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]]) * (1 / (m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]))


def compliance(profile: Profile, omega: complex | np.ndarray, k: np.ndarray, damping: float) -> np.ndarray:
    """The surface's radial and downward displacement under a unit pressure of wavenumber `k`."""
    wet, loss, impedance = profile.soaked(), 1 + 2j * damping, None
    k = k + 0 * omega
    for h, vp, vs, density in np.transpose([wet.thickness_m, wet.vp_m_s, wet.vs_m_s, wet.density_kg_m3])[::-1]:
        a, b = (np.sqrt(k**2 - omega**2 / (v**2 * loss)) for v in (vp, vs))
        mu = density * vs**2 * loss
        g, ka, kb = mu * (k**2 + b**2), 2 * mu * k * a, 2 * mu * k * b
        # The columns are a P and an S wave. The rows are horizontal and vertical: motion, or traction on a level plane.
        motion, traction = np.array([[-k, b], [-a, k]]), np.array([[ka, -g], [g, -kb]])
        if impedance is not None:
            motion_up, traction_up = np.array([[-k, -b], [a, k]]), np.array([[-ka, -g], [g, kb]])
            echo = _times(_inverse(_times(impedance, motion_up) - traction_up), traction - _times(impedance, motion))
            crossing = np.exp(-h * np.array([a, b]))
            echo *= crossing[:, None] * crossing
            motion, traction = motion + _times(motion_up, echo), traction + _times(traction_up, echo)
        impedance = _times(traction, _inverse(motion))
    return -_inverse(impedance)[:, 1]


class Wavefield:
    """The surface's velocity after a blow, by distance and time: vertical, or radial for a fibre."""

    def __init__(self, profile: Profile, damping: float = DAMPING, gauge_m: float = 0.0) -> None:
        hz = HZ[::2]
        omega = 2 * np.pi * hz - 1j * _DECAY_PER_S
        # No wave is slower than 0.85 Vs. What lies beyond is the static dent near the load, and is faded out.
        last_wave = 2 * np.pi * hz / (0.85 * profile.vs_m_s.min())
        k = np.arange(0, last_wave[-1] + 3, 2 * np.pi / _PERIOD_M)
        weighted = np.zeros((hz.size, k.size), np.complex64)
        for row, edge in enumerate(last_wave):
            own = k[k < edge + 3]
            motion = compliance(profile, omega[row], own, damping)[0 if gauge_m else 1]
            weighted[row, : own.size] = motion * own * fade(own, edge + 0.5, edge + 3)
        bessel = (special.j1 if gauge_m else special.j0)(np.outer(_RADII_M, k).astype(np.float32))
        spectra = bessel @ weighted.real.T + 1j * (bessel @ weighted.imag.T)
        spectra = spectra * 1j * omega * np.exp(-1j * omega * LEAD_S) * fade(hz, 0.8 * TOP_HZ, TOP_HZ) / _PERIOD_M
        time_s = np.arange(TAPS) / RATE_HZ
        restored = np.exp(_DECAY_PER_S * time_s) * fade(time_s, 1.6, 1.95)
        self._traces, self._gauge_m = (fft.irfft(spectra, TAPS) * restored).astype(np.float32), gauge_m

    def response(self, sleepers_m: np.ndarray, track_m: float, positions_m: np.ndarray = POSITIONS_M) -> np.ndarray:
        """By sleeper, channel and frequency, from a track that is `track_m` to one side. A fibre gives strain rate."""
        along_m = positions_m - sleepers_m[:, None]
        if self._gauge_m:
            ends = along_m + np.array([0.5, -0.5])[:, None, None] * self._gauge_m
            ahead, behind = self._at(np.hypot(ends, track_m)) * (ends / np.hypot(ends, track_m))[..., None]
            traces = ((ahead - behind) / self._gauge_m).astype(np.float32)
        else:
            traces = self._at(np.hypot(along_m, track_m))
        return fft.rfft(traces, 2 * TAPS)[..., : HZ.size]

    def _at(self, radii_m: np.ndarray) -> np.ndarray:
        rows, shares = np.divmod(np.interp(radii_m, _RADII_M, np.arange(_RADII_M.size)), 1)
        rows, shares = rows.astype(int), shares.astype(np.float32)[..., None]
        return self._traces[rows] * (1 - shares) + self._traces[rows + 1] * shares


def sensitivity(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, the wavenumber of the strongest waves; and by layer, their d ln c / d ln v.

    It is the shift of the ridges of the compliance when one layer is made a little slower, weighted by their strength.
    """
    hz, step = np.geomspace(4, TOP_HZ, 48), 0.003
    log_slowness = np.linspace(np.log(0.7 / profile.vs_m_s.max()), np.log(1.3 / profile.vs_m_s.min()), 400)
    omega = 2 * np.pi * hz[:, None]
    k = omega * np.exp(log_slowness)

    def ridges(factors: dict[str, float]) -> np.ndarray:
        return np.abs(compliance(profile.scaled(factors), omega, k, 1.5 * DAMPING)[1].imag)

    before = ridges({})
    slope = np.gradient(before, log_slowness, axis=1)
    weights = (slope**2).sum(axis=1)
    shifts = [((before - ridges({name: np.exp(-step)})) * slope).sum(axis=1) / weights / step for name in LAYERS]
    slowness = np.exp((slope**2 @ log_slowness) / weights)
    slowness, *kernels = (np.interp(HZ, hz, ndimage.gaussian_filter1d(row, 1.0)) for row in (slowness, *shifts))
    return 2 * np.pi * HZ * slowness, np.maximum(kernels, 0)
