"""Gathers of plane waves with a known dispersion, and those of the reference records."""

from functools import cache

import numpy as np
import obspy

from processing.passage.detect import Detector, levels
from processing.passage.measure import measure_passage
from processing.recipe import make_recipe
from processing.stack import Sums
from tests.support import reference

RATE_HZ, LAGS, LEAD = 400.0, 240, 40


def line(channels=96, spacing_m=0.25, **settings):
    return make_recipe(tuple(spacing_m * i for i in range(channels)), spacing_m, 500.0, **settings)


def dispersive(hz):
    return 160 + 140 * np.exp(-hz / 25)


def plane_waves(offsets_m, modes=((dispersive, 1.0),), factor=1.0, band=(5, 150), notch_hz=0):
    """Whitened traces of (velocity by frequency, amplitude) modes, in ground that is `factor` times as fast."""
    hz = np.fft.rfftfreq(2048, 1 / RATE_HZ)
    spectra = sum(
        amplitude * np.exp(-2j * np.pi * np.outer(offsets_m, hz / (factor * velocity(hz / factor))))
        for velocity, amplitude in modes
    )
    spectra *= np.clip(hz - band[0] + 2, 0, 2) * np.clip(band[1] + 5 - hz, 0, 5)
    if notch_hz:
        spectra *= np.abs((hz + notch_hz / 2) % notch_hz - notch_hz / 2) > 1
    traces = np.roll(np.fft.irfft(spectra), LEAD, axis=1)[:, :LAGS]
    return traces / traces.std()


def sums_of(recipe, left, right=None, counts=(8, 8)):
    """The sums of segments that all gave these traces."""
    counts = np.ones((2, recipe.offsets), int) * np.reshape(counts, (2, -1))
    traces = (np.stack([left, left if right is None else right]) * counts[..., None]).astype(np.float32)
    phasors = np.broadcast_to(counts[..., None], traces.shape).astype(np.complex64)
    return Sums(traces, phasors, counts, recipe.spacing_m, RATE_HZ, -LEAD / RATE_HZ)


def offsets(recipe):
    return recipe.spacing_m * np.arange(recipe.offsets)


@cache
def trains(name, every=1):
    """Each passage's sums in a reference set, from every `every`-th channel, and the recipe."""
    fibre = {"sensor": "das", "gauge_length_m": 2.0} if name.startswith("fibre") else {}
    recipe = line(96 // every, 0.25 * every, **fibre)
    found = []
    for path in sorted((reference.records(name) / "records").iterdir()):
        samples = np.array([trace.data for trace in obspy.read(path, "MSEED").sort()], np.float32)[::every]
        detector, spans = Detector([slice(0, len(samples))], recipe), []
        for index, page in enumerate(np.split(samples, 40, axis=1)):
            spans += detector.push(index, levels(page, recipe.rate_hz, recipe.mains_hz))
        (span,) = spans + detector.flush()
        found.append(measure_passage(samples[:, span.start : span.stop], span, recipe, np.zeros(len(samples)), False))
    return [passage.sums for passage in found], recipe
