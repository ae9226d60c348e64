"""What the time of year and the outside series predict of dv/v, as far as each has predicted days that it had not seen.

Each source is fitted by itself, once a month, to how dv/v departs from its own mean of the last weeks. A slow decline
hardly shows in such departures, and so is not learnt as a source's effect. Through the next month each fit is tried on
the new days, and the sources are then weighed by how well they did (stacking; Breiman, 1996). A series enters by its
present value and by its means over the last days, weeks and months, whose differences give it a delay and a memory,
as draining ground has for rain and conducting ground for heat.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from processing.detector.habits import MEMORY_DAYS
from processing.durations import DAY_NS

YEAR = "the time of year"
YEAR_DAYS = 365.25
_MEMORIES_DAYS = np.array([0.5, 5.0, 20.0, 80.0])
_TERMS = _MEMORIES_DAYS.size  # of each source. The year has as many: a sine and a cosine, once and twice a year
_MONTH_DAYS = 30
# Each fit, and each source's weight, starts from as many days that showed no effect.
_DOUBT_DAYS = 30.0


@dataclass(eq=False)
class Expectation:
    """Give it every result, in time order.

    Attributes:
        series: The outside series' names.
        learn_days: The days that a series must be fitted to before it is tried.
        freeze_days: The days after which the fits stay as they are, or None.
    """

    series: tuple[str, ...] = ()
    learn_days: int = 90
    freeze_days: int | None = None
    days: int = 0
    newest_ns: int = 0
    memory: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        sources = 1 + len(self.series)
        size = sources * _TERMS + 1  # the causes, and last dv/v
        self.memory = self.memory or {
            "means": np.zeros((2, sources - 1, _TERMS)),  # sums and weights of each series' running means
            "level": np.full(size, np.nan),
            "products": np.zeros((size, size)),
            "fits": np.zeros((sources, _TERMS)),
            "trials": np.zeros((sources + 1, sources + 1)),
            "trust": np.zeros(sources),
        }

    @property
    def trusted(self) -> dict[str, float]:
        """The sources in use, each with the share of its fit that has held on unseen days."""
        trust = zip((YEAR, *self.series), self.memory["trust"].tolist(), strict=True)
        return {name: share for name, share in trust if share > 0}

    def causes(self, time_ns: int, outside: Mapping[str, float]) -> np.ndarray:
        """The terms of every source at this time. A series with no recent value stays where it was."""
        if self.series:
            values = np.array([outside.get(name, math.nan) for name in self.series])[:, None]
            passed_days = min(max(time_ns - self.newest_ns, 0) / DAY_NS, 1.0)
            share = np.isfinite(values) * -np.expm1(-passed_days / _MEMORIES_DAYS)
            means = self.memory["means"]
            self.memory["means"] = means + share * (np.stack([np.nan_to_num(values), np.ones_like(values)]) - means)
        self.newest_ns = time_ns
        sums, weights = self.memory["means"]
        turns = 2 * math.pi * time_ns / (YEAR_DAYS * DAY_NS) * np.array([1, 2])
        return np.concatenate([np.sin(turns), np.cos(turns), (sums / np.where(weights, weights, np.nan)).ravel()])

    def change(self, now: np.ndarray, then: np.ndarray) -> np.ndarray:
        """(state,): the change that is predicted from each earlier state's causes to these."""
        return (
            np.where(np.isnan(now - then), 0, now - then)
            @ (self.memory["trust"][:, None] * self.memory["fits"]).ravel()
        )

    def learn(self, causes: np.ndarray, overall: float) -> None:
        """Take in one result of a day without an alert."""
        memory, row = self.memory, np.append(causes, overall)
        if not math.isfinite(overall) or (self.freeze_days is not None and self.days >= self.freeze_days):
            return
        level = np.where(np.isnan(memory["level"]), row, memory["level"])
        departure = np.nan_to_num(row - level)
        memory["level"] = level + departure / _MONTH_DAYS
        tried = np.append((memory["fits"] * departure[:-1].reshape(-1, _TERMS)).sum(axis=1), departure[-1])
        for name, values in (("products", departure), ("trials", tried)):
            memory[name] = (1 - 1 / MEMORY_DAYS) * memory[name] + np.outer(values, values)
        self.days += 1
        if self.days % _MONTH_DAYS == 0:
            self._fit()

    def pause(self) -> None:
        """For a day under an alert, after which the ground may be at another level."""
        self.memory["level"] = np.full_like(self.memory["level"], np.nan)

    def _fit(self) -> None:
        products, trials = self.memory["products"], self.memory["trials"]
        doubt = _DOUBT_DAYS / min(self.days, MEMORY_DAYS)
        fits = np.zeros_like(self.memory["fits"])
        for source in range(len(fits)):
            own = slice(source * _TERMS, (source + 1) * _TERMS)
            if self.days >= (self.learn_days if source else YEAR_DAYS - _MONTH_DAYS):
                normal = products[own, own] + np.diag(doubt * products[own, own].diagonal() + 1e-12)
                fits[source] = np.linalg.solve(normal, products[own, -1])
        root = np.linalg.cholesky(trials[:-1, :-1] + (doubt * trials[-1, -1] + 1e-12) * np.eye(len(fits)))
        # Days a month apart are about independent, which says how well a source could have done by chance.
        beyond_chance = trials[:-1, -1] - np.sqrt(doubt * trials.diagonal()[:-1] * trials[-1, -1])
        self.memory["trust"] = np.minimum(nnls(root.T, np.linalg.solve(root, beyond_chance))[0], 1)
        self.memory["fits"] = fits
