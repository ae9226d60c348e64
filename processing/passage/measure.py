"""One passage, from its samples to its sums."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from processing.errors import InputError
from processing.passage.detect import Span
from processing.passage.envelope import (
    Envelope,
    alongside,
    is_gradual,
    is_sustained,
    measure_envelope,
    stands_out,
    velocity_m_s,
)
from processing.passage.overload import wraps_as_clipping
from processing.passage.pictures import fk_picture, record_picture
from processing.passage.segments import even_starts, flank_starts, make_plan
from processing.passage.wavefield import SegmentSpectra, covers_array, measure_wavefield, side_numbers
from processing.recipe import Recipe
from processing.stack import SIDES, Sums

Direction = Literal["rightward", "leftward", "unknown"]
MIXED = ("both sides", "alongside")
SPIKE_FRAMES = 3  # a train that is seen to go by may bring a bang with it
BRIEF_S = 2.0  # a fast railcar is over as soon as a blow is, and only its change of side tells them apart
WALKING_M_S = 3.0
FAINT_DB = 4.0  # above the floor
LONE_FLANK_DB = 20.0  # how far a hump must rise to be a train, when nothing was seen to go by


@dataclass(frozen=True, eq=False)
class Passage:
    """What one train gave at one position. `picture` holds arrays that draw it, and `sums` is None unless stacked."""

    middle: int  # absolute sample at which the train's middle passed
    duration_s: float
    direction: Direction
    speed_m_s: float | None
    status: str  # "stacked", or why not
    segments: int
    rejected_segments: int
    used_channels: int
    faults: Mapping[int, str]  # by channel: missing, dead, hum only, noise only, clipped, reversed, mistimed...
    sums: Sums | None
    picture: dict[str, np.ndarray]


def measure_passage(
    samples: np.ndarray, span: Span, recipe: Recipe, skew_s: np.ndarray | None = None, continuous: bool = False
) -> Passage | None:
    """Decide whether a span holds a train, find its direction and speed, and correlate its one-way segments.

    Args:
        samples: (channel, time), NaN where missing. They cover the span exactly.
        span: Where the detector found the hump, in absolute samples.
        recipe: The array and the processing settings.
        skew_s: (channel,), how much later than the grid says each channel's samples were taken.
        continuous: Take the span as an interval of noise, and look for no train in it.

    Returns:
        None if it was no train.
    """
    if samples.shape != (len(recipe.positions_m), span.stop - span.start):
        raise InputError(
            f"Samples of shape {samples.shape} do not fit {len(recipe.positions_m)} channels "
            f"and a span of {span.stop - span.start} samples."
        )
    samples = wraps_as_clipping(np.ascontiguousarray(samples, np.float32), recipe.rate_hz)
    total = samples.shape[1]
    loud = slice(max(0, span.loud_start - span.start), min(total, span.loud_stop - span.start))
    envelope = measure_envelope(samples, recipe, loud)
    if envelope is None:
        return None
    if continuous:
        starts = even_starts(total, recipe)
        field = measure_wavefield(samples, starts, envelope, None, skew_s, recipe)
        return _passage(span, envelope, field, starts, field.classes, "unknown", None, recipe)

    recorded = _recorded(span, envelope)
    if recorded != span:
        if recorded.loud_stop - recorded.loud_start < envelope.frame or recorded.loud_stop <= recorded.start:
            return None
        return measure_passage(
            samples[:, recorded.start - span.start : recorded.stop - span.start], recorded, recipe, skew_s
        )
    if not stands_out(envelope, loud):
        return None
    lasting = is_sustained(envelope, loud, SPIKE_FRAMES)
    if not lasting and loud.stop - loud.start > BRIEF_S * recipe.rate_hz:
        return None
    beside = alongside(envelope, loud)
    before, after = flank_starts(envelope, beside, total, recipe)
    # One segment of the loudest part, never stacked, shows whether the source came beside the array at all.
    length = make_plan(recipe).length
    probe = np.clip([(beside.start + beside.stop - length) // 2], 0, total - length)[: total >= length]
    starts = np.concatenate([before, probe, after])
    when = np.repeat([-1, 0, 1], [before.size, probe.size, after.size])
    field = measure_wavefield(samples, starts, envelope, beside, skew_s, recipe)

    velocity = None if field.desynchronised else velocity_m_s(envelope, beside)
    if velocity is not None and abs(velocity) < WALKING_M_S:
        return None
    heights_db = envelope.heights_db(starts, length)
    classes = _without_background(_without_lingering(field.classes, when, heights_db), when, heights_db)
    strengths = field.weights.sum(axis=1)
    came, loudest, went = (_source_side(classes[when == part], strengths[when == part]) for part in (-1, 0, 1))
    went_by = (lasting and (velocity is not None or field.desynchronised)) or {came, went} == {0, 1}
    coherent = field.coherent[(when == 0) | np.isin(field.classes[when == 0], ("gap", "clipped")).any()].any()
    likely = bool(coherent) and is_sustained(envelope, loud)
    if not went_by and not (likely and _is_train(envelope, beside, came, loudest, went)):
        return None
    origin = _origin(came, went, velocity)
    if velocity is not None and origin != (velocity < 0):
        velocity = None

    # Waves from ahead of a train that is leaving, or from behind one that is coming, are another source's.
    sides = side_numbers(classes)
    classes[sides >= 0] = "other source"
    if origin is not None:
        for part, seen, expected in ((-1, came, origin), (1, went, 1 - origin)):
            if seen == expected:
                classes[(when == part) & (sides == seen)] = SIDES[expected]
    classes[when == 0] = "alongside"
    direction: Direction = "unknown" if origin is None else "leftward" if origin else "rightward"
    return _passage(span, envelope, field, starts, classes, direction, velocity, recipe)


def _recorded(span: Span, envelope: Envelope) -> Span:
    """The span without the nothing that pads a record which starts or ends within it."""
    heard = ~np.isnan(envelope.channels_db).all(axis=0)
    start = span.start + int(heard.argmax()) * envelope.frame
    stop = span.stop if heard[-1] else span.start + (heard.size - int(heard[::-1].argmax())) * envelope.frame
    loud_start = span.loud_start if span.loud_start < span.start else max(span.loud_start, start)
    return Span(span.position, start, stop, loud_start, min(span.loud_stop, stop))


def _without_lingering(classes: np.ndarray, when: np.ndarray, heights_db: np.ndarray) -> np.ndarray:
    """The classes, with segments set aside that lie between the loud part and a louder one with a source alongside.

    A creeping train has not left, though its few moving wheels may for a moment all be on one side.
    """
    classes = classes.copy()
    for outwards in (np.flatnonzero(when < 0)[::-1], np.flatnonzero(when > 0)):
        mixed_db = np.where(np.isin(classes[outwards], MIXED), heights_db[outwards], -np.inf)
        beyond_db = np.maximum.accumulate(mixed_db[::-1])[::-1]
        early = (beyond_db > np.maximum(heights_db[outwards], 2 * FAINT_DB)) & (side_numbers(classes[outwards]) >= 0)
        classes[outwards[early]] = "alongside"
    return classes


def _without_background(classes: np.ndarray, when: np.ndarray, heights_db: np.ndarray) -> np.ndarray:
    """The classes, with faint segments set aside if the background has a direction of its own, as a road gives it.

    Otherwise they are kept: a distant train's low frequencies are clear long after its level has sunk to the floor.
    """
    classes, sides = classes.copy(), side_numbers(classes)
    faint = (heights_db < FAINT_DB) & (sides >= 0)
    for part in (-1, 1):
        own = sides[(when == part) & ~faint & (sides >= 0)]
        expected = np.append(own, 1 - sides[(when == -part) & ~faint & (sides >= 0)])
        if expected.size and np.count_nonzero(sides[faint & (when == part)] != round(expected.mean())) > 1:
            classes[faint] = "other source"
    return classes


def _source_side(classes: np.ndarray, strengths: np.ndarray) -> int | None:
    """The side that most of these segments' one-way energy came from.

    None also where one-way segments are the exception, as they are while a train stands or creeps beside the array.
    """
    sides = side_numbers(classes)
    left, right = strengths[sides == 0].sum(), strengths[sides == 1].sum()
    side = int(right > left)
    mixed = np.isin(classes, MIXED) | (sides == 1 - side)
    return None if left == right or mixed.sum() > 2 * (sides == side).sum() else side


def _origin(came: int | None, went: int | None, velocity: float | None) -> int | None:
    """The side that the train came from, by the waves before and after it; the level's motion settles a conflict."""
    witnesses = {side for side in (came, None if went is None else 1 - went) if side is not None}
    if len(witnesses) == 1:
        return witnesses.pop()
    return None if velocity is None else int(velocity < 0)


