"""How far a hammer survey's layers can be trusted, and the permanent array that it calls for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from processing.dispersion.picks import LONGEST_APERTURES, Picks
from processing.dispersion.quality import Quality

POOR_FIT_SHARE = 0.25  # Of the picks, that the best ground's modes may miss before the fit is called poor.
NEAR_MODE = 0.03  # A pick within this share of its mode's velocity fits, however fine the array's resolution.
MODE_JUMP = 0.12  # A rise of velocity by this share from one frequency to the next is a change of mode.
SHORTEST_FUNDAMENTAL = 2.0  # Its highest frequency over its lowest. Under an octave, it cannot anchor the numbering.

SPACINGS_M = (10.0, 5.0, 4.0, 3.0, 2.0, 1.5, 1.0, 0.75, 0.5, 0.25, 0.2, 0.1)
BANK_CHANNELS = 12  # Recorders come in multiples of this many channels.
SPARED_BANK = 0.25  # A line may fall short by this share of a bank, to save the whole bank.
FEWEST_CHANNELS = 24  # With fewer, modes merge (Cunha Teixeira et al., 2025, section 7.2).
MOST_CHANNELS = 192
LONGEST_LINE = 1.5  # Times the length that the depth needs. A longer line only averages more ground.


@dataclass(frozen=True)
class Advice:
    """An array for monitoring. `depth_m` is its depth of investigation."""

    channels: int
    spacing_m: float
    depth_m: float

    def sentence(self) -> str:
        """The advice as it is printed."""
        return (
            f"Recommended for monitoring: {self.channels} channels, spacing {self.spacing_m:g} m, "
            f"which see to about {self.depth_m:.1f} m."
        )


def doubts(picks: Picks, numbered: np.ndarray, predicted_m_s: np.ndarray) -> list[str]:
    """Sentences on where the picks and the inverted ground part, and on where the modes could be misnumbered.

    Args:
        picks: The survey's picks.
        numbered: The mode of each, or -1 for none, as it is stored and exported.
        predicted_m_s: (pick, mode): the best ground's phase velocities at each pick's frequency.
    """
    return [*_poor_fit(picks, numbered, predicted_m_s), *_short_fundamental(picks)]


def advise(quality: Quality, depth_m: float, suffices: Callable[[int, float], bool] = lambda *_: True) -> Advice:
    """The array with the widest spacing at which trains' picks would not alias the wavelengths found.

    Args:
        quality: Gives the survey's shortest wavelength. Trains' picks need two spacings to it.
        depth_m: The depth to be seen, which is half the longest wavelength.
        suffices: Whether so many channels at a spacing in metres would resolve the layers. If no array would, the
            widest spacing is still given.
    """
    length_m = 2 * depth_m / LONGEST_APERTURES
    unaliased_m = [spacing_m for spacing_m in SPACINGS_M if 2 * spacing_m <= quality.shortest_m] or [SPACINGS_M[-1]]

    def channels_at(spacing_m: float, spared: float) -> int:
        return max(FEWEST_CHANNELS, BANK_CHANNELS * math.ceil(length_m / spacing_m / BANK_CHANNELS - spared))

    options = [
        (channels, spacing_m)
        for spacing_m in unaliased_m
        if (channels := channels_at(spacing_m, SPARED_BANK)) <= MOST_CHANNELS
        and channels * spacing_m < LONGEST_LINE * length_m
    ] or [(min(channels_at(unaliased_m[0], 0), MOST_CHANNELS), unaliased_m[0])]
    # A close spacing may lose the deepest layer, which twice the channels would keep.
    longer = [(2 * channels, spacing_m) for channels, spacing_m in options[:1] if 2 * channels <= MOST_CHANNELS]
    channels, spacing_m = next((option for option in options + longer if suffices(*option)), options[0])
    return Advice(channels, spacing_m, channels * spacing_m * LONGEST_APERTURES / 2)


def _poor_fit(picks: Picks, numbered: np.ndarray, predicted_m_s: np.ndarray) -> list[str]:
    """Picks with no mode number are counted apart, so that the count is the one which an export shows."""
    matched_m_s = predicted_m_s[np.arange(len(picks)), np.maximum(numbered, 0)]
    near = np.abs(matched_m_s - picks.velocity_m_s) < np.maximum(picks.resolution_m_s, NEAR_MODE * matched_m_s)
    unnumbered, far = np.count_nonzero(numbered < 0), np.count_nonzero((numbered >= 0) & ~near)
    if unnumbered + far <= POOR_FIT_SHARE * len(picks):
        return []
    return [
        f"Poor fit: {unnumbered} of the {len(picks)} picks lie on no mode of the best ground, and {far} more are "
        f"over {100 * NEAR_MODE:g} % from the mode that they are numbered with."
    ]


def _short_fundamental(picks: Picks) -> list[str]:
    slowest = picks.ridge == 0
    hz, velocity_m_s = picks.frequency_hz[slowest], picks.velocity_m_s[slowest]
    jumps = np.flatnonzero(velocity_m_s[1:] > (1 + MODE_JUMP) * velocity_m_s[:-1])
    if not jumps.size or hz[jumps[0]] >= SHORTEST_FUNDAMENTAL * hz[0]:
        return []
    at = jumps[0]
    return [
        f"Ambiguous modes: the slowest ridge lasts only from {hz[0]:g} to {hz[at]:g} Hz, and then jumps from "
        f"{velocity_m_s[at]:.0f} to {velocity_m_s[at + 1]:.0f} m/s. The layers rest on higher modes, "
        "and another numbering of them would give other velocities."
    ]
