"""Sensors that are connected in another order than they stand in. Both tests are our own.

Waves from the left and from the right cross a link between neighbours in opposite directions, while the two sensors'
own phases are the same for both. So one side's cross-spectrum over the other's holds the travel time alone, whatever
the polarities, clocks and couplings. Soft ground lengthens that time, and nothing but a wrong order makes it negative.
"""

from __future__ import annotations

import numpy as np

from processing.passage.pairs import sum_pairs
from processing.passage.segments import make_plan
from processing.passage.selection import unit
from processing.passage.turned import turned_channels
from processing.recipe import Recipe

# A link runs backwards if a negative length explains it at least so well, against how well the median link is
# explained, and if no positive length reaches this share of that.
_LEAST_FIT, _MOST_FORWARD_SHARE = 0.5, 0.75
# In units of the links' scatter: how much worse than the median a link must fit to be looked at, and how much better
# it must then fit backwards to be blamed alone.
_DOUBTFUL_SIGMAS, _CLEAR_SIGMAS = 1.5, 6
_CLEAR_FIT = 0.6  # of the median link, out of 1, for any to be judged
_FEWEST_FREQUENCIES = 12  # by their weights. With fewer, some length always fits by chance.
_LENGTH_STEP = 0.25  # in spacings, between the lengths that are tried
# Between close sensors the phase turns so little that a link only leans backwards. Several in a row must then do so.
_RUN_LINKS, _LEANING_LINKS, _LEANING_FIT = 6, 5, 0.85
# The ground rings near a source. On real shots, links within 1.3 m of an end ran backwards by up to 1.5 m.
_END_M = 2.0
# Among many lengths, one fits even a channel of noise. So a link of over so many spacings must meet stricter limits.
_SHORT_LINK, _SURE_FIT, _SURE_FORWARD_SHARE = 3, 0.7, 0.5
_LIKE, _LARGE_GROUP_SHARE = 0.6, 0.25  # the correlation of two links that run one way, and a share of all the links
_MOST_MIRRORED_SHARE = 0.25  # of the misfit to the baseline, that its mirror image may leave


def out_of_order(
    spectra: np.ndarray, usable: np.ndarray, steps: np.ndarray, sides: np.ndarray, recipe: Recipe
) -> np.ndarray:
    """Marks the channels to leave out, so that the rest are in order. Waves from one side show only turned runs.

    The arguments are those of `processing.passage.health.check_wiring`.
    """
    wrong = np.zeros(usable.size, bool)
    if recipe.sensor == "das":
        return wrong
    wrong[turned_channels(spectra, np.flatnonzero(usable), sides, recipe)] = True
    if not ((sides == 0).any() and (sides == 1).any()):
        return wrong
    channels = np.flatnonzero(usable & ~wrong)
    if wrong.any() and 2 * channels.size <= usable.sum():  # `steps` then mean nothing
        return wrong
    links = _backward_links(spectra, channels, steps, sides, recipe, sure=False)
    wrong[channels[links]] = wrong[channels[links + 1]] = True
    if links.size:  # where whole sections have changed places, the rest still do not follow on
        channels = np.flatnonzero(usable & ~wrong)
        for link in _backward_links(spectra, channels, steps, sides, recipe, sure=True).tolist():
            wrong[min(channels[: link + 1], channels[link + 1 :], key=len)] = True
    return wrong


