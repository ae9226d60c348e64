"""A population of models, cooled from a standard normal prior to the posterior.

This is sequential Monte Carlo (Del Moral et al., 2006). Separate families of solutions survive side by side, each
in proportion to its evidence, which is what lets equivalent grounds widen the errors.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Cost = Callable[[np.ndarray], np.ndarray]


class Population:
    """Points spread as prior * exp(-weight * cost)."""

    def __init__(self, points: np.ndarray, cost: Cost, weight: float, rng: np.random.Generator) -> None:
        self.points, self.weight = points, weight
        self.tried = 0
        self._rng = rng
        self._stride = 0.5
        self.use(cost)

    def use(self, cost: Cost) -> None:
        """Go on with another cost, which should be much like the last at the present weight."""
        self._cost = cost
        self.best, self.best_cost = self.points[0], np.inf
        self.costs = self._evaluate(self.points)

    def cool(self, weight: float, size: int, moves: int, keep: float = 0.7, stages: int = 16) -> None:
        """Raise the weight in steps that each leave `keep` of `size` points in effect, with `moves` after each."""
        for stages_left in range(stages, 0, -1):
            excess = (self.costs - self.costs.min()) * (weight > self.weight)  # warming needs no selection
            steps = (weight - self.weight) * np.geomspace(1e-3, 1, 60)
            shares = np.exp(-steps[:, None] * excess)
            effective = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)
            chosen = max(int((effective >= keep * min(size, excess.size)).sum()) - 1, 0) if stages_left > 1 else -1
            edges = np.cumsum(shares[chosen])
            drawn = np.searchsorted(edges, (np.arange(size) + self._rng.random()) * edges[-1] / size)
            drawn = self._rng.permutation(drawn)
            self.points, self.costs = self.points[drawn], self.costs[drawn]
            done = steps[chosen] == steps[-1]
            self.weight = weight if done else self.weight + steps[chosen]
            self.move(moves)
            if done:
                return

    def move(self, times: int) -> None:
        for turn in range(times):
            proposed, log_ratio = self._slide() if turn % 3 else self._jump()
            costs = self._evaluate(proposed)
            log_ratio += self.weight * (self.costs - costs) + ((self.points**2) - proposed**2).sum(axis=1) / 2
            taken = np.log(self._rng.random(costs.size)) < log_ratio
            self.points[taken], self.costs[taken] = proposed[taken], costs[taken]
            if turn % 3:
                self._stride = float(np.clip(self._stride * np.exp(2 * (taken.mean() - 0.25)), 0.03, 0.95))

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        costs = self._cost(points)
        self.tried += len(points)
        if costs.min() < self.best_cost:
            self.best, self.best_cost = points[costs.argmin()].copy(), float(costs.min())
        return costs

    def _jump(self) -> tuple[np.ndarray, np.ndarray]:
        """Along the difference of two other points (ter Braak, 2006), or a fresh draw of one coordinate."""
        rng, (size, dimensions) = self._rng, self.points.shape
        difference = self.points[rng.permutation(size)] - self.points[rng.permutation(size)]
        scale = np.exp(rng.uniform(np.log(0.08), np.log(0.8), (size, 1)))
        few = rng.random((size, dimensions)) < 1.5 / dimensions
        few[np.arange(size), rng.integers(dimensions, size=size)] = True
        scale = np.where(rng.random((size, 1)) < 0.5, scale, few * np.minimum(2.5 * scale, 1))
        return self.points + scale * difference + 1e-4 * rng.standard_normal((size, dimensions)), np.zeros(size)

    def _slide(self) -> tuple[np.ndarray, np.ndarray]:
        """A step that leaves a Gaussian unchanged (Cotter et al., 2013): for each half, that of the other half."""
        proposed, log_ratio = np.empty_like(self.points), np.empty(len(self.points))
        for half in (0, 1):
            own, others = self.points[half::2], self.points[1 - half :: 2]
            centre, covariance = others.mean(axis=0), np.cov(others.T)
            root = np.linalg.cholesky(1.2 * covariance + np.diag(0.002 * covariance.diagonal() + 1e-8))
            before = np.linalg.solve(root, (own - centre).T).T
            stride = np.minimum(self._stride * np.exp(self._rng.normal(0, 0.5, (len(own), 1))), 1)
            after = np.sqrt(1 - stride**2) * before + stride * self._rng.standard_normal(own.shape)
            proposed[half::2], log_ratio[half::2] = centre + after @ root.T, (after**2 - before**2).sum(axis=1) / 2
        return proposed, log_ratio
