"""The settings that the geophysics needs, with every default already worked out from the array."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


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

    @property
    def aperture_m(self) -> float:
        return self.positions_m[-1] - self.positions_m[0]

    @property
    def offsets(self) -> int:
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
    aperture_m = positions_m[-1] - positions_m[0]
    if max_lag_s is None:
        max_lag_s = max(0.5, aperture_m / 60)
    if segment_s is None:
        segment_s = 5.0 if pairs == "ends" else 2 * max_lag_s
    return Recipe(
        positions_m=positions_m,
        spacing_m=spacing_m,
        rate_hz=rate_hz,
        sensor=sensor,
        gauge_length_m=gauge_length_m,
        mains_hz=mains_hz,
        min_hz=5.0 if min_hz is None else min_hz,
        max_hz=min(150.0, 0.4 * rate_hz, 200 / spacing_m) if max_hz is None else max_hz,
        min_velocity_m_s=min_velocity_m_s,
        max_velocity_m_s=max_velocity_m_s,
        pairs=pairs,
        segment_s=segment_s,
        step_s=(1.0 if pairs == "ends" else segment_s / 2) if step_s is None else step_s,
        max_lag_s=max_lag_s,
        direction_threshold=0.4 if direction_threshold is None else direction_threshold,
        temporal_normalisation=temporal_normalisation,
        power=power,
        pick_mask=pick_mask,
    )
