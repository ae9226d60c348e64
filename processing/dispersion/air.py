"""Finding the sound of a train in air, and taking it out of the gathers.

Geophones hear it, and where the ground's own short waves are weak it is the strongest wave. Its speed follows the
air's temperature, by 5 % between summer and winter, which would pass for a change of the top layers. It is told from
the ground by having one speed at every frequency. The method is ours.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, ndimage

from processing.passage.neighbours import pair_grid
from processing.recipe import Recipe
from processing.stack import Gather, Side, Sums, phase_weighted

SOUND_M_S = (315.0, 360.0)  # 331.3 * sqrt(1 + T / 273.15), from -26 to +49 degrees Celsius

# The rest were chosen on real hammer shots and rough ground, driven by simulated trains with and without their sound.
_FEWEST_WAVELENGTHS = 3  # along the array; with fewer, its speed cannot be told from a slow wave's in the ground
_LEAST_BEAM = 0.25  # of a pure wave's, for a ridge to count at a frequency
_SAME_SPEED = 0.01  # how closely a ridge must keep to one speed
_LEAST_SHARE = 0.25  # of the frequencies at which it could be told, at which it must stand
_GAPS_HZ = 12.0  # axles repeat, so the ground is loud only in lines, and the air shows between them
_LEFT_OVER = 0.02  # of its amplitude, at any speed that it can have


@dataclass(frozen=True, eq=False)
class Air:
    """The sound that a stack holds. `heard` is 1 at each of `hz` at which it is taken out, and 0 elsewhere."""

    speed_m_s: float
    hz: np.ndarray
    heard: np.ndarray
    recipe: Recipe
    _bases: dict[bytes, list[tuple[int, np.ndarray, np.ndarray]]] = field(default_factory=dict)

    def out_of(self, sums: Sums) -> Sums:
        """The sums without it. A pair of channels cannot tell two waves apart, so those lose the frequencies whole."""
        traces = np.array([self._filtered(*side) for side in zip(sums.traces, sums.counts, strict=True)])
        clear = np.interp(pair_grid(self.recipe).hz, self.hz, self.heard) == 0
        fits = sums.neighbours is not None and sums.neighbours.shape[2] == clear.size
        return replace(sums, traces=traces, neighbours=sums.neighbours * clear if fits else None)

    def out_of_gather(self, gather: Gather) -> Gather:
        """The same for a stack that is about to be picked."""
        return replace(gather, traces=self._filtered(gather.traces, np.minimum(gather.counts, 1)))

    def _filtered(self, traces: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """At each frequency, take away the waves with any speed of sound that fit the (offset, lag) sums best."""
        present = counts > 0
        if present.sum() < 2:
            return traces
        if present.tobytes() not in self._bases:
            if len(self._bases) > 2:  # one for each side and one for both are all that a window needs
                self._bases.clear()
            self._bases[present.tobytes()] = self._fan(present)
        scale = np.maximum(counts, 1).astype(np.float32)[:, None]
        spectra = fft.rfft(traces / scale)
        for index, waves, fit in self._bases[present.tobytes()]:
            spectra[:, index] -= waves @ (fit @ spectra[:, index])
        return (fft.irfft(spectra, traces.shape[1]) * scale * present[:, None]).astype(np.float32)

    def _fan(self, present: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each filtered frequency: a few waves that span all speeds of sound, and the fit of their sizes."""
        root = np.sqrt(_weights(present))
        delays_s = np.outer(self.recipe.spacing_m * np.arange(present.size), 1 / np.linspace(*SOUND_M_S, 9))
        found = []
        for index in np.flatnonzero(self.heard).tolist():
            fan = np.exp(-2j * np.pi * self.hz[index] * delays_s)
            left, sizes, right = np.linalg.svd(root[:, None] * fan, full_matrices=False)
            kept = sizes > _LEFT_OVER * sizes[0]
            found.append((index, fan @ right[kept].conj().T / sizes[kept], left[:, kept].conj().T * root))
        return found


def ground_gather(sums: Sums, recipe: Recipe, air: Air | None, side: Side | None = None) -> Gather:
    """The phase-weighted stack as it is picked: without the sound in air, if there is any."""
    gather = phase_weighted(sums, recipe.power, side)
    return gather if air is None else air.out_of_gather(gather)


def find_air(sums: Sums, recipe: Recipe) -> Air | None:
    """The sound in this stack, or None if it has no ridge that keeps to one speed of sound."""
    hz = fft.rfftfreq(sums.traces.shape[2], 1 / sums.rate_hz)
    told = (hz * recipe.aperture_m > _FEWEST_WAVELENGTHS * SOUND_M_S[1]) & (hz > recipe.min_hz) & (hz < recipe.max_hz)
    told &= 2 * hz * recipe.spacing_m < SOUND_M_S[0]
    counts = sums.counts.sum(axis=0)
    if recipe.tracked or not told.any() or hz[told].max() < 1.5 * hz[told].min():
        return None
    spectra = fft.rfft(sums.traces.sum(axis=0) / np.maximum(counts, 1)[:, None])
    spectra *= _weights(counts > 0)[:, None] * np.exp(-2j * np.pi * hz * sums.first_lag_s)
    speeds_m_s = np.exp(np.arange(math.log(0.95 * SOUND_M_S[0]), math.log(1.05 * SOUND_M_S[1]), _SAME_SPEED))
    # The offsets are even, so each beam is a polynomial in the phase step from one to the next.
    steps = np.exp(2j * np.pi * np.outer(sums.spacing_m / speeds_m_s, hz))
    beam = np.polynomial.polynomial.polyval(steps, spectra, tensor=False).real / (np.abs(spectra).sum(axis=0) + 1e-30)
    crest = (beam == beam.max(axis=0)) & (beam > _LEAST_BEAM) & told
    crest[[0, -1]] = False
    near = ndimage.maximum_filter1d(crest, 3, axis=0)
    best = int(np.argmax(near.sum(axis=1) + crest.sum(axis=1)))
    # A ground that is as fast as sound, and does not disperse, is the strongest wave at low frequencies as well.
    low = (hz > recipe.min_hz) & (hz < hz[told].min())
    is_ground = low.any() and np.median(beam[best, low]) > 1 - _LEAST_BEAM / 2
    if near[best].sum() < _LEAST_SHARE * told.sum() or is_ground:
        return None
    heard = ndimage.binary_closing(near[best], np.ones(math.ceil(_GAPS_HZ / hz[1]), bool)) | near[best]
    heard[hz > hz[told].max()] = heard[told][-1]
    return Air(float(speeds_m_s[best]), hz, heard.astype(float), recipe)


def _weights(present: np.ndarray) -> np.ndarray:
    """By offset, as the number of pairs falls. Offset 0 holds each channel's own noise."""
    return present * (1 - np.arange(present.size) / present.size) * (np.arange(present.size) > 0)
