"""The line of sensors that every ground has, and the sampling of its records and of the ground's responses."""

import numpy as np

CHANNELS, SPACING_M, RATE_HZ = 96, 0.25, 500.0
POSITIONS_M = SPACING_M * np.arange(CHANNELS)
TAPS = 1024  # of a response to a blow: 2 s, in which the waves from the furthest sleeper arrive
LEAD_S = 0.1  # every response starts this late, which leaves room for what a band limit spreads ahead of it
TOP_HZ, MAINS_HZ = 190.0, 50.0
HZ = np.fft.rfftfreq(2 * TAPS, 1 / RATE_HZ)
HZ = HZ[HZ <= TOP_HZ]  # the frequencies of a response, padded to twice its length
DAMPING = 0.02  # as a ratio to critical: usual for soil at small strain


def fade(values: np.ndarray, full: float, none: float) -> np.ndarray:
    """A raised cosine, which is 1 on the side of `full` and 0 beyond `none`."""
    return np.sin(np.pi / 2 * np.clip((values - none) / (full - none), 0, 1)) ** 2


def geophones(rng: np.random.Generator) -> np.ndarray:
    """By channel and frequency: each sensor's own gain, natural frequency, and resonance on its spike."""

    def oscillator(natural_hz: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
        return 1 / (1 - (HZ / natural_hz) ** 2 + 2j * damping * HZ / natural_hz)

    each = (CHANNELS, 1)
    coil_hz, spike_hz = 4.5 * rng.lognormal(0, 0.04, each), rng.uniform(170, 400, each)
    coil = -((HZ / coil_hz) ** 2) * oscillator(coil_hz, 0.7)
    return rng.lognormal(0, 0.15, each) * coil * oscillator(spike_hz, rng.uniform(0.15, 0.4, each))
