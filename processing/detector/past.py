"""The ground as it was: a few dozen means of earlier results, short for the last hours and long for old years."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from processing.durations import DAY_NS

# A mean may span this share of its own age. So there are two or three for each doubling of the age.
_SPAN_OVER_AGE = 0.6

Fields = dict[str, np.ndarray]
"""Name -> values. `GroundDetector` says which there are."""


@dataclass(frozen=True, eq=False)
class Past:
    """Earlier states of the ground, oldest first. The first axis of every array is the state.

    A state is `calm` if no alert stood during it. In a position's own past the first is the baseline, where all is 0.
    """

    first_ns: np.ndarray
    last_ns: np.ndarray
    results: np.ndarray
    calm: np.ndarray
    fields: Fields

    @classmethod
    def of(cls, time_ns: int, fields: Fields, calm: bool = True) -> Past:
        """A past of one result."""
        times_ns = np.array([time_ns], np.int64)
        return cls(times_ns, times_ns, np.ones(1), np.array([calm]), {name: v[None] for name, v in fields.items()})

    @property
    def times_ns(self) -> np.ndarray:
        """The middle of each state."""
        return self.first_ns + (self.last_ns - self.first_ns) // 2

    def days_before(self, time_ns: int) -> np.ndarray:
        """The age of each state at this time."""
        return np.maximum(time_ns - self.times_ns, 0) / DAY_NS

    def only(self, chosen: np.ndarray | list[int]) -> Past:
        """The states that these indices, or this mask, choose."""
        fields = {name: values[chosen] for name, values in self.fields.items()}
        return Past(self.first_ns[chosen], self.last_ns[chosen], self.results[chosen], self.calm[chosen], fields)

    def then(self, later: Past) -> Past:
        """These states followed by others, which must have the same fields."""
        own = (self.first_ns, self.last_ns, self.results, self.calm)
        theirs = (later.first_ns, later.last_ns, later.results, later.calm)
        first_ns, last_ns, results, calm = map(np.concatenate, zip(own, theirs, strict=True))
        fields = {name: np.concatenate([values, later.fields[name]]) for name, values in self.fields.items()}
        return Past(first_ns, last_ns, results, calm, fields)

    def shaped_like(self, now: Fields) -> Past:
        """With unknown values for whatever is measured now and was not then, as after a change of the site file."""
        if all(name in self.fields and self.fields[name].shape[1] == now[name].size for name in now):
            return self
        fields = {}
        for name, values in now.items():
            fields[name] = self.fields.get(name, np.empty((0, 0)))
            if fields[name].shape != (self.calm.size, values.size):
                fields[name] = np.full((self.calm.size, values.size), np.nan)
                fields[name][self.results == 0] = np.nan if name == "causes" else 0  # the baseline is 0 by definition
        return replace(self, fields=fields)

    def thinned(self) -> Past:
        """With all neighbours merged that are close enough for their age, the closest first."""
        spans = (self.last_ns[1:] - self.first_ns[:-1]) / np.maximum(self.last_ns[-1] - self.last_ns[1:], 1)
        spans[:1] = np.inf  # the baseline stays as it is
        # The last state before an alert stays apart from the first one under it, until both are long ago.
        spans[self.calm[:-1] != self.calm[1:]] *= 4
        if not spans.size or spans.min() > _SPAN_OVER_AGE:
            return self
        older = int(spans.argmin())
        pair, merged = slice(older, older + 2), self.only(np.arange(self.calm.size) != older + 1)
        merged.last_ns[older], merged.results[older] = self.last_ns[older + 1], self.results[pair].sum()
        merged.calm[older] = self.calm[pair].all()
        share = self.results[older + 1] / merged.results[older]
        for name, values in self.fields.items():
            first, second = values[pair]
            mean = first + share * (second - first)
            merged.fields[name][older] = np.where(np.isnan(mean), np.fmax(first, second), mean)
        return merged.thinned()
