"""Records, and the passages that the detector and the measurement find in them."""

from functools import lru_cache

import numpy as np
import obspy

from processing.passage.detect import Detector, levels
from processing.passage.measure import measure_passage
from processing.recipe import make_recipe
from tests.support import reference

RATE_HZ = 500.0
TIME_S = np.arange(20_000) / RATE_HZ


def line(channels=96, spacing_m=0.25, rate_hz=RATE_HZ, **settings):
    return make_recipe(tuple(spacing_m * i for i in range(channels)), spacing_m, rate_hz, **settings)


@lru_cache(16)
def _record(name, number):
    path = reference.records(name) / "records" / f"{number:04}.mseed"
    return np.array([trace.data for trace in obspy.read(path, "MSEED").sort()], np.float32)


def record(name, number=0):
    return _record(name, number).copy()


def spans(samples, recipe, windows=None, first_page=0):
    detector = Detector(windows or [slice(0, len(samples))], recipe)
    page, found = 4 * round(recipe.rate_hz / 4), []
    for index in range(first_page, samples.shape[1] // page):
        cut = samples[:, index * page : (index + 1) * page]
        found += detector.push(index, levels(cut, recipe.rate_hz, recipe.mains_hz))
    return found + detector.flush()


def passages(samples, recipe, skew_s=None):
    found = (measure_passage(samples[:, s.start : s.stop], s, recipe, skew_s) for s in spans(samples, recipe))
    return [passage for passage in found if passage]


def delayed(samples, delays_s):
    hz = np.fft.rfftfreq(samples.shape[-1], 1 / RATE_HZ)
    turn = np.exp(-2j * np.pi * np.reshape(delays_s, (-1, 1)) * hz)
    return np.fft.irfft(np.fft.rfft(samples) * turn, samples.shape[-1]).astype(np.float32)


def quiet(channels=96, seed=0):
    """Sensor noise, an offset and hum."""
    rng = np.random.default_rng(seed)
    hum = rng.normal(0, 4, (channels, 1)) * np.sin(100 * np.pi * TIME_S)
    return (rng.standard_normal((channels, TIME_S.size), np.float32) + rng.normal(0, 3, (channels, 1)) + hum).astype(
        "f"
    )


def plane_train(positions_m, velocity_m_s=200.0, seed=0):
    """Noise that comes from the left and then from the right at one velocity, loudest at 20 s."""
    rng, along_s = np.random.default_rng(seed), np.array(positions_m) / velocity_m_s
    samples = quiet(along_s.size, seed + 1)
    for sign in (-1, 1):
        since_s = sign * (TIME_S - 20)
        source = 1000 * rng.normal(size=TIME_S.size) * np.exp(-np.maximum(since_s - 1.5, 0) / 1.5) * (since_s > -1.5)
        samples += delayed(source, -sign * along_s)
    return samples


def velocity_m_s(gather, hz):
    """By a plain slant stack, so that these tests do not rest on the project's own images."""
    velocities = np.arange(120, 400, 0.1)
    spectra = gather.traces @ np.exp(-2j * np.pi * hz * gather.lags_s)
    # The offsets are even, so the stack is a polynomial in the phase step between traces.
    return velocities[
        np.abs(np.polyval(spectra[::-1], np.exp(2j * np.pi * hz * gather.offsets_m[1] / velocities))).argmax()
    ]


def likeness(a, b):
    """The correlation of two passages' mean traces, over the offsets that both have."""
    both = (a.sums.counts > 0) & (b.sums.counts > 0)
    means = [(p.sums.traces[both] / p.sums.counts[both][:, None]).ravel() for p in (a, b)]
    return np.corrcoef(*means)[0, 1]
