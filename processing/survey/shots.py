"""From hammer blows to gathers, one for each place of the source, and to their summed image."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from processing.dispersion.image import phases, steering
from processing.errors import InputError
from processing.recipe import Recipe
from processing.stack import SIDES, Gather, Side, Sums
from processing.survey.records import JITTER_S, LEAD_S, Shot, band_taper, time_axis
from processing.survey.sources import Blow, is_noisy, place_blow

ALIKE = 0.6  # Two blows at one place correlate at least this well on the nearer half of their traces.
SAME_PLACE_SPACINGS = 0.1
ALIGNMENT_STEPS = 100  # Trial delays in a period of the band's highest frequency.
POWER_SMOOTHING_HZ = 3.0  # Wide enough to average several spectral samples, and narrower than the band of traffic.


@dataclass(frozen=True, eq=False)
class Spread:
    """The stacked blows at one place, as recorded to one side of it.

    Attributes:
        side: Where the source lay.
        source_m: Its place on the axis of the recipe's positions.
        gather: The stack. Each trace has the norm of its count of blows.
        blows: How many blows are in it.
        parts: The gathers of the single blows, whose scatter goes into the errors of the picks.
    """

    side: Side
    source_m: float
    gather: Gather
    blows: int = 1
    parts: tuple[Gather, ...] = ()


def stack_shots(shots: Sequence[Shot], recipe: Recipe) -> tuple[list[Spread], list[str]]:
    """Align and stack the repeated blows at each place. One bad record never stops the rest.

    Args:
        shots: The records, in any order.
        recipe: The array, the band and the range of velocities.

    Returns:
        The spreads, and notes that name each record which is doubtful, was left out or has wrong headers.

    Raises:
        InputError: If no record shows a blow.
    """
    blows, notes = _place_all(shots, recipe)
    doubtful = [blow for blow in blows if is_noisy(blow.gather, recipe) or not (blow.placed or blow.impulsive)]
    groups = _by_place([blow for blow in blows if blow not in doubtful], doubtful, recipe)
    spreads = [_stack(group, recipe) for group in groups]

    sound = [
        not is_noisy(spread.gather, recipe) and any(blow.placed or blow.impulsive for blow in group)
        for spread, group in zip(spreads, groups, strict=True)
    ]
    if not any(sound):
        return spreads, [*notes, _doubt(blows, "There is nothing better, so the picks may follow the noise.")]
    kept = {blow.name for group, is_sound in zip(groups, sound, strict=True) if is_sound for blow in group}
    if stacked := [blow for blow in doubtful if blow.name in kept]:
        notes.append(_doubt(stacked, "In the stack, noisy traces and frequencies count for less."))
    if dropped := [blow for blow in blows if blow.name not in kept]:
        notes.append(_doubt(dropped, "Left out, for want of a clean blow at the same place."))
    return [spread for spread, is_sound in zip(spreads, sound, strict=True) if is_sound], notes


def correlate(spreads: Sequence[Spread], recipe: Recipe) -> Sums:
    """Each spread's traces correlated in all pairs and averaged by offset, summed for each side.

    This is the transform of the sum of the spreads' squared phase-shift images. It is also what trains give, so it is
    picked, checked and exported in the same way. Its phasors all agree, which leaves a stack linear at any power.
    """
    rate_hz, lags, hz = time_axis(recipe, 2 * recipe.max_lag_s)
    wavenumbers = fft.fftfreq(4 * recipe.offsets, recipe.spacing_m)
    kept = round((LEAD_S + recipe.max_lag_s) * rate_hz)
    delay = np.exp(-2j * np.pi * hz * LEAD_S) * band_taper(hz, recipe)
    traces = np.zeros((2, recipe.offsets, kept), np.float32)
    counts = np.zeros(traces.shape[:2], np.int64)

    def by_offset(beam: np.ndarray) -> np.ndarray:
        return fft.fft(np.abs(beam) ** 2)[..., : recipe.offsets] / wavenumbers.size

    for spread in spreads:
        gather, side = spread.gather, SIDES.index(spread.side)
        shifts = steering(gather.offsets_m, wavenumbers)
        pairs = by_offset(shifts[gather.counts > 0].sum(axis=0)).real
        cross_spectra = by_offset(phases(gather, hz) @ shifts).T
        present = pairs > 0.5  # At least one pair, less the rounding.
        traces[side, present] += fft.irfft(cross_spectra[present] / pairs[present, None] * delay, lags)[:, :kept]
        counts[side] += present
    phasors = np.broadcast_to(counts[..., None], traces.shape).astype(np.complex64)
    return Sums(traces, phasors, counts, recipe.spacing_m, rate_hz, -LEAD_S)


def _place_all(shots: Sequence[Shot], recipe: Recipe) -> tuple[list[Blow], list[str]]:
    blows: list[Blow] = []
    remarked: dict[str, list[str]] = defaultdict(list)  # The records that each remark holds for.
    errors = []
    for shot in shots:
        try:
            found, remarks = place_blow(shot, recipe)
        except InputError as error:
            errors.append(error)
        else:
            blows += found
            for remark in remarks:
                remarked[remark].append(shot.name)
    if not blows:
        raise errors[0] if errors else InputError("a survey needs at least one shot.")
    notes = [f"{'Each of ' * (len(names) > 1)}{', '.join(names)} {remark}" for remark, names in remarked.items()]
    return blows, [*notes, *(f"Left out: {error}" for error in errors)]


def _doubt(blows: Sequence[Blow], consequence: str) -> str:
    names = ", ".join(dict.fromkeys(blow.name for blow in blows))
    return f"Doubtful, as the blow hardly stands out from the noise: {names}. {consequence}"


def _by_place(clean: Sequence[Blow], doubtful: Sequence[Blow], recipe: Recipe) -> list[list[Blow]]:
    """Blows grouped by place, each aligned with the first of its group, which is a clean one if there is any.

    Blows must also look alike, since a source may be moved without a change of the headers. A doubtful blow cannot be
    expected to, and joins the likest group at the place in its headers.
    """
    groups: list[list[Blow]] = []
    for blow in (*clean, *doubtful):
        least = 0.0 if blow.placed and blow in doubtful else ALIKE
        trials = [(*_aligned(blow, group[0], recipe), group) for group in groups if _same_place(blow, group[0], recipe)]
        likest = max(trials, key=lambda trial: trial[0], default=None)
        if likest is not None and likest[0] > least:
            likest[2].append(likest[1])
        else:
            groups.append([blow])
    return groups


def _same_place(one: Blow, other: Blow, recipe: Recipe) -> bool:
    near = abs(one.source_m - other.source_m) <= SAME_PLACE_SPACINGS * recipe.spacing_m
    return near and one.side == other.side and one.gather.traces.shape == other.gather.traces.shape


def _aligned(blow: Blow, reference: Blow, recipe: Recipe) -> tuple[float, Blow]:
    """The best correlation of the two within the trigger's jitter, and `blow` moved to give it.

    Only the nearer half of the traces is compared, where a blow stands out best from the noise.
    """
    count, lags = blow.gather.traces.shape
    hz = fft.rfftfreq(lags, 1 / blow.gather.rate_hz)
    moving, fixed = fft.rfft(blow.gather.traces), fft.rfft(reference.gather.traces)
    near = np.flatnonzero((blow.gather.counts > 0) & (reference.gather.counts > 0))[: count // 2]
    if not near.size:
        return 0.0, blow
    delays_s = np.arange(-JITTER_S, JITTER_S, 1 / (ALIGNMENT_STEPS * recipe.max_hz))
    shifts = np.exp(2j * np.pi * np.outer(delays_s, hz))
    correlations = (shifts @ np.sum(fixed[near].conj() * moving[near], axis=0)).real
    likeness = correlations.max() / (np.linalg.norm(fixed[near]) * np.linalg.norm(moving[near]))
    traces = fft.irfft(moving * shifts[correlations.argmax()], lags).astype(np.float32)
    return float(likeness), replace(blow, gather=replace(blow.gather, traces=traces))


def _stack(group: Sequence[Blow], recipe: Recipe) -> Spread:
    """A diversity stack: at each trace and frequency, a blow counts inversely to its power there.

    The blows are first brought to one level, by the median over the band of their power against the others'. What
    one of them then has in excess is noise. So a blow under traffic still adds its clean, high frequencies.
    """
    first, parts = group[0], tuple(blow.gather for blow in group)
    lags = first.gather.traces.shape[1]
    hz = fft.rfftfreq(lags, 1 / first.gather.rate_hz)
    values = fft.rfft(np.array([part.traces for part in parts], float))  # (blow, trace, frequency)
    live = np.array([part.counts > 0 for part in parts])[..., None]
    power = ndimage.gaussian_filter1d(np.abs(values) ** 2, POWER_SMOOTHING_HZ / hz[1]) + np.finfo(np.float32).tiny

    in_band = np.log(power[..., band_taper(hz, recipe) > 0])
    others = np.sum(live * in_band, axis=0) / np.maximum(live.sum(axis=0), 1)
    level = np.exp(np.median(in_band - others, axis=-1, keepdims=True))
    weights = live * level / power
    total = weights.sum(axis=0)
    traces = fft.irfft(np.sum(weights * values / np.sqrt(level), axis=0) / np.where(total > 0, total, 1), lags)

    counts = live.sum(axis=(0, 2))
    norms = np.linalg.norm(traces, axis=1)
    traces *= (counts / np.where(norms > 0, norms, 1))[:, None]
    gather = replace(first.gather, traces=traces.astype(np.float32), counts=counts)
    return Spread(first.side, first.source_m, gather, len(group), parts)
