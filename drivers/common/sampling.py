"""Which sampling rates count as one. Recorders that measure their clocks stamp rates some 30 ppm apart."""

from __future__ import annotations

from collections.abc import Mapping

RATE_TOLERANCE = 1e-4  # relative; twice what a plain quartz oscillator is out by


def same_rate(rate_hz: float, other_hz: float) -> bool:
    """Whether channels at these rates can share one time grid."""
    return abs(rate_hz / other_hz - 1) <= RATE_TOLERANCE


def main_rate(amounts: Mapping[float, float]) -> float:
    """The rate that stands for the most data, given how much there is at each rate in Hz.

    Of rates that count as one it is the whole number, if there is one, since the others are that rate as measured.
    """
    rates_hz = sorted(amounts, key=amounts.__getitem__, reverse=True)
    groups = ([other for other in rates_hz if same_rate(other, rate_hz)] for rate_hz in rates_hz[:20])
    largest = max(groups, key=lambda group: sum(amounts[rate_hz] for rate_hz in group))
    return next((rate_hz for rate_hz in largest if rate_hz % 1 == 0), largest[0])
