"""Segments that are chosen by where the vehicle is, and their balanced, whitened spectra.

A position on a fibre is long, and a train's waves fade within a few hundred metres. So a segment does not wait for the
whole position to be clear. Each channel is muted while the vehicle is beside it, and what is left travels one way.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.jit import jit
from processing.passage.envelope import Envelope
from processing.passage.hum import fit_hum
from processing.passage.segments import FLANK_SEGMENTS, MISSING_SHARE, WHITENING_HZ, make_plan, whiten
from processing.recipe import Recipe
from processing.tracking.crossings import Crossing

# A channel fades in as the vehicle's end goes from the first to the second of these distances. The ends are timed some
# 15 m too far out, so a wheel on a track 6 m from the fibre is then 9 and 5 degrees off the line.
CLEAR_M = (20.0, 50.0)
HEARD_M = (150.0, 250.0)  # and it fades out again between these, where the waves have sunk into the noise
DROWNED_DB = 20.0  # another vehicle that is this much fainter does no harm
BALANCE_S = 1.0  # over which a channel's level is evened out
LEAST_SHARE = 0.05  # of a segment's channels and time, which must be left after muting
COMMON_MODE_RATIO = 3.0  # of the mean trace's power to what independent noise would leave of it
COMMON_MODE_SWING = 4.0  # times its usual power, beyond which the mean trace is taken for the vehicle's waves


@dataclass(frozen=True, eq=False)
class MutedSegments:
    """The segments before and after a vehicle.

    Attributes:
        starts: Each segment's first sample.
        sides: By segment, 0 where the vehicle is to the left of the channels that are used, and 1 to the right.
        mutes: (side, channel, frame), from 0 for muted to 1.
        shares: (segment, channel), how much of the segment's energy the mute lets through.
    """

    starts: np.ndarray
    sides: np.ndarray
    mutes: np.ndarray
    shares: np.ndarray


def choose_segments(vehicle: Crossing, others: Sequence[Crossing], envelope: Envelope, recipe: Recipe) -> MutedSegments:
    """Cover the time in which any channel hears the vehicle from one side. Crossings are at the position's middle."""
    frames = envelope.level_db.size
    times_s = (np.arange(frames, dtype=np.float32) + 0.5) * np.float32(envelope.frame_s)
    along_m = (np.array(recipe.positions_m) - recipe.aperture_m / 2).astype(np.float32)[:, None]
    distances_m = _distances_m(vehicle, along_m, times_s)
    mutes = _ramp(distances_m, *CLEAR_M) * _ramp(distances_m, *HEARD_M[::-1])
    for other in others:
        if other.level_db > vehicle.level_db - DROWNED_DB:
            mutes *= _ramp(_distances_m(other, along_m, times_s).max(axis=0), 0, CLEAR_M[0])

    plan = make_plan(recipe)
    length = plan.length // envelope.frame
    energy = plan.window[envelope.frame // 2 :: envelope.frame][:length] ** 2
    starts, sides, shares = [], [], []
    for side in (0, 1):
        open_frames = np.flatnonzero(mutes[side].mean(axis=0) > LEAST_SHARE)
        if not open_frames.size or frames <= length:
            continue
        first, last = np.clip(open_frames[[0, -1]] - [length // 3, 2 * length // 3], 0, frames - length - 1).tolist()
        count = min(FLANK_SEGMENTS, max(1, int(np.ceil((last - first) / (length / 2))) + 1))
        firsts = np.linspace(first, last, count).astype(int)
        share = (mutes[side][:, firsts[:, None] + np.arange(length)] ** 2 @ energy).T / energy.sum()
        enough = share.mean(axis=1) > LEAST_SHARE
        starts += (firsts[enough] * envelope.frame).tolist()
        sides += [side] * np.count_nonzero(enough)
        shares += list(share[enough])
    return MutedSegments(np.array(starts, int), np.array(sides, int), mutes, np.reshape(shares, (-1, along_m.size)))


def _distances_m(vehicle: Crossing, along_m: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """(side, channel, frame): how far the vehicle's nearer end is to the left, and to the right, of each channel."""
    ends_m = [vehicle.velocity_m_s * (times_s - end_s) for end_s in (vehicle.head_s, vehicle.tail_s)]
    return np.stack([along_m - np.maximum(*ends_m), np.minimum(*ends_m) - along_m])


def _ramp(values: np.ndarray, zero_at: float, one_at: float) -> np.ndarray:
    return np.clip((values - zero_at) / (one_at - zero_at), 0, 1)


def without_common_mode(samples: np.ndarray, envelope: Envelope) -> np.ndarray | None:
    """The samples less the noise that all channels share, or None if they share none.

    The estimate leans on the channels that are quiet at the time. Long waves have a mean too, so it is taken off only
    in so far as it is no louder than it is between vehicles.
    """
    levels_db = envelope.channels_db.astype(float) + envelope.gains_db[:, None]
    weights = np.fmax(np.exp(levels_db * (-np.log(10) / 10)), 0)  # and 0 where there is no level
    totals = np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
    common = _weighted_mean(samples, (weights / totals).astype(np.float32), envelope.frame)
    # Two samples of a frame differ by no offset or drift, and by the same power as the envelope's comb lets through.
    half = envelope.frame // 2
    power = np.mean((common[:, half : 2 * half] - common[:, :half]).astype(float) ** 2, axis=1)
    quiet = envelope.level_db <= np.sort(envelope.level_db)[(envelope.level_db.size - 1) // 4]
    if not np.median((power * totals)[quiet]) > COMMON_MODE_RATIO:
        return None
    power = np.convolve(power, np.ones(5) / 5, "same")
    usual = COMMON_MODE_SWING * np.median(power[quiet])
    shares = usual / np.maximum(power, usual)
    common = (common - common.mean(axis=1, keepdims=True)) * shares[:, None].astype(np.float32)
    return samples - np.pad(common.ravel(), (0, samples.shape[1] - common.size))


@jit(fastmath={"reassoc", "contract"})
def _weighted_mean(samples: np.ndarray, weights: np.ndarray, frame: int) -> np.ndarray:
    """(frame, sample in it), for (channel, frame) weights that are 0 wherever a sample is missing."""
    mean = np.zeros((weights.shape[1], frame), np.float32)
    for channel in range(weights.shape[0]):
        for number in range(weights.shape[1]):
            weight, row, out = weights[channel, number], samples[channel, number * frame :], mean[number]
            if weight > 0:
                for i in range(frame):
                    out[i] += weight * row[i]
    return mean


def balanced_spectra(
    samples: np.ndarray, segments: MutedSegments, envelope: Envelope, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """The (segment, channel, frequency) whitened spectra, and by (segment, channel) whether there were samples.

    Dividing by the running level (Bensen et al., 2007) evens out coupling, and lets a distant vehicle count as much
    as a near one. A channel's spectrum then has the power of the share that the mute left of it.
    """
    plan = make_plan(recipe)
    scales = np.nan_to_num(10 ** (-envelope.gains_db / 20)).astype(np.float32)
    amplitudes, waves = fit_hum(samples, envelope, scales, segments.starts, plan.length, recipe)
    gains = segments.mutes * _inverse_level(envelope.channels_db, round(BALANCE_S / envelope.frame_s))
    spectra = np.empty((segments.starts.size, len(samples), plan.hz.size), np.complex64)
    present = (segments.shares > LEAST_SHARE) & (scales > 0)
    cut = np.empty((len(samples), plan.length), np.float32)
    reach = round(WHITENING_HZ / 2 / plan.hz[1])
    for index, (start, side) in enumerate(zip(segments.starts.tolist(), segments.sides.tolist(), strict=True)):
        _cut(
            samples,
            start,
            scales,
            amplitudes[index],
            waves,
            gains[side],
            envelope.frame,
            plan.window,
            present[index],
            cut,
        )
        whiten(fft.rfft(cut).view(np.float32), reach, spectra[index].view(np.float32))
    spectra *= np.sqrt(segments.shares, dtype=np.float32)[:, :, None]
    return spectra, present


@jit(fastmath={"reassoc", "contract"})
def _inverse_level(levels_db: np.ndarray, width: int) -> np.ndarray:
    """One over the root of the running mean power of (channel, frame) levels, and 0 in frames that have none."""
    frames, reach = levels_db.shape[1], width // 2
    inverse = np.empty(levels_db.shape, np.float32)
    power, known = np.zeros(frames + 2 * reach, np.float32), np.zeros(frames + 2 * reach, np.float32)
    total, count = np.empty(frames, np.float32), np.empty(frames, np.float32)
    for channel in range(levels_db.shape[0]):
        for frame in range(frames):
            level_db = levels_db[channel, frame]
            known[reach + frame] = level_db == level_db
            power[reach + frame] = np.exp(np.float32(np.log(10) / 10) * level_db) if level_db == level_db else 0
            total[frame] = count[frame] = 0
        for shift in range(2 * reach + 1):
            near_power, near_known = power[shift:], known[shift:]
            for frame in range(frames):
                total[frame] += near_power[frame]
                count[frame] += near_known[frame]
        for frame in range(frames):
            inverse[channel, frame] = np.sqrt(count[frame] / total[frame]) if known[reach + frame] else 0
    return inverse


@jit(fastmath={"reassoc", "contract"}, error_model="numpy")
def _cut(
    samples: np.ndarray,
    start: int,
    scales: np.ndarray,
    amplitudes: np.ndarray,
    waves: np.ndarray,
    gains: np.ndarray,
    frame: int,
    window: np.ndarray,
    present: np.ndarray,
    cut: np.ndarray,
) -> None:
    """Scale, take off hum, differentiate, apply the gains and taper. A channel that lacks too much is marked absent.

    Differentiating takes off the slow strain of the vehicle's weight, which is far larger than its waves.
    """
    length = window.size
    trace, gain = np.empty(length + 1, np.float32), np.empty(length + frame, np.float32)
    ramp = np.empty(frame, np.float32)
    for i in range(frame):
        ramp[i] = i / frame
    for channel in range(cut.shape[0]):
        row, out, levels = samples[channel, start:], cut[channel], gains[channel, start // frame :]
        if present[channel]:
            for i in range(length):
                trace[i] = row[i] * scales[channel]
            for term in range(waves.shape[0]):
                amplitude, wave = amplitudes[channel, term], waves[term]
                for i in range(length):
                    trace[i] -= amplitude * wave[i]
            trace[length] = trace[length - 1]
            for number in range(length // frame + 1):
                here, following, part = levels[number], levels[min(number + 1, levels.size - 1)], gain[number * frame :]
                for i in range(frame):
                    part[i] = here + (following - here) * ramp[i]
            good = np.int32(0)
            for i in range(length):
                step = trace[i + 1] - trace[i]
                sound = abs(step) < np.float32(1e12)
                good = np.int32(good + sound)
                out[i] = step * gain[i] * window[i] if sound else np.float32(0)
            present[channel] = good >= (1 - MISSING_SHARE) * length
        if not present[channel]:
            for i in range(length):
                out[i] = 0
