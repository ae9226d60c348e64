"""The tables and keys of the site file."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.common.dates import ZoneName
from drivers.common.geometry import ArraySettings
from drivers.common.geometry.chainage import ChainageForm, typed_form
from drivers.common.settings import Settings
from drivers.files.settings import FileOptions, FolderSource
from drivers.mqtt.settings import MqttSource
from drivers.seedlink.settings import SeedLinkSource
from drivers.simulator.settings import SimulatorSource
from drivers.zeromq.settings import ZeroMqSource
from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.site.notify import NotifySettings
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
    """The `[site]` table."""

    name: Name = Field(description="One line of text. It tags the results in every output.")
    mains_hz: float = Field(50, ge=0, le=400, description="The hum to remove, with its harmonics; 0 for none.")
    time_zone: ZoneName | None = Field(
        None,
        description="The clock of the page, the messages and the operator's commands, such as `Europe/Paris`. By "
        "default `[source] time_zone`, or else UTC. Tables and outputs are always in UTC.",
    )
    places: ChainageForm = Field(
        "metres",
        description="How places are shown: as 12495 m, 12+495, 12,4+95, 7m 61ch or 7m 1345yd. Unless it is given, it "
        "is the form in which `[array]`, its geometry file or its route table has them.",
    )
    latitude: float | None = Field(
        None,
        ge=-90,
        le=90,
        description="In degrees north (WGS 84), for an overview's map. By default a point of the route table.",
    )
    longitude: float | None = Field(None, ge=-180, le=180, description="The same, in degrees east.")

    @model_validator(mode="after")
    def _whole_location(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self


class PositionSettings(Settings):
    """The `[positions]` table: how the line is cut into windows of channels."""

    window_m: Positive | None = Field(
        None,
        description="The length of line behind each result, of 4 to 512 channels. By default a geophone spread is "
        "one position, and a fibre is cut into windows of 24 m, but of 32 to 96 channels.",
    )
    step_m: Positive | None = Field(
        None, description="The distance between positions, by default half a window. There may be 2,000 positions."
    )


class DetectionSettings(Settings):
    """The `[detection]` table: what counts as a passage."""

    mode: Literal["trains", "continuous"] = Field(
        "trains", description="`continuous` counts each fixed interval as a passage, for road traffic or ambient noise."
    )
    tracking: bool | None = Field(
        None,
        description="Follow each vehicle along the whole line. By default on a fibre of 200 m or more, unless its "
        "state folder was begun without.",
    )
    interval_s: float = Field(30, ge=5, le=300, description="The length of a passage in `continuous` mode.")
    wait_s: float = Field(
        120,
        ge=10,
        le=86_400,
        description="How long a live source's silent channel is waited for, once the others keep pace with the "
        "present. One that is catching up is always waited for, while the others' samples wait on the disk.",
    )


class GatherSettings(Settings):
    """Whatever is left out follows from the array."""

    pairs: Literal["all", "ends"] | None = Field(
        None,
        description="`all`, the default, averages every pair of channels by offset. `ends` correlates with the "
        "two end channels, as Cunha Teixeira et al. (2025) do.",
    )
    segment_s: float | None = Field(
        None,
        gt=0,
        le=30,
        description="The length of a segment. By default twice `max_lag_s`, and at least 1 (5 for `ends`).",
    )
    step_s: float | None = Field(
        None,
        ge=0.05,
        le=30,
        description="The step between segments, by default a quarter of one (a fifth for `ends`). It widens where "
        "there would be too many segments.",
    )
    max_lag_s: float | None = Field(
        None,
        gt=0,
        le=15,
        description="The longest lag in a gather. By default the array's length over `min_velocity_m_s`, kept "
        "between 0.5 and 2.5.",
    )
    direction_threshold: float | None = Field(
        None,
        ge=0,
        description="How far one side's FK power must exceed the other's for a segment to be stacked. The "
        "default, 1, is a ratio of 2.",
    )
    temporal_normalisation: bool | None = Field(
        None, description="Whether to divide each trace by its running mean amplitude. Off by default."
    )
    min_hz: Positive | None = Field(
        None, description="The lowest frequency. By default 5, or a fifth of `max_hz` if that is less."
    )
    max_hz: Positive | None = Field(
        None,
        description="The highest frequency. By default the least of 150, 0.4 × the sampling rate, 200 / "
        "`spacing_m` and 400 / `gauge_length_m`.",
    )
    min_velocity_m_s: float | None = Field(
        None, ge=10, le=5000, description="The lowest velocity of images and picks, by default 60."
    )
    max_velocity_m_s: float | None = Field(
        None, ge=50, le=10_000, description="The highest velocity of images and picks, by default 1000."
    )


class StackSettings(Settings):
    """The `[stack]` table: the rolling phase-weighted stack."""

    passages: int = Field(
        8,
        ge=1,
        le=1000,
        description="The length of the rolling window. A longer one is more precise, and slower to show a change.",
    )
    power: float = Field(2, ge=0, le=50, description="The power of the phase weighting; 0 gives the plain mean.")


class PickSettings(Settings):
    """The `[picks]` table."""

    mask: tuple[tuple[Positive, Positive, Positive], ...] = Field(
        (), description="Rows of `[Hz, lowest m/s, highest m/s]`, joined by straight lines. Only picks inside are kept."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        frequencies_hz = [row[0] for row in self.mask]
        if len(self.mask) == 1 or frequencies_hz != sorted(set(frequencies_hz)):
            raise ValueError("mask needs two or more rows of [Hz, lowest m/s, highest m/s], in rising frequency")
        if any(low >= high for _, low, high in self.mask):
            raise ValueError("in each row of mask, [Hz, lowest m/s, highest m/s], the lowest must be under the highest")
        return self


class BaselineSettings(Settings):
    """The `[baseline]` table."""

    passages: int = Field(16, ge=1, le=200, description="How many stacked passages form a baseline.")
    seed: int = Field(0, ge=0, lt=2**32, description="The seed of the inversion's random search.")


class LayerSettings(Settings):
    """One `[[layer]]` table: what is known of a layer beforehand."""

    name: Name = Field(description="The layer's name in results and alerts. Each layer needs its own.")
    density_kg_m3: float = Field(
        ge=500, le=4000, description="It is not inverted for, so the shear modulus is only as good as this value."
    )
    vs_m_s: Range = Field(description="`[lowest, highest]` shear-wave velocity. Be generous; equal values fix it.")
    thickness_m: Range | None = Field(
        None, description="`[lowest, highest]`. Every layer needs it but the last, which is the half-space."
    )
    vp_vs: Range | None = Field(None, description="`[lowest, highest]` ratio of Vp to Vs, by default `[1.5, 10]`.")

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.vs_m_s[0] < 10 or self.vs_m_s[1] > 5000:
            raise ValueError("vs_m_s must lie between 10 and 5000 m/s")
        if self.vp_vs is not None and self.vp_vs[0] < 1.41:
            raise ValueError("vp_vs must be 1.41 or more, as Poisson's ratio is otherwise negative")
        return self

    def bounds(self) -> LayerBounds:
        """The layer as the inversion takes it."""
        ratio = {} if self.vp_vs is None else {"vp_vs": self.vp_vs}
        return LayerBounds(self.name, self.density_kg_m3, self.vs_m_s, self.thickness_m, **ratio)


class EquipmentSettings(Settings):
    """The `[equipment]` table: when the equipment raises an alert."""

    silent_after_s: Positive | None = Field(
        None,
        description="Raise `feed` when no usable data has come for this long. By default 120, or 12 hours for a "
        "folder.",
    )
    no_train_after_h: Positive = Field(
        48, description="Raise `trains` when some position has stacked no train for this long."
    )
    min_channels_percent: float = Field(
        80, ge=0, le=100, description="Raise `channels` when a smaller share of the channels works."
    )
    max_outbox: int = Field(5000, ge=1, description="Raise `outbox` when more batches than this wait to be delivered.")
    min_disk_free_mb: float = Field(500, ge=0, description="Raise `disk` when less than this is free.")


class StorageSettings(Settings):
    """The `[storage]` table: how much the state folder keeps."""

    budget_mb: Positive = Field(
        8000,
        description="The size of the state folder. Over it, the oldest raw passages go, and then the oldest "
        "passages' sums.",
    )
    raw_days: float = Field(
        7, ge=0, le=36_500, description="How long raw passages are kept, counted from the newest passage; 0 keeps none."
    )
    sums_days: float = Field(
        365,
        ge=0,
        le=36_500,
        description="How long each passage's own sums are kept. `reprocess` and `baseline set` use them.",
    )


class Site(Settings):
    """A whole site file, with a field for each of its tables."""

    site: SiteSettings = Field(description="What the site is called, and its mains frequency.")
    array: ArraySettings = Field(description="The sensors, and where they lie along the line.")
    positions: PositionSettings = Field(
        PositionSettings(), description="How the line is cut into windows of channels, each with its own results."
    )
    source: Source | None = Field(None, description="Where the daemon gets its samples. `kind` chooses the driver.")
    detection: DetectionSettings = Field(DetectionSettings(), description="What counts as a passage.")
    gathers: GatherSettings = Field(
        GatherSettings(),
        description="How segments are cut and correlated. Whatever is left out follows from the array.",
    )
    stack: StackSettings = Field(StackSettings(), description="The rolling window of passages behind each result.")
    picks: PickSettings = Field(PickSettings(), description="Which ridges of the dispersion image are picked.")
    baseline: BaselineSettings = Field(
        BaselineSettings(), description="The reference against which change is measured."
    )
    layers: tuple[LayerSettings, ...] = Field(
        (),
        alias="layer",
        max_length=MAX_LAYERS,
        description="The embankment's design, one table a layer, from the surface down.",
    )
    alerts: AlertSettings = Field(
        AlertSettings(),
        description="When a change of the ground raises an alert. The defaults are a starting point, not a "
        "maintenance standard.",
    )
    seasons: SeasonSettings | None = Field(None, description="The correction for water table, temperature or rain.")
    equipment: EquipmentSettings = Field(
        EquipmentSettings(), description="When trouble with the equipment raises an alert."
    )
    storage: StorageSettings = Field(StorageSettings(), description="What the state folder keeps, and for how long.")
    influxdb: InfluxSettings | None = Field(None, description="Sends every result to InfluxDB.")
    mqtt: MqttSettings | None = Field(None, description="Publishes alerts and the status to an MQTT broker.")
    webhook: WebhookSettings | None = Field(None, description="Posts each alert to a URL.")
    notify: NotifySettings | None = Field(None, description="Tells people of incidents, by e-mail, SMS or chat.")
    web: WebSettings = Field(WebSettings(), description="The status page.")

    @model_validator(mode="before")
    @classmethod
    def _keep_chainage_as_typed(cls, tables: Any) -> Any:
        """`[array]` turns "12+495" into metres, and the store would then no longer know how it was written."""
        if isinstance(tables, dict) and all(isinstance(tables.get(name), dict) for name in ("site", "array")):
            typed = [tables["array"].get(key) for key in ("chainage_m", "positions_m")]
            places = (one for given in typed for one in (given if isinstance(given, list | tuple) else [given]))
            if (form := typed_form(one for one in places if isinstance(one, str))) != "metres":
                return tables | {"site": {"places": form} | tables["site"]}
        return tables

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

    @model_validator(mode="after")
    def _route_has_a_start(self) -> Self:
        if self.array.route_file and self.array.fibre_start_m is None and getattr(self.source, "distance_m", None):
            raise ValueError("with route_file and [source] distance_m, give the first channel's [array] fibre_start_m")
        return self

    def bounds(self) -> tuple[LayerBounds, ...]:
        """The layers as the inversion takes them, from the surface down."""
        return tuple(layer.bounds() for layer in self.layers)

    def file_options(self) -> FileOptions:
        """How recorded files are read: with whichever of these options the source has."""
        return FileOptions(**{key: value for key, value in self.source or () if key in FileOptions.model_fields})

    def recipe(self, positions_m: tuple[float, ...], rate_hz: float) -> Recipe:
        """For channels at these places along the line."""
        given: dict[str, Any] = self.gathers.model_dump(exclude_none=True)
        along_m, spacing_m = [float(x - positions_m[0]) for x in positions_m], self.array.spacing_m
        if self.array.route_file:  # a cable holds more fibre than its length, so channels lie closer than they seem
            spacing_m = round(along_m[-1] / (len(along_m) - 1), 3)
            along_m = [number * spacing_m for number in range(len(along_m))]
        return make_recipe(
            tuple(round(x, 6) for x in along_m),
            spacing_m,
            rate_hz,
            sensor=self.array.sensor,
            gauge_length_m=self.array.gauge_length_m or 0.0,
            mains_hz=self.site.mains_hz,
            power=self.stack.power,
            pick_mask=self.picks.mask,
            **given,
        )
