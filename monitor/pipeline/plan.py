"""What a site file means for the line, and whether it can carry on from what a state folder holds."""

from __future__ import annotations

import json
import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.common.geometry import ChannelMap, Line
from drivers.das.settings import DasOptions
from monitor.pipeline.arrangement import MOVED, REORDERED, SAME_PLACE_M, Arrangement, Mismatch, channel_order, rearrange
from monitor.site import Site
from monitor.site.positions import Position, follows_vehicles, lay_out
from processing.errors import InputError
from processing.recipe import Recipe

if TYPE_CHECKING:
    from monitor.store import Reader, Store

log = logging.getLogger(__name__)

PLACES, WINDOWS = "[array] positions or chainage", "[positions] window_m or step_m"
TRACKING = "[detection] tracking"
REARRANGED = ("[array] channels", PLACES, WINDOWS)  # the parts of a plan's shape that an arrangement answers for


class Incomparable(InputError):
    """The settings would make stacks that cannot be compared with those in the store."""

    def __init__(self, state: Path, changes: list[str]) -> None:
        self.cause = f"{state} holds stacks that these settings cannot be compared with: {'; '.join(changes[:3])}"
        super().__init__(
            f"{self.cause}. Put the settings back or, if the change is meant, mark a break in the history with "
            f"`railmon baseline break --state {state}`. Nothing was changed."
        )


class Plan:
    """`kept` holds the recipe's defaults that the stacks were made with, so that a new release cannot move them.

    In a folder that has stacks, an `arrangement` gives the line and its positions, in place of the site file alone.
    """

    def __init__(self, site: Site, kept: dict[str, Any] | None = None, arrangement: Arrangement | None = None) -> None:
        self.site = site
        self.arrangement = arrangement
        self.line = site.array.line() if arrangement is None else arrangement.line
        self.positions = lay_out(site, self.line) if arrangement is None else arrangement.positions
        self.retired = () if arrangement is None else arrangement.retired
        self._kept: dict[str, Any] = {"tracked": follows_vehicles(site, self.line)} | (kept or {})
        self.tracked: bool = self._kept["tracked"]
        self._recipes: dict[float, tuple[Recipe, ...]] = {}

    def recipes(self, rate_hz: float) -> tuple[Recipe, ...]:
        """One for each position. Positions that are alike share theirs."""
        if rate_hz not in self._recipes:
            shared: dict[Recipe, Recipe] = {}
            made = (self._recipe(position, rate_hz) for position in self.positions)
            self._recipes[rate_hz] = tuple(shared.setdefault(recipe, recipe) for recipe in made)
        return self._recipes[rate_hz]

    def _recipe(self, position: Position, rate_hz: float) -> Recipe:
        retired = sum(position.rows.start <= row < position.rows.stop for row in self.retired)
        return replace(self.site.recipe(position.channels_m, rate_hz), retired=retired, **self._kept)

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
            PLACES: [round(float(x), 4) for x in self.line.positions_m],
            **{f"[source] {key}": getattr(site.file_options(), key) for key in DasOptions.model_fields},
            WINDOWS: [(p.first, len(p.channels_m)) for p in self.positions],
            "[detection] mode": site.detection.mode,
            TRACKING: self.tracked,
            "[detection] interval_s": site.detection.interval_s if continuous else None,
            **{f"[gathers] {key}": getattr(recipe, key) for key in type(site.gathers).model_fields},
        }
        return dict(json.loads(json.dumps(shape)))


def stored_arrangement(store: Reader) -> Arrangement | None:
    """The one that the folder's stacks were made with."""
    shape = store.meta("shape")
    if shape is None:
        return None
    places_m = tuple(shape[PLACES])
    line = Line(len(places_m), shape["[array] spacing_m"], places_m)
    positions = tuple(
        Position(at, first, places_m[first : first + width])
        for at, (first, width) in zip(store.positions(), shape[WINDOWS], strict=True)
    )
    channels = ChannelMap.from_json(line, store.meta("layout")["channels"])
    return Arrangement(line, channels, positions, tuple(store.meta("retired", ())), store.meta("channel order"))


