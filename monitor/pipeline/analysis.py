"""A position's analysis, as a state machine with no store and no clock in it. Start at `Analysis.take`.

The daemon, a replay and a reprocessing recall it from the store for each passage. A Dask worker is sent a copy, and
keeps that going from chunk to chunk. Either way each step gives an entry, which the `Ledger` stores.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from monitor.alerts.assessor import Assessment, Assessor, Recollection
from monitor.alerts.observations import Model, Result
from monitor.pipeline import rows
from monitor.pipeline.findings import Findings, Reference, Window, study
from monitor.pipeline.vehicles import LONGEST_PASSAGE_NS, admit_in_order
from monitor.site import Site
from monitor.site.positions import Position
from monitor.store import Baseline
from monitor.store.tables import Row
from processing.durations import SECOND_NS
from processing.ground.model import Posterior
from processing.passage.measure import Passage
from processing.recipe import Recipe
from processing.stack import Sums
from processing.tracking.glimpse import Glimpse
from processing.tracking.measure import TrackedPassage
from processing.tracking.pool import Pool

SAME_TRAIN_S = 3.0  # between two loud parts
# A vehicle is found up to a passage's length late, and may be the rest of one that is as long again before it.
_REMEMBERED_NS = 2 * LONGEST_PASSAGE_NS


class Sighting(NamedTuple):
    """As much of an earlier passage as tells it from a new one."""

    time_ns: int
    duration_s: float
    direction: str | None = None

    @classmethod
    def of(cls, row: Row) -> Sighting:
        """From a row of `passages`."""
        return cls(row["time"], row["duration_s"] or 0, row["direction"])

    def is_of_vehicle(self, time_ns: int, passage: Passage) -> bool:
        """Whether it is this tracked passage, or a part of it. Two in one millisecond cannot both have a row."""
        apart_s, longest_s = abs(time_ns - self.time_ns) / SECOND_NS, max(passage.duration_s, self.duration_s)
        return not apart_s or (self.direction == passage.direction and apart_s < longest_s / 2)


class Unjudged(NamedTuple):
    """A result that must wait for its layers, or for earlier results, and what judging it will need."""

    result: Result
    model: Model | None
    air_m_s: float | None


@dataclass(eq=False)
class LedgerEntry:
    """All that one step has to store. Whatever the step did not come to stays None.

    Attributes:
        baseline: The one in force before the step. Its id is 0 if the store did not have it yet.
        passage: With its final status. None if it was known already.
        vehicles: How many the sums of a tracked passage hold.
        pools: The position's pool before and after, if that has changed.
        sums: What was stacked, with whether it `joins` the baseline and `completes` it.
        posterior: The ground of that baseline, if it was inverted on the spot.
        picks: The columns of `picks`, as `line` has those of `along_line`.
    """

    time_ns: int
    baseline: Baseline
    passage: Passage | None = None
    vehicles: int = 0
    pools: tuple[Pool, Pool] | None = None
    sums: Sums | None = None
    joins: bool = False
    completes: bool = False
    posterior: Posterior | None = None
    picks: Mapping[str, Any] | None = None
    line: Mapping[str, Any] | None = None
    result: Assessment | Unjudged | None = None


@dataclass(eq=False)
class Trains:
    """Passages' sums, oldest first. Those that are not `held` are fetched as they are needed, and cost no memory."""

    times: list[int]
    fetch: Callable[[int], Sums] | None = None
    held: dict[int, Sums] = field(default_factory=dict)

    def sums(self, time_ns: int) -> Sums:
        """Those of the passage at this time."""
        return self.held[time_ns] if time_ns in self.held or self.fetch is None else self.fetch(time_ns)

    def all(self) -> list[Sums]:
        """Every passage's sums."""
        return [self.sums(time_ns) for time_ns in self.times]

    def add(self, time_ns: int, sums: Sums, most: int | None = None) -> None:
        """Add the newest, and keep no more than `most`."""
        self.times.append(time_ns)
        self.held[time_ns] = sums
        if most is not None and len(self.times) > most:
            self.held.pop(self.times.pop(0), None)

    def hold_all(self) -> None:
        """Fetch them all now, so that they can be sent to another process."""
        self.held, self.fetch = dict(zip(self.times, self.all(), strict=True)), None


