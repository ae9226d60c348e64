"""A hammer survey: from its files to stored picks and layers, and what to tell the surveyor."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from monitor.alerts.detectable import drops_caught, joined
from monitor.jobs.blows import SurveyRecords, read_shots
from monitor.pipeline import rows
from monitor.pipeline.findings import Findings
from monitor.sinks import open_sinks
from monitor.site import Site
from monitor.site.positions import MAX_CHANNELS, MIN_CHANNELS
from monitor.store import Baseline, Store
from monitor.store.passages import has_passage
from monitor.store.surveys import StoredSurvey, save_survey
from monitor.store.tables import Row
from monitor.study import profile
from monitor.times import iso
from processing.dispersion.picks import Picks
from processing.dispersion.quality import FEWEST_PICKS, Quality
from processing.errors import InputError, RailmonError
from processing.ground.forward.rayleigh import modes
from processing.ground.inversion.invert import invert_gather, number_modes
from processing.ground.model import Posterior
from processing.ground.timelapse.detectable import planned_detectable_percent
from processing.ground.timelapse.layers import LayerChanges, resolved_layers
from processing.recipe import Recipe
from processing.survey.advice import advise, doubts
from processing.survey.measure import measure_survey, needed_floor, within_picks
from processing.survey.records import Shot
from processing.survey.shots import Spread

DELIVERY_S = 60.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Without layers in the site file there is no `posterior`, and nothing is `resolved` or `numbered`.

    `detectable_percent` is, by layer, the smallest drop that monitoring with the site file's array would catch.
    """

    time_ns: int
    position_m: float
    picks: Picks
    quality: Quality
    notes: list[str]
    posterior: Posterior | None = None
    numbered: np.ndarray | None = None
    resolved: np.ndarray | None = None
    detectable_percent: np.ndarray | None = None


def survey(site: Site, paths: Sequence[Path], state: Path, reference_file: Path | None = None) -> Iterator[str]:
    """Run `railmon shot`, and yield the lines of its summary.

    Args:
        site: Gives the array, the layers and the outputs.
        paths: The shots' files, or folders of them.
        state: The state folder that takes the results.
        reference_file: Layers for the wavelength-depth transform, in place of the inverted ones.

    Raises:
        RailmonError: After the last line, if an output still lacks the rows.
    """
    reference = None if reference_file is None else profile.read_reference(reference_file)
    line = site.array.line()
    site, records, recipe, floor_notes = prepare_shots(site, paths)
    measured = measure_survey(records.shots, recipe)
    picks, quality = measured.picks, measured.quality
    if len(picks) < FEWEST_PICKS:
        hints = " ".join(floor_notes) or "Check [array] spacing_m and any [picks] mask, or stack more blows."
        raise InputError(f"{', '.join(map(str, paths[:3]))}: the dispersion image has no clear ridge. {hints}")
    middle_m = round((line.positions_m[0] + line.positions_m[-1]) / 2, 3)
    notes = [_blows(measured.spreads), *records.notes, *measured.notes, *floor_notes, *quality.notes]
    found = Survey(records.time_ns, middle_m, picks, quality, notes)

    with Store(state) as store:
        sinks = open_sinks(site, store)
        found = _interpret(found, measured.spreads, site, recipe)
        layers = _layer_rows(found)
        _save(found, layers, StoredSurvey(middle_m, found.time_ns, recipe, measured.sums, found.posterior), site, store)
        undelivered = [sink for sink in sinks if not asyncio.run(sink.drain(DELIVERY_S))]

    yield f"Survey of {iso(found.time_ns, 'seconds')} at {middle_m:.10g} m: {len(picks)} picks."
    yield from profile.layer_table(layers)
    yield ""
    yield from found.notes
    curve = profile.fundamental(picks.frequency_hz, picks.velocity_m_s, picks.ridge, found.numbered)
    ground = reference or (None if found.posterior is None else found.posterior.best)
    yield from profile.transformed(ground, curve, curve, quality.depth_m)
    if undelivered:
        troubles = "; ".join(sink.trouble or f"{sink.name} is slow" for sink in undelivered).rstrip(".")
        raise RailmonError(f"the results are stored, but not delivered: {troubles}. They wait in the outbox.")


def prepare_shots(site: Site, paths: Sequence[Path]) -> tuple[Site, SurveyRecords, Recipe, list[str]]:
    """The site with a lowest velocity that suits the shots, their records, their recipe, and notes on that velocity."""
    line = site.array.line()
    if not MIN_CHANNELS <= line.channels <= MAX_CHANNELS:
        raise InputError(f"a survey takes {MIN_CHANNELS} to {MAX_CHANNELS} channels, and [array] has {line.channels}.")
    records = read_shots(paths, line, site.file_options())
    site, floor_notes = _with_floor(site, records.shots)
    return site, records, _recipe(site, records.shots), floor_notes


def _recipe(site: Site, shots: Sequence[Shot]) -> Recipe:
    return replace(site.recipe(site.array.line().positions_m, min(shot.rate_hz for shot in shots)), pairs="all")