def _backward_links(
    spectra: np.ndarray, channels: np.ndarray, steps: np.ndarray, sides: np.ndarray, recipe: Recipe, sure: bool
) -> np.ndarray:
    """The indices, among `channels`, of those that the waves reach after the next one."""
    if channels.size < 4:
        return np.empty(0, np.intp)
    plan = make_plan(recipe)
    left, right = sum_pairs(spectra, channels[:-1], channels[1:], sides)
    crossings = right * left.conj()
    crossings /= np.abs(crossings) + np.float32(1e-20)
    step = steps[sides == 1].mean(axis=0) + steps[sides == 0].mean(axis=0).conj()
    phase = 2 * ((np.angle(step) + np.pi / 2) % (2 * np.pi) - np.pi / 2)  # there and back, over one spacing
    # Frequencies of mere noise count for little, and a tone, which whitening leaves above 1, for no more than 1.
    size = np.abs(step) / 2
    weights = plan.band * np.minimum(size**4, 1 / np.maximum(size, 1))
    if weights.sum() ** 2 < _FEWEST_FREQUENCIES * (weights**2).sum():
        return np.empty(0, np.intp)
    crossings *= weights / (weights.sum() + 1e-20)
    if (opposed := _opposed_links(crossings)).size:
        return opposed
    gaps = np.diff(plan.cells[channels])
    fits = (crossings @ unit(-phase)).real
    if (usual := float(np.median(fits[gaps == gaps.min()]))) < _CLEAR_FIT:
        return np.empty(0, np.intp)
    scatter = 1.48 * float(np.median(np.abs(fits - usual)))
    doubtful = np.flatnonzero(fits < usual - _DOUBTFUL_SIGMAS * scatter)
    # A long link multiplies any error of the phase, so that is taken again from the sound links alone.
    phase += np.angle(crossings[fits >= usual].sum(axis=0) * unit(-phase))
    lengths, tried = _fits_by_length(crossings[doubtful], phase, recipe.offsets)
    places_m = np.array(recipe.positions_m)[channels]
    inward_m = np.minimum(places_m[:-1] - recipe.positions_m[0], recipe.positions_m[-1] - places_m[1:])[doubtful]
    shortest = np.where(inward_m < _END_M, max(_END_M / recipe.spacing_m, 1.75), 0.75)
    backward = np.where(lengths <= -shortest[:, None], tried, 0).max(axis=1)
    forward = tried[:, lengths > 0].max(axis=1)
    certain = (backward > _SURE_FIT * usual) & (forward < _SURE_FORWARD_SHARE * backward)
    if sure:
        return doubtful[certain]
    clear, leaning = np.zeros((2, fits.size), bool)
    clear[doubtful] = (backward > _LEAST_FIT * usual) & (forward < _MOST_FORWARD_SHARE * backward)
    clear[doubtful] &= backward - fits[doubtful] > _CLEAR_SIGMAS * scatter
    clear[doubtful] &= certain | (lengths[tried.argmax(axis=1)] >= -_SHORT_LINK)
    leaning[doubtful] = (backward > _LEANING_FIT * usual) & (forward < backward)
    window = np.ones(min(_RUN_LINKS, fits.size))
    in_run = np.convolve(np.convolve(leaning, window, "valid") >= _LEANING_LINKS, window) > 0
    return np.flatnonzero(clear | (leaning & in_run))


def _fits_by_length(crossings: np.ndarray, phase: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Lengths of up to `most` spacings either way, and how well each explains each link's crossing."""
    sizes = np.arange(0, most + _LENGTH_STEP, _LENGTH_STEP)
    angles = np.outer(phase.astype(np.float32), sizes.astype(np.float32))
    # A length and its negative share their cosines, and their sines but for the sign.
    even = np.ascontiguousarray(crossings.real) @ np.cos(angles)
    odd = np.ascontiguousarray(crossings.imag) @ np.sin(angles)
    return np.append(-sizes[:0:-1], sizes[:-1]), np.hstack([(even - odd)[:, :0:-1], (even + odd)[:, :-1]])


def _opposed_links(crossings: np.ndarray) -> np.ndarray:
    """The links of the smaller group, if two large ones run opposite ways. The array's mean step then means nothing."""
    turns = crossings.imag / (np.linalg.norm(crossings.imag, axis=1, keepdims=True) + 1e-20)
    likeness = turns @ turns.T
    typical = likeness[np.abs(likeness).sum(axis=1).argmax()]
    smaller = min(np.flatnonzero(typical < -_LIKE), np.flatnonzero(typical > _LIKE), key=len)
    large = smaller.size >= max(_LEANING_LINKS, _LARGE_GROUP_SHARE * len(crossings))
    # A cable's links lie together. Groups that are mixed along the line are noise.
    together = np.count_nonzero(np.diff(typical[np.abs(typical) > _LIKE] > 0)) <= 2
    return smaller if large and together else smaller[:0]


def is_mirrored(neighbours: np.ndarray, baseline: np.ndarray, opposite: np.ndarray) -> bool:
    """Whether a passage shows the spread back to front: each link is as the baseline had the one from the other end.

    No change of the ground does that, since one end would have to stiffen by just as much as the other softens.

    Args:
        neighbours: The passage's (side, pair, frequency) cross-spectra, as `Sums.neighbours`.
        baseline: The same of its position's baseline.
        opposite: The same of the position that is as far from the line's other end. That may be the same one.
    """
    mirrored = opposite[::-1, ::-1]
    weights = np.abs(neighbours) * np.minimum(np.abs(baseline), np.abs(mirrored))
    direct, turned = ((weights * (1 - np.cos(np.angle(neighbours * one.conj())))).sum() for one in (baseline, mirrored))
    return bool(turned < _MOST_MIRRORED_SHARE * direct)
