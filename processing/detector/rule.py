"""The one rule that turns findings into alerts, and ends them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from processing.detector.past import Past
from processing.detector.terms import Finding, Rule

# A critical alert wakes someone. Over more than a few hours, any drop that stands out at all is past the critical
# level, and the weather's largest spells stand out too. So it must stand out by up to this many times `significance`,
# in full once it has taken so many days. Both were chosen on simulated years of real seasons.
CRITICAL_SURENESS, _WEATHER_DAYS = 2.0, 2.0


@dataclass(eq=False)
class Concern:
    """A finding that is followed from result to result, until the ground at its place has recovered.

    Attributes:
        finding: As the newest result reads it.
        before: The state of the ground that it is measured from, which stays however old it grows. None for the
            baseline.
        pattern: For a softening of the whole position, what 1 % in its prime suspect does to the bands and layers.
        number: Counts a position's alerts from 1. It is 0 until the concern has raised one.
        level: 0 while it awaits confirmation, 1 for a warning and 2 for critical.
        votes: For each of those two levels, how many results in a row have asked to raise it or to end it.
        voted_ns: The time of the first of those results.
        luck: How much of the drop since `before` is put down to that state's having been chosen as the surest.
        named_at: The `errors` with which its layers and its stretch were settled. Only a surer reading changes them.
    """

    finding: Finding
    before: Past | None = None
    pattern: np.ndarray = field(default_factory=lambda: np.empty(0))
    number: int = 0
    level: int = 0
    votes: list[int] = field(default_factory=lambda: [0, 0])
    voted_ns: list[int] = field(default_factory=lambda: [0, 0])
    raised_ns: int = 0
    worst_percent: float = 0.0
    named_at: float = 0.0
    luck: float = 0.0

    def vote(self, time_ns: int, rule: Rule, recovered: bool, needed: int) -> None:
        """Count the newest finding, and change the level once `needed` results in a row have asked for that.

        A level ends only if the drop is well short of it and the ground has been measured to have `recovered`. That a
        drop no longer stands out, as its error grows with time, ends nothing.
        """
        reached, drop = level_of(self.finding, rule), -self.finding.percent
        level, unreadable = self.level, self.finding.subject == "unreadable"
        for index, limit in enumerate((rule.warning_percent, rule.critical_percent)):
            stands = self.level > index
            asked = recovered and (unreadable or drop < rule.clear_fraction * limit) if stands else reached > index
            self.votes[index] = self.votes[index] + 1 if asked else 0
            if self.votes[index] == 1:
                self.voted_ns[index] = time_ns
            if self.votes[index] >= needed:
                level, self.votes[index] = min(level, index) if stands else index + 1, 0
        self.raised_ns = self.raised_ns if self.level else time_ns
        self.level, self.worst_percent = level, float(np.fmin(self.worst_percent, self.finding.percent))


def level_of(finding: Finding, rule: Rule) -> int:
    """0, or 1 or 2 for the warning or the critical level that this finding reaches."""
    if finding.subject == "unreadable":
        return int(finding.remark is not None)
    needed = rule.significance if "sudden" in finding.evidence else max(rule.significance, rule.slow_significance)
    if not (-finding.percent >= rule.warning_percent and finding.errors >= needed):
        return 0
    sureness = 1 + (CRITICAL_SURENESS - 1) * min(finding.errors_days / _WEATHER_DAYS, 1)
    sure = "past the limit" in finding.evidence or finding.errors >= sureness * rule.significance
    return 2 if sure and -finding.percent >= rule.critical_percent else 1