def _is_train(envelope: Envelope, beside: slice, came: int | None, loudest: int | None, went: int | None) -> bool:
    """Whether a hump that was not seen to go by is a train all the same: cut short, stopping, or one of two."""
    if not is_gradual(envelope):
        return False
    if loudest is None:
        return True
    # All of it came from one side. That is a machine or a road, unless the record misses the rest.
    cut = beside.start == 0 or beside.stop >= envelope.level_db.size * envelope.frame
    return bool(cut and envelope.level_db.max() - envelope.floor_db > LONE_FLANK_DB) or 1 - loudest in (came, went)


def _passage(
    span: Span,
    envelope: Envelope,
    field: SegmentSpectra,
    starts: np.ndarray,
    classes: np.ndarray,
    direction: Direction,
    velocity: float | None,
    recipe: Recipe,
) -> Passage:
    kept = int((side_numbers(classes) >= 0).sum())
    if field.desynchronised:
        status, kept = "clocks disagree", 0
    elif not covers_array(field.usable, recipe):
        clipped = 2 * list(field.faults.values()).count("clipped") > len(field.faults)
        status, kept = "overloaded" if clipped else "too few channels", 0
    elif not kept and 2 * np.count_nonzero(field.classes == "clipped") > classes.size:
        status = "overloaded"
    else:
        status = "stacked" if kept else "no clear segment"
    middle = (span.loud_start + span.loud_stop) // 2
    picture = {
        "level_s": (span.start - middle) / recipe.rate_hz
        + envelope.frame_s * (np.arange(envelope.level_db.size) + 0.5),
        "level_db": (envelope.level_db - envelope.floor_db).astype(np.float32),
        "segment_s": (span.start - middle + starts) / recipe.rate_hz,
        "segment_length_s": np.array(make_plan(recipe).length / recipe.rate_hz),
        "segment_fate": classes,
    }
    if not kept:
        picture |= record_picture(envelope, (span.start - middle) / recipe.rate_hz, recipe)
        picture |= fk_picture(field.power, side_numbers(field.classes), recipe)
    return Passage(
        middle=middle,
        duration_s=(span.loud_stop - span.loud_start) / recipe.rate_hz,
        direction=direction,
        speed_m_s=None if velocity is None else abs(velocity),
        status=status,
        segments=kept,
        rejected_segments=classes.size - kept,
        used_channels=int(field.usable.sum()),
        faults=field.faults,
        sums=field.sums(classes, recipe) if kept else None,
        picture=picture,
    )
