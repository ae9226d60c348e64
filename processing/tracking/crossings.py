"""The vehicles that cross one station of the line, found in the waterfall around it.

The sharpest hump of all the slant stacks is taken for a vehicle, its band of the waterfall is blanked, and the search
starts again. So vehicles that cross or follow each other come apart, and a stretch of deaf fibre only lowers a mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from processing.jit import jit
from processing.passage.envelope import above_background
from processing.tracking import slant

SLOWEST_M_S, FASTEST_M_S = 4.0, 125.0
# A line runs this long each way from the station. A train braking at 0.8 m/s² leaves it by two seconds at 40 m/s.
REACH_S = 14.0
REACH_M = 400.0  # and no farther than this, so that a stretch of the line can be worked on alone
SLOWNESS_STEP = 1.07  # from one trial to the next; the ends of a line then move by less than three frames
FLOOR_PERCENTILE = 15  # of a cell's levels, which is its background
LEAST_HEIGHT_DB = 3.0  # by which the typical cell must be louder with the vehicle than before and after it
ALONGSIDE_DB = 6.0  # the level is this far under its plateau as the head and the tail pass
FRINGE_SHARE = 0.15  # of a hump's height, down to which it is taken out
CORE_SHARE = 0.7  # of a hump's height, above which it hides whatever crosses it
# What is left of loud vehicles, and bangs on manhole covers, make faint humps along steep lines. Nothing that fast is
# faint, since it is a train.
FAINTEST_DB, FAINTEST_TRAIN_DB, ROAD_M_S = 5.0, 10.0, 28.0
# A hump this much fainter than a vehicle, and within this time of it, cannot be told from what is left of its flanks.
RESIDUE_DB, RESIDUE_S = 25.0, 10.0
LOUD_DB = 18.0  # a vehicle from this level on drags the timing of one that it crosses
ONCOMING_SHARE = 0.5  # of its height, down to which it is then blanked; simulated speeds come out within 1 %
ALIKE_STACKS = 8  # trial slownesses this close show the same hump
MOST_VEHICLES, MOST_TRIES = 10, 6


@dataclass(frozen=True)
class Crossing:
    """One vehicle at one place. Times are seconds from an origin that the holder of the crossing knows.

    Attributes:
        head_s: When its head passes.
        tail_s: When its tail passes.
        velocity_m_s: Positive for a vehicle that runs rightward.
        level_db: How far its noise stands above the background.
    """

    head_s: float
    tail_s: float
    velocity_m_s: float
    level_db: float

    @property
    def middle_s(self) -> float:
        """When its middle passes."""
        return (self.head_s + self.tail_s) / 2

    @property
    def length_m(self) -> float:
        """The length of its loud part, which is 20 to 40 m even for a car."""
        return (self.tail_s - self.head_s) * abs(self.velocity_m_s)

    def shifted(self, by_m: float = 0.0, by_s: float = 0.0) -> Crossing:
        """The same vehicle `by_m` further right, with `by_s` added to its times."""
        later_s = by_m / self.velocity_m_s + by_s
        return Crossing(self.head_s + later_s, self.tail_s + later_s, self.velocity_m_s, self.level_db)

    def is_same_vehicle(self, other: Crossing) -> bool:
        """Whether both run the same way, and the middle of one passes while the other is there."""
        apart_s = abs(self.middle_s - other.middle_s)
        longest_s = max(self.tail_s - self.head_s, other.tail_s - other.head_s)
        return self.velocity_m_s * other.velocity_m_s > 0 and apart_s < longest_s / 2 + 0.5


class Station:
    """A place on the line with the cells around it.

    Args:
        offsets_m: Each cell's distance from the station, negative to the left.
        frame_s: The length of a frame.
    """

    def __init__(self, offsets_m: np.ndarray, frame_s: float) -> None:
        self._offsets_m = offsets_m
        self._frame_s = frame_s
        # Trials go on past the fastest train to no slowness at all. Those take up what shakes the whole line at once.
        step_s_m = 2 * frame_s / np.abs(offsets_m).max()
        trials = [0.0]
        while trials[-1] < 1 / SLOWEST_M_S:
            trials.append(max(trials[-1] + step_s_m, trials[-1] * SLOWNESS_STEP))
        self._slownesses_s_m = np.concatenate([-np.array(trials[:0:-1]), trials])
        delays_s = np.outer(self._slownesses_s_m, offsets_m)
        self._delays = np.rint(delays_s / frame_s).astype(np.int32)
        # A slow line steps by many frames from cell to cell, and would turn one bang into a row of humps.
        cell_m = float(np.median(np.diff(offsets_m)))
        self._blurs = np.maximum(1, np.rint(0.5 * np.abs(self._slownesses_s_m) * cell_m / frame_s)).astype(np.int32)
        self._faintest_db = np.where(np.abs(self._slownesses_s_m) < 1 / ROAD_M_S, FAINTEST_TRAIN_DB, FAINTEST_DB)
        # Far cells count for less, as it is there that a vehicle which changes speed leaves the line.
        reach = np.maximum(np.abs(delays_s) / REACH_S, np.abs(offsets_m) / REACH_M)
        self._weights = np.maximum(1 - reach**4, 0).astype(np.float32)

    def crossings(self, waterfall_db: np.ndarray, due: range | None = None) -> list[Crossing]:
        """The vehicles in (cell, frame) levels, which are NaN where unknown. Times count from the first frame's start.

        If frames are `due`, the search ends once no more tails can lie among them.
        """
        due = range(waterfall_db.shape[1]) if due is None else due
        known = (~np.isnan(waterfall_db)).astype(np.float32)
        levels_db = np.where(known, above_background(waterfall_db, FLOOR_PERCENTILE), np.float32(0))
        whole = levels_db.copy(), known.copy()
        found: dict[_Hump, Crossing] = {}
        for _ in range(MOST_VEHICLES):
            stacks = slant.slant_stacks(levels_db, known, self._delays, self._weights, self._blurs)
            hump = self._best_hump(levels_db, known, stacks, due)
            if hump is None:
                break
            crossing = self._crossing(levels_db, known, hump)
            if crossing is not None and not any(_is_residue(louder, crossing) for louder in found.values()):
                found[hump] = crossing
            slant.take_out(levels_db, known, self._delays[hump.stack], hump.heard.start, hump.excess_db, CORE_SHARE)
        timed = [self._without_oncoming(*whole, hump, found) or crossing for hump, crossing in found.items()]
        return sorted(timed, key=lambda crossing: crossing.middle_s)

    def _without_oncoming(
        self, levels_db: np.ndarray, known: np.ndarray, hump: _Hump, found: dict[_Hump, Crossing]
    ) -> Crossing | None:
        """A train timed again on the fibre where the trains that crossed it are faint. None if there were none."""
        own_m_s = found[hump].velocity_m_s
        oncoming = [one for one in found if found[one].velocity_m_s * own_m_s < 0 and one.plateau_db > LOUD_DB]
        if not oncoming or hump.plateau_db < LOUD_DB:
            return None
        known = known.copy()
        for other in oncoming:
            core = other.heard.start + np.flatnonzero(other.excess_db >= ONCOMING_SHARE * other.excess_db.max())
            frames = np.arange(known.shape[1]) - self._delays[other.stack][:, None]
            known *= (frames < core[0]) | (frames > core[-1])
        levels_db = levels_db * known
        stacks = slant.slant_stacks(levels_db, known, self._delays, self._weights, self._blurs)
        for number, start, peak, stop, _ in slant.find_humps(stacks, LEAST_HEIGHT_DB, self._faintest_db).astype(int):
            if abs(number - hump.stack) <= ALIKE_STACKS // 2 and peak in hump.heard:
                return self._crossing(levels_db, known, _Hump.of(number, stacks[number], start, peak, stop))
        return None

    def _crossing(self, levels_db: np.ndarray, known: np.ndarray, hump: _Hump) -> Crossing | None:
        """The vehicle that made a hump, or None if no vehicle can have."""
        if not hump.whole or hump.plateau_db < FAINTEST_DB or not self._slownesses_s_m[hump.stack]:
            return None
        slowness_s_m = self._refine(levels_db, known, hump)
        fastest_m_s = FASTEST_M_S if hump.plateau_db >= FAINTEST_TRAIN_DB else ROAD_M_S
        if not 1 / fastest_m_s < abs(slowness_s_m) < 1 / SLOWEST_M_S:
            return None
        head_s, tail_s = ((frame + 0.5) * self._frame_s for frame in hump.alongside)
        return Crossing(head_s, tail_s, 1 / slowness_s_m, hump.plateau_db)

    def _best_hump(self, levels_db: np.ndarray, known: np.ndarray, stacks: np.ndarray, due: range) -> _Hump | None:
        """The sharpest hump that most cells bear out. A bang at one place makes humps too, but from a few cells."""
        humps = slant.find_humps(stacks, LEAST_HEIGHT_DB, self._faintest_db)[:, : slant.SHARPNESS].astype(int)
        for _ in range(MOST_TRIES):
            if not ((humps[:, slant.PEAK] < due.stop) & (humps[:, slant.STOP] >= due.start)).any():
                break
            number, start, peak, stop = humps[0].tolist()
            hump = _Hump.of(number, stacks[number], start, peak, stop)
            if self._is_borne_out(levels_db, known, hump):
                return hump
            alike = np.abs(humps[:, slant.STACK] - number) <= ALIKE_STACKS
            humps = humps[~(alike & (humps[:, slant.PEAK] >= start) & (humps[:, slant.PEAK] <= stop))]
        return None

    def _is_borne_out(self, levels_db: np.ndarray, known: np.ndarray, hump: _Hump) -> bool:
        first, stop = hump.heard.start - 2, hump.heard.stop + 2
        levels, cover = slant.along_line(levels_db, known, self._delays[hump.stack].astype(float), first, stop)
        inside = slice(int(hump.alongside[0]) - first, int(hump.alongside[1]) + 2 - first)
        with np.errstate(invalid="ignore"):
            before, during, after = (
                levels[:, part].sum(axis=1) / cover[:, part].sum(axis=1) for part in (slice(3), inside, slice(-3, None))
            )
        used = self._weights[hump.stack] > 0
        rises_db = []
        for beside in (before, after):
            rises = (during - beside)[used]
            rises = np.sort(rises[~np.isnan(rises)])
            rises_db.append(rises[rises.size // 3] if rises.size > slant.LEAST_COVER * used.sum() else 0.0)
        return bool(max(rises_db) >= LEAST_HEIGHT_DB / 2 and (not hump.whole or min(rises_db) > 0))

    def _refine(self, levels_db: np.ndarray, known: np.ndarray, hump: _Hump) -> float:
        """The slowness between the trials, from a parabola through the best three of a finer set."""
        step_s_m = np.gradient(self._slownesses_s_m)[hump.stack] / 2
        trials = self._slownesses_s_m[hump.stack] + step_s_m * np.arange(-4, 5)
        used = np.flatnonzero(self._weights[hump.stack])
        cells = slice(used[0], used[-1] + 1)
        delays = np.outer(trials, self._offsets_m[cells]) / self._frame_s
        first, stop = hump.heard.start - slant.FLANK_LAG, hump.heard.stop
        scores = slant.alignments(levels_db[cells], known[cells], delays, self._weights[hump.stack, cells], first, stop)
        best = int(np.clip(scores.argmax(), 1, trials.size - 2))
        before, top, after = scores[best - 1 : best + 2]
        shift = np.clip(0.5 * (after - before) / max(2 * top - before - after, 1e-12), -1, 1)
        return float(trials[best] + shift * step_s_m)


@dataclass(frozen=True, eq=False)
class _Hump:
    stack: int
    heard: range  # frames
    alongside: tuple[float, float]  # the frames at which head and tail pass
    plateau_db: float
    whole: bool  # it has both flanks
    excess_db: np.ndarray  # its level over the frames `heard`

    @classmethod
    def of(cls, number: int, stack: np.ndarray, start: int, peak: int, stop: int) -> _Hump:
        top_db, valleys_db = float(stack[peak]), stack[[start, stop]].astype(float)
        rising, falling = stack[start : peak + 1], stack[peak : stop + 1][::-1]

        def edges(levels_db: np.ndarray) -> tuple[float, float]:
            return start + _first_above(rising, levels_db[0]), stop - _first_above(falling, levels_db[1])

        halves_db = (valleys_db + top_db) / 2
        first, last = edges(halves_db)
        middle_db = np.sort(stack[int(first) : int(last) + 1])
        plateau_db = float(middle_db[2 * middle_db.size // 3])
        first, last = edges(valleys_db + FRINGE_SHARE * (top_db - valleys_db))
        whole = top_db - valleys_db.max() >= slant.valley_db(top_db)
        alongside = edges(np.maximum(halves_db, plateau_db - ALONGSIDE_DB))
        heard = range(int(first), int(last) + 2)
        excess_db = np.fmax(stack[heard.start : heard.stop] - np.fmin.reduce(stack[heard.start : heard.stop]), 0)
        return cls(number, heard, alongside, plateau_db, whole, excess_db)


def _is_residue(found: Crossing, later: Crossing) -> bool:
    """Whether a crossing may be only what remains of one that was taken out before it."""
    apart_s = max(found.head_s - later.tail_s, later.head_s - found.tail_s)
    return later.is_same_vehicle(found) or (later.level_db < found.level_db - RESIDUE_DB and apart_s < RESIDUE_S)


@jit
def _first_above(flank_db: np.ndarray, level_db: float) -> float:
    """The fractional frame at which a flank that ends at its peak first reaches a level."""
    frame = int(np.argmax(flank_db >= min(level_db, flank_db[-1])))
    if not frame:
        return 0.0
    return frame - float((flank_db[frame] - level_db) / (flank_db[frame] - flank_db[frame - 1]))
