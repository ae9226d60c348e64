"""One passage, from its samples to its sums."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from processing.passage.detect import Span, comb_lag, frame_power
from processing.passage.sums import sum_gathers
from processing.recipe import Recipe
from processing.stack import Sums


@dataclass(frozen=True, eq=False)
class Passage:
    middle: int  # absolute sample at which the train's middle passed
    duration_s: float
    direction: str
    speed_m_s: float | None
    status: str  # "stacked", or why not
    segments: int
    rejected_segments: int
    used_channels: int
    faults: Mapping[int, str]
    sums: Sums | None
    picture: dict[str, np.ndarray]


def measure_passage(
    samples: np.ndarray, span: Span, recipe: Recipe, skew_s: np.ndarray | None = None, continuous: bool = False
) -> Passage | None:
    """Measure the (channel, time) samples of a span. None means that it was no train."""
    rate = recipe.rate_hz
    x = np.ascontiguousarray(samples, np.float32)
    frame = round(rate / 4)
    power = frame_power(x, frame, comb_lag(rate, recipe.mains_hz))
    used = (power > 0).any(axis=1)
    level = 10 * np.log10(np.nan_to_num(power).mean(axis=0) + 1e-300)
    n = fft.next_fast_len(round(0.8 * rate), real=True)
    starts = np.arange(0, x.shape[1] - n + 1, n // 2)
    middle = (span.loud_start + span.loud_stop) // 2
    cut = np.stack([x[:, s : s + n] for s in starts])
    cut = np.nan_to_num(cut - cut.mean(axis=2, keepdims=True)) * np.hanning(n).astype(np.float32)
    hz = fft.rfftfreq(n, 1 / rate)
    top = int(np.searchsorted(hz, recipe.max_hz * 1.1))
    u = fft.rfft(cut)[..., :top]
    u /= np.abs(u) + 1e-30
    u[..., hz[:top] < recipe.min_hz * 0.8] = 0
    m = recipe.offsets
    fk = np.abs(fft.fft(u, 2 * m, axis=1)) ** 2
    low = hz[:top] < 80 / recipe.spacing_m
    ratio = fk[:, m + 1 :, low].sum(axis=(1, 2)) / (fk[:, 1:m, low].sum(axis=(1, 2)) + 1e-30)
    before, after = starts + span.start + 0.8 * n < span.loud_start, starts + span.start + 0.2 * n > span.loud_stop
    keep = (before | after | continuous) & ((ratio > 1.3) | (ratio < 1 / 1.3))
    sides = (ratio < 1).astype(int)
    vote = ((1 - 2 * sides) * keep * (before.astype(int) - after)).sum()
    sums = None
    if keep.any():
        cross = fft.ifft(fk[keep], axis=1)[:, :m] / np.arange(m, 0, -1, dtype=np.float32)[:, None]
        cross[sides[keep] == 1] = cross[sides[keep] == 1].conj()
        size = fft.next_fast_len(int(2.25 * top), real=True)
        out_rate = rate * size / n
        lead = round(0.1 * out_rate)
        lags = fft.next_fast_len(lead + round(recipe.max_lag_s * out_rate), real=True)
        gathers = np.roll(fft.irfft(cross, size), lead, axis=2)[..., :lags]
        sums = sum_gathers(gathers, sides[keep], recipe.spacing_m, out_rate, -lead / out_rate)
    picture = {
        "level_s": (span.start - middle + frame * (np.arange(level.size) + 0.5)) / rate,
        "level_db": level,
        "segment_s": (span.start + starts - middle) / rate,
        "segment_length_s": np.array(n / rate),
        "segment_fate": np.where(keep, np.where(sides, "right", "left"), "no direction"),
    }
    return Passage(
        middle,
        (span.loud_stop - span.loud_start) / rate,
        "rightward" if vote > 0 else "leftward" if vote < 0 else "unknown",
        None,
        "stacked" if sums else "no clear segment",
        int(keep.sum()),
        int((~keep).sum()),
        int(used.sum()),
        {int(i): "dead" for i in np.flatnonzero(~used)},
        sums,
        picture,
    )
