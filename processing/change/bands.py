"""dv/v in each frequency band, with its error. No ground model is needed.

A band's change is the trial factor at which the window's trains best match the baseline, averaged over sources on the
left and on the right. Short waves feel the top of the ground and long waves its depth, so bands tell the two apart.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from processing.change.correlation import best_path, one_sided_percent, student_widening
from processing.change.similarity import Template
from processing.dispersion.picks import wavelength_limits
from processing.recipe import Recipe
from processing.stack import Sums, merge

SELF_CHECKS = 16  # at most this many baseline trains are matched against all the others
# A band is used if its trains match the baseline by this much, and by so many standard errors, which noise does not.
LEAST_MATCH, LEAST_MATCH_SIGMAS = 0.15, 5.0
WIDEST_PEAK = 0.25  # of ln(factor). Waves that are longer than the array have a wider one, and measure nothing
FLATTEST_PEAK = 0.1  # of the curvature that is expected, which bounds the error of a band that has few trains
# The rest were chosen on simulated graded and rough ground, and on hammer shots driven by simulated trains.
PARTING = 1.5  # the match that it costs two neighbouring bands to differ by a factor e; it keeps them on one cycle
RESHAPING = 0.3  # the error, in peak widths, when what the baseline no longer explains is as strong as what it does
SIDES_APART = 0.25  # the share of the difference between the two sides that counts as an error of their mean
LEAST_KEPT = 0.05  # of the usual match; a band with less is as unknown as it can be
DOUBTFUL = 0.7  # of the usual match: below it, the window's stack is asked whether its trains were only faint
ONE_TRAIN = 0.1  # the scatter of one train, in peak widths, which stands in until trains have shown their own
ONE_TRAIN_FREEDOM = 3  # the degrees of freedom that the scatter must have before it stands alone


@dataclass(frozen=True, eq=False)
class BandChanges:
    """Arrays by band, in rising frequency. A drop is negative, and NaN is unknown."""

    frequency_hz: np.ndarray
    wavelength_m: np.ndarray  # of the baseline's strongest wave
    percent: np.ndarray
    sigma_percent: np.ndarray
    coherence: np.ndarray  # the correlation with the stretched baseline, as a share of what the baseline's trains had
    cycles: np.ndarray  # the change in units of the width of the peak: past about 1.5 it may be another cycle's
    shared_sigma_percent: float = 0.0  # the part of `sigma_percent` that all bands have in common


@dataclass(frozen=True, eq=False)
class _Peaks:
    """A similarity and its first two derivatives by ln(factor), each (..., side, band)."""

    height: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray  # positive at a maximum


class BandTracker:
    """Compares trains with one baseline. Only the bands in which the baseline's trains agree are kept.

    Args:
        trains: the sums of each of the baseline's trains.
        recipe: how they were made.
    """

    def __init__(self, trains: Sequence[Sums], recipe: Recipe) -> None:
        whole = merge(trains)
        self._template = Template(whole, recipe)
        self._logs = self._template.grid.logs
        self._stride = float(self._logs[1] - self._logs[0])
        own = self._template.similarity(whole)
        unchanged = np.full(own.shape[:2], np.abs(self._logs).argmin())
        self._width = np.maximum(self._peaks(own, unchanged).curvature, 1 / (2 * WIDEST_PEAK) ** 2) ** -0.5

        # Each train against all the others shows how one reading matches and scatters on unchanged ground.
        checks = np.array([own] if len(trains) == 1 else _each_against_the_others(trains, whole, recipe))
        peaks = self._peaks(checks, unchanged)
        self._checked = np.isfinite(peaks.height).sum(axis=0)
        self._trains = np.maximum(self._checked * len(trains) / len(checks), 1)
        self._usual_height, self._usual_best = _mean(peaks.height), _mean(checks.max(axis=3))
        self._usual_curvature = np.fmax(_mean(peaks.curvature), FLATTEST_PEAK * self._usual_height / self._width**2)
        self._slope_squares = np.nansum(peaks.slope**2, axis=0)
        match_error = np.sqrt(_mean((peaks.height - self._usual_height) ** 2) / np.maximum(self._checked - 1, 1))
        matches = self._usual_height > np.maximum(LEAST_MATCH, LEAST_MATCH_SIGMAS * match_error)
        self._usable = matches & (self._width < WIDEST_PEAK)
        if recipe.tracked:  # on a coarse fibre, longer waves than can be picked gave a false alert
            self._usable &= self._template.wavelengths_m(whole) <= wavelength_limits(recipe)[1]

        self._bands = self._usable.any(axis=0)
        self.frequency_hz = self._template.grid.centres_hz[self._bands]
        self.wavelength_m = self._template.wavelengths_m(whole)[self._bands]
        # A peak's width is one radian of the phase 2 pi f t, where t is the usual time that the waves' energy travels.
        width = _over_sides(self._width, self._usable)[self._bands]
        self.group_slowness_s_m = 1 / (2 * np.pi * self.frequency_hz * width * self._template.usual_offset_m())
        if recipe.tracked:  # a coarse fibre's narrow band rings on, and the width sized soft zones a third too small
            self.group_slowness_s_m = self._template.mean_slowness_s_m(whole)[self._bands]

    def read(self, train: Sums) -> np.ndarray:
        """The train's similarity to the baseline, as (side, band, trial factor)."""
        return self._template.similarity(train)

    def combine(self, window: Sums, readings: Sequence[np.ndarray]) -> BandChanges:
        """The change over a window, given its merged sums and the reading of each of its trains."""
        if not self._bands.any():
            return BandChanges(*np.empty((6, 0)))
        each = np.array(readings)
        mean = _mean(each)
        usable = self._usable & np.isfinite(mean[..., 0])
        at = self._summits(np.where(usable[..., None], mean, 0))
        peaks = self._peaks(mean, at)
        curvature = np.fmax(peaks.curvature, FLATTEST_PEAK * self._usual_curvature)
        logs = self._logs[at] + np.clip(peaks.slope / curvature, -self._stride, self._stride)

        # A train's slope at the window's peak, over the curvature, is how far that train alone would move the peak.
        slopes = self._peaks(each, at).slope
        squares, trains = np.nansum((slopes - peaks.slope) ** 2, axis=0), np.isfinite(slopes).sum(axis=0)
        variance = self._slope_variance(squares, trains) / np.minimum(curvature, self._usual_curvature) ** 2
        # When the waves change their shape, as they do when damping or the mix of modes changes, the peak wanders by a
        # share of its width. The form is that of Weaver et al. (2011), an error that goes with sqrt(1 - c²) / c.
        kept = np.clip(peaks.height / self._usual_height, LEAST_KEPT, 1)
        variance += (RESHAPING * self._width) ** 2 * (1 / kept**2 - 1)

        apart = np.where(usable.all(axis=0), logs[0] - logs[1], 0)
        sigma = np.sqrt(_over_sides(variance, usable) / np.maximum(usable.sum(axis=0), 1) + (SIDES_APART * apart) ** 2)
        shared_percent = one_sided_percent(window.counts, self._template.counts)
        change = _over_sides(logs, usable)
        by_band = (
            100 * np.expm1(change),
            np.hypot(100 * sigma, shared_percent),
            self._coherence(window, each, usable),
            change / _over_sides(self._width, usable),
        )
        percent, sigma_percent, coherence, cycles = (values[self._bands] for values in by_band)
        return BandChanges(
            self.frequency_hz, self.wavelength_m, percent, sigma_percent, coherence, cycles, shared_percent
        )

    def usual_errors(self) -> tuple[np.ndarray, np.ndarray, float]:
        """By band, the variance of one train like the baseline's and that of the baseline; and the shared error.

        Variances are in percent squared, and the error in percent.
        """
        one = np.ones(self._usable.shape)
        both = 100**2 * self._slope_variance(0 * one, one) / self._usual_curvature**2
        train = both / (1 + 1 / self._trains) / np.maximum(self._usable.sum(axis=0), 1)
        by_band = [_over_sides(part, self._usable)[self._bands] for part in (train, train / self._trains)]
        return by_band[0], by_band[1], one_sided_percent(self._template.counts, self._template.counts)

    def _slope_variance(self, squares: np.ndarray, trains: np.ndarray) -> np.ndarray:
        """The variance of a window's mean slope, from its own trains' scatter pooled with the baseline's."""
        freedom = np.maximum(self._checked - 1, 0) + np.maximum(trains - 1, 0)
        wanting = np.maximum(ONE_TRAIN_FREEDOM - freedom, 0)
        assumed = (ONE_TRAIN * self._width * self._usual_curvature) ** 2
        pooled = (self._slope_squares + squares + wanting * assumed) / (freedom + wanting)
        return student_widening(freedom + wanting) ** 2 * pooled * (1 / np.maximum(trains, 1) + 1 / self._trains)

    def _coherence(self, window: Sums, each: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Each train is taken at its own best factor, so a window across a sudden change loses nothing."""
        kept = _over_sides(_mean(each.max(axis=3)) / self._usual_best, usable)
        if (kept < DOUBTFUL).any() and len(each) > 1:
            # Stacking brings back the match of faint trains, but not that of changed ground.
            kept = np.fmax(kept, _over_sides(self._template.similarity(window).max(axis=2), usable))
        return np.minimum(kept, 1)

    def _summits(self, scores: np.ndarray) -> np.ndarray:
        """(side, band): the trial at which each band peaks, on the cycle that its neighbours agree with."""
        at = np.array([best_path(side, PARTING * self._stride) for side in scores]).clip(1, self._logs.size - 2)
        while True:  # the path is held back by its cost, so each band climbs on to the top of its own peak
            three = np.take_along_axis(scores, at[..., None] + np.arange(-1, 2), -1)
            uphill = np.where(three.max(axis=-1) > three[..., 1], three.argmax(axis=-1) - 1, 0)
            before, at = at, (at + uphill).clip(1, self._logs.size - 2)
            if (at == before).all():
                return at

    def _peaks(self, scores: np.ndarray, at: np.ndarray) -> _Peaks:
        three = np.broadcast_to(at[..., None] + np.arange(-1, 2), (*scores.shape[:-1], 3))
        before, here, after = np.moveaxis(np.take_along_axis(scores, three, -1).astype(float), -1, 0)
        return _Peaks(here, (after - before) / (2 * self._stride), (2 * here - before - after) / self._stride**2)


def surface_velocity_m_s(frequency_hz: np.ndarray, wavelength_m: np.ndarray) -> float:
    """One phase velocity for all bands. It is a low quantile, since higher modes are the strongest in some."""
    return float(np.percentile(frequency_hz * wavelength_m, 25))


def _each_against_the_others(trains: Sequence[Sums], whole: Sums, recipe: Recipe) -> list[np.ndarray]:
    found = []
    for train in trains[:: math.ceil(len(trains) / SELF_CHECKS)]:
        others = replace(whole, traces=whole.traces - train.traces, counts=whole.counts - train.counts)
        found.append(Template(others, recipe).similarity(train))
    return found


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, of the values that are known. NaN, without a warning, where none is."""
    known = np.isfinite(values)
    count = known.sum(axis=0)
    return np.where(known, values, 0).sum(axis=0) / np.where(count, count, np.nan)


def _over_sides(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    return _mean(np.where(usable, values, np.nan))
