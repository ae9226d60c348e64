"""Where a blow fell: at the place in its headers unless the waves clearly say otherwise, and how far to trust it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from processing.errors import InputError
from processing.recipe import Recipe
from processing.stack import SIDES, Gather, Side
from processing.survey.records import JITTER_S, TAIL_S, Onset, Shot, band_taper, find_onset, shot_gather

FEWEST_TRACES = 4
FARTHEST_APERTURES = 3  # A source further off the end than this is a header that was never filled in.
# Outward over inward energy. Whitened random noise stays under 1.7 on six channels, and under 1.2 on 24.
CLEAR_DIRECTION = 2.0
# The same without whitening, in a muted gather. The mute lengthens with offset, so random noise alone gives 2.
NOISY_DIRECTION = 2.0
# With no place in the headers, the mute allows for a source this far off the end, in apertures. Surveys seldom use
# more, and a longer mute lets in more noise.
UNKNOWN_OFFSET_APERTURES = 0.5
BESIDE_SPACINGS = 2  # The loudest channel is this near a source inside the array, even if the nearest is dead.
NEAREST_TRACES = 5  # These time the blow. A median over so many is not moved by one bad channel.

_RETIMED = "has waves that begin far from its trigger, so the blow was timed from the data."


@dataclass(frozen=True, eq=False)
class Blow:
    """One record, to one side of its source.

    Attributes:
        name: The record's name.
        side: Where the source lay, seen from these traces.
        source_m: Its place. Where the headers would not serve, this is half a spacing off the end.
        gather: The traces, nearest the source first.
        placed: Whether the place is the headers'.
        impulsive: Whether the nearest traces show the sharp onset of a hammer.
        retimed: Whether the blow was timed from the data, and not by the trigger.
    """

    name: str
    side: Side
    source_m: float
    gather: Gather
    placed: bool
    impulsive: bool
    retimed: bool


def place_blow(shot: Shot, recipe: Recipe) -> tuple[list[Blow], list[str]]:
    """The blow in `shot`, twice if it fell inside the array, with remarks on where its headers would not serve.

    The remarks lack their subject, so that one sentence can name all the records that it holds for.

    Noise may run along the array too. So the headers are overruled only if the waves clearly run towards their
    place, from an end that has a hammer's onset.

    Raises:
        InputError: If the record is silent, or shows no blow.
    """
    onset = find_onset(shot, recipe.max_hz)
    if onset is None:
        raise InputError(f"{shot.name} holds no signal.")

    if shot.source_m is not None and (sides := _sides_of(shot.source_m, recipe)):
        ratios = {side: _direction(shot, onset, side, shot.source_m, recipe) for side in sides}
        outward = [side for side in sides if ratios[side] > 1 / CLEAR_DIRECTION]
        blows = [_blow(shot, onset, side, shot.source_m, True, recipe) for side in outward]
        # A few bad channels can turn a short side round. If the blow is loudest at its place, only that side is lost.
        loudest_there = abs(recipe.positions_m[onset.loudest_row] - shot.source_m) < BESIDE_SPACINGS * recipe.spacing_m
        seen = max(ratios.values()) > CLEAR_DIRECTION or any(blow.impulsive for blow in blows)
        if seen and (outward == sides or loudest_there):
            lost = ["shows no outward waves on one side of its source, so that side is unused."] * (outward != sides)
            return blows, [*[_RETIMED] * any(blow.retimed for blow in blows), *lost]

    left_m, right_m = recipe.positions_m[0] - recipe.spacing_m / 2, recipe.positions_m[-1] + recipe.spacing_m / 2
    rightward = _direction(shot, onset, "left", left_m, recipe)
    if 1 / CLEAR_DIRECTION < rightward < CLEAR_DIRECTION:
        raise InputError(
            f"{shot.name} shows no waves running along the array from either end. Check that it is a hammer shot, "
            "that [array] gives the channels in order, and that a shot inside the array has its place in the headers."
        )
    end: Side = "left" if rightward > 1 else "right"
    blow = _blow(shot, onset, end, left_m if end == "left" else right_m, False, recipe)
    if shot.source_m is not None and not blow.impulsive:
        raise InputError(f"{shot.name} shows no blow at the place in its headers, only noise from the {end} end.")
    cause = "gives no place for the source" if shot.source_m is None else "puts the source where the waves do not start"
    return [blow], [*[_RETIMED] * blow.retimed, f"{cause}; the waves run from the {end} end."]


def is_noisy(gather: Gather, recipe: Recipe) -> bool:
    """Whether noise, such as traffic beyond the far end, is about as strong in a muted `gather` as the blow is."""
    return outward_ratio(gather, recipe, whiten=False) < NOISY_DIRECTION


def outward_ratio(gather: Gather, recipe: Recipe, *, whiten: bool) -> float:
    """The energy that runs away from the source over that which runs towards it; 1 if there is none.

    Every trace is correlated with every farther one, and the energy at positive lags is compared with that at
    negative lags. Lags follow the group velocity, so short waves count for their true direction. In a wavenumber
    spectrum, those under two spacings would count for the opposite one.

    Args:
        gather: Traces by rising offset.
        recipe: Gives the band, and the velocities whose lags count.
        whiten: Whether all frequencies count alike. Then a hammer's wide band outvotes loud noise in a narrow one.
    """
    if np.count_nonzero(gather.counts) < FEWEST_TRACES:
        return 1.0
    count, lags = gather.traces.shape
    values = fft.rfft(gather.traces, 2 * lags)
    if whiten:
        values = np.sign(values) * band_taper(fft.rfftfreq(2 * lags, 1 / gather.rate_hz), recipe)
    by_separation = fft.ifft(np.abs(fft.fft(values, 2 * count, axis=0)) ** 2, axis=0)[1:count]
    energy = fft.irfft(by_separation).astype(float) ** 2

    lags_s = np.arange(1, lags) / gather.rate_hz
    apart_m = np.ptp(gather.offsets_m) * np.arange(1, count)[:, None] / (count - 1)
    # Within a period of zero lag, a wavelet lies on both sides.
    earliest_s = np.maximum(apart_m / recipe.max_velocity_m_s, 1 / recipe.max_hz)
    possible = (lags_s > earliest_s) & (lags_s < apart_m / recipe.min_velocity_m_s + 1 / recipe.max_hz)
    outward, inward = energy[:, 1:lags][possible].sum(), energy[:, :lags:-1][possible].sum()
    return float(outward / inward) if inward > 0 else 1.0


def _traces_of(side: Side, source_m: float, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have the source on this side, nearest first, and their offsets."""
    sign = 1 if side == "left" else -1
    offsets_m = sign * (np.array(recipe.positions_m) - source_m)
    rows = np.flatnonzero(offsets_m >= 0)[::sign]
    return rows, offsets_m[rows]