def resume_plan(site: Site, store: Reader) -> Plan:
    """The plan for this site in this folder. Raises `Incomparable` rather than mix unlike stacks."""
    if (arrangement := stored_arrangement(store)) is None:
        return Plan(site)
    stored, before = {TRACKING: False} | store.meta("shape"), store.site()
    kept = {}
    alike = {json.dumps(recipe | {"retired": 0}, sort_keys=True) for recipe in store.meta("recipes")["distinct"]}
    if site.gathers == before.gathers and len(alike) == 1:
        kept = {key: stored[name] for key in type(site.gathers).model_fields if (name := f"[gathers] {key}") in stored}
    if site.detection.tracking is None and site.detection.mode == "trains":
        kept["tracked"] = stored[TRACKING]
    try:
        plan, mismatches = Plan(site, kept, _rearrange(arrangement, before, site)), []
    except Mismatch as mismatch:
        plan, mismatches = Plan(site, kept), [str(mismatch)]
    shape = plan.shape(store.meta("layout")["rate_hz"])
    changes = [
        _describe(key, old, shape[key]) for key, old in stored.items() if _matters(key, old, shape.get(key, old))
    ]
    if changes or mismatches:
        raise Incomparable(store.state, changes[:2] + mismatches)
    if before.site.name != site.site.name:
        log.warning("The site %r is now named %r; its results carry on.", before.site.name, site.site.name)
    return plan


def _rearrange(stored: Arrangement, before: Site, site: Site) -> Arrangement:
    line, resized = site.array.line(), site.array.channels != before.array.channels
    if line.route is not None or before.array.route_file:
        return _along_route(stored, site, line)
    if resized and line.ids is None and site.array.reversed != before.array.reversed:
        raise Mismatch(REORDERED)
    if site.positions != before.positions:
        wanted, held = ([(p.first, len(p.channels_m)) for p in one] for one in (lay_out(site, line), stored.positions))
        if wanted != held and not (resized and wanted[0][1] == held[0][1]):
            raise Mismatch(f"{WINDOWS} changed")
    return rearrange(stored, line)


def _along_route(stored: Arrangement, site: Site, line: Line) -> Arrangement:
    """A route table may gain coordinates or be shifted as a whole. Any other change gives the stacks other channels."""
    positions = lay_out(site, line)
    if line.channels != stored.line.channels or [p.rows for p in positions] != [p.rows for p in stored.positions]:
        raise Mismatch("[array] route_file or channels now gives the positions other channels")
    if channel_order(line) != stored.order:
        raise Mismatch(REORDERED)
    pairs = zip(positions, stored.positions, strict=True)
    shifts_m = [new.channels_m[end] - old.channels_m[end] for new, old in pairs for end in (0, -1)]
    if max(shifts_m) - min(shifts_m) > SAME_PLACE_M:
        raise Mismatch(MOVED)
    shift_m = round(shifts_m[0], 3) + 0.0
    labels_m = (round(old.position_m + shift_m, 3) for old in stored.positions)
    labelled = tuple(replace(new, position_m=at) for new, at in zip(positions, labels_m, strict=True))
    return replace(stored, line=line, positions=labelled, shift_m=shift_m)


def _matters(key: str, old: Any, new: Any) -> bool:
    if key == "[source] distance_m" and old and new:  # a fibre's channels are numbered from the near end
        return bool(old[0] != new[0])
    return key not in REARRANGED and old != new


def store_plan(plan: Plan, store: Store, rate_hz: float) -> None:
    """Keep the plan and its recipes, for readers and for the next start."""
    recipes = plan.recipes(rate_hz)
    distinct = {recipe: number for number, recipe in enumerate(dict.fromkeys(recipes))}
    with store.transaction():
        store.set_meta("shape", plan.shape(rate_hz))
        store.set_meta("retired", plan.retired)
        route = plan.line.route
        store.set_meta("route", {} if route is None else {"map": route.map_points, "left out": route.gaps()})
        store.set_meta(
            "recipes", {"distinct": [asdict(r) for r in distinct], "by_position": [distinct[r] for r in recipes]}
        )


def _describe(key: str, old: Any, new: Any) -> str:
    return f"{key} changed" if isinstance(old, list) else f"{key} was {old} and is now {new}"