def _with_floor(site: Site, shots: Sequence[Shot]) -> tuple[Site, list[str]]:
    """The site with its default lowest velocity lowered, if the ground is slower. One that the user set is kept."""
    recipe = _recipe(site, shots)
    floor_m_s = needed_floor(shots, recipe)
    if floor_m_s is None:
        return site, []
    cause = f"A ridge runs under the lowest velocity sought, {recipe.min_velocity_m_s:g} m/s"
    setting = f"[gathers] min_velocity_m_s = {floor_m_s:g}"
    if site.gathers.min_velocity_m_s is not None:
        return site, [f"{cause}, and is cut there. To pick it, set {setting}."]
    gathers = site.gathers.model_copy(update={"min_velocity_m_s": floor_m_s})
    note = f"{cause}, so {floor_m_s:g} m/s was used. To monitor this ground, set {setting}."
    return site.model_copy(update={"gathers": gathers}), [note]


def _blows(spreads: Sequence[Spread]) -> str:
    left, right = (sum(spread.blows for spread in spreads if spread.side == side) for side in ("left", "right"))
    return f"{left} record(s) with the source on the left (forward) and {right} on the right (reverse) were stacked."


def _interpret(found: Survey, spreads: Sequence[Spread], site: Site, recipe: Recipe) -> Survey:
    """The survey with its inverted ground, if the site has layers, and with advice on an array for monitoring."""
    quality = found.quality
    if not site.layers:
        advice = advise(quality, quality.depth_m)
        hint = "The site file has no [[layer]] tables, so there are picks and no layers."
        return replace(found, notes=[*found.notes, hint, advice.sentence()])

    gathers = [spread.gather for spread in spreads]
    posterior = invert_gather(gathers, within_picks(recipe, found.picks), site.bounds(), site.baseline.seed)
    numbered = number_modes(posterior, found.picks)
    resolved, detectable = resolved_layers(posterior, recipe), _detectable(posterior, recipe, site)
    predicted = modes(posterior.best, found.picks.frequency_hz, max(1, int(numbered.max()) + 1))
    posterior = replace(posterior, notes=(*posterior.notes, *doubts(found.picks, numbered, predicted)))

    def recipe_of(channels: int, spacing_m: float) -> Recipe:
        array = site.array.model_copy(update={"spacing_m": spacing_m})
        places_m = tuple(spacing_m * index for index in range(channels))
        return site.model_copy(update={"array": array}).recipe(places_m, recipe.rate_hz)

    depth_m = float(posterior.thickness_mean_m.sum()) or quality.depth_m
    advice = advise(quality, depth_m, lambda *array: all(resolved_layers(posterior, recipe_of(*array)) >= resolved))
    advised = recipe_of(advice.channels, advice.spacing_m)
    notes = [
        *found.notes,
        *posterior.notes,
        *profile.averages(posterior, quality.depth_m),
        _outlook("This array", posterior.names, resolved, detectable),
        advice.sentence(),
        _outlook(
            "That array", posterior.names, resolved_layers(posterior, advised), _detectable(posterior, advised, site)
        ),
        "Those drops are for usual trains. Ground that moves by itself from day to day will need larger ones.",
    ]
    return replace(
        found, notes=notes, posterior=posterior, numbered=numbered, resolved=resolved, detectable_percent=detectable
    )


def _detectable(posterior: Posterior, recipe: Recipe, site: Site) -> np.ndarray:
    """For each layer, the drop that monitoring with this recipe's array would catch under the site's alert rule."""
    rule = (site.alerts.warning_percent, site.alerts.significance)
    return planned_detectable_percent(posterior, recipe, site.baseline.passages, site.stack.passages, *rule)


def _outlook(array: str, names: Sequence[str], resolved: np.ndarray, detectable_percent: np.ndarray) -> str:
    alone = joined([name for name, flag in zip(names, resolved, strict=True) if flag], "and") or "no layer"
    layers = [{"layer": n, "detectable_percent": p} for n, p in zip(names, detectable_percent.tolist(), strict=True)]
    return f"{array} will resolve {alone} alone, and would catch {drops_caught(layers)}."


def _layer_rows(found: Survey) -> list[Row]:
    if found.posterior is None or found.resolved is None or found.detectable_percent is None:
        return []
    unknown = np.full(found.resolved.size, np.nan)
    none = Baseline(0, found.position_m, found.time_ns, None, "", None, False)
    made = rows.layers(found.time_ns, none, found.posterior, LayerChanges(unknown, unknown, found.resolved))
    limits = found.detectable_percent.tolist()
    return [row | {"baseline": None, "detectable_percent": limit} for row, limit in zip(made, limits, strict=True)]


def _save(found: Survey, layers: list[Row], kept: StoredSurvey, site: Site, store: Store) -> None:
    """In place of an earlier run on the same shots. Baselines, stacks and alerts are not touched."""
    if has_passage(store, found.position_m, found.time_ns):
        raise InputError(f"{store.state} has a passage at the very time of this survey. Give another --state folder.")
    with store.transaction():
        store.use_settings(site, current=store.meta("shape") is None)
        for table in ("picks", "layers"):
            store.delete_rows(table, found.position_m, found.time_ns)
        store.add("picks", rows.picks(found.time_ns, found.position_m, Findings(found.picks, found.numbered)))
        store.add("layers", layers)
        save_survey(store, kept)
        if found.time_ns >= store.meta("survey", {}).get("time", found.time_ns):
            summary = {"time": found.time_ns, "position_m": found.position_m, "depth_m": found.quality.depth_m}
            ground = None if found.posterior is None else found.posterior.best.table.tolist()
            store.set_meta("survey", summary | {"notes": found.notes, "ground": ground})
