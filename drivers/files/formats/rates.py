"""Sampling rates, from intervals that were rounded when they were written."""

from __future__ import annotations

import bisect

LOWEST_HZ, HIGHEST_HZ = 1e-3, 1e7

# Whole rates that a divided clock gives.
_USUAL_HZ = sorted({2**a * b * 5**c for a in range(18) for b in (1, 3, 9, 441) for c in range(8)})


def usual_rate(rate_hz: float, tolerance: float = 2e-5) -> float:
    """48000 for 48000.8. A rate that is not within the relative tolerance of a usual one is kept."""
    above = bisect.bisect(_USUAL_HZ, rate_hz)
    nearest = min(_USUAL_HZ[max(above - 1, 0) : above + 1], key=lambda usual: abs(usual - rate_hz))
    if abs(nearest - rate_hz) <= tolerance * nearest:
        return float(nearest)
    return float(round(rate_hz)) if abs(round(rate_hz) - rate_hz) < 2e-6 * rate_hz else rate_hz


def rate_from_interval(interval_s: float, last_digit_s: float) -> float:
    """The interval may be out by its last digit, but one of few digits, such as 0.003, is taken at its word."""
    return usual_rate(float(f"{1 / interval_s:.12g}"), max(2e-5, min(last_digit_s / interval_s, 2.1e-3)))
