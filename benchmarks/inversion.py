"""The cost of an inversion, against disba at a 1 m/s step for the same models and frequencies on one core."""

from __future__ import annotations

import time
import tomllib
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import click
import numpy as np
from disba import DispersionError, PhaseDispersion
from threadpoolctl import threadpool_limits

from monitor.site import parse_site
from processing.dispersion.picks import pick
from processing.ground.inversion import fit
from processing.ground.inversion.invert import invert, number_modes
from processing.ground.inversion.prior import Prior
from processing.ground.model import Sensor
from processing.ground.timelapse.layers import LayerTracker
from processing.ground.wavefield import Correlations
from processing.stack import merge, phase_weighted
from tests.support import reference
from tests.support.gathers import trains

Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def disba(tables: np.ndarray, hz: np.ndarray, modes: int) -> None:
    """One call for the highest mode, which finds the lower ones on its way: the least that disba could spend."""
    for table in tables:
        try:
            PhaseDispersion(*(table.T / 1000), dc=0.001)(1 / hz[::-1], mode=modes - 1)
        except DispersionError:
            continue


@click.command()
@click.option("--models", default=100_000)
@click.option("--peer-models", default=2000, help="How many of them disba is timed on.")
@threadpool_limits.wrap(limits=1)
def main(models: int, peer_models: int) -> None:
    sums, recipe = trains("layered B")
    bounds = parse_site(tomllib.loads((reference.records("layered B") / "site.toml").read_text())).bounds()
    baseline = sums[:8]
    posterior = invert(baseline, recipe, bounds)  # compiles, too

    field = Correlations.of_trains(phase_weighted(merge(baseline), 0), recipe).field(32)
    hz, prior, rng = field.frequencies_hz, Prior(bounds, recipe.aperture_m), np.random.default_rng(0)
    # Half from the bounds and half from the posterior, since a search moves from one to the other.
    points = rng.standard_normal((models, prior.dimensions))
    points[::2] = rng.choice(prior.normal(posterior), len(points[::2]))
    tables, paths = prior.grounds(points)
    _, ours = timed(lambda: fit.unexplained_by_grounds(tables, paths, field, Sensor()))
    print(f"{models} models at {hz.size} frequencies; all modes, their strengths and the misfit: {ours:.1f} s")
    disba(tables[:2], hz, 3)
    for modes in (3, 6):
        theirs = timed(partial(disba, tables[:peer_models], hz, modes))[1] * models / min(models, peer_models)
        print(f"disba, {modes} modes: {theirs:.0f} s (from {peer_models} of them), {theirs / ours:.1f} times as long")

    posterior, spent = timed(lambda: invert(baseline, recipe, bounds, seed=1))
    print(f"A whole inversion: {posterior.models} models in {spent:.1f} s")
    near, spent = timed(lambda: invert(sums[4:12], recipe, bounds, neighbours=[posterior]))
    print(f"With a neighbour that fits: {near.models} models in {spent:.2f} s")
    LayerTracker(baseline, posterior, recipe).read(sums[-1])
    tracker, spent = timed(lambda: LayerTracker(baseline, posterior, recipe))
    print(f"Preparing to track: {1000 * spent:.0f} ms")
    picks = pick(phase_weighted(merge(sums[8:12]), recipe.power), recipe)
    for what, window in (("unchanged", sums[8:12]), ("changed", sums[-4:])):
        began, readings = time.process_time(), []
        for train in window * 10:
            readings = [*readings[-3:], tracker.read(train)]
            tracker.combine(train, readings)
            number_modes(posterior, picks)
        print(f"A passage over {what} ground: {1000 * (time.process_time() - began) / 40:.1f} ms")


if __name__ == "__main__":
    main()
