"""Change from place to place within one position, and the soft spot that it may show.

A wave's delay between two nearby channels is compared with the baseline's, for each pair along the line. Sources on the
left and on the right are averaged, which cancels a change in a sensor's own phase. The method is ours. Its constants
were chosen on simulated rough ground, and on hammer shots driven by simulated trains.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from processing.change.bands import BandChanges, BandTracker, surface_velocity_m_s
from processing.passage.neighbours import pair_grid
from processing.passage.segments import make_plan
from processing.recipe import Recipe
from processing.stack import Sums

FEWEST_PLACES, FEWEST_FREQUENCIES = 8, 6  # with fewer, a spot cannot be told from the scatter
LEAST_REPEAT = 0.3  # the correlation between the baseline's two halves that a frequency must have
LOUDEST = 2.0  # times the line's mean amplitude: a pair that is louder counts no more
CAUCHY_SCALES = 2.0  # a phase this many median residuals off the fit counts half: beating modes make many outliers
LEAST_SCALE_RAD = 0.02
_ITERATIONS = 5
EVEN_SHARE = 0.3  # of the line's mean variance is added to each place's, so that no one place rules the search

LONGEST_SPOT = 2 / 3  # of the position; a longer stretch is the position's own change
# The best of all stretches stands out by up to 6 of its formal errors when the whole line changes alike, because
# beating modes make a pattern of their own. So the error is this many times the formal one.
SEARCH_WIDENING = 2.5
UNEVEN = 0.25  # a change of the whole line is never even: this share of it is added to a spot's error
STANDS_OUT = 2.0  # errors; the best stretch of a line with no spot seldom has more
ALONE = 0.2  # a spot is the whole of the drop if the rest of the line has dropped by less than this share of it


@dataclass(frozen=True, eq=False)
class LineChanges:
    """dv/v by place. The pattern comes from the pairs and its mean from the bands, which damping disturbs far less."""

    along_m: np.ndarray  # the middle of each place, from the position's first channel
    percent: np.ndarray
    sigma_percent: np.ndarray
    resolution_m: float  # the length that each value averages over
    band_weights: np.ndarray  # (band,): how much each band counts in these values; they add up to 1
    scatter_percent: float = 0.0  # between trains. `sigma_percent` only shows how far the frequencies disagree


@dataclass(frozen=True)
class Spot:
    """The stretch that stands out as slower than the rest of its position."""

    from_m: float  # from the position's first channel
    to_m: float
    percent: float  # dv/v there, against the rest of the line
    sigma_percent: float
    rest_percent: float  # dv/v of the rest

    @property
    def alone(self) -> bool:
        """Whether it accounts for any drop that the position shows as a whole."""
        return self.rest_percent > ALONE * self.percent


class LineTracker:
    """Compares neighbour cross-spectra with one baseline's.

    Args:
        trains: the sums of each of the baseline's trains.
        bands: the tracker of that baseline's bands.
        recipe: how the sums were made.
    """

    def __init__(self, trains: Sequence[Sums], bands: BandTracker, recipe: Recipe) -> None:
        grid = pair_grid(recipe)
        self._baseline: np.ndarray | None = None
        parts = list(_neighbours(trains, (2, grid.pairs, grid.hz.size)))
        self._working = _working_pairs(np.sum(parts, axis=0)) if parts else _laid_pairs(recipe)
        self._group = math.ceil(grid.step / 2)
        self._places = grid.pairs // self._group
        if len(parts) < 2 or not bands.frequency_hz.size or self._places < FEWEST_PLACES:
            return
        even, odd = np.sum(parts[::2], axis=0), np.sum(parts[1::2], axis=0)
        repeat = (even * odd.conj()).real.sum(axis=1) / np.maximum(np.abs(even * odd).sum(axis=1), 1e-30)
        baseline = even + odd
        # Where one wave dominates, all pairs have the same phase. Where modes beat they do not, and say less.
        one_wave = np.abs(baseline.sum(axis=1)) / np.maximum(np.abs(baseline).sum(axis=1), 1e-30)
        self._weights = (np.where(repeat > LEAST_REPEAT, repeat**2, 0) * one_wave)[:, None]
        if (self._weights > 0).sum(axis=2).min() < FEWEST_FREQUENCIES:
            return
        self._baseline = baseline
        pair_m = grid.step * recipe.spacing_m
        self._travel_rad = 2 * np.pi * grid.hz * pair_m / surface_velocity_m_s(bands.frequency_hz, bands.wavelength_m)
        self._first = grid.pairs % self._group // 2
        self._along_m = self._by_place(np.arange(grid.pairs) * recipe.spacing_m + pair_m / 2)
        self._resolution_m = max(pair_m, recipe.gauge_length_m)
        nearest_band = np.abs(grid.hz[:, None] - bands.frequency_hz).argmin(axis=1)
        leverage = self._weights.sum(axis=(0, 1)) * self._travel_rad**2
        self._band_weights = np.bincount(nearest_band, leverage / leverage.sum(), bands.frequency_hz.size)
        # The baseline's two halves differ with a variance of one train's, times 1 / even + 1 / odd trains.
        apart = self._by_place(self._delays(even * odd.conj())[0].mean(axis=0))
        self._trains = len(parts)
        self._train_variance = float(np.var(100 * apart)) / (1 / len(parts[::2]) + 1 / len(parts[1::2]))

    def working_share(self, train: Sums) -> float:
        """How many pairs of channels give data in this train, against as many as did in the baseline."""
        return 1.0 if train.neighbours is None else _working_pairs(train.neighbours) / max(self._working, 1)

    def combine(self, trains: Iterable[Sums], bands: BandChanges) -> LineChanges | None:
        """The change in these trains, or None if they or the baseline lack sources on either side."""
        if self._baseline is None or not np.isfinite(bands.percent).all():
            return None
        summed, count = np.zeros_like(self._baseline), 0
        for part in _neighbours(trains, summed.shape):
            summed, count = summed + part, count + 1
        if not (cross := summed * self._baseline.conj()).any(axis=(1, 2)).all():
            return None
        change, variance = self._delays(cross)
        known = np.isfinite(variance).all(axis=0)
        share = self._by_place(known)
        if np.count_nonzero(share) < FEWEST_PLACES:
            return None
        share = np.where(share, share, np.nan)
        percent = 100 * self._by_place(np.where(known, change.mean(axis=0), 0)) / share
        sigma = 100 * np.sqrt(self._by_place(np.where(known, variance.sum(axis=0) / 4, 0)) / share)
        percent += self._band_weights @ bands.percent - np.nanmean(percent)
        scatter = math.sqrt(self._train_variance * (1 / count + 1 / self._trains))
        return LineChanges(self._along_m, percent, sigma, self._resolution_m, self._band_weights, scatter)

    def _delays(self, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(side, pair): the relative change of velocity that fits the phases at all frequencies, and its variance.

        It is a line through the origin, phase = change * travel phase, fitted with Cauchy weights. The variance is the
        sandwich estimate from the residuals, so a pair whose frequencies disagree says so. NaN for a silent pair.
        """
        amplitude, phase, travel = np.abs(cross), np.angle(cross), self._travel_rad.astype(np.float32)
        weights = self._weights * np.sqrt(np.minimum(amplitude / (amplitude.mean(axis=1)[:, None] + 1e-30), LOUDEST))
        used = self._weights.any(axis=(0, 1))
        phase, weights, travel = phase[..., used], weights[..., used], travel[used]
        change, middle = np.zeros(cross.shape[:2], np.float32), travel.size // 2
        for _ in range(_ITERATIONS):
            residual = phase - change[..., None] * travel
            residual -= np.float32(2 * np.pi) * np.rint(residual / np.float32(2 * np.pi))
            scale = np.maximum(np.partition(np.abs(residual), middle)[..., middle, None], LEAST_SCALE_RAD)
            robust = weights / (1 + (residual / (CAUCHY_SCALES * scale)) ** 2)
            leverage = robust @ travel**2
            leverage[leverage <= 0] = np.nan
            change += np.nan_to_num((robust * residual) @ travel / leverage)
        return change, (robust * residual) ** 2 @ travel**2 / leverage**2

    def _by_place(self, by_pair: np.ndarray) -> np.ndarray:
        return by_pair[self._first : self._first + self._places * self._group].reshape(self._places, -1).mean(axis=1)


