"""What the page and the figures read of one position. Each part is read once, and only if it is needed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from monitor.alerts.detectable import NO_DROP_PERCENT, drop_caught
from monitor.alerts.levels import alerts_at
from monitor.site.notation import Notation
from monitor.status import words
from monitor.status.diagnosis import Diagnosis, diagnose_passage, diagnose_position
from monitor.store.depth_and_place import PlaceResult, places_at
from monitor.store.latest import Latest, latest, time_range
from monitor.store.tables import Row
from monitor.store.yields import glimpse_ns, nearest_passage, oldest_picture_ns, read_picture
from monitor.study import Study
from processing.durations import DAY_NS, SECOND_NS

if TYPE_CHECKING:
    import numpy as np

    from monitor.site import Site
    from monitor.site.alerts import AlertSettings
    from monitor.store.history import BinnedHistory
    from processing.dispersion.quality import Quality
    from processing.ground.model import Posterior
    from processing.recipe import Recipe
    from processing.stack import Gather

# Each ends at the newest result, so an archive shows as well as a live site.
RANGES = {"7d": ("Week", 7), "90d": ("3 months", 90), "1y": ("Year", 365), "all": ("All", 200_000)}
DEFAULT_RANGE = "90d"
SAME_TIME_S = 60.0  # a time that is given to the minute may be this far from its passage


class PlaceView:
    """`layer` counts from 0 at the surface, for the figures that show one layer."""

    def __init__(self, study: Study, at: float, range_name: str = "all", layer: int = 0) -> None:
        self.study, self.reader = study, study.reader
        self.at, self.range_name, self.layer = at, range_name, layer
        self.passage_ns: int | None = None  # the time of a passage that the reader has chosen
        self._histories: dict[str | None, BinnedHistory] = {}

    @cached_property
    def site(self) -> Site:
        """The settings last used."""
        return self.study.site

    @cached_property
    def say(self) -> Notation:
        """How this site writes places and times."""
        return Notation.of(self.site)

    @cached_property
    def alerts(self) -> AlertSettings:
        """`[alerts]` as it applies at this position."""
        return alerts_at(self.site, self.reader, self.at)

    @cached_property
    def span_ns(self) -> tuple[int, int]:
        """The range of time to draw."""
        first, last = time_range(self.reader, "dvv") or time_range(self.reader, "layers") or (0, 0)
        return max(first, last - RANGES[self.range_name][1] * DAY_NS), last + 1

    def history(self, figure: str) -> BinnedHistory:
        """For the figure of dv/v, or for that of the chosen layer."""
        from monitor.store.history import history

        name = self.site.layers[self.layer].name if figure == "layer" else None
        if name not in self._histories:
            self._histories[name] = history(self.reader, self.at, name, *self.span_ns)
        return self._histories[name]

    def from_first(self, layer: str | None, found: BinnedHistory, percent: np.ndarray) -> np.ndarray:
        """Changes by interval, carried back to the first baseline. NaN while that is in force, or where not known."""
        from monitor.status.curve import from_first

        return from_first(self.reader, self.at, layer, found, percent)

    @cached_property
    def here(self) -> Latest:
        """The newest results at this position."""
        return latest(self.reader, self.at)

    @cached_property
    def places(self) -> list[PlaceResult]:
        """The newest result's change along the line. Empty where that cannot be measured."""
        return [] if self.here.dvv is None else places_at(self.reader, self.at, self.here.dvv["time"])

    @cached_property
    def spot(self) -> Row | None:
        """The newest result's soft spot if it is significant, or else that of an alert which still stands."""
        if (row := self.here.watches.get("spot")) and row["significant"] and row["finding"]:
            return row
        return next(
            (a for a in self.reader.active_alerts() if (a["subject"], a["position_m"]) == ("spot", self.at)), None
        )

    @cached_property
    def spots(self) -> list[Row]:
        """Every soft spot that stands or awaits confirmation. Results of an earlier format have one at most."""
        found = [row for row in self.here.findings if row["subject"] == "spot" and (row["level"] or not row["alert"])]
        return found or list(filter(None, [self.spot]))

    def unresolved_remark(self, layer: str | None) -> list[str]:
        """The short sentences that stand in place of the curve of a layer that has none of its own."""
        percent = next((row["detectable_percent"] for row in self.here.layers if row["layer"] == layer), None)
        if percent is None:
            return ["Not watched alone."]
        if percent >= NO_DROP_PERCENT:
            return ["Out of this array's reach.", "Any drop would be missed."]
        return ["Watched by band, not alone.", f"Would catch {drop_caught(percent)}."]

    @cached_property
    def line(self) -> dict[float, Latest]:
        """The newest results at every position."""
        return {at: latest(self.reader, at) for at in self.reader.positions() or self.study.positions_m}

    @cached_property
    def recipe(self) -> Recipe:
        """How this position's sums were made."""
        return self.study.recipe(self.at)

    @cached_property
    def has_window(self) -> bool:
        """Whether any passage has been stacked here."""
        return bool(self.reader.recipe(self.at) and self.reader.window_times(self.at, 1))

    @cached_property
    def has_baseline(self) -> bool:
        """Whether this position's baseline is complete."""
        baseline = self.here.baseline
        return bool(baseline and baseline.complete and self.here.baseline_passages and self.reader.recipe(self.at))

    @cached_property
    def gather_now(self) -> Gather:
        """The stack of the rolling window."""
        return self.study.gather(self.at)

    @cached_property
    def gather_baseline(self) -> Gather:
        """The stack of the baseline."""
        return self.study.gather(self.at, baseline=True)

    @cached_property
    def picks(self) -> list[Row]:
        """The newest picks."""
        return self.study.picks(self.at)

    @cached_property
    def posterior(self) -> Posterior | None:
        """The baseline's inverted ground, if there is one."""
        return self.study.posterior(self.at)

    @cached_property
    def survey(self) -> dict[str, Any]:
        """The newest hammer survey's summary, if that is all there is of this position."""
        found = self.reader.meta("survey", {})
        return found if found and found["time"] == self.here.surveyed_ns else {}

    @cached_property
    def has_survey_image(self) -> bool:
        """Whether a hammer survey here has left its dispersion image."""
        return bool(self.survey) and self.study.survey(self.at) is not None

    @cached_property
    def quality(self) -> Quality:
        """What the baseline, or else the rolling window, can tell of the ground."""
        from processing.dispersion.quality import assess

        return assess(self.study.sums(self.at, baseline=self.has_baseline), self.recipe)

    @cached_property
    def picture(self) -> dict[str, np.ndarray]:
        """The arrays that draw the latest passage, or none."""
        found = self.reader.latest_passage(self.at)
        return {} if found is None else found[1]

    @cached_property
    def shown_passage(self) -> Row | None:
        """The passage that was chosen, or else the newest."""
        return self.here.passage if self.passage_ns is None else nearest_passage(self.reader, self.at, self.passage_ns)

    @cached_property
    def shown_picture(self) -> dict[str, np.ndarray]:
        """The arrays that draw the record and FK spectrum of the glimpse or else of the shown passage, or none."""
        time_ns = self.glimpse_ns or (self.shown_passage and self.shown_passage["time"])
        return (time_ns and read_picture(self.reader, self.at, time_ns)) or {}

    @cached_property
    def glimpse_ns(self) -> int | None:
        """Where no vehicle is found any more, and no passage was chosen, the time of what is drawn in place of one."""
        return None if self.passage_ns is not None and self.shown_passage else glimpse_ns(self.reader, self.at)

    @cached_property
    def time_remark(self) -> str:
        """A sentence, if the shown passage is not at the time that was asked for."""
        passage = self.shown_passage
        if passage is None or self.passage_ns is None:
            return ""
        later_s = (passage["time"] - self.passage_ns) / SECOND_NS
        if abs(later_s) <= SAME_TIME_S + (passage["duration_s"] or 0) / 2:
            return ""
        apart = f"{words.span(abs(later_s))} {'later' if later_s > 0 else 'earlier'}"
        return f"There is no passage here at {self.say.when(self.passage_ns)}. The nearest is {apart}."

    @cached_property
    def picture_remark(self) -> str:
        """A sentence, if the shown passage cannot be drawn."""
        passage = self.shown_passage
        if self.shown_picture:
            return ""
        if passage is None:
            return "No passage has been recorded here."
        if passage["status"] == "stacked" and not self.recipe.tracked:
            return "On this line, a record is kept only of a passage that was not stacked."
        oldest_ns = oldest_picture_ns(self.reader, self.at)
        if oldest_ns is None or oldest_ns < passage["time"]:
            return "No record was kept of this passage."
        from monitor.store.vehicles import PICTURES_KEPT  # which loads Numba, so only now

        return (
            f"Only the last {PICTURES_KEPT} records of a position are kept, and here the oldest is of "
            f"{self.say.when(oldest_ns)}."
        )

    @cached_property
    def diagnoses(self) -> tuple[Diagnosis | None, Diagnosis | None]:
        """Why this position has no picks, and why the shown passage was not stacked. Advice is given only once."""
        position = diagnose_position(self.reader, self.at)
        passage = diagnose_passage(self.reader, self.shown_passage) if self.shown_passage else None
        if position and passage and passage != position and passage.advice == position.advice:
            passage = replace(passage, advice="")
        return position, passage
