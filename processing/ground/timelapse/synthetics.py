"""The sums that trains of usual quality would give on a ground, to judge an array before it is laid."""

from __future__ import annotations

import numpy as np
from scipy import fft

from processing.ground.inversion import fit
from processing.ground.model import Ground, Sensor
from processing.recipe import Recipe
from processing.stack import Sums

# How one train differs from the next, as found on simulated trains.
_NOISE = 0.25  # at each offset and frequency, against a unit plane wave
_FLICKER = 0.5  # of the logarithm of each mode's power
_WANDER = 0.03  # of each wavenumber, in units of the array's resolution; far more for waves as long as the array
_STRAY = 0.004  # of each wavenumber, however long the array


def usual_trains(ground: Ground, path: np.ndarray, recipe: Recipe, count: int, seed: int = 0) -> list[Sums]:
    """The sums of `count` trains: the ground's strongest modes as plane waves, with a usual train's flicker and noise.

    `path` holds the nuisance parameters, as one row of `Posterior.nuisance`.
    """
    rng, rate_hz = np.random.default_rng(seed), 2.5 * recipe.max_hz
    size = fft.next_fast_len(min(max(round(1.2 * recipe.max_lag_s * rate_hz), 64), 1024), real=True)
    hz, lead = fft.rfftfreq(size, 1 / rate_hz), size // 6
    band = (hz > 0) & (hz < 1.1 * recipe.max_hz)
    lines = fit.modal_spectrum(ground.table, path, hz[band], Sensor.of(recipe))[:, :4]
    wavenumbers, width = lines[..., fit.WAVENUMBER], 2 * np.pi / (recipe.offsets * recipe.spacing_m)
    wander = _WANDER * width * (1 + (3 * width / np.maximum(wavenumbers, width)) ** 2)
    wander = np.hypot(wander, _STRAY * wavenumbers)
    trains = []
    for _ in range(count):
        waves = lines[..., fit.SHARE] * np.exp(_FLICKER * rng.standard_normal((2, *wander.shape))) + 0j
        turn = np.exp(-1j * recipe.spacing_m * (wavenumbers + wander * rng.standard_normal(waves.shape)))
        spectra = np.zeros((2, recipe.offsets, hz.size), np.complex64)
        noise = _NOISE * rng.standard_normal((recipe.offsets, *waves.shape[:2], 2)).view(complex)[..., 0]
        for offset in range(recipe.offsets):
            spectra[:, offset, band] = waves.sum(axis=2) + noise[offset]
            waves *= turn
        traces = np.roll(fft.irfft(spectra, size), lead, axis=2)
        counts = np.ones(traces.shape[:2], np.int64)
        trains.append(
            Sums(traces, np.ones(traces.shape, np.complex64), counts, recipe.spacing_m, rate_hz, -lead / rate_hz)
        )
    return trains
