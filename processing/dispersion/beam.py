"""Peaks of the phase-shift sum against wavenumber, where every peak has the same width: one over the aperture.

The sum is that of Park, Miller and Xia (1998). The tapers, the levelling of amplitudes and the model of a peak's error
are ours, and their constants were tuned on simulated records.

An all-pairs gather of correlations has no phase at zero offset. Its beam can be *anchored* there, by taking the real
part of the sum instead of its size. That doubles the aperture in effect, and so halves the width of a peak.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from processing.dispersion.image import steering

OVERSAMPLING = 8
"""Wavenumbers to the width of a peak."""

MIN_STRENGTH = 0.33
"""The weakest peak that counts, as a share of a lone plane wave's height."""

NOISE_SIGMAS = 3.2
"""A peak must also stand this many standard deviations above what random phases would sum to."""

_UNANCHORED_EXTRA_SIGMAS = 0.4  # the size of a sum has two components for noise to raise
_HIGHEST_THRESHOLD = 0.9  # so that a lone wave passes even on very few traces
_SIDELOBE_MARGIN = 1.5  # a peak must be this many times the strongest peak's sidelobe at its place

_TAPER_START, _TAPER_SLOPE = 0.25, 8  # an unanchored beam's weights rise from the ends, over a tenth of the aperture
_TREND_WIDTHS = 6  # amplitudes are smoothed with a Gaussian of a sixth of the aperture

# A peak's error, in peak widths. What is not this wave pulls the peak aside, and other modes do not average out over
# the traces as noise would. So the error is a factor times the ratio of the remaining amplitude to the wave's own.
_ERROR_ANCHORED, _ERROR_UNANCHORED = 0.07, 0.14
_TOTAL_ENERGY = 1.01  # a hundredth more than there is, so that no error is zero
_ERROR_PER_BLUNTNESS, _MAX_BLUNTNESS = 0.3, 0.5  # a blunt peak may be two modes; this is added in quadrature


class BeamPeaks(NamedTuple):
    """Arrays of one length, sorted by frequency. Wavenumbers and their errors are in cycles a metre.

    `rows` index the frequencies. `strength` (the height) and `sharpness` (the curvature) are 1 for a lone wave.
    """

    rows: np.ndarray
    wavenumbers: np.ndarray
    strength: np.ndarray
    sharpness: np.ndarray
    errors: np.ndarray


class Beam:
    """The phase-shift sum over a set of offsets, from wavenumber 0 to that of two spacings.

    Args:
        offsets: Of the traces, in m.
        length_m: The aperture, plus one spacing.
        spacing_m: The usual step of offset.
        anchored: Whether the phase is known to be zero at zero offset.
    """

    def __init__(self, offsets: tuple[float, ...], length_m: float, spacing_m: float, anchored: bool) -> None:
        offsets_m = np.array(offsets)
        self._anchored = anchored
        self._step = 1 / (OVERSAMPLING * length_m)
        wavenumbers = self._step * np.arange(int(0.5 / spacing_m / self._step) + 3)
        along = (offsets_m - offsets_m.min() + spacing_m / 2) / length_m
        if anchored:  # half of a taper that is centred on zero offset
            taper = np.cos(np.pi / 2 * along)
        else:
            taper = np.minimum(1, _TAPER_SLOPE * np.minimum(along, 1 - along) + _TAPER_START)
        taper = (taper / taper.sum()).astype(np.float32)
        self._centroid = float(taper @ along)
        self._steering = steering(offsets_m, wavenumbers) * taper[:, None]
        self._in_phase = np.stack([self._steering.real, -self._steering.imag], axis=1).reshape(2 * offsets_m.size, -1)
        self._response = np.abs(self._steering.sum(axis=0).real if anchored else self._steering.sum(axis=0))
        sigmas = NOISE_SIGMAS + (0 if anchored else _UNANCHORED_EXTRA_SIGMAS)
        self._threshold = min(max(MIN_STRENGTH, sigmas * float(np.sqrt(np.sum(taper**2) / 2))), _HIGHEST_THRESHOLD)
        nearby = np.exp(-0.5 * (_TREND_WIDTHS * (along[:, None] - along)) ** 2)
        self._smoothing = (nearby / nearby.sum(axis=1, keepdims=True)).astype(np.float32)

    def peaks(self, spectra: np.ndarray, slack: float) -> BeamPeaks:
        """Every peak that is neither noise nor a sidelobe, located between the wavenumbers of the grid.

        Args:
            spectra: (offset, frequency), in single precision.
            slack: An anchored peak is moved by this share of the phase that it leaves unexplained.
        """
        levelled = self._levelled(spectra)
        height = levelled.view(np.float32) @ self._in_phase if self._anchored else np.abs(levelled @ self._steering)
        rows, columns = self._local_maxima(height)

        # The parabola through each maximum and its neighbours. `shift` is in steps of the grid.
        before, top, after = (height[rows, columns + i].astype(float) for i in (-1, 0, 1))
        shift = 0.5 * (before - after) / (before - 2 * top + after)
        strength = top - 0.25 * (before - after) * shift
        sharpness = (2 * top - before - after) / (top * 2 * (1 - self._response[1]))
        if self._anchored and slack:
            phase = np.angle(np.einsum("px,xp->p", levelled[rows], self._steering[:, columns]))
            shift += slack * (shift + phase * OVERSAMPLING / (2 * np.pi * self._centroid))

        strongest = height.argmax(axis=1)[rows]
        apart = np.abs(columns - strongest)
        real = (apart == 0) | (top > _SIDELOBE_MARGIN * height[rows, strongest] * self._response[apart])
        found = (rows, (columns + shift) * self._step, strength, sharpness, self._errors(strength, sharpness))
        return BeamPeaks(*(values[real] for values in found))

    def _levelled(self, spectra: np.ndarray) -> np.ndarray:
        """(frequency, offset) spectra, without each trace's gain and without the trend of amplitude with offset.

        Levelling only the trend keeps the beats between modes. Unit amplitudes would turn those into false ridges.
        """
        amplitude = np.abs(spectra)
        gain = 1 / (amplitude.mean(axis=1, keepdims=True) + 1e-30)
        trend = np.sqrt(self._smoothing @ (amplitude * gain) ** 2)
        return np.ascontiguousarray((spectra * (gain / (trend + 1e-12))).T)

    def _local_maxima(self, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns of the maxima above the threshold, leaving out the first and the last column."""
        flat, width = height.ravel(), height.shape[1]
        middle = flat[1:-1]
        found = np.flatnonzero((middle > self._threshold) & (middle > flat[:-2]) & (middle >= flat[2:]))
        rows, before = np.divmod(found, width)
        inside = before < width - 2
        return rows[inside], before[inside] + 1

    def _errors(self, strength: np.ndarray, sharpness: np.ndarray) -> np.ndarray:
        factor = _ERROR_ANCHORED if self._anchored else _ERROR_UNANCHORED
        interference = factor * np.sqrt(_TOTAL_ENERGY - np.minimum(strength, 1) ** 2) / strength
        bluntness = _ERROR_PER_BLUNTNESS * np.clip(1 - sharpness, 0, _MAX_BLUNTNESS)
        return np.hypot(interference, bluntness) * OVERSAMPLING * self._step
