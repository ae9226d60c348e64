"""The stretches of a position that its places can show, and which of them has slowed most against the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from processing.detector.comparison import UNKNOWN, Comparison, smooth
from processing.detector.habits import BY_STRETCH, GroundHabits
from processing.detector.past import Fields, Past
from processing.detector.terms import Stretch

_LONGEST = 2 / 3  # of the position; a longer stretch is the position's own change
_MEDIAN_STEP = 0.954  # between two independent normal values, in their standard deviation
# These were chosen on simulated rough ground, and on hammer shots driven by simulated trains.
_STRETCH_REACH_M = 4.0  # over which the ground's own movement is alike. The real points were a few metres apart
_FLOOR_PERCENT = 0.3  # what damping and coupling do to each place
_SEARCH_WIDENING = 2.0  # of the measuring errors, since the worst of hundreds of stretches is tested
_UNEVEN = 0.7  # of an abnormal change of the whole line: layers are uneven, and modes beat in another pattern after it


@dataclass(frozen=True, eq=False)
class Candidate:
    """The stretch that stands out most, against the earlier `state` that shows it best."""

    stretch: Stretch
    state: int
    errors: float


def jitter(past: Past | None, time_ns: int, now: Fields, habits: GroundHabits) -> float:
    """The variance of the places that neither their errors nor the habits explain, from their latest step.

    Each train tilts the line a little in its own way, which a place's own error does not show. The median leaves out a
    spot. One value is very rough, and only a mean of many says anything.
    """
    if past is None or not past.results[-1] or past.fields["places"].shape[1] != now["places"].size:
        return 0.0
    step = now["places"] - past.fields["places"][-1]
    if not (known := np.isfinite(step)).any():
        return 0.0
    stray = np.median(np.abs(step[known] - np.median(step[known]))) * np.sqrt(2) / _MEDIAN_STEP
    measuring = np.median((now["place variance"] + past.fields["place variance"][-1])[known])
    natural = habits.variances(past.days_before(time_ns)[-1:])[BY_STRETCH:].sum()
    return float(np.fmax(stray**2 - measuring - natural, 0)) / 2


class Stretches:
    """The arguments are those of `Sight`."""

    def __init__(self, along_m: tuple[float, ...], resolution_m: float, extent_m: Stretch) -> None:
        self._along_m, self._resolution_m = np.array(along_m), resolution_m
        self._first_m, self._last_m = extent_m
        length_m, step_m = self._last_m - self._first_m, along_m[1] - along_m[0]
        edges_m = np.linspace(self._first_m, self._last_m, round(length_m / step_m) + 1)
        starts, ends = (edges_m[index] for index in np.triu_indices(edges_m.size, 1))
        allowed = (ends - starts >= 0.9 * min(resolution_m, length_m / 3)) & (ends - starts <= _LONGEST * length_m)
        self._stretches = np.column_stack([starts, ends])[allowed]
        self._shapes = self.shape((self._stretches[:, :1], self._stretches[:, 1:]))
        overlap = np.maximum(1 - np.abs(self._along_m[:, None] - self._along_m) / resolution_m, 0)
        self._overlap = (overlap + np.eye(len(along_m))) / 2
        self._ways = np.array([smooth(self._along_m, max(_STRETCH_REACH_M, resolution_m)), self._overlap])

    def shape(self, stretch: Stretch | tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """(place,): the share of each place that lies in the stretch."""
        half_m = self._resolution_m / 2
        inside_m = np.minimum(self._along_m + half_m, stretch[1]) - np.maximum(self._along_m - half_m, stretch[0])
        return inside_m.clip(0) / self._resolution_m

    def share(self, stretch: Stretch) -> float:
        """How much of a stretch's change shows in the bands. More pairs of channels span the middle than the ends."""
        start, end = ((edge_m - self._first_m) / (self._last_m - self._first_m) for edge_m in stretch)
        return max(end**2 * (3 - 2 * end) - start**2 * (3 - 2 * start), end - start)

    def touch(self, one: Stretch | tuple[np.ndarray, np.ndarray], other: Stretch) -> np.ndarray:
        """Whether the array could not tell two stretches apart. `one` may be many, as their starts and their ends."""
        return np.less(np.maximum(one[0], other[0]) - np.minimum(one[1], other[1]), self._resolution_m / 2)

    @staticmethod
    def shared(change: np.ndarray) -> np.ndarray:
        """(state,): the change that three quarters of the places have at least, in either direction."""
        ranked, last = np.sort(change, axis=1), np.isfinite(change).sum(axis=1, keepdims=True) - 1
        low, high = (np.take_along_axis(ranked, index, axis=1)[:, 0] for index in (last // 4, last - last // 4))
        return np.nan_to_num(np.clip(0, low, high))

    def compare(
        self, change: np.ndarray, variance: np.ndarray, whole: np.ndarray, natural: np.ndarray, tilting: np.ndarray
    ) -> Comparison:
        """The places against each earlier state.

        Args:
            change: (state, place).
            variance: (state, place), of the measurement.
            whole: (state,), any abnormal change of the whole line.
            natural: (way, state), the habits' variances.
            tilting: (state,), the variance that `jitter` adds to the change.
        """
        # Where neighbouring places differ by more than their errors allow, those errors are too small.
        steps = np.sort(np.abs(np.diff(change, axis=1)), axis=1)  # with the unknown ones last
        known = np.isfinite(steps).sum(axis=1, keepdims=True)
        ragged = np.take_along_axis(steps, known // 2, axis=1) / _MEDIAN_STEP
        sigma = np.sqrt(_SEARCH_WIDENING**2 * np.fmax(variance, ragged**2 / 2) + _FLOOR_PERCENT**2)
        noise = (sigma[:, None] * sigma[..., None] + (_UNEVEN * whole)[:, None, None] ** 2) * self._overlap
        noise += _SEARCH_WIDENING**2 * tilting[:, None, None] * self._ways[0]
        return Comparison.of(change, noise + UNKNOWN, self._ways, natural)

    def without(self, places: Comparison, stretches: list[Stretch]) -> Comparison:
        """With every place that these stretches reach left free. A spot's edges are never just as `shape` has them."""
        reached = sum((self.shape(stretch) for stretch in stretches), np.zeros(self._along_m.size)) > 0
        return places.allowing(list(np.eye(reached.size)[reached]))

    def softest(
        self,
        places: Comparison,
        near: Stretch | None,
        clear_of: list[Stretch],
        brief: np.ndarray | None = None,
        usual_rise: np.ndarray | None = None,
    ) -> Candidate | None:
        """The stretch that stands out most, of those that hold the middle of `near` and touch none of `clear_of`.

        Args:
            brief: (state,), those that rest on so few trains that one wild place in them would be a spot for ever
                after. So the state before must show half of the drop too.
            usual_rise: (state,), the most that the ground may have risen by itself. Where a fifth of the line has
                risen by more, as after a repair, a stretch counts only by how far it has itself fallen.
        """
        starts, ends = self._stretches.T
        allowed = np.ones(starts.size, bool) if near is None else (starts < sum(near) / 2) & (sum(near) / 2 < ends)
        for other in clear_of:
            allowed &= ~self.touch((starts, ends), other)
        if not allowed.any():
            return None
        shapes = self._shapes[allowed]
        size, sigma = self.without(places, clear_of).fit(shapes)
        if usual_rise is not None:
            itself = places.change @ shapes.T / (shapes**2).sum(axis=1)
            risen = np.sort(places.change, axis=1)[:, -places.change.shape[1] // 5] > usual_rise
            size = np.where(risen[:, None], np.maximum(size, itself), size)
        if brief is not None:
            size[brief[:, None] & (np.roll(size, 1, axis=0) > size / 2)] = 0
        state, best = np.unravel_index(np.argmin(size / sigma), size.shape)
        start_m, end_m = self._stretches[allowed][best].tolist()
        return Candidate(
            (round(start_m, 2), round(end_m, 2)), int(state), float(-size[state, best] / sigma[state, best])
        )
