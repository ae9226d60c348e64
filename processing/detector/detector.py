"""The detector of one position against one baseline: a state machine with no store and no clock in it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processing.detector.depth import Depths
from processing.detector.habits import ALL_ALIKE, BY_STRETCH, LONG_TAILS
from processing.detector.memory import DetectorMemory
from processing.detector.past import Fields, Past
from processing.detector.place import Stretches, jitter
from processing.detector.reach import SLOW_DAYS, smallest_drops
from processing.detector.review import Review
from processing.detector.rule import Concern, level_of
from processing.detector.softenings import Softenings
from processing.detector.spots import Spots
from processing.detector.terms import Finding, Observation, Rule, Sight, to_log, to_percent
from processing.durations import DAY_NS

FROST_DAYS = 120.0  # after a sudden rise, the ground's return is no drop for this long, which outlasts a winter's frost
FORECAST_DAYS = 30.0  # the age of the state from which the expected dv/v is given

_stretches_of = lru_cache(maxsize=8)(Stretches)  # a fibre's positions are alike


class LevelChange(NamedTuple):
    """A concern's level has gone from `before` to what it is now, as results have asked since `since_ns`."""

    concern: Concern
    before: int
    since_ns: int


@dataclass(frozen=True, eq=False)
class Ruling:
    """What one result comes to. Changes are in percent.

    Attributes:
        concerns: Those that stand or await confirmation, and those that this result has ended.
        seasonal: The part of the change since the baseline that the year and the weather predict. None while no source
            has earned any trust.
        wander_sigma: What the season's part leaves unexplained or, without one, how far the ground moves in a day.
        expected: dv/v as it follows from the ground a month ago, with `expected_sigma` for how far it may stray.
        stiffened: The size of a sudden rise that still stands, such as frost's, or 0.
        smallest_spot: The drop that a slowly growing spot must reach to raise an alert, in the layer that is felt most.
    """

    concerns: tuple[Concern, ...] = ()
    changes: tuple[LevelChange, ...] = ()
    seasonal: float | None = None
    wander_sigma: float = 0.0
    expected: float = math.nan
    expected_sigma: float = math.nan
    stiffened: float = 0.0
    smallest_spot: float = math.nan


