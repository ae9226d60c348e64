"""What a telecom fibre adds to the ground's strain: uneven coupling, slack loops, fading and common-mode noise.

The sizes follow the street fibre in Poznań on which tracking is tested. There a vehicle's level changes by 10 dB
within 50 m. Fading makes single channels far noisier than their neighbours for minutes at a time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

PATCH_M = 40.0  # the length over which coupling stays alike
CHANNEL_SHARE = 0.3  # the scatter of coupling from one channel to the next, against that of the patches
COIL_DB = -25.0  # a coil in a chamber hardly feels the ground
FADE_DB = 35.0  # by which a faded channel's noise rises
FADE_S = 300.0  # how long a fade lasts
_COUPLING, _FADING, _COMMON_MODE = range(10, 13)  # streams of random numbers, apart from the scene's


@dataclass(frozen=True)
class Flaws:
    """The defaults are a perfect fibre.

    Attributes:
        coupling_db: The standard deviation of the channels' sensitivity to the ground.
        fading_percent: The share of the channels that are faded at any time.
        common_mode_db: The level of noise that every channel shares, against a train alongside. None for no such noise.
        coiled: The channels that lie in slack loops, counted from 0.
    """

    coupling_db: float = 0.0
    fading_percent: float = 0.0
    common_mode_db: float | None = None
    coiled: tuple[int, ...] = ()

    def sensitivity(self, positions_m: np.ndarray, seed: int) -> np.ndarray:
        """The factor by which each channel records the ground's strain."""
        rng = np.random.default_rng([seed, _COUPLING])
        knots_m = np.arange(0, positions_m[-1] + 2 * PATCH_M, PATCH_M)
        patches = np.interp(positions_m, knots_m, rng.standard_normal(knots_m.size))
        patches /= np.sqrt(2 / 3)  # interpolating between independent knots takes a third of their variance
        gains_db = self.coupling_db * (patches + CHANNEL_SHARE * rng.standard_normal(positions_m.size))
        gains_db[list(self.coiled)] = COIL_DB
        return (10 ** (gains_db / 20)).astype(np.float32)

    def faded(self, channels: int, time_s: float, seed: int) -> np.ndarray:
        """The numbers of the channels that are faded at this time. Each channel's fades start at times of its own."""
        starts = np.random.default_rng([seed, _FADING]).random(channels)
        spell = int(time_s // FADE_S)
        earlier, later = (np.random.default_rng([seed, _FADING, 1 + spell + i]).random(channels) for i in (0, 1))
        draws = np.where(time_s / FADE_S - spell < starts, earlier, later)
        return np.flatnonzero(100 * draws < self.fading_percent)

    def common_mode(self, page: int, samples: int, seed: int) -> np.ndarray:
        """One page of the noise that all channels share, where a train alongside is 1.

        Its level changes from page to page, as it does when people and fans disturb the interrogator.
        """
        if self.common_mode_db is None:
            return np.zeros(samples, np.float32)
        rng = np.random.default_rng([seed, _COMMON_MODE, page])
        level = 10 ** (self.common_mode_db / 20) * rng.lognormal(0, 0.4)
        return np.float32(level) * rng.standard_normal(samples, np.float32)
