"""What a position hears while no vehicle is found there, so that its owner can see why."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from processing.passage.envelope import measure_envelope
from processing.passage.measure import Passage
from processing.passage.pictures import fk_picture, levels_picture
from processing.passage.segments import even_starts
from processing.passage.wavefield import measure_wavefield
from processing.recipe import Recipe
from processing.tracking.tracker import SilentSpan


@dataclass(frozen=True, eq=False)
class Glimpse(Passage):
    """It has only a picture, whose times count from the sample `middle`, and it gets no row of `passages`."""


def measure_glimpse(samples: np.ndarray, span: SilentSpan, recipe: Recipe) -> Glimpse:
    """The waterfall that the tracker searched here, and the FK spectrum of the (channel, time) samples at its end."""
    picture = levels_picture(span.levels_db, -span.searched_s, 0.0, recipe)
    samples = np.ascontiguousarray(samples, np.float32)
    envelope, starts = (
        measure_envelope(samples, recipe, slice(0, samples.shape[1])),
        even_starts(samples.shape[1], recipe),
    )
    if envelope is not None and starts.size:
        power = measure_wavefield(samples, starts, envelope, None, None, recipe).power
        picture |= fk_picture(power, np.zeros(len(power)), recipe)
    return Glimpse(span.stop, span.searched_s, "unknown", None, "no vehicle", 0, 0, 0, {}, None, picture)
