"""Faulty channels, found from one passage's own data, so that a mended channel is taken back at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.passage.envelope import Envelope, median
from processing.passage.pairs import sum_pairs
from processing.passage.segments import make_plan
from processing.recipe import Recipe

WIDEST_LINK = 4  # in spacings; over more, the wave's own phase is too uncertain to judge a channel by
SMALLEST_STEP_S = 0.0005
SMALLEST_ONE_SIDED_S = 0.0018  # real ground has delayed one link by 1.5 ms, for waves from one side
SMALLEST_LONE_DELAY_S = 0.0015  # one geophone's coupling can shift it by nearly as much

# Silent channels. The quiet and the loud frames are those under and over these shares of the train's height in dB.
_QUIET_SHARE, _LOUD_SHARE = 0.25, 0.75
_CLEAR_RISE_DB = 10  # on the sound channels, before any other is judged
_SILENT_RISE_DB = 3.0
_HUM_WIDTH = 0.02  # of the mains frequency, to each side of a harmonic

# Clipping: many samples lie within a small share of the range from a channel's extreme.
_RAIL_MARGIN = 0.001
_FEWEST_CLIPPED, _CLIPPED_S, _CLIPPED_SHARE = 10, 0.02, 0.002  # all three must be reached

# Links between neighbours. Heights are of a link's correlation pulse, against the median link's or against its noise.
_ROUNDS = 4  # of leaving out incoherent channels and linking across them
_NOISE_PER_MEAN = 1.5  # from the mean absolute value of a link's correlation to its level of noise
_LEAST_SIGNAL_TO_NOISE = 5  # of the median link, for any to be judged
_BROKEN_SHARE = 0.2  # a link under this is broken. So is one under both of the next two.
_BROKEN_SIGNAL_TO_NOISE, _NOISY_BROKEN_SHARE = 4.5, 0.45
_DESYNCHRONISED_SHARE = 0.3
_REVERSED_RATIO, _REVERSED_ONE_SIDED_RATIO = 1.15, 2.2  # of a pulse's trough to its crest
_REVERSED_END_SHARE = 0.4  # the depth of the trough at zero lag, on the three links at each end

# Steps of the clock between neighbours.
_FEWEST_LINKS, _NEARBY_LINKS = 5, 9
_SIGMA_PER_MAD = 1.48  # from a median absolute deviation to a Gaussian's standard deviation
_STEP_SIGMAS, _ONE_SIDED_STEP_SIGMAS = 5, 8
_AGREED_SHARE = 0.2  # of a step, which both sides must show
_RETURN_SIZE, _RETURN_MISMATCH = 0.6, 0.5  # a step back needs this part of the threshold, and to undo half the step
_END_PARTS = 12  # a twelfth of the links at each end ring near a source, and need a larger step


def silent_channels(samples: np.ndarray, envelope: Envelope, beside: slice | None, recipe: Recipe) -> dict[int, str]:
    """The channels that recorded nothing, or whose level did not rise with the train.

    Args:
        samples: (channel, time), NaN where missing.
        envelope: Their levels.
        beside: The samples in which the train was alongside, or None in continuous noise.
        recipe: The array and the processing settings.

    Returns:
        The fault by channel: "missing", "dead" or "hum only".
    """
    empty = np.isnan(envelope.gains_db)
    faults = {}
    for channel in np.flatnonzero(empty).tolist():
        faults[channel] = name_silent_fault(samples[channel], recipe) if envelope.flat[channel].any() else "missing"
    if (
        beside is None or recipe.sensor == "das"
    ):  # a badly coupled stretch of fibre is faint, and still hears the ground
        return faults
    heights_db = envelope.level_db - envelope.floor_db
    top_db = float(heights_db[beside.start // envelope.frame : beside.stop // envelope.frame].max())
    quiet, loud = heights_db < _QUIET_SHARE * top_db, heights_db > _LOUD_SHARE * top_db
    if not (quiet.any() and loud.any()):
        return faults
    rises_db = median(envelope.channels_db[:, loud]) - median(envelope.channels_db[:, quiet])
    usual_db = np.sort(np.nan_to_num(rises_db))[3 * rises_db.size // 4]
    if usual_db > _CLEAR_RISE_DB:
        for channel in np.flatnonzero(rises_db < min(_SILENT_RISE_DB, usual_db / 5)).tolist():
            faults[channel] = name_silent_fault(samples[channel], recipe)
    return faults


def name_silent_fault(trace: np.ndarray, recipe: Recipe, otherwise: str = "dead") -> str:
    """Name the fault of a channel that does not hear the ground."""
    known = trace[np.isfinite(trace)].astype(np.float64)
    if not recipe.mains_hz or known.size < 8:
        return otherwise
    power = np.abs(fft.rfft(known - known.mean())) ** 2
    harmonic = fft.rfftfreq(known.size, 1 / recipe.rate_hz) / recipe.mains_hz
    hum = (np.abs(harmonic - harmonic.round()) < _HUM_WIDTH) & (harmonic > 0.5)
    return "hum only" if power[hum].sum() > 0.5 * power.sum() else otherwise


def find_rails(samples: np.ndarray, gains_db: np.ndarray, rate_hz: float) -> np.ndarray:
    """The values at which each channel clips.

    Args:
        samples: (channel, time), the loud part of a passage.
        gains_db: (channel,), as `Envelope.gains_db`.
        rate_hz: The sampling rate.

    Returns:
        (channel, 2): the lower and the upper rail, infinite where the channel does not clip.
    """
    lows, highs = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        # A spike must not widen the margins.
        margins = _RAIL_MARGIN * np.minimum(highs - lows, 10 * 10 ** (gains_db / 20))
        rails = np.stack([lows + margins, highs - margins], axis=1)
    beyond = samples <= rails[:, :1], samples >= rails[:, 1:]
    hits = np.stack([np.bitwise_count(np.packbits(side, axis=1)).sum(axis=1) for side in beyond], axis=1)
    clips = hits >= max(_FEWEST_CLIPPED, _CLIPPED_S * rate_hz, _CLIPPED_SHARE * samples.shape[1])
    return np.where(
        clips & (margins > 0)[:, None] & (margins < np.inf)[:, None], rails, np.array([-np.inf, np.inf], np.float32)
    )


@dataclass(frozen=True, eq=False)
class Wiring:
    """What comparing neighbours showed, by channel."""

    incoherent: np.ndarray  # shares no wave with its neighbours
    signs: np.ndarray
    delays_s: np.ndarray  # by which the waves appear late
    jumps: np.ndarray  # shares no wave with the previous channel, although both are sound


def check_wiring(
    spectra: np.ndarray, usable: np.ndarray, steps: np.ndarray, sides: np.ndarray, recipe: Recipe
) -> Wiring:
    """Find reversed, mistimed and incoherent channels, by comparing each link between neighbours with the mean link.

    What is left is a pulse at zero lag. It is upside down across a change of polarity, displaced across a change of
    clock, and absent beside a channel that does not hear the ground.

    Args:
        spectra: (segment, channel, frequency), whitened.
        usable: (channel,), which channels to judge.
        steps: (segment, frequency), the array's mean link, as `Flow.steps`.
        sides: (segment,): 0 for a source on the left, 1 on the right, and -1 to leave the segment out.
        recipe: The array and the processing settings.
    """
    incoherent = np.zeros(usable.size, bool)
    signs, delays_s = np.ones(usable.size, np.float32), np.zeros(usable.size)
    wiring = Wiring(incoherent, signs, delays_s, np.zeros(usable.size, bool))
    for attempt in range(_ROUNDS):
        channels = np.flatnonzero(usable & ~incoherent)
        if channels.size < 4 or (sides < 0).all():
            return wiring
        pulses, judged = _link_pulses(spectra, channels, steps, sides, recipe)
        both = pulses.sum(axis=0)
        upright, inverted = both.max(axis=1), -both.min(axis=1)
        heights = np.maximum(upright, inverted)
        noise = _NOISE_PER_MEAN * np.abs(both[:, ::8]).mean(axis=1)
        usual = float(np.median(heights[judged])) if judged.any() else 0.0
        if usual <= _LEAST_SIGNAL_TO_NOISE * np.median(noise):
            return wiring
        in_noise = np.minimum(_BROKEN_SIGNAL_TO_NOISE * noise, _NOISY_BROKEN_SHARE * usual)
        broken = judged & (heights < np.maximum(_BROKEN_SHARE * usual, in_noise))
        # An end channel has one link, which counts against it only if its neighbour is known to be sound.
        lost = np.append(~broken[1], broken) & np.append(broken, ~broken[-2])
        if not lost.any() or attempt == _ROUNDS - 1:
            break
        incoherent[channels[lost]] = True

    judged &= ~broken
    flipped = judged & (inverted > _REVERSED_RATIO * upright)
    # Near a source the ground rings, which can half invert the last links from that side alone.
    ends = [0, 1, 2, -3, -2, -1]
    ratio = _REVERSED_RATIO if len(pulses) == 2 else _REVERSED_ONE_SIDED_RATIO
    clearly = (inverted > ratio * upright) & (-both[:, 0] > _REVERSED_END_SHARE * usual)
    flipped[ends] &= clearly[ends] & (pulses[:, ends, 0] < 0).all(axis=0)
    flips = np.where(flipped, -1, 1).astype(np.float32)
    polarity = np.cumprod(np.append(1, flips))
    signs[channels] = polarity if polarity.sum() >= 0 else -polarity
    if recipe.sensor == "das":  # one interrogator, one clock
        return wiring
    # Clocks that differ by much of a segment leave no pulse at all, between channels that are both sound.
    desynchronised = broken | (judged & (heights < _DESYNCHRONISED_SHARE * usual))
    wiring.jumps[channels[1:]] = desynchronised & ~lost[1:] & ~lost[:-1]
    lag_s = 1 / (make_plan(recipe).hz[1] * pulses.shape[2])
    delays_s[channels] = _clocks(
        _pulse_lags(pulses * flips[:, None]) * lag_s, judged, np.diff(make_plan(recipe).cells[channels])
    )
    return wiring


def _link_pulses(
    spectra: np.ndarray, channels: np.ndarray, steps: np.ndarray, sides: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """The (side, link, lag) pulses for the sides that have segments, and which links are short enough to judge."""
    plan = make_plan(recipe)
    gaps = np.diff(plan.cells[channels])
    judged = gaps <= WIDEST_LINK
    gaps = np.minimum(gaps, WIDEST_LINK)
    size = np.abs(steps)
    expected = np.empty((gaps.max() + 1, *steps.shape), np.complex64)
    # Frequencies of mere noise count for little, and a tone, which would make the pulse ring, for no more than 1.
    expected[0] = np.minimum(size * size, 1 / np.maximum(size, 1)) * plan.band
    for gap in range(1, expected.shape[0]):
        expected[gap] = expected[gap - 1] * steps / (size + np.float32(1e-12))
    left = sum_pairs(spectra, channels[:-1], channels[1:], sides, expected, gaps)
    left = left[int(0 not in sides) : 1 + int(1 in sides)]
    # A link is no weaker for having been clipped or missing in some segments, and without any it shows nothing.
    there = spectra[sides >= 0, :, steps.shape[1] // 2][:, channels] != 0
    shared = np.count_nonzero(there[:, 1:] & there[:, :-1], axis=0)
    left *= (shared.max() / np.maximum(shared, 1)).astype(np.float32)[:, None]
    judged &= shared > 0
    return fft.irfft(left, fft.next_fast_len(3 * steps.shape[1], real=True)), judged


def _pulse_lags(pulses: np.ndarray) -> np.ndarray:
    """Where each circular pulse peaks, in fractional samples either side of zero."""
    size = pulses.shape[-1]
    peaks = pulses.argmax(axis=-1)
    before, at, after = np.moveaxis(np.take_along_axis(pulses, (peaks[..., None] + [-1, 0, 1]) % size, -1), -1, 0)
    fine = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-20)
    return (peaks + fine + size / 2) % size - size / 2


def _clocks(lags_s: np.ndarray, judged: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each channel's delay against the largest group on one clock, from (side, link) lags.

    Slow ground delays waves whichever way they run, which gives the two sides lags of opposite sign. A late clock
    gives them the same sign.
    """
    clocks_s = np.zeros(judged.size + 1)
    if judged.sum() < _FEWEST_LINKS:
        return clocks_s
    # A soft spot delays several links in a row, and a clock only one, so each is compared with those round it.
    links = np.arange(judged.size)
    firsts = np.clip(links - _NEARBY_LINKS // 2, 0, max(judged.size - _NEARBY_LINKS, 0))
    around = firsts[:, None] + np.arange(min(_NEARBY_LINKS, judged.size))
    lags_s = np.where(judged, lags_s - median(np.where(judged, lags_s, 0)[:, around]), 0)
    spreads_s = _SIGMA_PER_MAD * median(np.abs(lags_s[:, judged])) + 1e-5
    mean_s = (1 / spreads_s) @ lags_s / (1 / spreads_s).sum()
    spread_s = _SIGMA_PER_MAD * float(np.median(np.abs(mean_s[judged])))
    if len(lags_s) == 2:
        smallest_s = max(SMALLEST_STEP_S, _STEP_SIGMAS * spread_s)
    else:
        smallest_s = max(SMALLEST_ONE_SIDED_S, _ONE_SIDED_STEP_SIGMAS * spread_s)
    agreed_s = np.minimum((np.sign(mean_s) * lags_s + spreads_s[:, None]).min(axis=0), np.abs(mean_s))
    sizes = (agreed_s > _AGREED_SHARE * np.abs(mean_s)) * agreed_s / (smallest_s * np.sqrt(np.maximum(gaps, 1)))
    lone_s = SMALLEST_LONE_DELAY_S * (1 if len(lags_s) == 2 else 3)
    inner = np.minimum(links, links[::-1]) >= max(1, links.size / _END_PARTS)
    while sizes.max() > 1:
        link = int(sizes.argmax())
        step_s, sizes[link] = mean_s[link], 0
        # Beyond one late channel or recorder the others are on time again, so look for the step back.
        left_over = np.where(
            ((sizes > _RETURN_SIZE) & inner) | (np.abs(links - link) == 1), np.abs(mean_s / step_s + 1), 1
        )
        back = int(left_over.argmin())
        if left_over[back] < _RETURN_MISMATCH:
            first, last = sorted((link, back))
            if last - first > max(2, links.size / _END_PARTS) or abs(step_s) > lone_s:
                clocks_s[first + 1 : last + 1] += (mean_s[first] - mean_s[last]) / 2
            sizes[back] = mean_s[back] = 0
        elif inner[link] or abs(step_s) > 3 * lone_s:
            clocks_s[link + 1 :] += step_s  # at the very ends, only a step that ringing cannot explain
        mean_s[link] = 0
    values_s, members = np.unique(clocks_s, return_counts=True)
    return clocks_s - values_s[members.argmax()]
