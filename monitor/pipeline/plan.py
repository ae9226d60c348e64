"""What a site file means for the line, and whether it can carry on from what a state folder holds."""

from __future__ import annotations

import json
import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.das.settings import DasOptions
from monitor.site import Site
from monitor.site.positions import lay_out
from processing.errors import InputError
from processing.recipe import Recipe

if TYPE_CHECKING:
    from monitor.store import Reader, Store

log = logging.getLogger(__name__)


class Incomparable(InputError):
    def __init__(self, state: Path, changes: list[str]) -> None:
        self.cause = f"{state} holds stacks that these settings cannot be compared with: {'; '.join(changes[:3])}"
        super().__init__(f"{self.cause}. Put the settings back, or start a new --state folder. Nothing was changed.")


class Plan:
    """`kept` holds the [gathers] defaults that the stacks were made with, so that a new release cannot move them."""

    def __init__(self, site: Site, kept: dict[str, Any] | None = None) -> None:
        self.site = site
        self.line = site.array.line()
        self.positions = lay_out(site, self.line)
        self._kept = kept or {}
        self._recipes: dict[float, tuple[Recipe, ...]] = {}

    def recipes(self, rate_hz: float) -> tuple[Recipe, ...]:
        """One for each position. Positions that are alike share theirs."""
        if rate_hz not in self._recipes:
            shared: dict[Recipe, Recipe] = {}
            made = (replace(self.site.recipe(p.channels_m, rate_hz), **self._kept) for p in self.positions)
            self._recipes[rate_hz] = tuple(shared.setdefault(recipe, recipe) for recipe in made)
        return self._recipes[rate_hz]

    def shape(self, rate_hz: float) -> dict[str, Any]:
        """Every setting that stacks must share to be compared, by its name in the site file."""
        site, recipe = self.site, self.recipes(rate_hz)[0]
        continuous = site.detection.mode == "continuous"
        shape = {
            "[site] mains_hz": site.site.mains_hz,
            "[array] channels": self.line.channels,
            "[array] spacing_m": self.line.spacing_m,
            "[array] sensor": self.line.sensor,
            "[array] gauge_length_m": recipe.gauge_length_m,
            "[array] component": self.line.component,
            "[array] positions or chainage": [round(float(x), 4) for x in self.line.positions_m],
            **{f"[source] {key}": getattr(site.file_options(), key) for key in DasOptions.model_fields},
            "[positions] window_m or step_m": [(p.first, len(p.channels_m)) for p in self.positions],
            "[detection] mode": site.detection.mode,
            "[detection] interval_s": site.detection.interval_s if continuous else None,
            **{f"[gathers] {key}": getattr(recipe, key) for key in type(site.gathers).model_fields},
        }
        return dict(json.loads(json.dumps(shape)))


def resume_plan(site: Site, store: Reader) -> Plan:
    """The plan for this site in this folder. Raises `Incomparable` rather than mix unlike stacks."""
    stored = store.meta("shape")
    if stored is None:
        return Plan(site)
    before = store.site()
    kept = {}
    if site.gathers == before.gathers and len(store.meta("recipes")["distinct"]) == 1:
        kept = {key: stored[name] for key in type(site.gathers).model_fields if (name := f"[gathers] {key}") in stored}
    plan = Plan(site, kept)
    shape = plan.shape(store.meta("layout")["rate_hz"])
    changes = [_describe(key, old, shape[key]) for key, old in stored.items() if shape.get(key, old) != old]
    if changes:
        raise Incomparable(store.state, changes)
    if before.site.name != site.site.name:
        log.warning("The site %r is now named %r; its results carry on.", before.site.name, site.site.name)
    return plan


def store_plan(plan: Plan, store: Store, rate_hz: float) -> None:
    recipes = plan.recipes(rate_hz)
    distinct = {recipe: number for number, recipe in enumerate(dict.fromkeys(recipes))}
    with store.transaction():
        store.set_meta("shape", plan.shape(rate_hz))
        store.set_meta(
            "recipes", {"distinct": [asdict(r) for r in distinct], "by_position": [distinct[r] for r in recipes]}
        )


def _describe(key: str, old: Any, new: Any) -> str:
    return f"{key} changed" if isinstance(old, list) else f"{key} was {old} and is now {new}"
