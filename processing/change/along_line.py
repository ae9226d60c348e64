"""Change from place to place within one position.

A wave's delay between two nearby channels is compared with the baseline's, for each pair along the line. Sources on the
left and on the right are averaged, which cancels a change in a sensor's own phase. The method is ours. Its constants
were chosen on simulated rough ground, and on hammer shots driven by simulated trains.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from processing.change.bands import BandChanges, BandTracker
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
        self._baseline, self._hz = baseline, grid.hz
        pair_m = grid.step * recipe.spacing_m
        self._first = grid.pairs % self._group // 2
        self._along_m, self._resolution_m = line_places(recipe)
        nearest_band = np.abs(grid.hz[:, None] - bands.frequency_hz).argmin(axis=1)
        leverage = self._weights.sum(axis=(0, 1)) * grid.hz**2
        self._band_weights = np.bincount(nearest_band, leverage / leverage.sum(), bands.frequency_hz.size)
        self._travel_rad = 2 * np.pi * grid.hz * pair_m * float(self._band_weights @ bands.group_slowness_s_m)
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
        factor = 1 + np.interp(self._hz, bands.frequency_hz, bands.percent) / 100
        if not (cross := summed * self._stretched(self._baseline, factor).conj()).any(axis=(1, 2)).all():
            return None
        change, variance = self._delays(cross)
        known = np.isfinite(variance).all(axis=0)
        share = self._by_place(known)
        if np.count_nonzero(share) < FEWEST_PLACES:
            return None
        share = np.where(share, share, np.nan)
        percent = 100 * self._by_place(np.where(known, change.mean(axis=0), 0)) / share
        sigma = 100 * np.sqrt(self._by_place(np.where(known, variance.sum(axis=0) / 4, 0)) / share)
        # More pairs of channels span the middle than the ends, so the middle counts for more in the bands.
        spanned = self._along_m * (self._along_m[0] + self._along_m[-1] - self._along_m) * np.isfinite(percent)
        percent += self._band_weights @ bands.percent - np.average(np.nan_to_num(percent), weights=spanned)
        scatter = math.sqrt(self._train_variance * (1 / count + 1 / self._trains))
        return LineChanges(self._along_m, percent, sigma, self._resolution_m, self._band_weights, scatter)

    def _stretched(self, baseline: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """The baseline as it would be if the whole line had changed by each frequency's factor.

        Beating modes make a pattern along the line, which slides with any change of velocity. Against the baseline as
        it was, a season's even change of 5 % showed as spots of 4 %.
        """
        place = (self._hz / factor - self._hz[0]) / (self._hz[1] - self._hz[0])
        below = np.clip(place.astype(int), 0, self._hz.size - 2)
        share = (place - below).astype(np.float32)
        lower, upper = baseline[..., below], baseline[..., below + 1]
        return (lower + share * (upper - lower)) * ((share >= 0) & (share <= 1) & (lower != 0) & (upper != 0))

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


def line_places(recipe: Recipe) -> tuple[np.ndarray, float]:
    """The middle of each place from the position's first channel, and the length that each averages over.

    There are no places on an array that is too short to tell a spot from the scatter.
    """
    grid = pair_grid(recipe)
    group, pair_m = math.ceil(grid.step / 2), grid.step * recipe.spacing_m
    places = grid.pairs // group if grid.pairs // group >= FEWEST_PLACES else 0
    pairs = grid.pairs % group // 2 + group * np.arange(places) + (group - 1) / 2
    return pairs * recipe.spacing_m + pair_m / 2, max(pair_m, recipe.gauge_length_m)
