"""All that one rolling window shows of change without a ground model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from processing.change.along_line import LineChanges, Spot
from processing.change.bands import BandChanges
from processing.change.stretch import VelocityChange
from processing.compatibility import when_asked

INDEPENDENT_DEPTHS = 4  # about how many depths the bands can tell apart, however many bands there are


@dataclass(frozen=True, eq=False)
class WindowChange:
    """A window against its baseline.

    Attributes:
        bands: dv/v by frequency.
        line: dv/v by place, from the newer half of the window. None without sources on both sides, and against a
            baseline that was stored in format 1.
        spot, spot_bands: For old programs, and worked out when asked for: the stretch that stands out most against the
            baseline, and the bands if there is one. railmon's own spots are found by `processing.detector`.
        working_share: How many pairs of channels give data, against as many as did in the baseline.
        air_m_s: The speed of the sound in air that was left out, if the baseline holds any.
    """

    bands: BandChanges
    line: LineChanges | None = None
    spot: Spot | None = when_asked("monitor.legacy.spots:spot_of")  # noqa: RUF009
    spot_bands: BandChanges | None = when_asked("monitor.legacy.spots:spot_bands_of")  # noqa: RUF009
    working_share: float = 1.0
    air_m_s: float | None = None


def admit_disagreement(dvv: VelocityChange, bands: BandChanges) -> VelocityChange:
    """dv/v with an error that also covers how far the bands differ from it, beyond their own errors.

    Where they differ, dv/v depends on which frequencies happen to be strongest, however well it repeats.
    """
    known = np.isfinite(bands.percent)
    if not known.any() or math.isnan(dvv.percent):
        return dvv
    variance = bands.sigma_percent[known] ** 2 - bands.shared_sigma_percent**2
    weights = 1 / (variance + np.median(variance) + 1e-12)
    excess = max(float(np.average((bands.percent[known] - dvv.percent) ** 2 - variance, weights=weights)), 0.0)
    return replace(dvv, sigma_percent=math.hypot(dvv.sigma_percent, math.sqrt(excess / INDEPENDENT_DEPTHS)))