def _neighbours(trains: Iterable[Sums], shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    return (train.neighbours for train in trains if train.neighbours is not None and train.neighbours.shape == shape)


def _working_pairs(neighbours: np.ndarray) -> int:
    return int(neighbours.any(axis=(0, 2)).sum())


def _laid_pairs(recipe: Recipe) -> int:
    """How many pairs have a channel at both ends. An uneven line has fewer than its grid."""
    cells = np.unique(make_plan(recipe).cells)
    return int(np.isin(cells + pair_grid(recipe).step, cells).sum())


def recent_trains(window: int) -> int:
    """How many of a window's newest trains the line is read from. A spot is large, so half is enough, and sooner."""
    return math.ceil(window / 2)


def find_spot(line: LineChanges) -> Spot | None:
    """Fit every stretch, as the line's resolution would blur it, and return the one that stands out, if any."""
    known = np.isfinite(line.percent)
    along_m, percent, variance = line.along_m[known], line.percent[known], line.sigma_percent[known] ** 2
    spacing_m, half_m = float(line.along_m[1] - line.along_m[0]), line.resolution_m / 2
    length_m = float(line.along_m[0] + line.along_m[-1])
    edges_m = np.linspace(0, length_m, round(2 * length_m / spacing_m) + 1)
    starts, ends = (edges_m[index] for index in np.triu_indices(edges_m.size, 1))
    allowed = (ends - starts >= min(line.resolution_m, length_m / 3)) & (ends - starts <= LONGEST_SPOT * length_m)
    starts, ends = starts[allowed, None], ends[allowed, None]
    shapes = (np.minimum(along_m + half_m, ends) - np.maximum(along_m - half_m, starts)).clip(0) / line.resolution_m

    # Places overlap, so only one in so many is independent.
    weights = 1 / (variance + EVEN_SHARE * variance.mean() + 1e-12) / max(line.resolution_m / spacing_m, 1)
    covered, mean = shapes @ weights / weights.sum(), percent @ weights / weights.sum()
    shapes -= covered[:, None]
    information = np.maximum(shapes**2 @ weights, 1e-12)
    contrast = shapes @ (weights * percent) / information
    best = int(np.argmin(contrast * np.sqrt(information)))

    residual = percent - mean - contrast[best] * shapes[best]
    misfit = float(np.mean(residual**2 / (variance + EVEN_SHARE * variance.mean() + 1e-12)))
    rest = float(mean - contrast[best] * covered[best])
    sigma = math.hypot(SEARCH_WIDENING * math.sqrt(max(misfit, 1) / information[best]), UNEVEN * rest)
    if contrast[best] > -STANDS_OUT * sigma:
        return None
    return Spot(float(starts[best, 0]), float(ends[best, 0]), float(contrast[best]), sigma, rest)
