"""`[source] kind = "simulator"`."""

from __future__ import annotations

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.common.settings import Settings

Speed = Annotated[float, Field(ge=5, le=120)]
Length = Annotated[float, Field(ge=10, le=3000)]
Kind = Literal["passenger", "freight", "long_freight", "crossing", "stopping"]


class SimulatedLayer(Settings):
    """One layer of the simulated ground."""

    name: str = Field(description="The name by which a change refers to the layer.")
    thickness_m: float = Field(0, ge=0, le=200, description="Left out for the last layer, which is the half-space.")
    vp_m_s: float = Field(le=10_000, description="The P-wave velocity.")
    vs_m_s: float = Field(ge=50, le=5000, description="The shear-wave velocity.")
    density_kg_m3: float = Field(2000, ge=500, le=4000, description="The density.")
    gradient_percent: float = Field(
        0,
        ge=-60,
        le=100,
        description="How much faster the layer's foot is than its top, against the velocities given, which are those "
        "of its middle. The half-space has none.",
    )

    @model_validator(mode="after")
    def _solid(self) -> Self:
        if self.vp_m_s < 1.41 * self.vs_m_s:
            raise ValueError("vp_m_s must be at least 1.41 times vs_m_s")
        return self


class SimulatedChange(Settings):
    """A lasting change of the simulated ground."""

    layer: str | None = Field(None, description="The layer that changes. By default all do.")
    percent: float = Field(
        ge=-60,
        le=100,
        description="The change of velocity from the first state, in place of any earlier one. A drop is negative.",
    )
    passage: int = Field(ge=0, description="The first passage over the changed ground, counting from 0.")
    zone_m: tuple[float, float] | None = Field(
        None, description="`[from, to]` in chainage. By default the whole line changes."
    )


# Site B of Cunha Teixeira et al. (2025), Seismica 4(1), table 3: a soft capping layer under a stiffer sub-ballast.
EMBANKMENT = (
    SimulatedLayer(name="sub_ballast", thickness_m=0.2, vp_m_s=955, vs_m_s=207, density_kg_m3=2214),
    SimulatedLayer(name="capping", thickness_m=0.6, vp_m_s=1147, vs_m_s=118, density_kg_m3=2156),
    SimulatedLayer(name="subgrade", thickness_m=5.1, vp_m_s=1296, vs_m_s=215, density_kg_m3=2344),
    SimulatedLayer(name="substratum", vp_m_s=1669, vs_m_s=856, density_kg_m3=2258),
)


class SimulatorSource(Settings):
    """Simulated trains over a layered ground."""

    kind: Literal["simulator"] = "simulator"
    passages: int | None = Field(None, ge=1, description="How many trains pass. By default they never end.")
    every_s: float = Field(120, ge=20, le=1e7, description="The time between trains.")
    stream: Literal["triggered", "continuous"] = Field(
        "triggered", description="Whether there are samples only around each train, or all the time."
    )
    pace: float | None = Field(
        None, ge=0, description="Times real time; 0 is full speed. By default 1 if the trains never end, and else 0."
    )
    start: datetime | None = Field(
        None, description="The first sample's time. By default now at pace 1, and else 2024-01-01."
    )
    seed: int = Field(0, ge=0, description="The same seed gives the same samples.")
    rate_hz: float = Field(500, ge=50, le=10_000, description="The sampling rate.")
    trains: tuple[Kind, ...] = Field(
        ("passenger",),
        min_length=1,
        description="The kinds of train, taken in turn. A `long_freight` takes five minutes to pass.",
    )
    speed_m_s: tuple[Speed, Speed] = Field((40, 85), description="`[lowest, highest]` speed of passenger trains.")
    length_m: tuple[Length, Length] = Field((100, 400), description="`[lowest, highest]` length of passenger trains.")
    ground: tuple[SimulatedLayer, ...] = Field(
        EMBANKMENT,
        min_length=1,
        max_length=20,
        description="The true layers, from the surface down. By default site B of Cunha Teixeira et al. (2025).",
    )
    change: tuple[SimulatedChange, ...] = Field((), description="A lasting change of the ground.")
    damping: float = Field(0.02, ge=0.001, le=0.2, description="The ground's damping ratio.")
    offset_m: float = Field(2.5, ge=0.5, le=50, description="The sensors' distance from the track.")
    noise_db: float = Field(-60, ge=-200, le=40, description="The level of noise, against a train alongside.")
    hum_db: float = Field(-50, ge=-200, le=40, description="The level of mains hum, against a train alongside.")
    mains_hz: float = Field(50, ge=0, le=400, description="The frequency of that hum.")

    far_track_m: float = Field(0, ge=0, le=50, description="How much farther from the sensors leftward trains run.")
    road_every_s: float | None = Field(
        None, ge=5, le=1e7, description="The time between cars on a road beside the track."
    )
    road_m: float = Field(12, ge=0, le=100, description="How far beyond the nearest track that road lies.")
    coupling_db: float = Field(0, ge=0, le=30, description="The scatter of a fibre's coupling, in patches of 40 m.")
    fading_percent: float = Field(
        0, ge=0, le=100, description="The channels that are 35 dB noisier, for 5 minutes each."
    )
    common_mode_db: float | None = Field(
        None, ge=-200, le=40, description="The level of noise that all channels share, against a train alongside."
    )
    slack_m: tuple[tuple[float, float], ...] = Field(
        (), description="`[from, to]` for each slack loop, in metres of fibre from the channel at the left end."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [layer.name for layer in self.ground]
        if not all(layer.thickness_m for layer in self.ground[:-1]) or self.ground[-1].thickness_m:
            raise ValueError("each layer of ground needs a thickness_m, except the last, which is the half-space")
        if self.ground[-1].gradient_percent:
            raise ValueError("the last layer of ground is the half-space, and can have no gradient_percent")
        for change in self.change:
            if change.layer is not None and change.layer not in names:
                raise ValueError(f"a change names the layer {change.layer!r}, and the ground has {', '.join(names)}")
        zones = {change.zone_m for change in self.change if change.zone_m}
        if len(zones) > 1:
            raise ValueError("all changes that have a zone_m must have the same one")
        if any(low > high for low, high in (*zones, *self.slack_m, self.speed_m_s, self.length_m)):
            raise ValueError("speed_m_s, length_m, zone_m and slack_m must be [lowest, highest], in that order")
        if self.start is not None and not 1971 <= self.start.year <= 2200:
            raise ValueError("start must lie between 1971 and 2200")
        return self
