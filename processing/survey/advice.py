"""How far a hammer survey's layers can be trusted, and the permanent array that it calls for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from processing.dispersion.picks import LONGEST_APERTURES, Picks
from processing.dispersion.quality import Quality

SPACINGS_M = (10.0, 5.0, 4.0, 3.0, 2.0, 1.5, 1.0, 0.75, 0.5, 0.25, 0.2, 0.1)
MISSED = 0.25  # of the picks
JUMP = 0.12  # between neighbouring frequencies: a change of mode
BANK = 12  # recorders come in multiples of this many channels
FEWEST, MOST = 24, 192  # under 24, modes merge (Cunha Teixeira et al., 2025, section 7.2)


@dataclass(frozen=True)
class Advice:
    channels: int
    spacing_m: float
    depth_m: float  # that it can investigate

    def sentence(self) -> str:
        return (
            f"Recommended for monitoring: {self.channels} channels, spacing {self.spacing_m:g} m, "
            f"which see to about {self.depth_m:.1f} m."
        )


def doubts(picks: Picks, numbered: np.ndarray, predicted_m_s: np.ndarray) -> list[str]:
    """Where the picks and the inverted ground's (pick, mode) velocities part, and where modes could be misnumbered."""
    notes = []
    matched = predicted_m_s[np.arange(len(picks)), np.maximum(numbered, 0)]
    missed = (numbered < 0) | ~(np.abs(matched - picks.velocity_m_s) < np.maximum(picks.resolution_m_s, 0.03 * matched))
    if missed.mean() > MISSED:
        notes.append(f"Poor fit: {100 * missed.mean():.0f} % of the picks lie on no mode of the best ground.")
    slowest = picks.ridge == 0
    hz, velocity_m_s = picks.frequency_hz[slowest], picks.velocity_m_s[slowest]
    jumps = np.flatnonzero(velocity_m_s[1:] > (1 + JUMP) * velocity_m_s[:-1])
    if jumps.size and hz[jumps[0]] < 2 * hz[0]:
        at = jumps[0]
        notes.append(
            f"Ambiguous modes: the slowest ridge lasts only from {hz[0]:g} to {hz[at]:g} Hz, and then jumps from "
            f"{velocity_m_s[at]:.0f} to {velocity_m_s[at + 1]:.0f} m/s. The layers rest on higher modes, "
            "and another numbering of them would give other velocities."
        )
    return notes


def advise(quality: Quality, depth_m: float, suffices: Callable[[int, float], bool] = lambda *_: True) -> Advice:
    """The widest spacing that does not alias the wavelengths found and `suffices`, on a line that sees `depth_m`."""
    length_m = 2 * depth_m / LONGEST_APERTURES
    options = []
    for spacing_m in SPACINGS_M:
        channels = max(FEWEST, BANK * math.ceil(length_m / spacing_m / BANK - 0.25))
        # With the fewest channels, a wide spacing would make the line longer than the ground is uniform.
        if 2 * spacing_m <= quality.shortest_m and channels * spacing_m < 1.5 * length_m and channels <= MOST:
            options.append((channels, spacing_m))
    if not options:
        narrow_m = next((s for s in SPACINGS_M if 2 * s <= quality.shortest_m), SPACINGS_M[-1])
        options = [(int(np.clip(BANK * math.ceil(length_m / narrow_m / BANK), FEWEST, MOST)), narrow_m)]
    channels, spacing_m = next((option for option in options if suffices(*option)), options[0])
    return Advice(channels, spacing_m, channels * spacing_m * LONGEST_APERTURES / 2)
