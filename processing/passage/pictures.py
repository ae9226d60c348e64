"""Small images of a passage's record and FK spectrum, which are kept to show why it gave what it did."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from processing.passage.envelope import Envelope, above_background
from processing.passage.segments import make_plan
from processing.recipe import Recipe

RECORD_SHAPE = (32, 160)  # channels and frames, at most
FK_SHAPE = (64, 64)  # wavenumbers and frequencies, at most
FLOOR_PERCENTILE = 10
_PEAK_BINS = 2  # of wavenumber, from the top of a plane wave's peak to its first zero


def record_picture(envelope: Envelope, start_s: float, recipe: Recipe) -> dict[str, np.ndarray]:
    """Each channel's level above its background.

    Args:
        envelope: The passage's levels.
        start_s: The time of their first sample, from the passage's middle.
        recipe: The position's array.

    Returns:
        `record_db` by (channel, frame), and `record_box`: its first and last time in s and place in m.
    """
    stop_s = start_s + envelope.channels_db.shape[1] * envelope.frame_s
    return levels_picture(envelope.channels_db, start_s, stop_s, recipe)


def levels_picture(levels_db: np.ndarray, start_s: float, stop_s: float, recipe: Recipe) -> dict[str, np.ndarray]:
    """The same, of any (place, frame) levels that span the position between two times."""
    heights_db = np.fmax(above_background(levels_db, FLOOR_PERCENTILE), 0)
    box = [start_s, stop_s, -recipe.aperture_m / 2, recipe.aperture_m / 2]
    return {"record_db": _shrunk(heights_db, RECORD_SHAPE).round().astype(np.uint8), "record_box": np.array(box)}


def fk_picture(power: np.ndarray, sides: np.ndarray, recipe: Recipe) -> dict[str, np.ndarray]:
    """The mean FK spectrum of some segments, turned so that waves which run away from the source are at k > 0.

    Args:
        power: (segment, wavenumber, frequency), as `fk_spectra` gives it.
        sides: By segment, 1 for a source on the right. Any other is taken to be on the left.
        recipe: The position's array.

    Returns:
        `fk_db` by (wavenumber, frequency) against each frequency's mean, and `fk_box`: its first and last frequency
        in Hz and wavenumber in cycles a metre. Nothing if there is no segment.
    """
    if not len(power):
        return {}
    on_right = (sides == 1).astype(np.float32)
    from_left, from_right = np.tensordot(np.stack([1 - on_right, on_right]), power, 1)
    outward = np.fft.fftshift(from_right + np.roll(from_left[::-1], 1, axis=0), axes=0)
    outward = _shrunk(outward, FK_SHAPE) + np.float32(1e-20)
    nyquist = 0.5 / recipe.spacing_m
    box = [0.0, float(make_plan(recipe).hz[-1]), -nyquist, nyquist]
    levels_db = np.clip(10 * np.log10(outward / outward.mean(axis=0)), -99, 99)
    return {"fk_db": levels_db.round().astype(np.int8), "fk_box": np.array(box)}


def common_share(picture: Mapping[str, np.ndarray]) -> float:
    """The share of a picture's FK power that lies about zero wavenumber, as noise that all channels share does."""
    if "fk_db" not in picture:
        return 0.0
    power = (10 ** (picture["fk_db"] / 10)).sum(axis=1)
    middle = len(power) // 2
    return float(power[middle - _PEAK_BINS : middle + _PEAK_BINS + 1].sum() / power.sum())


def _shrunk(image: np.ndarray, most: tuple[int, int]) -> np.ndarray:
    """The means over blocks of an image, so that it is no larger than `most`."""
    for axis, size in enumerate(most):
        if image.shape[axis] > size:
            edges = np.arange(size + 1) * image.shape[axis] // size
            image = np.add.reduceat(image, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    return image
