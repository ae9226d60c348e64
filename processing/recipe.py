"""The settings that the geophysics needs, with every default already worked out from the array."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from math import isfinite
from typing import Literal

from processing.errors import InputError

FEWEST_CHANNELS = 4
MOST_OFFSETS = 2048
MOST_GATHER_VALUES = 4_000_000
LONGEST_SEGMENT_S = 10.0  # only 12 s are kept on each side of a train


@dataclass(frozen=True)
class Recipe:
    """How one position's samples become gathers and images. Hashable, so that plans can be cached on it."""

    positions_m: tuple[float, ...]  # of each channel from the left end, rising; not always evenly spaced
    spacing_m: float  # nominal; gathers have one trace for each multiple of it
    rate_hz: float
    sensor: Literal["geophone", "das"]
    gauge_length_m: float
    mains_hz: float  # 0 where there is no hum to remove
    min_hz: float
    max_hz: float
    min_velocity_m_s: float
    max_velocity_m_s: float
    pairs: Literal["all", "ends"]  # "ends" correlates against the two end channels only
    segment_s: float
    step_s: float
    max_lag_s: float
    direction_threshold: float  # how far one side of the FK spectrum must exceed the other, as a ratio less one
    temporal_normalisation: bool
    power: float  # of the phase-weighted stack
    pick_mask: tuple[tuple[float, float, float], ...] = ()  # (Hz, lowest m/s, highest m/s), linear in between
    retired: int = 0  # how many of the channels have been removed for good since the baseline
    tracked: bool = False  # vehicles are followed along a fibre, and segments are chosen by where they are

    @property
    def aperture_m(self) -> float:
        """The distance from the first channel to the last."""
        return self.positions_m[-1] - self.positions_m[0]

    @property
    def top_hz(self) -> float:
        """Where the taper above max_hz ends."""
        return min(1.1 * self.max_hz, self.rate_hz / 2)

    @property
    def lead_s(self) -> float:
        """How far a gather starts before zero lag."""
        return self.max_lag_s / 5

    @property
    def offsets(self) -> int:
        """How many offsets a gather has: every whole spacing from 0 to the aperture."""
        return round(self.aperture_m / self.spacing_m) + 1


