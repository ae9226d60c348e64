"""What the level alone tells: when the train was alongside, how fast it went, and whether it was a train at all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processing.passage.detect import comb_lag, frame_power
from processing.recipe import Recipe

FRAME_S = 1 / 16
GROUPS = 6  # parts of the array whose levels are followed apart
ALONGSIDE_DB = 9.0  # within this of its peak, a part of the array has the train beside it
SUSTAINED_S = 0.6  # longer than a blow's ringing or the time between footsteps
CONTRAST_DB = 6.5  # by which each end of the array must in turn be the louder, for a speed to be given
FASTEST_M_S = 125.0  # 450 km/h

_PLATEAU_S = 0.5
_LULL_S = 1.5  # a quieter stretch up to this long lies within one train
_ABOVE_FLOOR_DB = 6  # the least that a train rises
_SUSTAINED_SHARE = 0.2  # of a hump's energy

# A flank is timed over this range of level: from its depth, which keeps clear of the floor, to just above
# `ALONGSIDE_DB` under the peak.
_MAX_FLANK_DB, _FLOOR_CLEARANCE_DB, _FLANK_OVERLAP_DB = 30.0, 4, 2
_MAX_HEAD_TAIL_GAP, _MAX_SLOWNESS_ERROR = 0.6, 0.12  # as shares of the train's slowness


@dataclass(frozen=True, eq=False)
class Envelope:
    """Levels in dB by frame, each channel's taken from its own typical level so that gains do not matter."""

    frame: int  # samples
    frame_s: float
    channels_db: np.ndarray  # (channel, frame); NaN where nothing was recorded
    gains_db: np.ndarray  # what was taken off each channel
    groups_db: np.ndarray  # (group, frame), gaps bridged
    groups_m: np.ndarray
    level_db: np.ndarray  # of the whole array
    flat: np.ndarray  # (channel, frame): the samples never changed

    @cached_property
    def floor_db(self) -> float:
        """The background's level: the 5th percentile of the array's."""
        return float(np.partition(self.level_db, self.level_db.size // 20)[self.level_db.size // 20])

    def heights_db(self, starts: np.ndarray, length: int) -> np.ndarray:
        """How far the level rises above the floor, at the most, in the middle half of each of these segments."""
        frames = (starts[:, None] + np.arange(length // 4, 3 * length // 4, self.frame)) // self.frame
        return self.level_db[np.minimum(frames, self.level_db.size - 1)].max(axis=1) - self.floor_db


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, ignoring NaN; many times quicker than numpy.nanmedian on small arrays."""
    ordered = np.array(values, order="C")
    ordered.sort()
    if not np.isnan(ordered[..., -1]).any():
        return ordered[..., values.shape[-1] // 2]
    known = values.shape[-1] - np.isnan(ordered).sum(axis=-1, keepdims=True)
    return np.take_along_axis(ordered, np.minimum(known // 2, values.shape[-1] - 1), axis=-1)[..., 0]


def above_background(levels_db: np.ndarray, percentile: int) -> np.ndarray:
    """(row, frame) levels less that percentile of each row, so that gains and fading do not matter. NaN stays NaN."""
    ranks = (~np.isnan(levels_db)).sum(axis=1, keepdims=True) * percentile // 100
    return levels_db - np.take_along_axis(np.sort(levels_db, axis=1), ranks, axis=1)


def measure_envelope(samples: np.ndarray, recipe: Recipe, loud: slice) -> Envelope | None:
    """Follow the level of a span's samples.

    Args:
        samples: (channel, time), NaN where missing.
        recipe: The array and the processing settings.
        loud: The samples in which the detector found the train loudest. Gains are measured there.

    Returns:
        None if the samples hold nothing.
    """
    frame = max(4, round(FRAME_S * recipe.rate_hz))
    if frame > 28:
        frame = 16 * round(frame / 16)  # whole vectors, for speed
    power = frame_power(samples, frame, comb_lag(recipe.rate_hz, recipe.mains_hz))
    flat = power == 0
    power[(power < 1e-60) | (power > 1e50)] = np.nan  # no unit gives these, and single precision cannot scale them
    if power.shape[1] < 3 or not (power > 0).any():
        return None
    channels_db = np.log(np.sqrt(power).astype(np.float32)) * np.float32(20 / np.log(10))
    first = min(loud.start // frame, power.shape[1] - 1)
    gains_db = median(channels_db[:, first : max(loud.stop // frame, first + 1)])
    unheard = np.isnan(gains_db)
    if unheard.any():
        # A channel that was away during the train is levelled on what it did record.
        others_db = median((channels_db - gains_db[:, None]).T) if not unheard.all() else 0
        gains_db[unheard] = median(channels_db[unheard] - others_db)
    channels_db = np.clip(channels_db - gains_db[:, None], -150, 150)
    live = np.flatnonzero(~np.isnan(gains_db))
    count = max(1, min(GROUPS, live.size // 3))
    # As even as can be, the larger groups first.
    edges = np.arange(count + 1) * (live.size // count) + np.minimum(np.arange(count + 1), live.size % count)
    by_frame = channels_db[live].T
    groups_db = _bridged(np.array([median(by_frame[:, first:stop]) for first, stop in pairwise(edges.tolist())]))
    groups_m = np.add.reduceat(np.array(recipe.positions_m)[live], edges[:-1]) / np.diff(edges)
    level_db = groups_db.mean(axis=0)
    return Envelope(frame, frame / recipe.rate_hz, channels_db, gains_db, groups_db, groups_m, level_db, flat)


def _bridged(levels_db: np.ndarray) -> np.ndarray:
    """(group, frame) levels with gaps filled in, and single loud frames (spikes, the edges of a gap) taken out."""
    for group in np.flatnonzero(np.isnan(levels_db).any(axis=1)).tolist():
        known = np.flatnonzero(~np.isnan(levels_db[group]))
        levels_db[group] = np.interp(np.arange(levels_db.shape[1]), known, levels_db[group, known])
    a, b, c = levels_db[:, :-2], levels_db[:, 1:-1], levels_db[:, 2:]
    middle = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return np.concatenate([middle[:, :1], middle, middle[:, -1:]], axis=1)


def _plateau_db(level_db: np.ndarray) -> np.ndarray:
    """The level that the loudest frames hold for half a second, by row."""
    rank = max(0, level_db.shape[-1] - round(_PLATEAU_S / FRAME_S))
    return np.partition(level_db, rank, axis=-1)[..., rank]


def alongside(envelope: Envelope, loud: slice) -> slice:
    """The samples from when the train reached any part of the array until it had left all of it."""
    reach = round(_LULL_S / FRAME_S)
    core = slice(loud.start // envelope.frame, max(loud.stop, loud.start + envelope.frame) // envelope.frame)
    levels_db = envelope.groups_db
    near = (levels_db > _plateau_db(levels_db[:, core])[:, None] - ALONGSIDE_DB).any(axis=0)
    frames = np.flatnonzero(near)
    # The detector saw the array's median, which a long array's ends precede and outlast.
    runs = np.split(frames, np.flatnonzero(np.diff(frames) > reach) + 1)
    runs = [run for run in runs if run[-1] >= core.start and run[0] < core.stop]
    return slice(int(runs[0][0]) * envelope.frame, (int(runs[-1][-1]) + 1) * envelope.frame)


def stands_out(envelope: Envelope, loud: slice) -> bool:
    """Whether the level rises clearly above the background within the `loud` samples."""
    level_db = envelope.level_db[loud.start // envelope.frame : loud.stop // envelope.frame]
    return bool((level_db > envelope.floor_db + _ABOVE_FLOOR_DB).any())


def is_sustained(envelope: Envelope, loud: slice, forgiven: int = 0) -> bool:
    """Whether the hump's energy lies in a level that lasts, as it does not for blows and footsteps.

    The `forgiven` loudest frames are not held against it.
    """
    width = round(SUSTAINED_S / FRAME_S)
    level_db = envelope.level_db[max(0, loud.start // envelope.frame - width) : loud.stop // envelope.frame + width]
    if level_db.size < width:
        return False
    held_db = sliding_window_view(level_db, level_db.size - width + 1).min(axis=0)
    share = np.sum(10 ** (held_db / 10.0)) / np.sum(10 ** (np.sort(level_db)[: level_db.size - forgiven] / 10.0))
    return bool(share > _SUSTAINED_SHARE and held_db.max() > envelope.floor_db + _ABOVE_FLOOR_DB)


def is_gradual(envelope: Envelope) -> bool:
    """Whether the level passed through the values between quiet and loud, as it does not when noise is switched."""
    floor_db = envelope.floor_db
    height = (envelope.level_db - floor_db) / max(float(_plateau_db(envelope.level_db)) - floor_db, 1e-3)
    high = height > 0.5
    flanks = max(1, int(np.count_nonzero(high[1:] != high[:-1])))
    return bool(np.count_nonzero(np.abs(height - 0.5) < 0.25) > 2 * min(flanks, 2))


def velocity_m_s(envelope: Envelope, beside: slice) -> float | None:
    """The train's velocity, positive rightwards, from the times at which its head and its tail pass each channel.

    A level that merely spreads at the speed of the waves moves one way as it rises and the other as it falls, so
    head and tail must agree, and each must make one end of the array clearly louder than the other as it goes by.

    Args:
        envelope: The passage's levels.
        beside: The samples in which the train was alongside.

    Returns:
        The velocity, or None if the levels do not show it clearly.
    """
    frame = envelope.frame
    start, stop = beside.start // frame, beside.stop // frame
    levels_db = envelope.groups_db
    if levels_db.shape[0] < 3 or start == 0 or stop >= levels_db.shape[1]:
        return None
    peaks_db = _plateau_db(levels_db[:, start:stop])[:, None]
    depth_db = min(_MAX_FLANK_DB, float(peaks_db.mean()) - envelope.floor_db - _FLOOR_CLEARANCE_DB)
    if depth_db < ALONGSIDE_DB + _FLANK_OVERLAP_DB:
        return None
    # The area under a flank times it far more finely than one crossing would.
    height = np.clip((levels_db - peaks_db + depth_db) / (depth_db - ALONGSIDE_DB + _FLANK_OVERLAP_DB), 0, 1)
    reach = stop - start
    slopes, variances = [], []
    along_m = envelope.groups_m - envelope.groups_m.mean()
    for flank, sign in ((height[:, max(0, start - reach) : stop], -1), (height[:, start : stop + reach][:, ::-1], 1)):
        frames = sign * np.maximum.accumulate(flank, axis=1).sum(axis=1)
        slope = frames @ along_m / (along_m @ along_m)
        slopes.append(slope)
        variances.append(np.var(frames - slope * along_m, ddof=2) / (along_m @ along_m))
    slope = (slopes[0] + slopes[1]) / 2
    gap, error = abs(slopes[0] - slopes[1]), np.sqrt(sum(variances)) / 2
    if gap >= _MAX_HEAD_TAIL_GAP * abs(slope) or error > _MAX_SLOWNESS_ERROR * abs(slope):
        return None
    transit = max(1, round(abs(slope) * (along_m[-1] - along_m[0])))
    ends_db = np.sign(slope) * ((levels_db - peaks_db)[0] - (levels_db - peaks_db)[-1])
    contrast_db = np.convolve(ends_db[max(0, start - reach) : stop + reach], np.full(transit, 1 / transit), "same")
    if min(contrast_db.max(), -contrast_db.min()) < CONTRAST_DB:
        return None
    velocity = float(1 / (slope * envelope.frame_s))
    return velocity if abs(velocity) < FASTEST_M_S else None