class GroundDetector:
    """Judges one position's results, given in time order. It keeps nothing itself: all is in the `DetectorMemory`."""

    def __init__(self, sight: Sight, rule: Rule) -> None:
        self.sight, self.rule = sight, rule
        self._depths = Depths(sight)
        along_m = tuple(sight.along_m.tolist())
        self._stretches = _stretches_of(along_m, sight.resolution_m, sight.extent_m) if along_m else None

    def step(self, memory: DetectorMemory, seen: Observation) -> Ruling:
        """Judge one result, and move the memory on."""
        if not np.isfinite(seen.bands).any():  # no evidence: it neither raises nor clears
            return Ruling(tuple(memory.concerns))
        memory.use_bands(self.sight.frequency_hz)
        now = self._fields(seen, memory.expectation.causes(seen.time_ns, seen.outside))
        now["place jitter"] = np.array([jitter(memory.past, seen.time_ns, now, memory.habits)])
        past = (memory.past or self._baseline(memory, now)).shaped_like(now)
        review = Review(self.sight, self.rule, memory, past, seen.time_ns, now)
        whole, line = Softenings(review, self._depths, seen.shared_sigma**2), None
        if self._stretches is not None and np.isfinite(now["places"]).any():
            line = Spots(review, self._stretches, self._depths, whole)

        # What has become of each alert that stands, and what is new. Spots come first, since they lower the bands too.
        spots = [concern for concern in review.state_of if concern.finding.subject == "spot"]
        softenings = [concern for concern in review.state_of if concern not in spots]
        recovered = {c: line.follow(c, [s for s in spots if s is not c]) if line else None for c in spots}
        new = line.new(spots) if line else []
        if line:
            whole.spot_effect = line.effect([*spots, *new])
        recovered |= {concern: whole.follow(concern) for concern in softenings}
        new += filter(None, [whole.new(softenings)])
        recovered |= self._legibility(memory, seen, new, explained=bool(spots))
        changes = self._vote(memory, seen.time_ns, recovered, [c for c in new if level_of(c.finding, self.rule)])

        stiffened = self._remember(memory, seen, review, whole, line)
        ended = tuple(change.concern for change in changes if not change.concern.level)
        for concern in ended:
            self._forget(memory, concern)
        calm = np.flatnonzero(past.calm)[::-1]
        ages, expected = review.days[calm], past.fields["overall"][calm, 0] + review.predicted[calm]
        spans = np.array([review.days[0], min(review.days[0], 1), np.clip(FORECAST_DAYS, ages[0], ages[-1])])
        wander, daily, stray = np.sqrt(memory.habits.variances(spans)[ALL_ALIKE]).tolist()
        return Ruling(
            (*memory.concerns, *ended),
            tuple(changes),
            to_percent(review.predicted[0]) if memory.expectation.trusted else None,
            LONG_TAILS * wander if memory.expectation.trusted else daily,
            to_percent(float(np.interp(FORECAST_DAYS, ages, expected))),
            stray,
            stiffened,
            line.smallest(memory.habits) if line else math.nan,
        )

    def reach(self, memory: DetectorMemory, seen: Observation, stiffened: float = 0.0) -> np.ndarray:
        """(2, layer): the smallest drop from today's state that would raise an alert, if sudden and if slow."""
        waited_days = memory.interval_days * (self.sight.window + self.rule.persistence)
        waited_days += (seen.time_ns - int(memory.past.last_ns[-1])) / DAY_NS if memory.past else 0
        own = 2 * np.maximum(seen.band_sigma**2 - seen.shared_sigma**2, 0) + 0 * seen.bands
        days = np.array([waited_days, max(waited_days, SLOW_DAYS)]) * (not self.rule.plain)
        return smallest_drops(self._depths, memory.habits, self.rule, days, own, seen.shared_sigma**2, stiffened)

    def _fields(self, seen: Observation, causes: np.ndarray) -> Fields:
        def known(values: np.ndarray, count: int) -> np.ndarray:
            return values if values.size == count else np.full(count, np.nan)

        places, layers = self.sight.along_m.size, self._depths.layers
        return {
            "overall": to_log(np.array([seen.overall])),
            "bands": to_log(seen.bands),
            "band variance": np.maximum(seen.band_sigma**2 - seen.shared_sigma**2, 0),
            "places": to_log(known(seen.places, places)),
            "place variance": known(seen.place_sigma, places) ** 2,
            "layers": to_log(known(seen.layers, layers)),
            "layer variance": known(seen.layer_sigma, layers) ** 2,
            "causes": causes,
        }

    def _baseline(self, memory: DetectorMemory, now: Fields) -> Past:
        """It is 0 by definition, and its own error is already in each result's. It counts as no result."""
        fields = {name: np.zeros_like(values) for name, values in now.items()} | {"causes": now["causes"]}
        return replace(Past.of(memory.baseline_ns, fields), results=np.zeros(1))

    def _legibility(
        self, memory: DetectorMemory, seen: Observation, new: list[Concern], explained: bool
    ) -> dict[Concern, bool | None]:
        """A change that cannot be read is a finding too, unless lost channels or a known spot may be its cause."""
        finding = Finding("unreadable", *self.sight.extent_m, remark=seen.unreadable)
        for concern in memory.concerns:
            if concern.level and concern.finding.subject == "unreadable":
                concern.finding = finding
                return {concern: seen.unreadable is None}
        if not (seen.channels_lost or explained):
            new.append(Concern(finding))
        return {}

    def _vote(
        self, memory: DetectorMemory, time_ns: int, recovered: dict[Concern, bool | None], new: list[Concern]
    ) -> list[LevelChange]:
        waiting = [concern for concern in memory.concerns if not concern.level]
        for concern in new:
            same = next((old for old in waiting if self._is_same(old.finding, concern.finding)), None)
            if same is not None:
                concern.votes, concern.voted_ns = same.votes, same.voted_ns
                waiting.remove(same)
        changes, followed = [], [concern for concern in memory.concerns if concern.level] + new
        for concern in followed:
            before, needed = concern.level, self.rule.persistence
            if concern.finding.subject == "spot":  # it must fill the trains that it is measured with, to show its size
                needed = max(needed, math.ceil(self.sight.window / 2))
            if (verdict := recovered.get(concern, False)) is not None:
                concern.vote(time_ns, self.rule, verdict, needed)
            if concern.level != before:
                if not before:
                    concern.number = memory.alerts = memory.alerts + 1
                crossed = concern.level - 1 if concern.level > before else concern.level
                changes.append(LevelChange(concern, before, concern.voted_ns[crossed]))
        memory.concerns = [concern for concern in followed if concern.level or (not concern.number and concern in new)]
        return changes

    def _forget(self, memory: DetectorMemory, ended: Concern) -> None:
        """Beside a repaired stretch, the rest of the line would seem to have softened since the days of its damage."""
        if ended.finding.subject == "spot" and self._stretches is not None and (past := memory.past) is not None:
            margin_m = self.sight.resolution_m / 2
            inside = self._stretches.shape((ended.finding.from_m - margin_m, ended.finding.to_m + margin_m)) > 0
            damaged = (past.last_ns > ended.finding.since_ns) & (past.last_ns < memory.newest_ns) & (past.results > 0)
            places = np.where(damaged[:, None] & inside, np.nan, past.fields["places"])
            memory.past = replace(past, fields=past.fields | {"places": places})

    def _is_same(self, one: Finding, other: Finding) -> bool:
        if self._stretches is not None and one.subject == other.subject == "spot":
            return bool(self._stretches.touch(one.stretch, other.stretch))
        return all((one.subject == kind) == (other.subject == kind) for kind in ("spot", "unreadable"))

    def _remember(
        self, memory: DetectorMemory, seen: Observation, review: Review, whole: Softenings, line: Spots | None
    ) -> float:
        """Add the result to the past, and learn from it once a day. Returns the size of a sudden rise that stands."""
        time_ns, now, past, calm = seen.time_ns, review.now, review.past, not memory.concerns
        stiffened = whole.stiffened(already=bool(memory.stiffened_ns))
        memory.stiffened_ns = (memory.stiffened_ns or time_ns) if stiffened else 0
        if time_ns - memory.stiffened_ns > FROST_DAYS * DAY_NS:
            stiffened, memory.stiffened_ns = 0.0, 0
        usable = not stiffened and seen.unreadable is None
        if not (calm and usable):
            memory.expectation.pause()
        elif time_ns // DAY_NS != memory.newest_ns // DAY_NS:
            states = np.flatnonzero(past.calm)
            memory.habits.learn(review.days[states], slice(ALL_ALIKE, BY_STRETCH), *whole.bands.lesson(states))
            if line:
                memory.habits.learn(review.days[states], slice(BY_STRETCH, None), *line.places.lesson(states))
            memory.expectation.learn(now["causes"], float(now["overall"][0]))
        memory.past = past.then(Past.of(time_ns, now, calm)).thinned() if usable else past
        interval_days = max(time_ns - (memory.newest_ns or memory.baseline_ns), 0) / DAY_NS
        if not memory.interval_days:  # the first result comes about half a baseline after its middle
            memory.interval_days = min(interval_days / self.sight.window, 1.0)
        else:
            memory.interval_days += (interval_days - memory.interval_days) / (2 * self.sight.window)
        memory.newest_ns = time_ns
        return stiffened
