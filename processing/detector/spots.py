"""Soft spots in one result: the stretches that newly stand out, and what has become of those under an alert."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.detector.depth import Depths
from processing.detector.habits import ALL_ALIKE, BY_STRETCH, LONG_TAILS, GroundHabits
from processing.detector.place import Stretches
from processing.detector.reach import SLOW_DAYS
from processing.detector.review import RECOVERY, Review
from processing.detector.rule import Concern
from processing.detector.softenings import Softenings
from processing.detector.terms import Finding, to_percent

# Shares of the best-felt layer's sensitivity: where the bands do not say, any layer that is felt may hold a spot.
_FELT, _WELL_FELT = 0.2, 0.55
_BRIEF_WINDOWS = 3  # in a mean of no more, one wild window still shows


class Spots:
    """`places` compares the places with each state of the review."""

    def __init__(self, review: Review, stretches: Stretches, depths: Depths, whole: Softenings) -> None:
        self._review, self._stretches, self._depths, self._whole = review, stretches, depths, whole
        self._felt = depths.felt(depths.patterns[: depths.layers])
        change = review.change("places")
        shared = stretches.shared(change)
        errors = np.maximum(np.abs(whole.errors).max(axis=1), np.abs(shared) / whole.sigma[:, -1])
        abnormal = shared * np.minimum(errors / max(review.rule.significance, 1), 1) ** 2
        variance, natural = review.variance("place variance"), review.natural[BY_STRETCH:]
        self.places = stretches.compare(change, variance, abnormal, natural, self._tilting())

    def _tilting(self) -> np.ndarray:
        """(state,): the variance that the trains' own tilts add to the change of the places.

        It is the mean jitter of the whole past, and more for a result whose errors are larger than usual, as when its
        trains have left one side with few sources.
        """
        review = self._review
        fields, results = review.states.fields, review.states.results * review.own
        variances = np.vstack([fields["place variance"], review.now["place variance"]])
        own = np.nansum(variances, axis=1) / np.maximum(np.isfinite(variances).sum(axis=1), 1)
        jitter = np.nan_to_num(fields["place jitter"][:, 0]) @ results / max(results.sum(), 1)
        usual = own[:-1] @ results / max(results.sum(), 1)
        relative = np.maximum(own / usual, 1) if usual else np.ones(own.size)
        tilting: np.ndarray = jitter * (relative[-1] + relative[:-1] / review.windows)
        return tilting

    def new(self, standing: Sequence[Concern]) -> list[Concern]:
        """Every stretch that stands out and touches no standing spot, the surest first."""
        review, results = self._review, self._review.states.results
        brief = review.own & (results > 0) & (results <= _BRIEF_WINDOWS * review.sight.window)
        rise = review.predicted + RECOVERY * review.rule.significance * LONG_TAILS * np.sqrt(review.natural[ALL_ALIKE])
        best = self._stretches.softest(self.places, None, [spot.finding.stretch for spot in standing], brief, rise)
        if best is None or best.errors < review.rule.significance:
            return []
        concern = review.begin(Finding("spot", *best.stretch), best.state)
        self._name(concern)
        self._read(concern, standing)
        return [concern, *self.new([*standing, concern])]

    def follow(self, concern: Concern, others: Sequence[Concern]) -> bool | None:
        """Read a standing spot anew. Returns whether its own place has recovered, or None if that was not measured."""
        review, state, stretch = self._review, self._review.state_of[concern], concern.finding.stretch
        inside = self._stretches.shape(stretch) * np.isfinite(review.change("places")[state])
        if not inside.any():
            return None
        best = self._stretches.softest(self.places.only(state), stretch, [other.finding.stretch for other in others])
        if best is not None and best.errors > concern.named_at:
            concern.finding = replace(concern.finding, from_m=best.stretch[0], to_m=best.stretch[1])
            concern.named_at = best.errors
            self._name(concern)
        size, sigma = self._read(concern, others)
        # A spot also stops standing out when the rest of the line softens to meet it. Its own places must have risen.
        itself = self.places.change @ inside / inside.sum() - review.predicted
        return review.has_recovered(concern, np.minimum(size, itself / self._sensitivity(concern.finding)), sigma)

    def effect(self, spots: Sequence[Concern]) -> np.ndarray:
        """(state,): how far these spots lower the whole position's dv/v."""
        effect = np.zeros(self._review.days.size)
        for spot in spots:
            contrast = self._contrast(spot, [other for other in spots if other is not spot])[0]
            effect += self._stretches.share(spot.finding.stretch) * np.minimum(contrast, 0)
        return effect

    def smallest(self, habits: GroundHabits) -> float:
        """What a spot a sixth of the position long must reach, if it grows slowly, to raise an alert."""
        rule, newest = self._review.rule, self.places.only(int(np.flatnonzero(self._review.own)[-1]))
        slow = replace(newest, variances=habits.variances(np.array([SLOW_DAYS]))[BY_STRETCH:])
        edges_m = np.linspace(*self._review.sight.extent_m, 13)
        felt = 1.0 if self._review.sight.kernels is None else self._felt.max()
        sigma = float(slow.fit(felt * self._stretches.shape((edges_m[5], edges_m[7]))[None])[1][0, 0])
        return -to_percent(-max(rule.warning_percent, rule.significance * sigma) - sigma / LONG_TAILS)

    def _name(self, concern: Concern) -> None:
        """The places have no depth, so the bands are asked. If they do not say, any layer that is felt may do."""
        if self._review.sight.kernels is None:
            return
        felt, state = self._felt, self._review.state_of[concern]
        suspects = set(np.flatnonzero(felt > _FELT * felt.max()).tolist())
        # Long waves do not resolve a short spot, so it is taken to lie in the highest layer that is felt well.
        prime = int(np.argmax(felt >= _WELL_FELT * felt.max()))
        chances: tuple[float, ...] = ()
        if -self._whole.errors[state].min() > self._review.rule.significance:
            depth = self._depths.name(self._whole.bands, state)
            if depth is not None and suspects & set(depth.suspects):
                suspects, chances = suspects & set(depth.suspects), depth.chances
                prime = prime if prime in suspects else max(sorted(suspects), key=felt.__getitem__)
        concern.finding = replace(concern.finding, suspects=tuple(sorted(suspects)), prime=prime, chances=chances)

    def _sensitivity(self, spot: Finding) -> float:
        """Where one layer ends and the next begins is too uncertain to size a spot by either's sensitivity alone."""
        if self._review.sight.kernels is None:
            return 1.0
        felt = self._felt[[spot.prime, *(layer for layer in spot.suspects if layer != spot.prime)]]
        return float(felt[felt >= felt[0]].mean())

    def _contrast(self, concern: Concern, others: Sequence[Concern]) -> tuple[np.ndarray, np.ndarray]:
        """(state,): the spot's dv/v against the line outside all spots, and its error."""
        places = self._stretches.without(self.places, [other.finding.stretch for other in others])
        size, sigma = places.fit(self._stretches.shape(concern.finding.stretch)[None])
        return size[:, 0], sigma[:, 0]

    def _read(self, concern: Concern, others: Sequence[Concern]) -> tuple[np.ndarray, np.ndarray]:
        size, sigma = (values / self._sensitivity(concern.finding) for values in self._contrast(concern, others))
        self._review.restate(concern, size, sigma, ["local"])
        return size, sigma
