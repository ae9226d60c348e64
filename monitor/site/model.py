"""The tables and keys of the site file."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.common.geometry import ArraySettings
from drivers.common.settings import Settings
from drivers.files.settings import FileOptions, FolderSource
from drivers.mqtt.settings import MqttSource
from drivers.seedlink.settings import SeedLinkSource
from drivers.simulator.settings import SimulatorSource
from drivers.zeromq.settings import ZeroMqSource
from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.site.outputs import InfluxSettings, MqttSettings, WebhookSettings
from monitor.site.web import WebSettings
from processing.ground.model import LayerBounds
from processing.recipe import Recipe, make_recipe

MAX_LAYERS = 20


def _check_name(name: str) -> str:
    if not name.strip():
        raise ValueError("must not be empty")
    if any(ord(c) < 32 or 127 <= ord(c) < 160 for c in name) or name.endswith("\\"):
        raise ValueError("must be one line of text that does not end in a backslash, which InfluxDB cannot store")
    return name


def _check_range(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("must be [lowest, highest], in that order")
    return bounds


Name = Annotated[str, Field(max_length=200), AfterValidator(_check_name)]
Positive = Annotated[float, Field(gt=0)]
Range = Annotated[tuple[Positive, Positive], AfterValidator(_check_range)]
Source = Annotated[
    FolderSource | SeedLinkSource | MqttSource | ZeroMqSource | SimulatorSource, Field(discriminator="kind")
]


class SiteSettings(Settings):
    name: Name
    mains_hz: float = Field(50, ge=0, le=400)


class PositionSettings(Settings):
    window_m: Positive | None = None
    step_m: Positive | None = None


class DetectionSettings(Settings):
    mode: Literal["trains", "continuous"] = "trains"
    interval_s: float = Field(30, ge=5, le=300)
    wait_s: float = Field(120, ge=10, le=900)


class GatherSettings(Settings):
    """Whatever is left out follows from the array."""

    pairs: Literal["all", "ends"] | None = None
    segment_s: float | None = Field(None, gt=0, le=30)
    step_s: float | None = Field(None, ge=0.05, le=30)
    max_lag_s: float | None = Field(None, gt=0, le=15)
    direction_threshold: float | None = Field(None, ge=0)
    temporal_normalisation: bool | None = None
    min_hz: Positive | None = None
    max_hz: Positive | None = None
    min_velocity_m_s: float | None = Field(None, ge=10, le=5000)
    max_velocity_m_s: float | None = Field(None, ge=50, le=10_000)


class StackSettings(Settings):
    passages: int = Field(8, ge=1, le=1000)
    power: float = Field(2, ge=0, le=50)


class PickSettings(Settings):
    mask: tuple[tuple[Positive, Positive, Positive], ...] = ()

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        frequencies_hz = [row[0] for row in self.mask]
        if len(self.mask) == 1 or frequencies_hz != sorted(set(frequencies_hz)):
            raise ValueError("mask needs two or more rows of [Hz, lowest m/s, highest m/s], in rising frequency")
        if any(low >= high for _, low, high in self.mask):
            raise ValueError("in each row of mask, [Hz, lowest m/s, highest m/s], the lowest must be under the highest")
        return self


class BaselineSettings(Settings):
    passages: int = Field(16, ge=1, le=200)
    seed: int = Field(0, ge=0, lt=2**32)


class LayerSettings(Settings):
    name: Name
    density_kg_m3: float = Field(ge=500, le=4000)
    vs_m_s: Range
    thickness_m: Range | None = None
    vp_vs: Range | None = None

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.vs_m_s[0] < 10 or self.vs_m_s[1] > 5000:
            raise ValueError("vs_m_s must lie between 10 and 5000 m/s")
        if self.vp_vs is not None and self.vp_vs[0] < 1.41:
            raise ValueError("vp_vs must be 1.41 or more, as Poisson's ratio is otherwise negative")
        return self

    def bounds(self) -> LayerBounds:
        ratio = {} if self.vp_vs is None else {"vp_vs": self.vp_vs}
        return LayerBounds(self.name, self.density_kg_m3, self.vs_m_s, self.thickness_m, **ratio)


class EquipmentSettings(Settings):
    silent_after_s: Positive | None = None
    no_train_after_h: Positive = 48
    min_channels_percent: float = Field(80, ge=0, le=100)
    max_outbox: int = Field(5000, ge=1)
    min_disk_free_mb: float = Field(500, ge=0)


class StorageSettings(Settings):
    budget_mb: Positive = 8000
    raw_days: float = Field(7, ge=0, le=36_500)
    sums_days: float = Field(365, ge=0, le=36_500)


class Site(Settings):
    site: SiteSettings
    array: ArraySettings
    positions: PositionSettings = PositionSettings()
    source: Source | None = None
    detection: DetectionSettings = DetectionSettings()
    gathers: GatherSettings = GatherSettings()
    stack: StackSettings = StackSettings()
    picks: PickSettings = PickSettings()
    baseline: BaselineSettings = BaselineSettings()
    layers: tuple[LayerSettings, ...] = Field((), alias="layer", max_length=MAX_LAYERS)
    alerts: AlertSettings = AlertSettings()
    seasons: SeasonSettings | None = None
    equipment: EquipmentSettings = EquipmentSettings()
    storage: StorageSettings = StorageSettings()
    influxdb: InfluxSettings | None = None
    mqtt: MqttSettings | None = None
    webhook: WebhookSettings | None = None
    web: WebSettings = WebSettings()

    @model_validator(mode="after")
    def _layers_stack_up(self) -> Self:
        names = [layer.name for layer in self.layers]
        for layer in self.layers:
            if names.count(layer.name) > 1:
                raise ValueError(f"two [[layer]] tables are named {layer.name!r}; give each its own name")
            if layer is not self.layers[-1] and layer.thickness_m is None:
                raise ValueError(f"[[layer]] {layer.name!r} needs thickness_m = [min, max]; only the last has none")
        if self.layers and self.layers[-1].thickness_m is not None:
            raise ValueError(f"the last [[layer]], {names[-1]!r}, is the half-space: leave out its thickness_m")
        return self

    def bounds(self) -> tuple[LayerBounds, ...]:
        return tuple(layer.bounds() for layer in self.layers)

    def file_options(self) -> FileOptions:
        """How recorded files are read: with whichever of these options the source has."""
        return FileOptions(**{key: value for key, value in self.source or () if key in FileOptions.model_fields})

    def recipe(self, positions_m: tuple[float, ...], rate_hz: float) -> Recipe:
        """For channels at these places along the line."""
        given: dict[str, Any] = self.gathers.model_dump(exclude_none=True)
        return make_recipe(
            tuple(round(float(x - positions_m[0]), 6) for x in positions_m),
            self.array.spacing_m,
            rate_hz,
            sensor=self.array.sensor,
            gauge_length_m=self.array.gauge_length_m or 0.0,
            mains_hz=self.site.mains_hz,
            power=self.stack.power,
            pick_mask=self.picks.mask,
            **given,
        )
