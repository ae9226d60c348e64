"""The phase-shift image against swprocess's, on one gather and grid.

swprocess is no dependency of railmon. Install it beside it, without the Qt that only its plots need:

    pip install --no-deps swprocess swprepost sigpropy && pip install pandas
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from processing.dispersion.image import phase_shift
from processing.recipe import make_recipe
from processing.stack import Gather

CHANNELS, SPACING_M, RATE_HZ, SAMPLES = 96, 0.25, 500.0, 500


def best_s(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    try:
        import swprocess
        from swprocess.wavefieldtransforms import PhaseShift
    except ImportError as error:
        sys.exit(f"{error}.\n{__doc__}")

    offsets_m = SPACING_M * np.arange(1, CHANNELS + 1)
    hz = np.fft.rfftfreq(SAMPLES, 1 / RATE_HZ)
    waves = np.exp(-2j * np.pi * np.outer(offsets_m, hz / (150 + 200 * np.exp(-hz / 25))))
    traces = np.fft.irfft(waves) + np.random.default_rng(0).normal(0, 0.01, (CHANNELS, SAMPLES))
    gather = Gather(traces.astype(np.float32), offsets_m, RATE_HZ, 0.0, np.ones(CHANNELS, int))
    recipe = make_recipe(tuple(offsets_m - SPACING_M), SPACING_M, RATE_HZ)
    ours = phase_shift(gather, recipe)

    sensors = [swprocess.Sensor1C(trace, 1 / RATE_HZ, x, 0, 0) for trace, x in zip(traces, offsets_m, strict=True)]
    array = swprocess.Array1D(sensors, swprocess.Source(0, 0, 0))
    band = {"fmin": recipe.min_hz, "fmax": recipe.max_hz}
    their_hz, theirs = PhaseShift.transform(array, ours.velocities_m_s, band)
    assert np.allclose(their_hz, ours.frequencies_hz)
    # swprocess integrates by trapezoids, which halves the weight of the two end traces.
    difference = np.abs(theirs.T / np.ptp(offsets_m) - ours.power).max()

    with threadpool_limits(1):
        our_s = best_s(lambda: phase_shift(gather, recipe), 30)
        their_s = best_s(lambda: PhaseShift.transform(array, ours.velocities_m_s, band), 3)
    print(f"{CHANNELS} traces, {ours.power.shape[0]} frequencies, {ours.power.shape[1]} velocities")
    print(f"railmon {our_s * 1e3:.2f} ms, swprocess {their_s * 1e3:.0f} ms: {their_s / our_s:.0f} times faster")
    print(f"largest difference between the images: {difference:.3f} of a perfect ridge")


if __name__ == "__main__":
    main()
