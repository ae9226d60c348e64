"""The newest result beside each earlier state of the ground, and what that says of a concern of any kind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from processing.detector.memory import DetectorMemory
from processing.detector.past import Fields, Past
from processing.detector.rule import Concern
from processing.detector.terms import Evidence, Finding, Rule, Sight, to_log, to_percent

SUDDEN_DAYS = 4.0
RECOVERY = 2 / 3  # of `significance`: the errors by which the ground must have risen again before an alert ends
# A slow change is sized against the surest of many earlier states, which is a lucky high, and is first seen on a day
# that the weather makes a low. On simulated years that came to so many errors.
_LUCK = 0.5
_MOST = 2 / 3  # of a drop


class Review:
    """Arrays are by state: the position's `own` past, and then the state that each standing concern is measured from.

    Attributes:
        windows: How many of the results in each state share no train. Their mean is no surer than that.
        predicted: The change since each state that the year and the weather predict.
        natural: (way, state), the variance of what the ground does by itself in that time.
    """

    def __init__(self, sight: Sight, rule: Rule, memory: DetectorMemory, past: Past, time_ns: int, now: Fields) -> None:
        self.sight, self.rule, self.past, self.now = sight, rule, past, now
        standing = [concern for concern in memory.concerns if concern.level and concern.finding.subject != "unreadable"]
        self.states = reduce(Past.then, ((c.before or past.only([0])).shaped_like(now) for c in standing), past)
        self.state_of = {concern: state for state, concern in enumerate(standing, past.calm.size)}
        self.own = np.arange(self.states.calm.size) < past.calm.size
        self.days = self.states.days_before(time_ns)
        self.windows = np.maximum(self.states.results / sight.window, 1)
        self.predicted = memory.expectation.change(now["causes"], self.states.fields["causes"])
        self.natural = memory.habits.variances(self.days)

    def change(self, name: str) -> np.ndarray:
        """(state, value): how far one field has moved since each state."""
        return self.now[name] - self.states.fields[name]

    def variance(self, name: str, least: np.ndarray | float = 0.0) -> np.ndarray:
        """(state, value): the measuring variance of a change. The newest result's is taken to be `least` or more."""
        return np.fmax(self.now[name], least) + np.nan_to_num(self.states.fields[name]) / self.windows[:, None]

    def begin(self, finding: Finding, state: int) -> Concern:
        """A new concern that is measured from this state."""
        concern = Concern(finding, self.states.only([state]))
        self.state_of[concern] = state
        return concern

    def restate(self, concern: Concern, size: np.ndarray, sigma: np.ndarray, evidence: Sequence[Evidence]) -> None:
        """The size is against the concern's own state. A step on top of an old drop is surer against a later one."""
        if not concern.level and "past the limit" not in concern.finding.evidence:
            self._date(concern, size, sigma)
        state, finding, times_ns = self.state_of[concern], concern.finding, self.states.times_ns
        later = self.own & (times_ns >= times_ns[state])
        later[state] = True
        surest = int(np.where(later, size / sigma, np.inf).argmin())
        if "past the limit" in finding.evidence:
            evidence = ["past the limit"]
        elif "sudden" in finding.evidence or (not concern.level and self.days[state] <= SUDDEN_DAYS):
            evidence = ["sudden", *evidence]
        elif not concern.level:
            concern.luck = _LUCK * float(sigma[state])
        concern.finding = replace(
            finding,
            percent=to_percent(size[state] + concern.luck),
            sigma_percent=float(sigma[state]) * math.exp(min(size[state], 0) / 100),
            errors=float(-size[surest] / sigma[surest]),
            errors_days=float(self.days[surest]),
            since_ns=int(times_ns[state]),
            evidence=tuple(evidence) or ("beyond the seasons",),
        )

    def has_recovered(self, concern: Concern, size: np.ndarray, sigma: np.ndarray) -> bool:
        """Whether the ground has risen since some time under the alert, surely and by a fair part of the worst drop."""
        rule, state, worst = self.rule, self.state_of[concern], to_log(concern.worst_percent)
        # A drop that only just stood out may have been the weather, so its recovery need be only half as sure.
        errors = min(RECOVERY * rule.significance, max(concern.named_at, rule.significance) / 2)
        least = np.maximum(errors * sigma, (rule.clear_fraction - 1) * worst)
        since_raised = self.own & (self.states.last_ns >= concern.raised_ns)
        return bool((since_raised & (size >= least)).any() or size[state] + concern.luck - worst >= least[state])

    def _date(self, concern: Concern, size: np.ndarray, sigma: np.ndarray) -> None:
        """A step can be surest against a lucky day long ago. If most of it is new, it is measured from just before."""
        state, errors = self.state_of[concern], -size / sigma
        recent = self.own & (self.days <= SUDDEN_DAYS) & (errors >= self.rule.significance)
        recent &= size <= _MOST * size[state]
        if self.days[state] > SUDDEN_DAYS and recent.any():
            self.state_of[concern] = state = int(np.where(recent, errors, 0).argmax())
            concern.before = self.states.only([state])
