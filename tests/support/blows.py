"""Hammer records of one mode with a known dispersion, and traffic to lay over them."""

import numpy as np

from processing.survey.shots import Shot
from tests.support.gathers import dispersive, line

RECIPE = line(48, 0.5)


def shot(
    source_m,
    header_m=None,
    blow_s=0.02,
    first_s=-0.02,
    rate_hz=1000.0,
    noise=0.01,
    hum=0.0,
    seed=0,
    recipe=RECIPE,
    velocity=dispersive,
    top_hz=np.inf,
):
    rng = np.random.default_rng(seed)
    offsets_m = np.abs(np.array(recipe.positions_m) - source_m)
    hz = np.fft.rfftfreq(round(2 * rate_hz), 1 / rate_hz)
    delays_s = blow_s + offsets_m[:, None] / velocity(hz)
    traces = np.fft.irfft(1j * hz * np.exp(-((hz / 70) ** 2) - (hz / top_hz) ** 20 - 2j * np.pi * hz * delays_s))
    traces = (traces / traces.max() + rng.normal(0, noise, traces.shape)) / (1 + offsets_m[:, None])
    traces += 3 + hum * np.sin(100 * np.pi * np.arange(traces.shape[1]) / rate_hz)
    return Shot("shot", traces, rate_hz, first_s, header_m)


def traffic(seed, top_hz=30):
    """Two seconds of noise of unit size, which runs along `RECIPE`'s array from the left."""
    hz = np.fft.rfftfreq(2000, 1e-3)
    phases = np.random.default_rng(seed).random(hz.size) - np.outer(RECIPE.positions_m, hz / dispersive(hz))
    traces = np.fft.irfft(np.exp(2j * np.pi * phases) * ((hz > 8) & (hz < top_hz)))
    return traces / traces.std()