@dataclass(eq=False)
class Analysis:
    """All that a position's next results depend on.

    Attributes:
        trains: The baseline's, and `window` the rolling window's.
        earlier: The last passage or, on a tracked fibre, those of the last minutes.
        stacked_ns: The time of the last passage that was stacked.
        posterior: The baseline's inverted ground.
        detector: As `Judge.recall` gives it. Once it is None, results are left unjudged.
        outside: The outside series' values, which hold for one step.
        reference: The baseline made ready for comparing. It is only a cache, but slow to make.
    """

    site: Site
    position: Position
    recipe: Recipe
    baseline: Baseline
    trains: Trains
    window: Trains
    earlier: Sequence[Sighting] = ()
    pool: Pool = field(default_factory=Pool)
    stacked_ns: int | None = None
    posterior: Posterior | None = None
    detector: Recollection | int | None = None
    outside: Mapping[str, float] = field(default_factory=dict)
    reference: Reference | None = None

    def take(
        self,
        time_ns: int,
        arrived: Passage | Sums,
        invert: Callable[[Analysis], Posterior | None] | None = None,
        results: bool = True,
    ) -> LedgerEntry:
        """Take one passage from its gathers to its alerts. This is the flow chart, from top to bottom.

        Args:
            time_ns: When the train's middle passed.
            arrived: The measured passage, or only its sums if they come from another store.
            invert: Gives a completed baseline's ground. A driver that cannot wait for that inverts it aside.
            results: Whether to go on past the stack.
        """
        entry = LedgerEntry(time_ns, self.baseline)

        # The passage itself: whether it is new, and whether it is stacked, pooled or left out.
        sums = arrived if isinstance(arrived, Sums) else self.admit(entry, arrived)
        if sums is None:
            return entry

        # Gathers → rolling phase-weighted stack. The first passages form the baseline, which is then inverted.
        self.stack(entry, sums)
        if entry.completes and invert is not None and self.site.layers:
            entry.posterior = self.posterior = invert(self)
            self.baseline = replace(self.baseline, inverted=self.posterior is not None)

        if results and time_ns > self.baseline.start:
            # Stack → image → picks → dv/v, change by band and by place, each layer's Vs.
            findings = self.study(self.window)
            # Changes → shear modulus → alerts on the ground.
            self.judge(entry, findings)
        return entry

    def admit(self, entry: LedgerEntry, passage: Passage) -> Sums | None:
        """Enter a passage unless it is known, and return the sums that are now to be stacked, if any."""
        time_ns = entry.time_ns
        if isinstance(passage, Glimpse):
            entry.passage = passage
            return None
        if any(self._is_same(time_ns, passage, other) for other in self.earlier):
            return None
        recent = []
        if isinstance(passage, TrackedPassage):
            recent = [other for other in self.earlier if other.time_ns > time_ns - _REMEMBERED_NS]
            before = self.pool
            self.pool, passage, entry.vehicles = admit_in_order(before, self.stacked_ns, time_ns, passage, self.recipe)
            entry.pools = None if self.pool is before else (before, self.pool)
        self.earlier = [*recent, Sighting(time_ns, passage.duration_s, passage.direction)]
        entry.passage = passage
        return passage.sums

    def stack(self, entry: LedgerEntry, sums: Sums) -> None:
        """Add a passage's sums to the rolling window, and to the baseline until that is complete."""
        time_ns = self.stacked_ns = entry.time_ns
        entry.sums = sums
        if time_ns <= self.baseline.start:
            return
        self.window.add(time_ns, sums, self.site.stack.passages)
        if self.baseline.complete is None:
            self.trains.add(time_ns, sums)
            entry.joins, entry.completes = True, len(self.trains.times) >= self.site.baseline.passages
        if entry.completes:
            self.baseline = replace(self.baseline, complete=time_ns)

    def study(self, window: Trains) -> Findings:
        """Pick a window's stack and, as far as the baseline is ready, measure its change."""
        self.prepare()
        return study(Window(window.times, window.sums), self.reference, self.recipe)

    def prepare(self) -> None:
        """Bring the reference up to date with the baseline and its ground."""
        if self.reference is not None and self.reference.posterior is not self.posterior:
            self.reference.use_model(self.trains.all(), self.posterior, self.recipe)
        elif self.reference is None and self.baseline.complete is not None:
            self.reference = Reference(self.trains.all(), self.posterior, self.recipe)
            self.trains.held.clear()  # a model comes either before this, or where the trains can be fetched

    def judge(self, entry: LedgerEntry, findings: Findings) -> None:
        """Enter a window's picks and changes, and judge them unless they must wait."""
        site, time_ns, change = self.site, entry.time_ns, findings.change
        entry.picks = rows.pick_columns(findings)
        if change is None:
            return
        entry.line = None if change.line is None else rows.line_columns(self.position, change.line)
        alerts, model = site.alerts.over(self.position.channels_m[0], self.position.channels_m[-1]), None
        result = rows.result(time_ns, self.baseline, self.position, findings, alerts.warning_percent)
        if findings.layers is not None:
            assert self.posterior is not None and self.reference is not None
            result = replace(result, layers=rows.layers(time_ns, self.baseline, self.posterior, findings.layers))
            if (sensitivity := self.reference.sensitivity) is not None:
                model = Model(self.posterior, sensitivity.kernels)
        if self.detector is None or (site.layers and findings.layers is None):
            entry.result, self.detector = Unjudged(result, model, change.air_m_s), None
            return
        assessor = Assessor(site)
        if isinstance(self.detector, int):
            self.detector = assessor.begin(self.trains.times or [time_ns], self.detector)
        entry.result = assessor.assess(result, self.recipe, model, self.detector, self.outside, change.air_m_s)
        self.detector = entry.result.detector or self.detector

    def _is_same(self, time_ns: int, passage: Passage, other: Sighting) -> bool:
        """A restart finds passages again, and two replays may each hold a part of one train."""
        if isinstance(passage, TrackedPassage):
            return other.is_of_vehicle(time_ns, passage)
        apart_s = (time_ns - other.time_ns) / SECOND_NS
        quiet_s = apart_s - (passage.duration_s + other.duration_s) / 2
        return apart_s <= 0 or (self.site.detection.mode == "trains" and quiet_s < SAME_TRAIN_S)
