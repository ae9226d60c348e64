"""Softening of the whole position in one result: what is new, and what has become of those under an alert."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.detector.comparison import Comparison
from processing.detector.depth import Depth, Depths
from processing.detector.habits import ALL_ALIKE, BY_STRETCH
from processing.detector.review import SUDDEN_DAYS, Review
from processing.detector.rule import CRITICAL_SURENESS, Concern, level_of
from processing.detector.terms import Finding, Subject, to_log, to_percent

# What is taken off before the bands are judged may be wrong by these shares. So neither a faulty outside series nor a
# spot raises an alert on the whole position.
_UNMET_RISE, _UNSURE_SPOT = 1 / 3, 2 / 3


class Softenings:
    """`bands` compares the bands, and after them any resolved layers, with each state of the review.

    Attributes:
        errors: (state, run of layers), by how many errors each pattern has risen. A drop is negative.
        spot_effect: (state,), how far the spots lower the whole position's dv/v. Set it once they are known.
    """

    def __init__(self, review: Review, depths: Depths, shared_variance: float) -> None:
        self._review, self._depths, self._rule, states = review, depths, review.rule, review.states
        # An error that was estimated from a few trains is at times far too small, so its usual size is the least.
        usual = states.fields["band variance"][review.own & states.calm & (states.results > 0)]
        least = usual.mean(axis=0) if usual.size else 0.0
        # A layer's own reading may add to the evidence of a drop but not deny one, since it can blame the wrong layer.
        # It is linear about the baseline, and so says little against a state that was far from that.
        layers = review.change("layers")
        layers[layers > -self._rule.warning_percent / 2] = np.nan
        strayed = np.median(np.nan_to_num(states.fields["bands"]) ** 2, axis=1, keepdims=True) * depths.magnified**2
        self._change = np.hstack([review.change("bands"), layers])
        self.bands = depths.compare(
            self._change - review.predicted[:, None],
            np.hstack([review.variance("band variance", least), review.variance("layer variance") + strayed]),
            shared_variance + (_UNMET_RISE * np.maximum(review.predicted, 0)) ** 2,
            review.natural[ALL_ALIKE:BY_STRETCH],
        )
        self._size, self.sigma = self.bands.fit(depths.patterns)
        self.errors = self._size / self.sigma
        self.spot_effect = np.zeros(review.days.size)

    def stiffened(self, already: bool) -> float:
        """The size of a sudden rise, such as frost's, or of what is left of one that was found `already`. Else 0."""
        newest = np.flatnonzero(self._review.own & self._review.states.calm)
        states = newest[-1:] if already else newest[self._review.days[newest] <= SUDDEN_DAYS]
        if not states.size:
            return 0.0
        row, run = np.unravel_index(self.errors[states].argmax(), (states.size, len(self._depths.runs)))
        state = int(states[row])
        size, sure = float(self._size[state, run]), CRITICAL_SURENESS * self._rule.significance
        if size < self._rule.warning_percent:
            return 0.0
        # One stray band in a drop can fit a rise of the top layer. So a rise must explain the bands better than a drop.
        risen = already or (self.errors[state, run] >= sure and self._depths.name(self.bands, state) is None)
        return size if risen else 0.0

    def follow(self, concern: Concern) -> bool:
        """Read a standing softening anew. Returns whether it has recovered."""
        finding, state = concern.finding, self._review.state_of[concern]
        if concern.pattern.size != self._depths.patterns.shape[1]:  # the bands or the layers are not as they were
            concern.pattern = self._depths.patterns[-1 if finding.subject == "dvv" else finding.prime]
        size, sigma = self._read(concern)
        if (errors := float(-size[state] / sigma[state])) > concern.named_at:
            depth, concern.named_at = self._depths.name(self._compared(finding), state), errors
            if depth is not None and set(depth.suspects) & set(finding.suspects):
                size, sigma = self._read(self._named(concern, depth))
        return self._review.has_recovered(concern, size, sigma)

    def new(self, standing: Sequence[Concern]) -> Concern | None:
        """What neither a standing softening nor the spots account for.

        A limit speaks only where it reaches a higher level than anything else, and then through a standing alert.
        """
        new, limit = self._standing_out(standing), self._past_limit()
        others = [max(level_of(c.finding, self._rule), c.level) for c in filter(None, [new, *standing])]
        if limit is None or level_of(limit.finding, self._rule) <= max(others, default=0):
            return new
        if not standing:
            return limit
        first = standing[0]
        first.finding, first.before, first.pattern, first.luck = limit.finding, limit.before, limit.pattern, 0.0
        return new

    def _standing_out(self, standing: Sequence[Concern]) -> Concern | None:
        review = self._review
        since = review.own & (review.states.first_ns > max((c.raised_ns for c in standing), default=-math.inf))
        errors = np.where(since, -self.errors.min(axis=1), 0)
        # The pattern that is named can stand out a little more than any run of layers does, so one error less is tried.
        # Against a state from before a repair, some pattern fits a drop although the ground has risen.
        for state in np.argsort(-errors)[: np.count_nonzero(errors > self._rule.significance - 1)].tolist():
            if (depth := self._depths.name(self.bands, state)) is not None:
                break
        else:
            return None
        if any(set(depth.suspects) & set(concern.finding.suspects) for concern in standing):
            # In layers that are under an alert, a drop is new only if it comes after the standing ones have shown in
            # full, and their deepening does not account for it. So a warning on all depths hides no capping drop.
            results = review.states.results * since
            settled = results[:state].sum() + (results[state] - 1) / 2 >= review.sight.window
            size, sigma = self.bands.only(state).allowing([c.pattern for c in standing]).fit(depth.pattern[None])
            if not settled or -size[0, 0] / sigma[0, 0] < max(self._rule.significance, errors[state] / 2):
                return None
        self._read(concern := self._named(review.begin(Finding("dvv", *review.sight.extent_m), state), depth))
        return concern if level_of(concern.finding, self._rule) else None

    def _past_limit(self) -> Concern | None:
        """A drop against the baseline itself that is past the outer limit or the plain one, whatever its cause."""
        finding = Finding("dvv", *self._review.sight.extent_m, evidence=("past the limit",))
        depth = self._depths.name(self._compared(finding), 0) if self._rule.plain else None
        if not self._rule.plain and to_percent(self._review.now["overall"][0]) <= -self._rule.outer_percent:
            depth = Depth(tuple(range(self._depths.layers)), 0, self._depths.patterns[-1])
        if depth is None:
            return None
        self._read(concern := self._named(self._review.begin(finding, 0), depth))
        return concern

    def _compared(self, finding: Finding) -> Comparison:
        """Against a limit, nothing is put down to the seasons."""
        if "past the limit" not in finding.evidence:
            return self.bands
        return replace(self.bands, change=np.nan_to_num(self._change), variances=0 * self.bands.variances)

    def _named(self, concern: Concern, depth: Depth) -> Concern:
        subject: Subject = "bands" if self._review.sight.kernels is None else "group"
        if len(depth.suspects) == self._depths.layers:
            subject = "dvv"
        elif len(depth.suspects) == 1 and np.isfinite(self._review.now["layers"][depth.prime]):
            subject = "layer"
        named = replace(concern.finding, subject=subject, suspects=depth.suspects, prime=depth.prime)
        concern.finding, concern.pattern = replace(named, chances=depth.chances), depth.pattern
        return concern

    def _read(self, concern: Concern) -> tuple[np.ndarray, np.ndarray]:
        """Restate the finding. Returns the change since each state and its error, with any spots left in."""
        size, sigma = (values[:, 0] for values in self._compared(concern.finding).fit(concern.pattern[None]))
        effect, state = self.spot_effect / self._depths.felt(concern.pattern), self._review.state_of[concern]
        rest = np.where(size < 0, np.minimum(size - effect, 0), size)
        if concern.level and effect[state]:  # what a spot takes off is too rough to say that a standing drop has eased
            rest[state] = np.clip(to_log(concern.finding.percent) - concern.luck, size[state], rest[state])
        narrow = concern.finding.subject != "dvv"
        self._review.restate(concern, rest, np.hypot(sigma, _UNSURE_SPOT * effect), ["one depth"] if narrow else [])
        return size, sigma