def make_recipe(
    positions_m: tuple[float, ...],
    spacing_m: float,
    rate_hz: float,
    *,
    sensor: Literal["geophone", "das"] = "geophone",
    gauge_length_m: float = 0.0,
    mains_hz: float = 50.0,
    min_hz: float | None = None,
    max_hz: float | None = None,
    min_velocity_m_s: float = 60.0,
    max_velocity_m_s: float = 1000.0,
    pairs: Literal["all", "ends"] = "all",
    segment_s: float | None = None,
    step_s: float | None = None,
    max_lag_s: float | None = None,
    direction_threshold: float | None = None,
    temporal_normalisation: bool = False,
    power: float = 2.0,
    pick_mask: tuple[tuple[float, float, float], ...] = (),
) -> Recipe:
    """Fill in whatever is None from aliasing, aperture and sampling rate."""
    given = {
        "spacing_m": spacing_m,
        "the sampling rate": rate_hz,
        "min_hz": min_hz,
        "max_hz": max_hz,
        "min_velocity_m_s": min_velocity_m_s,
        "max_velocity_m_s": max_velocity_m_s,
        "segment_s": segment_s,
        "step_s": step_s,
        "max_lag_s": max_lag_s,
    }
    for key, value in given.items():
        _require(value is None or (isfinite(value) and value > 0), f"{key} must be more than 0, not {value}.")
    may_be_zero = {
        "gauge_length_m": gauge_length_m,
        "mains_hz": mains_hz,
        "direction_threshold": direction_threshold,
        "power": power,
    }
    for key, value in may_be_zero.items():
        _require(value is None or (isfinite(value) and value >= 0), f"{key} must be 0 or more, not {value}.")
    _require(
        len(positions_m) >= FEWEST_CHANNELS,
        f"channels: a position needs at least {FEWEST_CHANNELS} to measure a velocity, and has {len(positions_m)}.",
    )
    _require(
        all(map(isfinite, positions_m)) and all(a < b for a, b in pairwise(positions_m)),
        "positions_m must rise from each channel to the next.",
    )

    if max_hz is None:
        # Waves are followed one way, so a wavelength may be as short as the spacing: 200 m/s is a usual subgrade.
        # A fibre hears little of waves under half its gauge length.
        max_hz = min(150.0, 0.4 * rate_hz, max(10.0, 200 / max(spacing_m, gauge_length_m / 2)))
    if max_lag_s is None:
        # The slowest waves must have time to cross the array.
        max_lag_s = min(max(0.5, (positions_m[-1] - positions_m[0]) / min_velocity_m_s), 2.5)
        if segment_s is not None:
            max_lag_s = min(max_lag_s, 0.8 * segment_s)
    if segment_s is None:
        segment_s = min(max(5.0 if pairs == "ends" else 1.0, 2 * max_lag_s), LONGEST_SEGMENT_S)
    recipe = Recipe(
        positions_m=tuple(positions_m),
        spacing_m=spacing_m,
        rate_hz=rate_hz,
        sensor=sensor,
        gauge_length_m=gauge_length_m,
        mains_hz=mains_hz,
        min_hz=min(5.0, max_hz / 5) if min_hz is None else min_hz,
        max_hz=max_hz,
        min_velocity_m_s=min_velocity_m_s,
        max_velocity_m_s=max_velocity_m_s,
        pairs=pairs,
        segment_s=segment_s,
        step_s=segment_s / (5 if pairs == "ends" else 4) if step_s is None else step_s,
        max_lag_s=max_lag_s,
        direction_threshold=1.0 if direction_threshold is None else direction_threshold,
        temporal_normalisation=temporal_normalisation,
        power=power,
        pick_mask=pick_mask,
    )
    _check(recipe)
    return recipe


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _check(recipe: Recipe) -> None:
    """Refuse values that are each in range but cannot work together."""
    rate_hz, min_hz, max_hz, segment_s = recipe.rate_hz, recipe.min_hz, recipe.max_hz, recipe.segment_s
    _require(
        rate_hz >= 20, f"The sampling rate of {rate_hz:g} Hz is too low for surface waves: record at 100 Hz or more."
    )
    _require(
        max_hz < rate_hz / 2,
        f"max_hz = {max_hz:g} must be under half the sampling rate of {rate_hz:g} Hz. Lower it, or leave it out.",
    )
    _require(min_hz < max_hz, f"min_hz = {min_hz:g} must be under max_hz, which is {max_hz:g} here.")
    _require(
        recipe.min_velocity_m_s < recipe.max_velocity_m_s,
        f"min_velocity_m_s = {recipe.min_velocity_m_s:g} must be under max_velocity_m_s = {recipe.max_velocity_m_s:g}.",
    )
    _require(not 0 < recipe.mains_hz < 10, f"mains_hz = {recipe.mains_hz:g} must be 10 or more, or 0 for no hum.")
    _require(segment_s <= LONGEST_SEGMENT_S, f"segment_s = {segment_s:g} must be at most {LONGEST_SEGMENT_S:g}.")
    _require(
        (max_hz - min_hz) * segment_s >= 4,
        f"segment_s = {segment_s:g} resolves fewer than 4 frequencies from min_hz = {min_hz:g} to max_hz = {max_hz:g}. "
        "Lengthen it, or widen the band.",
    )
    _require(recipe.step_s * rate_hz >= 1, f"step_s = {recipe.step_s:g} is shorter than one sample.")
    _require(
        recipe.max_lag_s + recipe.lead_s <= segment_s,
        f"max_lag_s = {recipe.max_lag_s:g} needs segment_s of at least {recipe.max_lag_s + recipe.lead_s:g}, "
        f"and it is {segment_s:g}.",
    )
    _require(
        recipe.max_lag_s * max_hz >= 2 and recipe.max_lag_s * recipe.max_velocity_m_s >= recipe.aperture_m,
        f"max_lag_s = {recipe.max_lag_s:g} is too short for a wave to cross {recipe.aperture_m:g} m of array. "
        "Lengthen it and segment_s, or use fewer channels in a position.",
    )
    _require(
        FEWEST_CHANNELS <= recipe.offsets <= MOST_OFFSETS,
        f"spacing_m = {recipe.spacing_m:g} makes {recipe.offsets} offsets of {recipe.aperture_m:g} m of array, and a "
        f"position takes {FEWEST_CHANNELS} to {MOST_OFFSETS}. Correct it, or change the channels in a position.",
    )
    _require(
        recipe.offsets * segment_s * 2.5 * max_hz <= MOST_GATHER_VALUES,
        f"{recipe.offsets} offsets with segment_s = {segment_s:g} and max_hz = {max_hz:g} are too much for one "
        "position. Lower either, or use fewer channels in a position.",
    )
