"""Sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006): particles tempered from the prior to the posterior.

The prior is a standard normal distribution in every dimension. Separate families of solutions survive side by side,
each in proportion to its evidence, which is what lets equivalent grounds widen the errors.

The constants set the size and mix of the steps, and so how quickly the particles spread over the posterior. Unless a
source is named they are ours, tuned on simulated records.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Cost = Callable[[np.ndarray], np.ndarray]
"""From (particle, dimension) points to one cost each. The likelihood is exp(-inverse temperature * cost)."""

# The parts of the way to the final inverse temperature from which each stage chooses its step.
_TEMPERING_STEPS = np.geomspace(1e-3, 1, 60)
_MOVES_PER_CYCLE = 3  # one of differential evolution, then two of Crank-Nicolson

_EVOLUTION_SCALES = (0.08, 0.8)  # of the difference between two particles; drawn evenly in the logarithm
_SUBSPACE_DIMENSIONS = 1.5  # half of the moves change one dimension and, on average, this many more
_SUBSPACE_BOOST = 2.5  # a move in few dimensions can be longer
_JITTER = 1e-4  # parts particles that resampling has made equal

_FIRST_STEP_SIZE, _STEP_SIZES = 0.5, (0.03, 0.95)  # Crank-Nicolson's beta: 0 stays put, and 1 is a fresh draw
_STEP_SIZE_SCATTER = 0.5  # of its logarithm, between particles
_TARGET_ACCEPTANCE = 0.25  # near the 0.234 that is best for a random walk (Roberts, Gelman and Gilks, 1997)
_ADAPTATION_RATE = 2
_COVARIANCE_INFLATION, _DIAGONAL_LOADING, _LEAST_VARIANCE = 1.2, 0.002, 1e-8


class Particles:
    """Points that are distributed as prior * exp(-inverse_temperature * cost).

    Args:
        points: (particle, dimension), already so distributed. They are moved in place.
        cost: What the likelihood is made of.
        inverse_temperature: 0 for the prior itself.
        rng: The source of every random choice.

    Attributes:
        costs: The cost of each point.
        best: The point of least cost that has been tried, whether it was accepted or not.
        best_cost: Its cost.
        tried: How many points the cost has been worked out for.
    """

    def __init__(self, points: np.ndarray, cost: Cost, inverse_temperature: float, rng: np.random.Generator) -> None:
        self.points, self.inverse_temperature = points, inverse_temperature
        self.tried = 0
        self._rng = rng
        self._step_size = _FIRST_STEP_SIZE
        self.use(cost)

    def use(self, cost: Cost) -> None:
        """Go on with another cost, which should give much the same distribution at the present temperature."""
        self._cost = cost
        self.best, self.best_cost = self.points[0], np.inf
        self.costs = self._evaluate(self.points)

    def consider(self, points: np.ndarray) -> None:
        """Let these points compete for `best`, without becoming particles."""
        self._evaluate(points)

    def temper(self, inverse_temperature: float, size: int, moves: int, keep: float = 0.7, stages: int = 16) -> None:
        """Go to another inverse temperature in stages, each of which reweights, resamples and moves the particles.

        Args:
            inverse_temperature: Where to end.
            size: How many particles to go on with.
            moves: How often each particle tries a move after each stage.
            keep: Each stage goes as far as leaves an effective sample size of this share of the particles.
            stages: The most stages to take. The last goes all the rest of the way.
        """
        for stages_left in range(stages, 0, -1):
            cooling = inverse_temperature > self.inverse_temperature  # warming needs no selection
            excess = (self.costs - self.costs.min()) * cooling
            steps = (inverse_temperature - self.inverse_temperature) * _TEMPERING_STEPS
            weights = np.exp(-steps[:, None] * excess)
            effective_size = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
            affordable = int((effective_size >= keep * min(size, excess.size)).sum())
            chosen = max(affordable - 1, 0) if stages_left > 1 else -1
            self._resample(weights[chosen], size)
            done = steps[chosen] == steps[-1]
            self.inverse_temperature = inverse_temperature if done else self.inverse_temperature + steps[chosen]
            self.move(moves)
            if done:
                return

    def move(self, times: int) -> None:
        """Let every particle try so many Metropolis-Hastings moves, which leave the distribution as it is."""
        for turn in range(times):
            crank_nicolson = turn % _MOVES_PER_CYCLE != 0
            proposed, log_ratio = self._crank_nicolson() if crank_nicolson else self._differential_evolution()
            costs = self._evaluate(proposed)
            log_prior_ratio = (self.points**2 - proposed**2).sum(axis=1) / 2
            log_ratio += self.inverse_temperature * (self.costs - costs) + log_prior_ratio
            accepted = np.log(self._rng.random(costs.size)) < log_ratio
            self.points[accepted], self.costs[accepted] = proposed[accepted], costs[accepted]
            if crank_nicolson:
                growth = np.exp(_ADAPTATION_RATE * (accepted.mean() - _TARGET_ACCEPTANCE))
                self._step_size = float(np.clip(self._step_size * growth, *_STEP_SIZES))

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        costs = self._cost(points)
        self.tried += len(points)
        if costs.min() < self.best_cost:
            self.best, self.best_cost = points[costs.argmin()].copy(), float(costs.min())
        return costs

    def _resample(self, weights: np.ndarray, size: int) -> None:
        """Systematic resampling (Kitagawa, 1996), shuffled so that any part of the particles is a fair sample."""
        edges = np.cumsum(weights)
        drawn = np.searchsorted(edges, (np.arange(size) + self._rng.random()) * edges[-1] / size)
        drawn = self._rng.permutation(drawn)
        self.points, self.costs = self.points[drawn], self.costs[drawn]

    def _differential_evolution(self) -> tuple[np.ndarray, np.ndarray]:
        """Proposals along the difference of two other particles (ter Braak, 2006), and their log Hastings ratios."""
        rng, (size, dimensions) = self._rng, self.points.shape
        difference = self.points[rng.permutation(size)] - self.points[rng.permutation(size)]
        scale = np.exp(rng.uniform(np.log(_EVOLUTION_SCALES[0]), np.log(_EVOLUTION_SCALES[1]), (size, 1)))
        subspace = rng.random((size, dimensions)) < _SUBSPACE_DIMENSIONS / dimensions
        subspace[np.arange(size), rng.integers(dimensions, size=size)] = True
        scale = np.where(rng.random((size, 1)) < 0.5, scale, subspace * np.minimum(_SUBSPACE_BOOST * scale, 1))
        return self.points + scale * difference + _JITTER * rng.standard_normal((size, dimensions)), np.zeros(size)

    def _crank_nicolson(self) -> tuple[np.ndarray, np.ndarray]:
        """Proposals that would leave a Gaussian unchanged (Cotter et al., 2013), and their log Hastings ratios.

        Each half of the particles takes the Gaussian fitted to the other half, so that no proposal depends on itself.
        """
        proposed, log_ratio = np.empty_like(self.points), np.empty(len(self.points))
        for half in (0, 1):
            own, others = self.points[half::2], self.points[1 - half :: 2]
            centre, covariance = others.mean(axis=0), np.cov(others.T)
            loading = np.diag(_DIAGONAL_LOADING * covariance.diagonal() + _LEAST_VARIANCE)
            root = np.linalg.cholesky(_COVARIANCE_INFLATION * covariance + loading)
            before = np.linalg.solve(root, (own - centre).T).T
            beta = np.minimum(self._step_size * np.exp(self._rng.normal(0, _STEP_SIZE_SCATTER, (len(own), 1))), 1)
            after = np.sqrt(1 - beta**2) * before + beta * self._rng.standard_normal(own.shape)
            proposed[half::2], log_ratio[half::2] = centre + after @ root.T, (after**2 - before**2).sum(axis=1) / 2
        return proposed, log_ratio
