"""The power of a shot gather's phase-shift sum against wavenumber, and its peak near an expected place.

Wavenumbers are in cycles a metre. A peak is one over the array's length wide, and that width is the unit of search.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from processing.dispersion.image import phases, steering
from processing.stack import Gather

STEPS_PER_WIDTH = 16
CHANCE = 0.02  # How often noise alone may pass for a ridge, at one frequency and an expected wavenumber.


class BeamPower:
    """The mean of the squared phase-shift images (Park, Miller and Xia, 1998) of some gathers: 1 for a lone wave.

    Attributes:
        width: The width of a peak in cycles a metre.
        noise: The power that random phases exceed with the probability `CHANCE`.
    """

    def __init__(self, gathers: Sequence[Gather], frequencies_hz: np.ndarray, spacing_m: float) -> None:
        """The gathers may have any offsets. Rows, in the methods, are indexes into `frequencies_hz`."""
        traces = np.array([max(1, np.count_nonzero(gather.counts)) for gather in gathers])
        self._spectra = [phases(gather, frequencies_hz) / count for gather, count in zip(gathers, traces, strict=True)]
        self._offsets_m = [gather.offsets_m for gather in gathers]
        self.width = 1 / (max(float(np.ptp(offsets_m)) for offsets_m in self._offsets_m) + spacing_m)
        # The power of n random phases is exponential with mean 1/n, and a mean of such powers is a gamma variable.
        self.noise = float(special.gammainccinv(len(gathers), CHANCE) / len(gathers) * np.mean(1 / traces))

    def peak_near(self, course: Mapping[int, float], wavenumber: float, widths: float) -> tuple[float, float] | None:
        """The wavenumber and power of the highest point near `wavenumber`, if it is a peak above the noise.

        Args:
            course: The rows whose power is averaged, each with how far the ridge there lies from `wavenumber`.
            wavenumber: Where the peak is expected.
            widths: How far to search on each side.
        """
        steps = round(widths * STEPS_PER_WIDTH)
        step = self.width / STEPS_PER_WIDTH
        trials = wavenumber + step * np.arange(-steps - 1, steps + 2)
        beams = [
            spectra[row] @ steering(offsets_m, trials + shift)
            for spectra, offsets_m in zip(self._spectra, self._offsets_m, strict=True)
            for row, shift in course.items()
        ]
        power = np.mean(np.abs(beams) ** 2, axis=0)
        best = 1 + int(power[1:-1].argmax())
        before, top, after = power[best - 1 : best + 2]
        if top <= max(before, after, self.noise):
            return None
        vertex = 0.5 * (before - after) / (before - 2 * top + after)  # Of the parabola through the three.
        return float(trials[best] + vertex * step), float(top)
