"""From the site file and from rows of the tables to the detector's own terms. The daemon and `backtest` share this."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.alerts.sentences import Narrator, Strata, where
from monitor.site import Site
from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.site.notation import Notation
from monitor.store import Baseline, Reader
from monitor.store.tables import Row
from processing.change.along_line import line_places
from processing.detector.memory import DetectorMemory
from processing.detector.terms import Observation, Rule, Sight
from processing.ground.model import LayerBounds, Posterior
from processing.ground.timelapse.sensitivity import design_kernels
from processing.recipe import Recipe

BY_EQUIPMENT = "equipment"  # in the `held` column, where lost channels may explain a change that cannot be read


class Model(NamedTuple):
    """A baseline's inverted ground, and its (ground, band, layer) kernels."""

    posterior: Posterior
    kernels: np.ndarray


@dataclass(frozen=True, eq=False)
class Result:
    """One window's measurements at one position, as rows of the tables.

    Attributes:
        places: (3, place): `along_m`, dv/v and its error. None where change along the line was not measured.
        legibility: The row of `watches` that says why the change cannot be read, if it cannot.
    """

    dvv: Row
    bands: Sequence[Row] = ()
    places: np.ndarray | None = None
    layers: Sequence[Row] = ()
    legibility: Row | None = None

    @classmethod
    def stored(cls, reader: Reader, at: float, time_ns: int) -> Result:
        """The result of this time, which must have a row in `dvv`.

        The places of format 2 are left out. They were measured in another way, and the step would pass for a spot.
        """
        dvv, bands, line, layers, watches = (
            list(reader.rows(table, time_ns, time_ns + 1, at))
            for table in ("dvv", "bands", "along_line", "layers", "watches")
        )
        places = np.array([_column(line, name) for name in ("along_m", "dvv_percent", "sigma_percent")])
        legibility = next((row for row in watches if row["subject"] == "unreadable"), None)
        return cls(dvv[0], bands, places if line and bands[0]["line_weight"] is not None else None, layers, legibility)

    def by_band(self, name: str) -> np.ndarray:
        """One column of `bands`, with NaN for unknown."""
        return _column(self.bands, name)

    def observation(self, outside: Mapping[str, float]) -> Observation:
        """A result with no bands, as format 1 stored them, has dv/v for its only band."""
        bands, legibility = self.bands or [self.dvv], self.legibility or {}
        resolved = [row if row["resolved"] else {} for row in self.layers]
        seen = Observation(
            self.dvv["time"],
            float(_column([self.dvv], "dvv_percent")[0]),
            _column(bands, "dvv_percent"),
            np.nan_to_num(_column(bands, "sigma_percent")),
            bands[0].get("shared_sigma_percent") or 0.0,
            layers=_column(resolved, "change_percent"),
            layer_sigma=_column(resolved, "change_sigma_percent"),
            unreadable=legibility.get("finding"),
            channels_lost=legibility.get("held") == BY_EQUIPMENT,
            outside=outside,
        )
        return (
            seen
            if self.places is None
            else replace(seen, places=_as_stored(self.places[1]), place_sigma=_as_stored(self.places[2]))
        )

    def sight(self, site: Site, recipe: Recipe, model: Model | None) -> Sight:
        """Places are counted from the position's first channel. Without a model, the site file's layers stand in."""
        if not self.bands:
            return Sight(np.ones(1), extent_m=(0.0, recipe.aperture_m), window=site.stack.passages)
        hz, kernels = _column(self.bands, "frequency_hz"), None
        if model is not None and model.kernels.shape[1] == hz.size:
            kernels = model.kernels
        elif site.layers:
            kernels = _design_kernels(site.bounds(), tuple(hz), tuple(_column(self.bands, "wavelength_m")))
        weights = _column(self.bands, "line_weight")
        if np.isnan(
            weights
        ).any():  # where no places were measured. A phase's leverage grows with the frequency squared
            weights = hz**2 / (hz @ hz)
        along_m, resolution_m = line_places(recipe)
        return Sight(hz, kernels, along_m, (0.0, recipe.aperture_m), resolution_m, weights, site.stack.passages)


def rule_of(alerts: AlertSettings, seasons: SeasonSettings | None) -> Rule:
    """The site file's levels."""
    stricter = seasons.significance if seasons and "significance" in seasons.model_fields_set else 0.0
    return Rule(
        *alerts.thresholds_percent,
        alerts.significance,
        alerts.persistence,
        alerts.clear_fraction,
        max(alerts.outer_percent, alerts.warning_percent),
        alerts.against == "baseline",
        stricter,
    )


def use_seasons(memory: DetectorMemory, seasons: SeasonSettings | None) -> None:
    """Tell a memory which outside series there are."""
    if seasons is None:
        memory.use_series((), 0, None)
    else:
        freeze_days = seasons.freeze_days if "freeze_days" in seasons.model_fields_set else None
        memory.use_series(tuple(series.name for series in seasons.series), seasons.learn_days, freeze_days)


def by_the_day(seasons: SeasonSettings) -> SeasonSettings:
    """With each series averaged over a day at least, since the minute in which a train passed says little of rain."""
    series = tuple(one.model_copy(update={"average_days": max(one.average_days, 1.0)}) for one in seasons.series)
    return seasons.model_copy(update={"series": series})


def baseline_middle_ns(reader: Reader, baseline: Baseline, otherwise_ns: int) -> int:
    """The mean time of a baseline's passages."""
    times_ns = reader.baseline_times(baseline) or [otherwise_ns]
    return sum(times_ns) // len(times_ns)


def narrator_of(site: Site, at: float, recipe: Recipe, result: Result, sight: Sight, model: Model | None) -> Narrator:
    """Depths are the inversion's, or else from the middle of the site file's ranges."""
    thickness_m = [math.sqrt(math.prod(layer.thickness_m or ())) for layer in site.layers[:-1]]
    if model is not None:
        thickness_m = model.posterior.thickness_mean_m[:-1].tolist()
    names = [] if sight.kernels is None else [layer.name for layer in site.layers]
    lengths_m = _column(result.bands, "wavelength_m")
    groups = [] if names or not result.bands else wave_groups(sight, lengths_m)
    strata, first_m = Strata(names, np.cumsum([0, *thickness_m]).tolist()), at - recipe.aperture_m / 2
    return Narrator(where(site, at), strata, Notation.of(site), round(first_m, 3), groups)


def wave_groups(sight: Sight, wavelength_m: np.ndarray) -> list[list[float]]:
    """The wavelengths of each group of bands that stands in for a layer."""
    return [wavelength_m[members >= members.max() / 2].tolist() for members in sight.depths[0].T]


@lru_cache(maxsize=64)
def _design_kernels(bounds: tuple[LayerBounds, ...], hz: tuple[float, ...], lengths_m: tuple[float, ...]) -> np.ndarray:
    return design_kernels(bounds, np.array(hz), np.array(lengths_m))


def _column(rows: Sequence[Row], name: str) -> np.ndarray:
    return _as_stored([row.get(name) for row in rows])


def _as_stored(values: Iterable[float | None]) -> np.ndarray:
    """To the store's six digits, so that a result is judged alike before it is stored and after. None is NaN."""
    return np.array([math.nan if value is None else float(f"{value:.6g}") for value in values])
