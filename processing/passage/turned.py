"""Runs of sensors that are connected back to front, of which two swapped neighbours are the shortest. The test is ours.

Within such a run of n sensors the waves go backwards from each to the next, and they take n spacings to enter it and n
to leave it. A late clock, soft ground, a source beside the line and the ringing near one can each give a part of that
pattern, but not the whole. So this needs waves from one side only, and holds up to the ends of the line.
"""

from __future__ import annotations

import numpy as np

from processing.passage.pairs import sum_pairs
from processing.passage.segments import make_plan
from processing.passage.selection import unit
from processing.recipe import Recipe

# A fit is the weighted mean cosine between a link's phase and that of a wave over some length.
_CLEAR_FIT = 0.7  # of the median link, for any to be judged
_SHARE_OF_USUAL = 0.75  # of that, which each link within a run must reach
_LEAP_SHARE = (
    0.5  # the same for the links into it. On a real roadside line, waves lose that much of their likeness in 10 m.
)
_BETTER_SIGMAS, _LEAST_BETTER = 4, 0.05  # by which it must beat the true length: in the links' scatter, and at least
_FEWEST_FREQUENCIES = 12  # by their weights. With fewer, some length always fits by chance.
_STRETCHES = np.linspace(0.8, 1.2, 33)  # of the length into a run, since its ground need not be the average
_LONG_RUN = 4  # links, which all run backwards by no chance
_LEAST_SIDE_SHARE = 0.2  # of the other side's segments. Fewer are strays.
_MOST_SIDELESS, _END_LINKS = 1 / 3, 4  # with a larger share of segments of no side, so many links are asked for it


def turned_channels(spectra: np.ndarray, channels: np.ndarray, sides: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Those of `channels` that lie in runs which the waves from every side show to be back to front.

    Args:
        spectra: (segment, channel, frequency), whitened.
        channels: The rising numbers of the channels to judge.
        sides: (segment,): 0 for a source on the left, 1 on the right, and -1 where that is not known.
        recipe: The array and the processing settings.
    """
    if recipe.sensor == "das" or channels.size < 2 * _END_LINKS or not sides.size:
        return channels[:0]
    found = _turned_runs(spectra, channels, sides, recipe)
    if not found.size and np.mean(sides < 0) > _MOST_SIDELESS:
        found = _turned_runs(spectra, channels, _sides_at_one_end(spectra, channels, recipe), recipe)
    return channels[found]


def _sides_at_one_end(spectra: np.ndarray, channels: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Where half of a line is turned, the whole shows no direction. Its first links give the clearer segments one."""
    end = spectra[:, channels[: _END_LINKS + 1]]
    drift = (end[:, 1:] * end[:, :-1].conj()).sum(axis=1).imag @ _unaliased(recipe)
    return np.where(np.abs(drift) > np.abs(drift).max() / 2, drift > 0, -1)


def _unaliased(recipe: Recipe) -> np.ndarray:
    """Weights by frequency that favour long waves, whose phase from one sensor to the next has the true sign."""
    plan = make_plan(recipe)
    return plan.band / np.maximum(plan.hz, recipe.min_hz)


def _turned_runs(spectra: np.ndarray, channels: np.ndarray, sides: np.ndarray, recipe: Recipe) -> np.ndarray:
    """The indices among `channels`."""
    plan, none = make_plan(recipe), np.empty(0, np.intp)
    counts = np.bincount(sides + 1, minlength=3)[1:]
    if not counts.any():
        return none
    left, right = sum_pairs(spectra, channels[:-1], channels[1:], sides)
    links = np.stack([left.conj(), right])[counts >= _LEAST_SIDE_SHARE * counts.max()]
    cells = plan.cells[channels]
    gaps = np.diff(cells)
    links *= plan.band / (np.abs(links) + np.float32(1e-20))
    # Either way of a large run may have been taken for the waves' own. The links into the run then decide.
    step = _mean_step(links[:, gaps == 1])
    weights = np.abs(step) ** 4
    if weights.sum() ** 2 <= _FEWEST_FREQUENCIES * (weights**2).sum():
        return none
    links *= weights / weights.sum()
    onward = step if step.imag @ (weights * _unaliased(recipe)) > 0 else step.conj()
    phase = (np.angle(onward) + np.pi / 2) % (2 * np.pi) - np.pi / 2
    lengths, which = np.unique(gaps, return_inverse=True)
    by_length = (links @ unit(np.outer(phase, np.append(-lengths, lengths)))).real
    fits = np.stack([by_length[:, np.arange(gaps.size), which + first] for first in (0, lengths.size)])
    best = fits.max(axis=0)
    if (usual := np.median(best, axis=1)).min() < _CLEAR_FIT:
        return none
    least = _SHARE_OF_USUAL * usual
    margin = np.maximum(_BETTER_SIGMAS * 1.48 * np.median(np.abs(best - usual[:, None]), axis=1), _LEAST_BETTER)
    # A reversed polarity fits as well as a sound link, but for the sign.
    ways = ((fits > least[:, None]) & (fits > np.abs(fits[::-1]) + margin[:, None])).all(axis=1)
    for sign, (is_forward, is_backward) in ((1, ways), (-1, ways[::-1])):
        if is_forward.sum() < _END_LINKS:  # or a sound line would be a turned run up to any one faulty link
            continue
        found = []
        for first, last in np.flatnonzero(np.diff(is_backward, prepend=False, append=False)).reshape(-1, 2).tolist():
            flanks = [link for link in (first - 1, last) if 0 <= link < gaps.size]
            span = cells[last] - cells[first]
            if flanks and all(_leaps(links[:, at], sign * phase, gaps[at], span, usual) for at in flanks):
                found.append(np.arange(first, last + 1))
        if found:
            return np.concatenate(found)
    return none


def _leaps(link: np.ndarray, phase: np.ndarray, gap: int, span: int, usual: np.ndarray) -> bool:
    """Whether the waves cross a (side, frequency) link as if it were longer than its `gap` by a run's `span`."""
    far, opposite = (
        (link @ unit(way * np.outer(phase, (gap + span) * _STRETCHES))).real.max(axis=1) for way in (-1, 1)
    )
    near = np.abs((link @ unit(-np.outer(phase, [-gap, 0, gap]))).real).max(axis=1)
    # Over many spacings, real ground fits no length well. It is then enough that the link is not a short one.
    clear = (far > _LEAP_SHARE * usual) | ((span >= _LONG_RUN) & (near < _LEAP_SHARE * usual))
    return bool((clear & (far > near) & (far.sum() > opposite.sum())).all())


def _mean_step(links: np.ndarray) -> np.ndarray:
    """By frequency, the mean of (side, link, frequency) links, once those that run against the others are turned."""
    links = links.reshape(-1, links.shape[2])
    if not links.size:
        return np.zeros(links.shape[1], np.complex64)
    turns = np.ascontiguousarray(links.imag)
    typical = turns[turns.shape[0] // 2]
    for _ in range(3):  # power iteration, towards the pattern that most links show with one sign or the other
        typical = np.sign(turns @ typical) @ turns
    return (links.real.sum(axis=0) + 1j * typical) / len(links)
