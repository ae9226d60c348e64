"""One result against the whole past: new findings, and what has become of those that are followed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processing.detector.comparison import Comparison
from processing.detector.depth import Depth, Depths
from processing.detector.habits import ALL_ALIKE, BY_STRETCH, LONG_TAILS, GroundHabits
from processing.detector.past import Fields, Past
from processing.detector.place import Stretch, Stretches
from processing.detector.reach import SLOW_DAYS
from processing.detector.rule import CRITICAL_SURENESS, Concern, level_of
from processing.detector.terms import Evidence, Finding, Rule, Sight, Subject

SUDDEN_DAYS = 4.0
_RECOVERY = 2 / 3  # of `significance`: the errors by which the ground must have risen again before an alert ends
_UNMET = 1 / 3  # of a rise that was predicted counts as an error, so that a faulty outside series raises nothing
# Shares of the best-felt layer's sensitivity: where the bands do not say, any layer that is felt may hold a spot.
_FELT, _WELL_FELT = 0.2, 0.55
_LUCK = 0.5  # errors: the surest of many earlier states is a lucky high, by about this much on simulated years
_MOST_NEW_SPOTS = 4  # in one result


def to_log(percent: np.ndarray | float) -> np.ndarray:
    """100 ln(velocity ratio), in which changes add up. It is close to the change in percent."""
    return 100 * np.log1p(np.maximum(percent, -99.0) / 100)


def to_percent(log: float) -> float:
    """The inverse of `to_log`."""
    return 100 * math.expm1(min(log, 1000) / 100)


class Search:
    """Compares `now` with every state of `past`, and after those with the state that each concern is measured from.

    Args:
        predicted: (state,), the change since each of `states` that the year and the weather predict.
    """

    def __init__(
        self,
        sight: Sight,
        shapes: tuple[Depths, Stretches | None],
        rule: Rule,
        habits: GroundHabits,
        time_ns: int,
        now: Fields,
        states: Past,
        own: int,
        predicted: np.ndarray,
    ) -> None:
        self._sight, self._rule, self._now, self._states = sight, rule, now, states
        self._depths, self._stretches = shapes
        self._own = np.arange(states.calm.size) < own  # the position's own past, which the concerns' states follow
        self.days, self._times_ns, self._predicted = states.days_before(time_ns), states.times_ns, predicted[:, None]
        natural, then = habits.variances(self.days), states.fields
        # A mean of results is no surer than the windows in it that share no train.
        windows = np.maximum(states.results / sight.window, 1)[:, None]
        # An error that was estimated from a few trains is at times far too small, so its usual size is the least.
        usual = then["band variance"][self._own & states.calm & (states.results > 0)]
        variance = np.fmax(now["band variance"], usual.mean(axis=0)) if usual.size else now["band variance"]
        self.bands = self._depths.compare(
            now["bands"] - then["bands"] - self._predicted,
            variance + then["band variance"] / windows,
            now["shared variance"] + (_UNMET * np.maximum(predicted, 0)) ** 2,
            natural[ALL_ALIKE:BY_STRETCH],
        )
        self._size, self._sigma = self.bands.fit(self._depths.patterns)
        self.places: Comparison | None = None
        if self._stretches is not None and np.isfinite(now["places"]).any():
            change = now["places"] - then["places"]
            whole = self._stretches.shared(change)
            errors = np.maximum(np.abs(self._size / self._sigma).max(axis=1), np.abs(whole) / self._sigma[:, -1])
            self.places = self._stretches.compare(
                change,
                now["place variance"] + then["place variance"] / windows,
                whole * np.minimum(errors / max(rule.significance, 1), 1) ** 2,
                natural[BY_STRETCH:],
                self._tilting(windows[:, 0]),
            )

    def _tilting(self, windows: np.ndarray) -> np.ndarray:
        """(state,): the variance that the trains' own tilts add to the change of the places.

        It is the mean jitter of the whole past, and more for a result whose errors are larger than usual, as when its
        trains have left one side with few sources.
        """
        fields, results = self._states.fields, self._states.results * self._own
        variances = np.vstack([fields["place variance"], self._now["place variance"]])
        own = np.nansum(variances, axis=1) / np.maximum(np.isfinite(variances).sum(axis=1), 1)
        jitter = np.nan_to_num(fields["place jitter"][:, 0]) @ results / max(results.sum(), 1)
        usual = own[:-1] @ results / max(results.sum(), 1)
        relative = np.maximum(own / usual, 1) if usual else np.ones(own.size)
        tilting: np.ndarray = jitter * (relative[-1] + relative[:-1] / windows)
        return tilting

    def stiffened(self, already: bool) -> float:
        """The size of a sudden rise, such as frost's, or of what is left of one that was found `already`. Else 0."""
        newest = np.flatnonzero(self._own & self._states.calm)
        states = newest[-1:] if already else newest[self.days[newest] <= SUDDEN_DAYS]
        if not states.size:
            return 0.0
        size, errors = self._size[states].ravel(), (self._size / self._sigma)[states].ravel()
        sure = already or errors.max() >= CRITICAL_SURENESS * self._rule.significance
        return float(size[errors.argmax()]) if sure and size[errors.argmax()] >= self._rule.warning_percent else 0.0

    def smallest_spot(self, habits: GroundHabits) -> float:
        """What a spot a sixth of the position long must reach, if it grows slowly, to raise an alert."""
        if self.places is None or self._stretches is None:
            return math.nan
        newest = self.places.only(int(np.flatnonzero(self._own)[-1]))
        slow = replace(newest, variances=habits.variances(np.array([SLOW_DAYS]))[BY_STRETCH:])
        first_m, last_m = self._sight.extent_m
        shape = self._stretches.shape((first_m + (last_m - first_m) * 5 / 12, first_m + (last_m - first_m) * 7 / 12))
        felt = 1.0 if self._sight.kernels is None else self._felt().max()
        sigma = float(slow.fit(felt * shape[None])[1][0, 0])
        return -to_percent(-max(self._rule.warning_percent, self._rule.significance * sigma) - sigma / LONG_TAILS)

    def new_spots(self, standing: Sequence[Concern]) -> list[Concern]:
        """Every stretch that stands out and touches no standing spot, the surest first."""
        found: list[Concern] = []
        while self.places is not None and self._stretches is not None and len(found) < _MOST_NEW_SPOTS:
            taken = [_stretch(concern) for concern in (*standing, *found)]
            brief = self._own & (self._states.results > 0) & (self._states.results <= self._sight.window)
            best = self._stretches.softest(self.places, None, taken, brief)
            if best is None or best.errors < self._rule.significance:
                break
            found.append(Concern(Finding("spot", *best.stretch), self._states.only([best.state])))
            self._name_spot(found[-1], best.state)
            self._read_spot(found[-1], best.state, taken)
        return found

    def follow_spot(self, concern: Concern, state: int, others: Sequence[Concern]) -> bool | None:
        """Read a standing spot anew. Returns whether its own place has recovered, or None if that was not measured."""
        if self.places is None or self._stretches is None:
            return None
        taken = [_stretch(other) for other in others]
        known = np.isfinite(self._now["places"] - self._states.fields["places"][state])
        inside = self._stretches.shape(_stretch(concern)) * known
        if not inside.any():
            return None
        best = self._stretches.softest(self.places.only(state), _stretch(concern), taken)
        if best is not None and best.errors > concern.named_at:
            concern.finding = replace(concern.finding, from_m=best.stretch[0], to_m=best.stretch[1])
            concern.named_at = best.errors
            self._name_spot(concern, state)
        size, sigma = self._read_spot(concern, state, taken)
        # A spot also stops standing out when the rest of the line softens to meet it. Its own places must have risen.
        itself = (self.places.change - self._predicted) @ inside / inside.sum() / concern.pattern[0]
        return self._has_recovered(concern, state, np.minimum(size, itself), sigma)

    def new_softening(self, standing: Sequence[Concern], spots: Sequence[Concern]) -> Concern | None:
        """A softening of the whole position that neither a standing one nor the spots account for."""
        usable = self._own & (self._states.first_ns > max((c.raised_ns for c in standing), default=-math.inf))
        errors = np.where(usable[:, None], -self._size / self._sigma, 0).max(axis=1)
        state = int(errors.argmax())
        named = {layer for concern in standing for layer in concern.finding.suspects}
        depth = self._depths.name(self.bands, state) if errors[state] > _RECOVERY * self._rule.significance else None
        if depth is not None and (not named & set(depth.suspects) or self._is_another_step(depth, state, standing)):
            concern = Concern(Finding("dvv", *self._sight.extent_m), self._states.only([state]))
            self._name_softening(concern, depth, state)
            if self.days[state] > SUDDEN_DAYS:
                concern.luck = _LUCK * float(self.bands.fit(concern.pattern[None])[1][state, 0])
            self._read_softening(concern, self.bands, state, spots)
            if level_of(concern.finding, self._rule):
                return concern
        return None

    def _is_another_step(self, depth: Depth, state: int, standing: Sequence[Concern]) -> bool:
        """Whether a drop reaches further layers, suddenly, and well after the standing ones had shown in full."""
        named = {layer for concern in standing for layer in concern.finding.suspects}
        since = self._own & (self._states.first_ns > max(concern.raised_ns for concern in standing))
        settled = self._states.results[:state][since[:state]].sum() >= self._sight.window
        return bool(settled and self.days[state] <= SUDDEN_DAYS and set(depth.suspects) - named)

    def past_limit(self, spots: Sequence[Concern]) -> Concern | None:
        """A drop against the baseline itself that is past the outer limit or the plain one, whatever its cause."""
        if not (self._rule.plain or to_percent(self._now["overall"][0]) <= -self._rule.outer_percent):
            return None
        bands, everything = self._against_baseline(), tuple(range(self._depths.layers))
        depth = self._depths.name(bands, 0) if self._rule.plain else Depth(everything, 0, self._depths.patterns[-1])
        if depth is None:
            return None
        concern = Concern(Finding("dvv", *self._sight.extent_m, evidence=("past the limit",)), self._states.only([0]))
        self._name_softening(concern, depth, 0)
        self._read_softening(concern, bands, 0, spots)
        return concern

    def follow_softening(self, concern: Concern, state: int, spots: Sequence[Concern]) -> bool:
        """Read a standing softening of the whole position anew. Returns whether it has recovered."""
        limited = "past the limit" in concern.finding.evidence
        bands = self._against_baseline() if limited else self.bands
        size, sigma = bands.fit(concern.pattern[None])
        if (errors := float(-size[state, 0] / sigma[state, 0])) > concern.named_at:
            depth = self._depths.name(bands, state)
            if depth is not None and set(depth.suspects) & set(concern.finding.suspects):
                self._name_softening(concern, depth, state)
            concern.named_at = errors
        return self._has_recovered(concern, state, *self._read_softening(concern, bands, state, spots))

    def _against_baseline(self) -> Comparison:
        """The bands with nothing put down to the seasons."""
        known = np.isfinite(self._now["bands"] - self._states.fields["bands"])
        change = (self.bands.change + self._predicted) * known
        return replace(self.bands, change=change, variances=0 * self.bands.variances)

    def _has_recovered(self, concern: Concern, state: int, size: np.ndarray, sigma: np.ndarray) -> bool:
        """Whether the ground has risen since some time under the alert, surely and by a fair part of the worst drop."""
        rule, worst = self._rule, to_log(concern.worst_percent)
        # A drop that only just stood out may have been the weather, so its recovery need be only half as sure.
        errors = min(_RECOVERY * rule.significance, max(concern.named_at, rule.significance) / 2)
        least = np.maximum(errors * sigma, (rule.clear_fraction - 1) * worst)
        since_raised = self._own & (self._states.last_ns >= concern.raised_ns)
        return bool((since_raised & (size >= least)).any() or size[state] + concern.luck - worst >= least[state])

    def _name_softening(self, concern: Concern, depth: Depth, state: int) -> None:
        everything = len(depth.suspects) == self._depths.layers
        subject: Subject = "dvv" if everything else "bands" if self._sight.kernels is None else "group"
        if (single := self._singled_out(depth, state)) is not None:
            subject, depth = "layer", single
        concern.finding = replace(concern.finding, subject=subject, suspects=depth.suspects, prime=depth.prime)
        concern.pattern = depth.pattern

    def _singled_out(self, depth: Depth, state: int) -> Depth | None:
        """Where the data resolve layers on their own, the one that accounts for a sudden drop.

        Its size is the geometric mean of its own reading and the bands', which erred in opposite ways on graded ground.
        """
        own = self._now["layers"] - self._states.fields["layers"][state]
        if self.days[state] > SUDDEN_DAYS or own.size != self._depths.layers or np.isnan(own[[*depth.suspects]]).all():
            return None
        layer, size = int(np.nanargmin(own)), float(self.bands.fit(depth.pattern[None])[0][state, 0])
        alone = not (np.delete(own, layer) < own[layer] / 2).any()
        if not (layer in depth.suspects and alone and 2 * size < own[layer] < size / 2):
            return None
        return Depth((layer,), layer, depth.pattern * math.sqrt(size / own[layer]))

    def _read_softening(
        self, concern: Concern, bands: Comparison, state: int, spots: Sequence[Concern]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Restate the finding. Returns the change since each state and its error, with any spots left in."""
        size, sigma = (values[:, 0] for values in bands.fit(concern.pattern[None]))
        effect = self._effect_of(spots) / max(self._sight.line_weights @ concern.pattern, _FELT) if spots else 0.0
        rest = np.where(size < 0, np.minimum(size - effect, 0), size)
        if concern.level and spots:  # what a spot takes off is too rough to say that a standing drop has eased
            rest[state] = np.clip(to_log(concern.finding.percent) - concern.luck, size[state], rest[state])
        narrow: list[Evidence] = ["one depth"] if concern.finding.subject != "dvv" else []
        self._restate(concern, state, rest, np.hypot(sigma, _UNMET * effect), narrow)
        return size, sigma

    def _effect_of(self, spots: Sequence[Concern]) -> np.ndarray:
        """(state,): how far these spots lower the whole position's dv/v."""
        effect = np.zeros(self.days.size)
        if self.places is not None and self._stretches is not None:
            shapes = [self._stretches.shape(_stretch(spot)) for spot in spots]
            for index, spot in enumerate(spots):
                contrast = self.places.allowing(shapes[:index] + shapes[index + 1 :]).fit(shapes[index][None])[0][:, 0]
                effect += self._stretches.share(_stretch(spot)) * np.minimum(contrast, 0)
        return effect

    def _felt(self) -> np.ndarray:
        """(layer,): how far 1 % in each moves a place's dv/v."""
        return self._depths.patterns[: self._depths.layers] @ self._sight.line_weights

    def _name_spot(self, concern: Concern, state: int) -> None:
        """The places have no depth, so the bands are asked. If they do not say, any layer that is felt may do."""
        if self._sight.kernels is None:
            return
        felt = self._felt()
        suspects = set(np.flatnonzero(felt > _FELT * felt.max()).tolist())
        # Long waves do not resolve a short spot, so it is taken to lie in the highest layer that is felt well.
        prime = int(np.argmax(felt >= _WELL_FELT * felt.max()))
        if (-self._size / self._sigma)[state].max() > self._rule.significance:
            depth = self._depths.name(self.bands, state)
            if depth is not None and suspects & set(depth.suspects):
                suspects &= set(depth.suspects)
                prime = prime if prime in suspects else max(sorted(suspects), key=felt.__getitem__)
        concern.finding = replace(concern.finding, suspects=tuple(sorted(suspects)), prime=prime)
        # Where one layer ends and the next begins is too uncertain to size a spot by either's sensitivity alone.
        concern.pattern = np.mean([felt[layer] for layer in suspects if felt[layer] >= felt[prime]], keepdims=True)

    def _read_spot(self, concern: Concern, state: int, taken: list[Stretch]) -> tuple[np.ndarray, np.ndarray]:
        assert self.places is not None and self._stretches is not None
        places = self.places.allowing([self._stretches.shape(other) for other in taken])
        size, sigma = (v[:, 0] for v in places.fit(concern.pattern[0] * self._stretches.shape(_stretch(concern))[None]))
        self._restate(concern, state, size, sigma, ["local"])
        return size, sigma

    def _restate(
        self, concern: Concern, state: int, size: np.ndarray, sigma: np.ndarray, evidence: list[Evidence]
    ) -> None:
        """The size is against the concern's own state. A step on top of an old drop is surer against a later one."""
        later = self._own & (self._times_ns >= self._times_ns[state])
        later[state] = True
        surest = int(np.where(later, size / sigma, np.inf).argmin())
        finding = concern.finding
        if "past the limit" in finding.evidence:
            evidence = ["past the limit"]
        elif "sudden" in finding.evidence or (not concern.level and self.days[state] <= SUDDEN_DAYS):
            evidence = ["sudden", *evidence]
        concern.finding = replace(
            finding,
            percent=to_percent(size[state] + concern.luck),
            sigma_percent=float(sigma[state]) * math.exp(min(size[state], 0) / 100),
            errors=float(-size[surest] / sigma[surest]),
            errors_days=float(self.days[surest]),
            since_ns=int(self._times_ns[state]),
            evidence=tuple(evidence) or ("beyond the seasons",),
        )


def _stretch(concern: Concern) -> Stretch:
    return concern.finding.from_m, concern.finding.to_m
