"""One tracked vehicle at one position of a fibre, from its samples to its sums."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from processing.dispersion.halves import wave_shares
from processing.passage.envelope import Envelope, measure_envelope, median
from processing.passage.measure import Passage
from processing.passage.overload import full_scale, near_wraps
from processing.passage.pairs import sum_pairs
from processing.passage.pictures import fk_picture, record_picture
from processing.passage.segments import make_plan
from processing.passage.selection import fk_spectra, measure_flow, smoothed, unit
from processing.passage.wavefield import SegmentSpectra, covers_array
from processing.recipe import Recipe
from processing.stack import SIDES
from processing.tracking.crossings import Crossing
from processing.tracking.segments import MutedSegments, balanced_spectra, choose_segments, without_common_mode
from processing.tracking.tracker import TrackedSpan

COHERENCE_HZ = 4.0  # over which two neighbours' phase difference is taken to be steady
LOST_COHERENCE = 0.25  # of the position's usual coherence between neighbours, under which a channel holds only noise
CHANCE_FACTOR = 8.0  # the usual coherence must be this many times what noise gives, for any channel to be judged
LEAST_WEIGHT = 0.05  # of a frequency that shows no one-way wave, so that weak waves still add up over many vehicles


@dataclass(frozen=True, eq=False)
class TrackedPassage(Passage):
    """A passage with its vehicle. `one_way` is the share of its gathers' power that runs away from the vehicle.

    Its status is "stacked" if it has sums. `processing.tracking.pool` then decides what becomes of them.
    """

    vehicle: Crossing
    one_way: float


def measure_tracked(samples: np.ndarray, span: TrackedSpan, recipe: Recipe) -> TrackedPassage:
    """Measure the (channel, time) samples of a span, which are NaN where missing."""
    samples = np.ascontiguousarray(samples, np.float32)
    loud = slice(max(0, span.loud_start - span.start), max(1, span.loud_stop - span.start))
    envelope = measure_envelope(samples, recipe, loud)
    if envelope is None:
        return _passage(span, recipe, "too few channels", faults=dict.fromkeys(range(len(samples)), "missing"))
    # A constant channel is dead, whatever is later taken off it.
    silent = np.flatnonzero(np.isnan(envelope.gains_db)).tolist()
    faults = {channel: "dead" if envelope.flat[channel].any() else "missing" for channel in silent}
    scale = full_scale(samples)
    wrapped = None if scale is None else near_wraps(samples, scale, recipe.rate_hz)
    if (cleaned := without_common_mode(samples, envelope)) is not None:
        cleaned[silent] = np.nan
        samples, envelope = cleaned, measure_envelope(cleaned, recipe, loud) or envelope

    segments = choose_segments(span.vehicle, span.others, envelope, recipe)
    spectra, present = balanced_spectra(samples, segments, envelope, recipe)
    overloaded = present & (wrapped is not None and _hears_wraps(wrapped, segments, envelope.frame, recipe))
    spectra[overloaded], present[overloaded] = 0, False
    noisy = incoherent_channels(spectra, present, segments.sides, recipe)
    faults |= dict.fromkeys(np.flatnonzero(noisy).tolist(), "noise only")
    spectra[:, noisy], present[:, noisy] = 0, False
    usable = np.ones(len(samples), bool)
    usable[list(faults)] = False
    field = _one_way_field(spectra, present, usable, segments, faults, recipe)

    picture = _picture(span, envelope, segments, field, recipe)
    if not covers_array(usable, recipe):
        return _passage(span, recipe, "too few channels", faults, picture)
    if np.count_nonzero(overloaded) > np.count_nonzero(present):  # too little of the position is left
        return _passage(span, recipe, "overloaded", faults, picture, field)
    if not np.isin(field.classes, SIDES).any():
        return _passage(span, recipe, "no clear segment", faults, picture, field)
    return _passage(span, recipe, "stacked", faults, picture, field)


def _hears_wraps(wrapped: np.ndarray, segments: MutedSegments, frame: int, recipe: Recipe) -> np.ndarray:
    """Marks each (segment, channel) in which the mute lets some of the (channel, time) `wrapped` samples through."""
    frames, length = min(segments.mutes.shape[2], wrapped.shape[1] // frame), make_plan(recipe).length
    by_frame = wrapped[:, : frames * frame].reshape(len(wrapped), frames, frame).any(axis=2)
    heard = by_frame & (segments.mutes[:, :, :frames] > 0.5)
    marked = np.zeros(segments.shares.shape, bool)
    for index, (start, side) in enumerate(zip(segments.starts.tolist(), segments.sides.tolist(), strict=True)):
        marked[index] = heard[side, :, start // frame : (start + length) // frame + 1].any(axis=1)
    return marked


def incoherent_channels(spectra: np.ndarray, present: np.ndarray, sides: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Marks the channels that share no wave with either neighbour, although neighbours here usually do.

    That is what fading does. A channel that is merely badly coupled is faint, but still in step with its neighbours.

    Args:
        spectra: (segment, channel, frequency), whitened.
        present: (segment, channel), false where a spectrum is left at zero.
        sides: By segment, the side that the vehicle was on.
        recipe: The position's array.
    """
    plan, noisy = make_plan(recipe), np.zeros(spectra.shape[1], bool)
    channels = np.flatnonzero(present.any(axis=0))
    if channels.size < 4:
        return noisy
    width = max(2, round(COHERENCE_HZ / plan.hz[1]))
    bands = np.arange(np.searchsorted(plan.hz, recipe.min_hz), plan.hz.size, width)
    cross = np.add.reduceat(sum_pairs(spectra, channels[:-1], channels[1:], sides), bands, axis=2)
    # Each segment's own size stands for its weight, so a link's coherence is that of the segments which it has.
    parts = spectra.view(np.float32)[:, :, 2 * bands[0] :]
    sizes = np.sqrt(np.vecdot(parts, parts)[:, channels] / (plan.hz.size - int(bands[0])))
    sizes = sizes[:, 1:] * sizes[:, :-1] * width
    shared = np.mean(np.abs(cross) ** 2, axis=2).sum(axis=0)
    whole = sum(sizes[sides == side].sum(axis=0) ** 2 for side in (0, 1)) + 1e-30
    # The taper makes bins alike in pairs.
    chance = 2 / width * (sizes**2).sum(axis=0) / whole
    coherence = shared / whole - chance
    usual = float(median(coherence))
    if usual > (CHANCE_FACTOR - 1) * float(median(chance)) / 4:
        broken = (coherence < LOST_COHERENCE * usual) & (np.diff(channels) == 1)
        # An end channel has one link, which counts against it only if its neighbour is known to be sound.
        noisy[channels] = np.append(~broken[1], broken) & np.append(broken, ~broken[-2])
    return noisy


