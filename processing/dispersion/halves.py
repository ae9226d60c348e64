"""Picks that two independent halves of a stack bear out, for a fibre whose surface waves may be weak or absent.

A stack of noise has ridges too. Some differ from one half to the other. Others are the same in both, because they come
from the fibre itself: channels within a gauge length share their noise, and all share the interrogator's. Those have
no direction, whereas a surface wave runs away from the vehicle that made it. Both tests are ours.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import fft

from processing.dispersion.image import fourier, frequency_grid, spectra
from processing.dispersion.picks import Picks, pick
from processing.recipe import Recipe
from processing.stack import SIDES, Sums, merge, phase_weighted

Outcome = Literal["agree", "no one-way waves", "no ridge", "halves disagree"]

ONE_WAY_RATIO = 3.0  # of a pick's power away from the source to that towards it
# In widths of a peak, which is one over the aperture: how far from a pick each half's peak is sought, and how far the
# two may lie apart.
SEARCHED_WIDTHS, APART_WIDTHS = 2.0, 0.3
FEWEST_PICKS = 3
# The one-way share of a stack with surface waves. Single simulated trains on a poor fibre give 0.4 to 0.6, and 99 % of
# the vehicles on the Poznań street fibre, which shows no such waves, under 0.3.
ONE_WAY_SHARE = 0.3
ALIASED_M_S = 150.0  # a slow surface wave
POOLED_PICKS = 5  # neighbouring picks, over which the halves' differences are averaged to give one pick its error
STUDENT = 1.3  # widens an error that is estimated from so few differences, so that two sigma hold 95 %


@dataclass(frozen=True, eq=False)
class Agreement:
    """What comparing two halves gave. `picks` is empty unless the outcome is "agree"."""

    picks: Picks
    outcome: Outcome


def one_way_picks(sums: Sums, recipe: Recipe) -> Picks:
    """The picks of a stack whose waves run away from the source."""
    return _one_way(pick(phase_weighted(sums, recipe.power), recipe), _tapered_spectra(sums, recipe), sums, recipe)[0]


def compare_halves(first: Sums, second: Sums, recipe: Recipe) -> Agreement:
    """The one-way picks of both halves together which each half has too.

    A pick's error is the larger of what its peak's shape gives and what the halves' differences give.
    """
    whole = merge([first, second])
    crosses = [_tapered_spectra(half, recipe) for half in (first, second)]
    # A mean's spectrum is the mean of its parts' spectra.
    counts = [half.counts.sum(axis=0, dtype=np.float32)[:, None] for half in (first, second)]
    cross = (crosses[0] * counts[0] + crosses[1] * counts[1]) / np.maximum(counts[0] + counts[1], 1)
    picks, columns, steering = _one_way(pick(phase_weighted(whole, recipe.power), recipe), cross, whole, recipe)
    nothing = _only(picks, np.zeros(len(picks), bool))
    if len(picks) < FEWEST_PICKS:
        return Agreement(
            nothing, "no ridge" if wave_shares(whole, recipe).one_way > ONE_WAY_SHARE else "no one-way waves"
        )
    a, b = (_peak_shifts(half[:, columns] * steering, whole.spacing_m / recipe.aperture_m) for half in crosses)
    agreed = (np.abs(a - b) < APART_WIDTHS) & (np.abs(a + b) / 2 < APART_WIDTHS)
    if np.count_nonzero(agreed) < FEWEST_PICKS:
        return Agreement(nothing, "halves disagree")
    picks = _only(picks, agreed)
    halved = (a - b)[agreed] / 2 / recipe.aperture_m * picks.velocity_m_s / picks.frequency_hz
    near = np.abs(np.subtract.outer(np.arange(len(picks)), np.arange(len(picks)))) <= POOLED_PICKS // 2
    relative = np.sqrt(near @ halved**2 / near.sum(axis=1))
    sigma_m_s = np.maximum(picks.sigma_m_s, STUDENT * relative * picks.velocity_m_s)
    return Agreement(replace(picks, sigma_m_s=sigma_m_s), "agree")


def compare_window(times: Sequence[int], sums: Callable[[int], Sums], recipe: Recipe) -> Agreement:
    """Compare every other passage of a window with the rest, or the two sides of its only one.

    Args:
        times: The window's passages, oldest first.
        sums: Gives the sums of the passage at a time.
        recipe: The position's array.
    """
    if len(times) > 1:
        return compare_halves(merge(map(sums, times[::2])), merge(map(sums, times[1::2])), recipe)
    both = sums(times[0])
    left, right = (_one_side(both, side) for side in range(len(SIDES)))
    return compare_halves(left, right, recipe)


@dataclass(frozen=True)
class WaveShares:
    """What a stack's power is made of, over the band.

    Attributes:
        one_way: The power that runs away from the source, less that which runs towards it, as a share of both.
        fast: The share that is faster than the fastest surface wave, or too long for the array to tell from such.
    """

    one_way: float
    fast: float


def wave_shares(sums: Sums, recipe: Recipe) -> WaveShares:
    """Split the FK spectrum of a stack by direction and by velocity."""
    hz = frequency_grid(recipe)
    cross = _tapered_spectra(sums, recipe)
    power = np.maximum(fft.ifft(cross, 4 * len(cross), axis=0).real, 0)
    wavenumbers = np.fft.fftfreq(len(power), sums.spacing_m)[:, None]
    fast = np.abs(wavenumbers) < np.maximum(hz / recipe.max_velocity_m_s, 2 / recipe.aperture_m)
    totals = np.maximum(power.sum(axis=0).cumsum(), 1e-30)
    one_way = (power * np.sign(wavenumbers)).sum(axis=0).cumsum() / totals
    # Aliased waves seem to run inward, so the band may end early. It keeps half, and all that cannot be aliased.
    unaliased = np.searchsorted(hz, ALIASED_M_S / (2 * sums.spacing_m)).clip(hz.size // 2, hz.size - 1)
    return WaveShares(float(one_way[unaliased:].max()), float(power[fast].sum() / totals[-1]))


def _tapered_spectra(sums: Sums, recipe: Recipe) -> np.ndarray:
    """(offset, frequency) of the mean gather, weighted so that a wave sums to its power (Blackman-Tukey)."""
    counts = sums.counts.sum(axis=0)
    taper = np.cos(np.pi / 2 * np.arange(counts.size) / counts.size) ** 2 / np.maximum(counts, 1)
    taper[0] /= 2
    summed = spectra(sums.traces[0] + sums.traces[1], sums.rate_hz, sums.first_lag_s, frequency_grid(recipe))
    return summed * taper.astype(np.float32)[:, None]


def _one_way(picks: Picks, cross: np.ndarray, sums: Sums, recipe: Recipe) -> tuple[Picks, np.ndarray, np.ndarray]:
    """The picks whose waves run outward in the sums' tapered spectra `cross`.

    Also their columns in it, and the (offset, pick) factors that take off the phase of each one's wave.
    """
    columns = np.searchsorted(frequency_grid(recipe), picks.frequency_hz)
    offsets_m = sums.spacing_m * np.arange(len(cross))
    steering = fourier(-offsets_m, picks.frequency_hz / picks.velocity_m_s).view(np.complex64)
    outward, inward = ((cross[:, columns] * way).real.sum(axis=0) for way in (steering, steering.conj()))
    kept = outward > ONE_WAY_RATIO * np.maximum(inward, 0)
    return _only(picks, kept), columns[kept], steering[:, kept]


@lru_cache(maxsize=16)
def _shifted_steering(offsets: int, step_apertures: float) -> tuple[np.ndarray, np.ndarray]:
    """Trial shifts of a peak, in widths, and their (shift, offset) factors."""
    shifts = np.linspace(-SEARCHED_WIDTHS, SEARCHED_WIDTHS, 33)
    return shifts, fourier(-shifts, step_apertures * np.arange(offsets)).view(np.complex64)


def _peak_shifts(steered: np.ndarray, step_apertures: float) -> np.ndarray:
    """How many widths from each pick the strongest peak nearby lies. NaN where there is none.

    Args:
        steered: (offset, pick) tapered spectra, less the phase of each pick's wave.
        step_apertures: From one offset to the next.
    """
    shifts, steering = _shifted_steering(len(steered), step_apertures)
    power = (steering @ steered).real.astype(float)
    best = power.argmax(axis=0)
    inner = np.clip(best, 1, shifts.size - 2)
    before, top, after = (power[inner + step, np.arange(best.size)] for step in (-1, 0, 1))
    fine = 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-30)
    return np.where(best == inner, shifts[inner] + fine * (shifts[1] - shifts[0]), np.nan)


def _only(picks: Picks, kept: np.ndarray) -> Picks:
    picks = Picks(*(getattr(picks, field.name)[kept] for field in fields(Picks)))
    return replace(picks, ridge=np.arange(len(picks)) - np.searchsorted(picks.frequency_hz, picks.frequency_hz))


def _one_side(sums: Sums, side: int) -> Sums:
    kept = np.arange(len(SIDES)) == side
    traces, phasors = (values * kept[:, None, None] for values in (sums.traces, sums.phasors))
    return Sums(traces, phasors, sums.counts * kept[:, None], sums.spacing_m, sums.rate_hz, sums.first_lag_s)
