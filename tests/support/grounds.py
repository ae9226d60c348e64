"""Inversions of the reference records, made once, and small grounds for quick ones."""

import tomllib

import numpy as np

from processing.ground.model import Ground, LayerBounds
from processing.ground.timelapse.synthetics import usual_trains
from tests.support import reference
from tests.support.gathers import line, trains
from tests.support.inversions import shared_invert

PATH = np.array([1.0, 0.0, 0.0])
TWO_LAYERS = Ground.from_table([[1.5, 300, 130, 2000], [0, 600, 260, 2000]])
TWO_BOUNDS = (
    LayerBounds("top", 2000, (80, 400), (1.0, 2.0), (2.0, 2.6)),
    LayerBounds("below", 2000, (150, 500), None, (2.0, 2.6)),
)


def site_bounds(name):
    layers = tomllib.loads((reference.records(name) / "site.toml").read_text())["layer"]
    return [LayerBounds(**{key: tuple(v) if isinstance(v, list) else v for key, v in row.items()}) for row in layers]


def true_ground(name):
    return Ground.from_table(reference.truth(name)["model"])


def inverted(name, every=1):
    sums, recipe = trains(name, every)
    return shared_invert(sums[:8], recipe, site_bounds(name))


def modelled(ground, count=4, seed=0, recipe=None):
    """Trains from the project's own modes: for the solvers' behaviour, not for their physics."""
    return usual_trains(ground, PATH, recipe or line(48, 0.5), count, seed)


def two_layers():
    return shared_invert(modelled(TWO_LAYERS), line(48, 0.5), TWO_BOUNDS)
