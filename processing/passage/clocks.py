"""Clocks that differ by so much that neighbours' segments hold different waves, and cannot be shifted back."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processing.passage.envelope import Envelope

SMALLEST_JUMP_S = 0.5
APART_DB = 3.0  # from one second's mean to the next
EVERY = 2  # one frame in this many is enough
RISE_DB = 3.0  # over a channel's own floor; less is the scatter of noise

_FAINTEST_HUMP = 0.005  # of the channels' upper quartile of energy; a fainter channel is not compared
# A link's misfit is 1 minus the correlation of its two levels. It is suspect above both of these.
_LEAST_MISFIT, _TIMES_MEDIAN_MISFIT = 0.02, 4
# A shift in time explains it if it leaves less than this share of the misfit, and no more than this in all.
_SHIFTED_SHARE, _SHIFTED_MISFIT = 0.35, 0.2
_TIMES_NEXT_LINKS = 5  # a link this much worse than the two beside it is not the fault of one channel


def level_jumps(envelope: Envelope) -> np.ndarray:
    """Marks each channel whose level rises and falls as the previous one's does, but at another time."""
    jumps = np.zeros(envelope.gains_db.size, bool)
    levels_db = envelope.channels_db[:, ::EVERY].copy()
    known = ~np.isnan(levels_db)
    ranks = known.sum(axis=1, keepdims=True) // 10
    floors_db = np.take_along_axis(np.sort(levels_db, axis=1), ranks, axis=1)
    heights_db = np.fmax(levels_db - (floors_db + np.float32(RISE_DB)), 0)
    energies = np.einsum("ct,ct->c", heights_db, heights_db)
    channels = np.flatnonzero(energies > _FAINTEST_HUMP * np.sort(energies)[3 * energies.size // 4])
    if channels.size < 4:
        return jumps
    # Only frames that both neighbours recorded are compared, since a gap in one would move its hump.
    heights_db, known = heights_db[channels], known[channels]
    a, b = heights_db[:-1] * known[1:], heights_db[1:] * known[:-1]
    norms = np.sqrt(np.einsum("ct,ct->c", a, a) * np.einsum("ct,ct->c", b, b)) + np.float32(1e-12)
    misfits = 1 - np.einsum("ct,ct->c", a, b) / norms
    # A slow train is late at every next channel, and a clock at one only.
    beyond = np.maximum(np.diff(channels) ** 2, _TIMES_MEDIAN_MISFIT) * np.median(misfits)
    for link in np.flatnonzero(misfits > np.maximum(beyond, _LEAST_MISFIT)).tolist():
        first, second = channels[link : link + 2]
        matches = np.correlate(heights_db[link], heights_db[link + 1], "full")
        matches /= np.sqrt(energies[first] * energies[second])
        lag_s = (matches.argmax() - matches.size // 2) * EVERY * envelope.frame_s
        alike = 1 - matches.max() < min(_SHIFTED_SHARE * misfits[link], _SHIFTED_MISFIT)
        # The span may hold only a flank of one hump. Its own neighbours must then vouch for each channel.
        vouched = (
            0 < link < misfits.size - 1 and misfits[link] > _TIMES_NEXT_LINKS * misfits[[link - 1, link + 1]].max()
        )
        apart = vouched and _go_apart(envelope.channels_db[[first, second]], envelope.frame_s)
        jumps[second] = apart or (alike and abs(lag_s) >= SMALLEST_JUMP_S)
    return jumps


def _go_apart(pair_db: np.ndarray, frame_s: float) -> bool:
    """Whether one of two levels ever falls as the other rises, which no gain, noise or clipping brings about."""
    width = round(1 / frame_s)
    if pair_db.shape[1] < 2 * width:
        return False
    seconds_db = sliding_window_view(pair_db, width, axis=1).mean(axis=2)
    changes_db = seconds_db[:, width:] - seconds_db[:, :-width]
    return bool(((changes_db.max(axis=0) > APART_DB) & (changes_db.min(axis=0) < -APART_DB)).any())


def out_of_time(jumps: np.ndarray) -> np.ndarray:
    """Marks the channels to blame. Runs between jumps are on time and off it by turns, and most are on time."""
    odd = np.cumsum(jumps) % 2 == 1
    return odd if 2 * odd.sum() <= odd.size else ~odd
