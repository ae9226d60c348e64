"""Keeps a spread of geophones that has been connected back to front out of the stacks.

No header shows that, and on even ground it does no harm. On uneven ground the softer end would seem to have moved.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from monitor.pipeline.plan import Plan
from monitor.store import Store
from processing.passage.measure import Passage
from processing.passage.order import is_mirrored

BACK_TO_FRONT = "spread back to front"
TURNED_ROUND = (
    "the channels come in the reverse order of the baseline's, so passages are set aside. Reconnect the spread or, if "
    "the change is meant, set [array] reversed to match and run `railmon baseline break`"
)


class Orientation:
    """Holds passages against the baselines, whose cross-spectra it keeps at hand."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan = plan
        self._store = store
        self._known: dict[int, tuple[tuple[int, int], np.ndarray | None]] = {}

    def checked(self, number: int, passage: Passage) -> Passage:
        """The passage at the position `number`, with no sums and the status BACK_TO_FRONT if it is so."""
        if self._plan.line.sensor != "geophone" or passage.sums is None or passage.sums.neighbours is None:
            return passage
        own, opposite = self._baseline(number), self._baseline(len(self._plan.positions) - 1 - number)
        if own is None or opposite is None or not own.shape == opposite.shape == passage.sums.neighbours.shape:
            return passage
        if not is_mirrored(passage.sums.neighbours, own, opposite):
            return passage
        rejected = passage.segments + passage.rejected_segments
        return replace(passage, status=BACK_TO_FRONT, sums=None, segments=0, rejected_segments=rejected)

    def _baseline(self, number: int) -> np.ndarray | None:
        baseline = self._store.baseline(self._plan.positions[number].position_m)
        if baseline is None or baseline.complete is None:
            return None
        key = baseline.id, baseline.complete
        if number not in self._known or self._known[number][0] != key:
            trains = [sums.neighbours for sums in self._store.baseline_trains(baseline) if sums.neighbours is not None]
            self._known[number] = key, np.sum(trains, axis=0) if trains else None
        return self._known[number][1]