def _sides_of(source_m: float, recipe: Recipe) -> list[Side]:
    """The sides on which a source at this place has at least a quarter of the array."""
    if max(-source_m, source_m - recipe.aperture_m) > FARTHEST_APERTURES * recipe.aperture_m:
        return []
    fewest = max(FEWEST_TRACES, len(recipe.positions_m) // 4)
    return [side for side in SIDES if _traces_of(side, source_m, recipe)[0].size >= fewest]


def _direction(shot: Shot, onset: Onset, side: Side, source_m: float, recipe: Recipe) -> float:
    """The whitened outward ratio, with all traces muted at one time, so that neither direction is favoured.

    The trigger is not yet trusted, so the record is taken from a little before its loudest traces begin.
    """
    rows, offsets_m = _traces_of(side, source_m, recipe)
    timed = replace(shot, first_s=shot.first_s - onset.loudest_s + TAIL_S)
    reach_m = np.full(rows.size, np.ptp(offsets_m) + TAIL_S * recipe.min_velocity_m_s)
    return outward_ratio(shot_gather(timed, rows, offsets_m, reach_m, recipe), recipe, whiten=True)


def _blow(shot: Shot, onset: Onset, side: Side, source_m: float, placed: bool, recipe: Recipe) -> Blow:
    """The muted gather, timed by the trigger unless the nearest trace begins before it, or too late for the mute.

    The mute falls when the slowest wave is due, and a wave train that begins after half that time may outlast it.
    """
    rows, offsets_m = _traces_of(side, source_m, recipe)
    live = np.flatnonzero(np.nan_to_num(shot.samples[rows]).any(axis=1))[:NEAREST_TRACES]
    sharp = live[onset.impulsive[rows[live]]]
    impulsive = 2 * sharp.size > max(live.size, 2)
    if impulsive:
        begins_s = _at_nearest(onset.times_s[rows[sharp]], offsets_m[sharp] - offsets_m[0], recipe)
    else:  # Noise has no onset, so a header that has a place is believed for the time too.
        begins_s = 0.0 if placed else onset.loudest_s
    retimed = not -JITTER_S < begins_s < TAIL_S + offsets_m[0] / recipe.min_velocity_m_s / 2
    if retimed:
        shot = replace(shot, first_s=shot.first_s - begins_s + JITTER_S)
    allowance_m = 0.0 if placed else UNKNOWN_OFFSET_APERTURES * recipe.aperture_m
    gather = shot_gather(shot, rows, offsets_m, offsets_m + allowance_m, recipe)
    return Blow(shot.name, side, source_m, gather, placed, impulsive, retimed)


def _at_nearest(times_s: np.ndarray, beyond_m: np.ndarray, recipe: Recipe) -> float:
    """When the nearest trace begins, by a line of median slope through traces `beyond_m` past it."""
    near, far = np.triu_indices(times_s.size, 1)
    slowness = np.median((times_s[far] - times_s[near]) / (beyond_m[far] - beyond_m[near]))
    return float(np.median(times_s - np.clip(slowness, 0, 1 / recipe.min_velocity_m_s) * beyond_m))
