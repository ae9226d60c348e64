"""Slant stacks of a waterfall, and the humps that vehicles make in them.

A waterfall is the noise level in dB by (cell, frame), where a cell is a few metres of fibre. A slant stack, or linear
Radon transform, is its mean along lines of one slowness. A vehicle's hump is sharpest at the vehicle's own slowness.
"""

from __future__ import annotations

import numpy as np

from processing.jit import jit

LEAST_COVER = 0.3  # the share of a line's cells that must have a level for the line to have one
# A dip parts two vehicles if it is deep enough for the level beside it. Faint cars two seconds apart leave a dip of
# 1 dB, and the wagons of one loud train differ by several. The curve between was chosen on the Poznań street fibre.
SHALLOWEST_DB, DEEPEST_DB, DEEPEST_AT_DB = 0.8, 9.0, 30.0
FLANK_LAG = 3  # frames over which a flank's rise is taken; fewer would measure the scatter of single frames
LONE_FLANK = 0.5  # what a hump counts for if the waterfall ends within it

# The columns of the table of humps.
STACK, START, PEAK, STOP, SHARPNESS = range(5)


@jit(fastmath={"reassoc", "contract"})
def slant_stacks(
    levels_db: np.ndarray, known: np.ndarray, delays: np.ndarray, weights: np.ndarray, blurs: np.ndarray
) -> np.ndarray:
    """The (stack, frame) weighted means along slanted lines, NaN where too few cells have a level.

    Args:
        levels_db: (cell, frame), and 0 where there is no level.
        known: (cell, frame), 1 where there is a level and else 0.
        delays: (stack, cell), how many frames later each line reaches each cell than it does the station.
        weights: (stack, cell), 0 for a cell that a stack leaves out.
        blurs: By stack, the half-width in frames of the triangle that it is smoothed with.
    """
    frames = levels_db.shape[1]
    stacks = np.empty((delays.shape[0], frames), np.float32)
    total, cover = np.empty(frames, np.float32), np.empty(frames, np.float32)
    smooth_total, smooth_cover = np.empty_like(total), np.empty_like(total)
    for stack in range(delays.shape[0]):
        total[:], cover[:] = 0, 0
        for cell in range(delays.shape[1]):
            weight, delay = weights[stack, cell], delays[stack, cell]
            first, stop = max(0, -delay), min(frames, frames - delay)
            if weight == 0 or stop <= first:
                continue
            level, there = levels_db[cell, first + delay : stop + delay], known[cell, first + delay : stop + delay]
            total_part, cover_part = total[first:stop], cover[first:stop]
            for i in range(stop - first):
                total_part[i] += weight * level[i]
                cover_part[i] += weight * there[i]
        blur = blurs[stack]
        _smooth(total, blur, smooth_total)
        _smooth(cover, blur, smooth_cover)
        enough = LEAST_COVER * weights[stack].sum()
        for i in range(frames):
            stacks[stack, i] = smooth_total[i] / smooth_cover[i] if cover[i] > enough else np.nan
    return stacks


@jit(fastmath={"reassoc", "contract"})
def _smooth(values: np.ndarray, blur: int, smooth: np.ndarray) -> None:
    smooth[:] = 0
    for shift in range(-blur, blur + 1):
        source, target = values[max(shift, 0) :], smooth[max(-shift, 0) :]
        for i in range(values.size - abs(shift)):
            target[i] += np.float32(blur + 1 - abs(shift)) * source[i]


@jit
def valley_db(level_db: float) -> float:
    """How deep a dip beside a hump of this level must be to end it."""
    return min(max(DEEPEST_DB * (level_db / DEEPEST_AT_DB) ** 2, SHALLOWEST_DB), DEEPEST_DB)


