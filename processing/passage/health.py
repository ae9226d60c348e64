"""Faulty channels, found from one passage's own data, so that a mended channel is taken back at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.jit import jit
from processing.passage.envelope import Envelope, median
from processing.passage.segments import make_plan
from processing.recipe import Recipe

WIDEST_LINK = 4  # in spacings; over more, the wave's own phase is too uncertain to judge a channel by
SMALLEST_STEP_S = 0.0005
SMALLEST_ONE_SIDED_S = 0.0018  # real ground has delayed one link by 1.5 ms, for waves from one side
SMALLEST_LONE_DELAY_S = 0.0015  # one geophone's coupling can shift it by nearly as much


def silent_channels(samples: np.ndarray, envelope: Envelope, beside: slice | None, recipe: Recipe) -> dict[int, str]:
    """The channels that recorded nothing, or did not hear the train that was `beside` the array."""
    empty = np.isnan(envelope.gains_db)
    faults = {}
    for channel in np.flatnonzero(empty).tolist():
        faults[channel] = name_silent_fault(samples[channel], recipe) if envelope.flat[channel].any() else "missing"
    if beside is None:
        return faults
    heights_db = envelope.level_db - envelope.floor_db
    top_db = float(heights_db[beside.start // envelope.frame : beside.stop // envelope.frame].max())
    quiet, loud = heights_db < 0.25 * top_db, heights_db > 0.75 * top_db
    if not (quiet.any() and loud.any()):
        return faults
    rises_db = median(envelope.channels_db[:, loud]) - median(envelope.channels_db[:, quiet])
    usual_db = np.sort(np.nan_to_num(rises_db))[3 * rises_db.size // 4]
    if usual_db > 10:
        for channel in np.flatnonzero(rises_db < min(3.0, usual_db / 5)).tolist():
            faults[channel] = name_silent_fault(samples[channel], recipe)
    return faults


def name_silent_fault(trace: np.ndarray, recipe: Recipe, otherwise: str = "dead") -> str:
    """Name the fault of a channel that does not hear the ground."""
    known = trace[np.isfinite(trace)].astype(np.float64)
    if not recipe.mains_hz or known.size < 8:
        return otherwise
    power = np.abs(fft.rfft(known - known.mean())) ** 2
    harmonic = fft.rfftfreq(known.size, 1 / recipe.rate_hz) / recipe.mains_hz
    hum = (np.abs(harmonic - harmonic.round()) < 0.02) & (harmonic > 0.5)
    return "hum only" if power[hum].sum() > 0.5 * power.sum() else otherwise


def find_rails(samples: np.ndarray, gains_db: np.ndarray, rate_hz: float) -> np.ndarray:
    """The (channel, 2) values at which each channel clips in these loud samples; infinite where it does not."""
    lows, highs = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        margins = 0.001 * np.minimum(highs - lows, 10 * 10 ** (gains_db / 20))  # a spike must not widen them
        rails = np.stack([lows + margins, highs - margins], axis=1)
    beyond = samples <= rails[:, :1], samples >= rails[:, 1:]
    hits = np.stack([np.bitwise_count(np.packbits(side, axis=1)).sum(axis=1) for side in beyond], axis=1)
    clips = hits >= max(10, 0.02 * rate_hz, 0.002 * samples.shape[1])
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
    """Compare each link between neighbours with the array's mean link, `steps` (segment, frequency).

    What is left is a pulse at zero lag. It is upside down across a change of polarity, displaced across a change of
    clock, and absent beside a channel that does not hear the ground. `sides` is each segment's source side, or -1.
    """
    incoherent = np.zeros(usable.size, bool)
    signs, delays_s = np.ones(usable.size, np.float32), np.zeros(usable.size)
    wiring = Wiring(incoherent, signs, delays_s, np.zeros(usable.size, bool))
    for attempt in range(4):
        channels = np.flatnonzero(usable & ~incoherent)
        if channels.size < 4 or (sides < 0).all():
            return wiring
        pulses, judged = _link_pulses(spectra, channels, steps, sides, recipe)
        both = pulses.sum(axis=0)
        upright, inverted = both.max(axis=1), -both.min(axis=1)
        heights = np.maximum(upright, inverted)
        noise = 1.5 * np.abs(both[:, ::8]).mean(axis=1)
        usual = float(np.median(heights[judged])) if judged.any() else 0.0
        if usual <= 5 * np.median(noise):
            return wiring
        broken = judged & (heights < np.maximum(0.2 * usual, np.minimum(4.5 * noise, 0.45 * usual)))
        # An end channel has one link, which counts against it only if its neighbour is known to be sound.
        lost = np.append(~broken[1], broken) & np.append(broken, ~broken[-2])
        if not lost.any() or attempt == 3:
            break
        incoherent[channels[lost]] = True

    judged &= ~broken
    flipped = judged & (inverted > 1.15 * upright)
    # Near a source the ground rings, which can half invert the last links from that side alone.
    ends = [0, 1, 2, -3, -2, -1]
    clearly = (inverted > (1.15 if len(pulses) == 2 else 2.2) * upright) & (-both[:, 0] > 0.4 * usual)
    flipped[ends] &= clearly[ends] & (pulses[:, ends, 0] < 0).all(axis=0)
    flips = np.where(flipped, -1, 1).astype(np.float32)
    polarity = np.cumprod(np.append(1, flips))
    signs[channels] = polarity if polarity.sum() >= 0 else -polarity
    if recipe.sensor == "das":  # one interrogator, one clock
        return wiring
    # Clocks that differ by much of a segment leave no pulse at all, between channels that are both sound.
    desynchronised = broken | (judged & (heights < 0.3 * usual))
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
    left = np.zeros((2, gaps.size, steps.shape[1]), np.complex64)
    _sum_links(spectra.view(np.float32), channels, gaps, expected.view(np.float32), sides, left.view(np.float32))
    left = left[int(0 not in sides) : 1 + int(1 in sides)]
    return fft.irfft(left, fft.next_fast_len(3 * steps.shape[1], real=True)), judged


@jit(fastmath=True)
def _sum_links(
    spectra: np.ndarray,
    channels: np.ndarray,
    gaps: np.ndarray,
    expected: np.ndarray,
    sides: np.ndarray,
    left: np.ndarray,
) -> None:
    """Add up next x conj(this) x conj(expected) by side. Real and imaginary parts alternate along each row."""
    for segment in range(sides.size):
        if sides[segment] < 0:
            continue
        for link in range(gaps.size):
            a, b = spectra[segment, channels[link]], spectra[segment, channels[link + 1]]
            c, out = expected[gaps[link], segment], left[sides[segment], link]
            for i in range(a.size // 2):
                real = b[2 * i] * a[2 * i] + b[2 * i + 1] * a[2 * i + 1]
                imaginary = b[2 * i + 1] * a[2 * i] - b[2 * i] * a[2 * i + 1]
                out[2 * i] += real * c[2 * i] + imaginary * c[2 * i + 1]
                out[2 * i + 1] += imaginary * c[2 * i] - real * c[2 * i + 1]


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
    if judged.sum() < 5:
        return clocks_s
    # A soft spot delays several links in a row, and a clock only one, so each is compared with those round it.
    links = np.arange(judged.size)
    around = np.clip(links - 4, 0, max(judged.size - 9, 0))[:, None] + np.arange(min(9, judged.size))
    lags_s = np.where(judged, lags_s - median(np.where(judged, lags_s, 0)[:, around]), 0)
    spreads_s = 1.48 * median(np.abs(lags_s[:, judged])) + 1e-5
    mean_s = (1 / spreads_s) @ lags_s / (1 / spreads_s).sum()
    spread_s = 1.48 * float(np.median(np.abs(mean_s[judged])))
    smallest_s = max(SMALLEST_STEP_S, 5 * spread_s) if len(lags_s) == 2 else max(SMALLEST_ONE_SIDED_S, 8 * spread_s)
    agreed_s = np.minimum((np.sign(mean_s) * lags_s + spreads_s[:, None]).min(axis=0), np.abs(mean_s))
    sizes = (agreed_s > 0.2 * np.abs(mean_s)) * agreed_s / (smallest_s * np.sqrt(np.maximum(gaps, 1)))
    lone_s = SMALLEST_LONE_DELAY_S * (1 if len(lags_s) == 2 else 3)
    inner = np.minimum(links, links[::-1]) >= max(1, links.size / 12)
    while sizes.max() > 1:
        link = int(sizes.argmax())
        step_s, sizes[link] = mean_s[link], 0
        # Beyond one late channel or recorder the others are on time again, so look for the step back.
        left_over = np.where(((sizes > 0.6) & inner) | (np.abs(links - link) == 1), np.abs(mean_s / step_s + 1), 1)
        back = int(left_over.argmin())
        if left_over[back] < 0.5:
            first, last = sorted((link, back))
            if last - first > max(2, links.size / 12) or abs(step_s) > lone_s:
                clocks_s[first + 1 : last + 1] += (mean_s[first] - mean_s[last]) / 2
            sizes[back] = mean_s[back] = 0
        elif inner[link] or abs(step_s) > 3 * lone_s:
            clocks_s[link + 1 :] += step_s  # at the very ends, only a step that ringing cannot explain
        mean_s[link] = 0
    values_s, members = np.unique(clocks_s, return_counts=True)
    return clocks_s - values_s[members.argmax()]