def _one_way_field(
    spectra: np.ndarray,
    present: np.ndarray,
    usable: np.ndarray,
    segments: MutedSegments,
    faults: dict[int, str],
    recipe: Recipe,
) -> SegmentSpectra:
    """Weigh each frequency by its share of one-way surface waves, so that common-mode and fast energy count little."""
    plan = make_plan(recipe)
    if len(spectra) and np.abs(plan.astray_m).max() > 1e-3 * recipe.spacing_m:
        wavenumbers = measure_flow(spectra, present, recipe).wavenumbers
        spectra = spectra * unit(-plan.astray_m.astype(np.float32)[:, None] * wavenumbers[:, None])
    power, moments = fk_spectra(spectra, recipe)
    # The size, whatever its sign: the vehicle's side is known, and an aliased wave seems to run the other way.
    excess = (moments[:, 1] - moments[:, 2]) / (moments[:, 0] + np.float32(1e-12))
    weights = np.clip(np.abs(smoothed(excess, recipe)), LEAST_WEIGHT, 1)
    enough = present.sum(axis=1) >= 2
    classes = np.where(enough, np.array(SIDES)[segments.sides], "gap").astype("U16")
    return SegmentSpectra(spectra, present, power, weights, classes, enough, usable, faults, False)


def _picture(
    span: TrackedSpan, envelope: Envelope, segments: MutedSegments, field: SegmentSpectra, recipe: Recipe
) -> dict[str, np.ndarray]:
    start_s = (span.start - (span.loud_start + span.loud_stop) // 2) / recipe.rate_hz
    return {
        "level_s": start_s + envelope.frame_s * (np.arange(envelope.level_db.size) + 0.5),
        "level_db": (envelope.level_db - envelope.floor_db).astype(np.float32),
        "segment_s": start_s + segments.starts / recipe.rate_hz,
        "segment_length_s": np.array(make_plan(recipe).length / recipe.rate_hz),
        "segment_fate": field.classes,
        **record_picture(envelope, start_s, recipe),
        **fk_picture(field.power, segments.sides, recipe),
    }


def _passage(
    span: TrackedSpan,
    recipe: Recipe,
    status: str,
    faults: dict[int, str],
    picture: dict[str, np.ndarray] | None = None,
    field: SegmentSpectra | None = None,
) -> TrackedPassage:
    sums = field.sums(field.classes, recipe) if field is not None and status == "stacked" else None
    kept = 0 if field is None else int(np.isin(field.classes, SIDES).sum())
    return TrackedPassage(
        middle=(span.loud_start + span.loud_stop) // 2,
        duration_s=(span.loud_stop - span.loud_start) / recipe.rate_hz,
        direction="rightward" if span.vehicle.velocity_m_s > 0 else "leftward",
        speed_m_s=abs(span.vehicle.velocity_m_s),
        status=status,
        segments=kept,
        rejected_segments=0 if field is None else field.classes.size - kept,
        used_channels=len(recipe.positions_m) - len(faults),
        faults=dict(sorted(faults.items())),
        sums=sums,
        picture=picture or {},
        vehicle=span.vehicle,
        one_way=0.0 if sums is None else wave_shares(sums, recipe).one_way,
    )