@jit
def find_humps(stacks: np.ndarray, least_db: float, faintest_db: np.ndarray) -> np.ndarray:
    """A row for each hump of (stack, frame) stacks that rises by `least_db` to its stack's `faintest_db` or more.

    The sharpest comes first. The columns are the stack's number; the frames of the valley before, the peak and the
    valley after; and the sharpness, which is the geometric mean of the two flanks' sums of squared slopes.
    """
    humps = np.empty((stacks.shape[0] * (stacks.shape[1] // 3 + 1), 5))
    count = 0
    for number in range(stacks.shape[0]):
        stack, start = stacks[number], 0
        if not (stack >= faintest_db[number]).any():
            continue
        while start < stack.size - 1:
            if np.isnan(stack[start]) or np.isnan(stack[start + 1]):
                start += 1
                continue
            start, peak, stop = _next_hump(stack, start)
            rise_db, fall_db = stack[peak] - stack[start], stack[peak] - stack[stop]
            sharpness = 0.0
            if min(rise_db, fall_db) >= valley_db(stack[peak]) and max(rise_db, fall_db) >= least_db:
                sharpness = np.sqrt(_steepness(stack, start, peak, 1) * _steepness(stack, peak, stop, -1))
            elif rise_db >= 2 * least_db and stack.size - stop <= stack.size // 8:
                sharpness = LONE_FLANK * _steepness(stack, start, peak, 1)
            elif fall_db >= 2 * least_db and start <= stack.size // 8:
                sharpness = LONE_FLANK * _steepness(stack, peak, stop, -1)
            if sharpness > 0 and stack[peak] >= faintest_db[number]:
                humps[count] = float(number), float(start), float(peak), float(stop), sharpness
                count += 1
            start = stop
    return humps[:count][np.argsort(-humps[:count, SHARPNESS], kind="mergesort")]


@jit
def _next_hump(stack: np.ndarray, first: int) -> tuple[int, int, int]:
    """The valley, peak and valley of the next hump. It ends at a gap, or where the level has fallen and risen again."""
    start = peak = stop = first
    fallen = False
    for frame in range(first + 1, stack.size):
        level = stack[frame]
        if np.isnan(level) or (fallen and level - stack[stop] >= valley_db(level)):
            break
        if level > stack[peak]:
            peak = stop = frame
        elif level <= stack[stop]:
            stop = frame
            fallen = stack[peak] - level >= valley_db(stack[peak])
    return start, peak, max(stop, first + 1)


@jit
def _steepness(stack: np.ndarray, first: int, last: int, sign: int) -> float:
    """The sum of the squared rises (`sign` 1) or falls (-1) from frame `first` to `last`."""
    total = 0.0
    for frame in range(first - FLANK_LAG + 1, last):
        step = sign * (stack[min(frame + FLANK_LAG, last)] - stack[max(frame, first)])
        total += max(step, 0.0) ** 2
    return total


@jit(fastmath={"reassoc", "contract"})
def along_line(
    levels_db: np.ndarray, known: np.ndarray, delays: np.ndarray, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Frames `first` to `stop` of `levels_db` and `known`, each cell advanced by its delay in fractional frames."""
    levels = np.zeros((delays.size, stop - first), np.float32)
    cover = np.zeros((delays.size, stop - first), np.float32)
    for cell in range(delays.size):
        whole = int(np.floor(delays[cell]))
        part = np.float32(delays[cell] - whole)
        for frame in range(max(first, -whole), min(stop, levels_db.shape[1] - 1 - whole)):
            at = frame + whole
            both = known[cell, at] * known[cell, at + 1]
            levels[cell, frame - first] = both * ((1 - part) * levels_db[cell, at] + part * levels_db[cell, at + 1])
            cover[cell, frame - first] = both
    return levels, cover


@jit(fastmath={"reassoc", "contract"})
def alignments(
    levels_db: np.ndarray, known: np.ndarray, delays: np.ndarray, weights: np.ndarray, first: int, stop: int
) -> np.ndarray:
    """How well the cells' slopes line up between two frames, for each row of (trial, cell) fractional delays.

    Slopes are stacked in place of levels, so that a cell which comes out from behind another vehicle makes no step.
    """
    scores = np.zeros(delays.shape[0])
    for trial in range(delays.shape[0]):
        levels, cover = along_line(levels_db, known, delays[trial], first, stop + FLANK_LAG)
        total, weight = np.zeros(stop - first, np.float32), np.zeros(stop - first, np.float32)
        for cell in range(weights.size):
            for i in range(stop - first):
                share = weights[cell] * cover[cell, i] * cover[cell, i + FLANK_LAG]
                total[i] += share * (levels[cell, i + FLANK_LAG] - levels[cell, i])
                weight[i] += share
        scores[trial] = np.sum((total / np.maximum(weight, np.float32(LEAST_COVER) * weights.sum())) ** 2)
    return scores


@jit
def take_out(
    levels_db: np.ndarray, known: np.ndarray, delays: np.ndarray, first: int, excess_db: np.ndarray, core_share: float
) -> None:
    """Take a vehicle out of the waterfall: its hump `excess_db` starts at the frame `first` of the line with `delays`.

    Where the hump is above `core_share` of its height it hides all else, and is blanked. Its flanks are subtracted.
    """
    core = np.flatnonzero(excess_db >= core_share * excess_db.max())
    for cell in range(delays.size):
        start = first + delays[cell]
        for i in range(max(0, -start), min(excess_db.size, known.shape[1] - start)):
            if core[0] <= i <= core[-1]:
                known[cell, start + i] = levels_db[cell, start + i] = 0
            elif levels_db[cell, start + i] > 0:
                levels_db[cell, start + i] = max(0, levels_db[cell, start + i] - excess_db[i])
