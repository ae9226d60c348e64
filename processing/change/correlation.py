"""What every comparison of a train's gathers with the baseline's starts from: traces, their weights, and a search."""

from __future__ import annotations

import math

import numpy as np

from processing.recipe import Recipe
from processing.stack import Sums

MOST_OFFSETS = 48  # traces that lie closer together than this many across the array repeat each other
END_TAPER = 0.2  # the share of the causal lags over which a trace fades out
# A filter bends the phase within about two frequency steps of its edge. A frequency's weight starts to rise
# `EDGE_BLIND` ramps from an edge or a hum line, and a ramp is `EDGE_RAMP` steps long. Both are ours.
EDGE_RAMP, EDGE_BLIND = 1.5, 0.3
# Waves from a source that stands at an angle to the line seem faster by 1 / cos(angle). With sources on both sides, as
# from trains, the angle is the track's and stays put. With one side only, nothing shows whether the source has moved.
# On the real roadside record that moved dv/v by 3 % in ten minutes, which is taken as two standard errors.
ONE_SIDED_PERCENT = 1.5


def chosen_offsets(sums: Sums) -> np.ndarray:
    """The indices of the traces that are compared."""
    count = sums.counts.shape[1]
    return np.arange(0, count, math.ceil(count / MOST_OFFSETS))


def lags_of(sums: Sums) -> np.ndarray:
    """The lag of each sample of a trace, in s."""
    return sums.first_lag_s + np.arange(sums.traces.shape[2]) / sums.rate_hz


def lag_taper(lags_s: np.ndarray) -> np.ndarray:
    """Rises over the lags before zero, and falls at the end."""
    rise = np.clip(1 - lags_s / lags_s[0], 0, 1) if lags_s[0] < 0 else 1
    fall = np.clip((1 - lags_s / lags_s[-1]) / END_TAPER, 0, 1)
    return (np.sin(np.pi / 2 * rise * fall) ** 2).astype(np.float32)


def unit_traces(sums: Sums, offsets: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """(side, offset, lag): the tapered linear stack, with unit energy in each trace that has any.

    Phase weighting is left out, because it would shape one train and a stack of many differently.
    """
    traces = sums.traces[:, offsets] * taper
    norm = np.sqrt(np.einsum("sxt,sxt->sx", traces, traces))
    present = (sums.counts[:, offsets] > 0) & (norm > 0)
    traces *= np.divide(1, norm, out=np.zeros_like(norm), where=present)[..., None]
    return traces


def trace_weights(counts: np.ndarray, baseline_counts: np.ndarray, recipe: Recipe) -> np.ndarray:
    """(side, offset): how much each trace counts. The two sides count alike, which cancels a clock's error."""
    weights = ((counts > 0) & (baseline_counts > 0)).astype(np.float32)
    weights[:, 0] = 0
    if recipe.pairs == "all":
        # The longest offsets rest on a few pairs, and change their nature when one channel fails.
        # Where one array is shorter than the other, they also cover different ground, so the taper ends sooner.
        offsets = counts.shape[1]
        own, other = (int(np.argmax(each.max(axis=0)[::-1] > 0)) for each in (counts, baseline_counts))
        weights *= np.maximum(1 - np.arange(offsets) / max(offsets - 2 * abs(own - other), offsets / 2), 0)
    return weights


def frequency_weights(hz: np.ndarray, step_hz: float, recipe: Recipe) -> np.ndarray:
    """1 inside the recipe's band, falling to 0 at its edges and at the hum lines, where filters bend the phase."""
    distance_hz = np.minimum(hz - recipe.min_hz, recipe.max_hz - hz)
    if mains_hz := recipe.mains_hz:
        distance_hz = np.minimum(distance_hz, np.abs(hz - mains_hz * np.maximum(1, np.rint(hz / mains_hz))))
    return np.clip(distance_hz / (EDGE_RAMP * step_hz) - EDGE_BLIND, 0, 1)


def one_sided_percent(counts: np.ndarray, baseline_counts: np.ndarray) -> float:
    """The error of a change from sources that may have moved, given two stacks' (side, offset) counts.

    It is `ONE_SIDED_PERCENT` where either stack has sources on one side only, and is gone once the other side has a
    quarter of the gathers in both.
    """
    lesser = min(float(side.min() / max(side.sum(), 1)) for side in (counts.max(axis=1), baseline_counts.max(axis=1)))
    return ONE_SIDED_PERCENT * max(1 - 4 * lesser, 0.0)


def student_widening(freedom: np.ndarray | float) -> np.ndarray | float:
    """Student's t at 95 %, over 1.96, to within 3 % from two degrees of freedom on (our fit to its table).

    An error that was itself estimated from a few trains is widened by this, so that two sigma still hold 95 %.
    """
    return 1 + 1.2 / freedom + 1.8 / freedom**2


def best_path(scores: np.ndarray, step_cost: float) -> np.ndarray:
    """The column for each row with the highest total, less a cost for each column moved between rows (Viterbi)."""
    ramp = step_cost * np.arange(scores.shape[1])
    totals = [scores[0]]
    for row in scores[1:]:
        rising = np.maximum.accumulate(totals[-1] + ramp) - ramp
        falling = np.maximum.accumulate((totals[-1] - ramp)[::-1])[::-1] + ramp
        totals.append(row + np.maximum(rising, falling))
    path = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        path.append(int(np.argmax(total - np.abs(ramp - ramp[path[-1]]))))
    return np.array(path[::-1])
