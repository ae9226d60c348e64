"""What the detector is given and what it gives back. Changes are in percent, a drop is negative, and NaN is unknown."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Subject = Literal["spot", "layer", "group", "bands", "dvv", "unreadable"]
"""What a finding is about: a stretch, one layer, one of several, some wavelengths, all depths, or nothing legible."""

Evidence = Literal["sudden", "local", "one depth", "beyond the seasons", "past the limit"]
"""Why a finding is not taken for the weather."""

Stretch = tuple[float, float]
"""From and to, in metres along the line."""

_NOTHING = np.empty(0)
_WAVE_GROUPS = 3  # short, middle and long. A single band is too easily thrown by modes that trade places


def to_log(percent: np.ndarray | float) -> np.ndarray:
    """100 ln(velocity ratio), in which changes add up. It is close to the change in percent."""
    return 100 * np.log1p(np.maximum(percent, -99.0) / 100)


def to_percent(log: float) -> float:
    """The inverse of `to_log`."""
    return 100 * math.expm1(min(log, 1000) / 100)


@dataclass(frozen=True, eq=False)
class Sight:
    """What one position can see against one baseline.

    Attributes:
        frequency_hz: (band,), rising. That of a lone band does not matter.
        kernels: (ground, band, layer), how each band feels each layer on equally likely grounds. None without layers.
        along_m: (place,), evenly spaced. Empty where change along the line is not measured.
        extent_m: The first and the last channel, counted like `along_m`.
        resolution_m: The length that each place averages over.
        line_weights: (band,), how much each band counts in the places' values. They add up to 1.
        window: How many results in a row share a train.
    """

    frequency_hz: np.ndarray
    kernels: np.ndarray | None = None
    along_m: np.ndarray = field(default_factory=_NOTHING.copy)
    extent_m: tuple[float, float] = (0.0, 0.0)
    resolution_m: float = 0.0
    line_weights: np.ndarray = field(default_factory=_NOTHING.copy)
    window: int = 1

    @property
    def depths(self) -> np.ndarray:
        """`kernels`, or without layers the same for groups of bands, from the shortest waves to the longest."""
        if self.kernels is not None:
            return self.kernels
        shortness = np.log(self.frequency_hz)
        groups = min(_WAVE_GROUPS, max(shortness.size // 2, 1))
        middles = np.linspace(shortness[0], shortness[-1], groups)
        # A change of the ground fades from band to band, so the groups overlap.
        return np.array([np.interp(shortness, middles, own) for own in np.eye(groups)[::-1]]).T[None]


@dataclass(frozen=True, eq=False)
class Observation:
    """One window's change against the baseline, by band and by place, with standard errors.

    Attributes:
        overall: dv/v over all bands.
        shared_sigma: The part of `band_sigma` that all bands have in common.
        layers: (layer,), the change of each layer that the data resolve on its own, and NaN for the others.
        unreadable: Why the bands cannot be read as a change of velocity, if they cannot.
        channels_lost: Whether so many channels are lost that they may be the reason.
        outside: The outside series that have a recent value, by name.
    """

    time_ns: int
    overall: float
    bands: np.ndarray
    band_sigma: np.ndarray
    shared_sigma: float = 0.0
    places: np.ndarray = field(default_factory=_NOTHING.copy)
    place_sigma: np.ndarray = field(default_factory=_NOTHING.copy)
    layers: np.ndarray = field(default_factory=_NOTHING.copy)
    layer_sigma: np.ndarray = field(default_factory=_NOTHING.copy)
    unreadable: str | None = None
    channels_lost: bool = False
    outside: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Finding:
    """A softening that the site does not do by itself: where, how deep, how much, how fast, and on what evidence.

    Attributes:
        suspects: The layers that may have changed, from 0 at the surface; without layers, the groups of bands.
        prime: The suspect that `percent` is given for.
        percent: The change since `since_ns`, less what the year and the weather predict.
        sigma_percent: Its error, which is mostly what the site does by itself in that time.
        errors: The most errors that the drop stands out by, against any earlier time. The rule goes by this.
        errors_days: How long ago that time was.
        remark: For a change that cannot be read, why not.
        chances: By layer, the probability that it has softened, as of when the suspects were named by the bands.
    """

    subject: Subject
    from_m: float
    to_m: float
    suspects: tuple[int, ...] = ()
    prime: int = 0
    percent: float = float("nan")
    sigma_percent: float = float("nan")
    errors: float = 0.0
    errors_days: float = 0.0
    since_ns: int = 0
    evidence: tuple[Evidence, ...] = ()
    remark: str | None = None
    chances: tuple[float, ...] = ()

    @property
    def stretch(self) -> Stretch:
        """From and to."""
        return self.from_m, self.to_m


@dataclass(frozen=True)
class Rule:
    """The site's levels, as `[alerts]` describes them."""

    warning_percent: float = 3.0
    critical_percent: float = 6.0
    significance: float = 3.0
    persistence: int = 2
    clear_fraction: float = 0.6
    outer_percent: float = 20.0
    plain: bool = False  # the levels are also limits against the baseline, whatever the season
    slow_significance: float = 0.0  # what a finding that is not sudden must also stand out by
