"""A hammer survey: from its files to stored picks and layers, and what to tell the surveyor."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.common.geometry import Line, assign_channels
from drivers.common.geometry.ids import some
from drivers.files import Recording, read_file
from monitor.pipeline import rows
from monitor.pipeline.findings import Findings
from monitor.sinks import open_sinks
from monitor.site import Site
from monitor.site.positions import MAX_CHANNELS, MIN_CHANNELS
from monitor.store import Baseline, Store
from monitor.store.passages import has_passage
from monitor.store.tables import Row
from monitor.study import profile
from monitor.times import iso
from processing.dispersion.picks import Picks, pick
from processing.dispersion.quality import FEWEST_PICKS, Quality, assess
from processing.errors import InputError, RailmonError
from processing.ground.forward.rayleigh import modes
from processing.ground.inversion.invert import invert_gather, number_modes
from processing.ground.model import Posterior
from processing.ground.timelapse.layers import LayerChanges, resolved_layers
from processing.recipe import Recipe
from processing.stack import phase_weighted
from processing.survey.advice import advise, doubts
from processing.survey.shots import Shot, Spread, correlate, stack_shots

MAX_FILES = 500
MAX_SAMPLES = 1 << 24  # of one file
DELIVERY_S = 60.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Without layers in the site file there is no `posterior`, and nothing is `resolved` or `numbered`."""

    time_ns: int
    position_m: float
    picks: Picks
    quality: Quality
    notes: list[str]
    posterior: Posterior | None = None
    numbered: np.ndarray | None = None
    resolved: np.ndarray | None = None


def survey(site: Site, paths: Sequence[Path], state: Path, reference_file: Path | None = None) -> Iterator[str]:
    """Yields the summary's lines. Raises after them if a sink still lacks the rows."""
    reference = None if reference_file is None else profile.read_reference(reference_file)
    line = site.array.line()
    shots, time_ns, notes = _read_shots(site, line, paths)
    recipe = replace(site.recipe(line.positions_m, min(shot.rate_hz for shot in shots)), pairs="all")
    spreads, remarks = stack_shots(shots, recipe)
    sums = correlate(spreads, recipe)
    picks = pick(phase_weighted(sums, 0), recipe)
    if len(picks) < FEWEST_PICKS:
        raise InputError(
            f"{', '.join(map(str, paths[:3]))}: the dispersion image has no clear ridge. "
            "Check [array] spacing_m and any [picks] mask, or stack more blows."
        )
    quality = assess(sums, recipe)
    middle_m = round((line.positions_m[0] + line.positions_m[-1]) / 2, 3)
    found = Survey(time_ns, middle_m, picks, quality, [_blows(spreads), *notes, *remarks, *quality.notes])

    with Store(state) as store:
        sinks = open_sinks(site, store)
        found = _interpret(found, spreads, site, recipe)
        layers = _layer_rows(found)
        _save(found, layers, site, store)
        undelivered = [sink for sink in sinks if not asyncio.run(sink.drain(DELIVERY_S))]

    yield f"Survey of {iso(time_ns, 'seconds')} at {middle_m:.10g} m: {len(picks)} picks."
    yield from profile.layer_table(layers)
    yield ""
    yield from found.notes
    curve = profile.fundamental(picks.frequency_hz, picks.velocity_m_s, picks.ridge, found.numbered)
    ground = reference or (None if found.posterior is None else found.posterior.best)
    yield from profile.transformed(ground, curve, curve, quality.depth_m)
    if undelivered:
        troubles = "; ".join(sink.trouble or f"{sink.name} is slow" for sink in undelivered).rstrip(".")
        raise RailmonError(f"the results are stored, but not delivered: {troubles}. They wait in the outbox.")


def _read_shots(site: Site, line: Line, paths: Sequence[Path]) -> tuple[list[Shot], int, list[str]]:
    """The shots in the order they were struck, the time of the last, and notes on the files."""
    if not MIN_CHANNELS <= line.channels <= MAX_CHANNELS:
        raise InputError(f"a survey takes {MIN_CHANNELS} to {MAX_CHANNELS} channels, and [array] has {line.channels}.")
    warnings: dict[str, list[str]] = defaultdict(list)  # the files that each applies to
    files = {path.resolve() for path in paths if not path.is_dir()}
    for folder in filter(Path.is_dir, paths):
        files |= {path.resolve() for path in folder.iterdir() if path.is_file()}
    if len(files) > MAX_FILES:
        raise InputError(
            f"that is {len(files)} files, and a survey takes at most {MAX_FILES}. Give one spread's shots."
        )
    timed, errors = [], []
    for path in sorted(files):
        try:
            recording = read_file(path, site.file_options())
            timed.append((recording.start_ns - round(recording.delay_s * 1e9), _shot(path, recording, line, warnings)))
        except InputError as error:
            if not path.exists():
                raise
            errors.append(error)
    if not timed:
        raise errors[0] if errors else InputError(f"{paths[0]} holds no files.")
    notes = [f"{some(names)}: {warning}" for warning, names in warnings.items()]
    notes += [f"Skipped: {error}" for error in errors]
    timed.sort(key=lambda pair: pair[0])
    return [shot for _, shot in timed], timed[-1][0], notes


def _shot(path: Path, recording: Recording, line: Line, warnings: dict[str, list[str]]) -> Shot:
    try:
        channels = assign_channels(line, recording.channels)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    blocks = [block for block in recording.blocks if block.rate_hz == recording.blocks[0].rate_hz]
    rate_hz, start_ns = blocks[0].rate_hz, blocks[0].start_ns
    length = round((max(block.end_ns for block in blocks) - start_ns) * rate_hz / 1e9)
    if length * line.channels > MAX_SAMPLES:
        raise InputError(f"{path} lasts {length / rate_hz:.0f} s, too long for one shot. Cut it around the blow.")
    samples = np.full((line.channels, length + 1), np.nan, np.float32)
    for block in blocks:
        first = round((block.start_ns - start_ns) * rate_hz / 1e9)
        for name, trace in zip(block.channels, block.samples, strict=True):
            if (row := channels.row(name)) is not None:
                samples[row, first : first + trace.size] = trace
    for warning in recording.warnings:
        warnings[warning].append(path.name)

    # The headers have an axis of their own, which may be shifted or run the other way.
    source_m = None
    pairs = [
        (recording.positions_m[name], place_m - line.positions_m[0])
        for name, place_m in zip(channels.ids, line.positions_m, strict=True)
        if name is not None and name in recording.positions_m
    ]
    if len({header_m for header_m, _ in pairs}) > 1:
        scale, shift_m = np.polyfit(np.array(pairs)[:, 0], np.array(pairs)[:, 1], 1)
        if abs(abs(scale) - 1) > 0.02:
            warning = (
                f"The headers put the channels {line.spacing_m / abs(scale):.3g} m apart. [array] says "
                f"{line.spacing_m:g} m, and was used: if it is wrong, so is every velocity."
            )
            warnings[warning].append(path.name)
        if recording.source_m is not None:
            source_m = round(float(scale * recording.source_m + shift_m), 4)
    return Shot(path.name, samples[:, :length], rate_hz, recording.delay_s, source_m)


def _blows(spreads: Sequence[Spread]) -> str:
    left, right = (sum(spread.blows for spread in spreads if spread.side == side) for side in ("left", "right"))
    return f"{left} record(s) with the source on the left (forward) and {right} on the right (reverse) were stacked."


def _interpret(found: Survey, spreads: Sequence[Spread], site: Site, recipe: Recipe) -> Survey:
    quality = found.quality
    if not site.layers:
        advice = advise(quality, quality.depth_m)
        hint = "The site file has no [[layer]] tables, so there are picks and no layers."
        return replace(found, notes=[*found.notes, hint, advice.sentence()])

    posterior = invert_gather([spread.gather for spread in spreads], recipe, site.bounds(), site.baseline.seed)
    numbered = number_modes(posterior, found.picks)
    resolved = resolved_layers(posterior, recipe)
    predicted = modes(posterior.best, found.picks.frequency_hz, max(1, int(numbered.max()) + 1))
    posterior = replace(posterior, notes=(*posterior.notes, *doubts(found.picks, numbered, predicted)))

    def resolved_by(channels: int, spacing_m: float) -> np.ndarray:
        array = site.array.model_copy(update={"spacing_m": spacing_m})
        places_m = tuple(spacing_m * index for index in range(channels))
        return resolved_layers(posterior, site.model_copy(update={"array": array}).recipe(places_m, recipe.rate_hz))

    depth_m = float(posterior.thickness_mean_m.sum()) or quality.depth_m
    advice = advise(quality, depth_m, lambda *array: bool(np.all(resolved_by(*array) >= resolved)))
    notes = [
        *found.notes,
        *posterior.notes,
        *profile.averages(posterior, quality.depth_m),
        _resolving("This array", posterior.names, resolved),
        advice.sentence(),
        _resolving("That array", posterior.names, resolved_by(advice.channels, advice.spacing_m)),
    ]
    return replace(found, notes=notes, posterior=posterior, numbered=numbered, resolved=resolved)


def _resolving(array: str, names: Sequence[str], resolved: np.ndarray) -> str:
    seen, hidden = (", ".join(n for n, flag in zip(names, resolved, strict=True) if flag == want) for want in (1, 0))
    if not seen:
        return f"{array} will resolve no single layer, and give only the overall change, dv/v."
    return f"{array} will resolve {seen}" + (f", and not {hidden}." if hidden else ".")


def _layer_rows(found: Survey) -> list[Row]:
    if found.posterior is None or found.resolved is None:
        return []
    unknown = np.full(found.resolved.size, np.nan)
    none = Baseline(0, found.position_m, found.time_ns, None, "", None, False)
    made = rows.layers(found.time_ns, none, found.posterior, LayerChanges(unknown, unknown, found.resolved))
    return [row | {"baseline": None} for row in made]


def _save(found: Survey, layers: list[Row], site: Site, store: Store) -> None:
    """In place of an earlier run on the same shots. Baselines, stacks and alerts are not touched."""
    if has_passage(store, found.position_m, found.time_ns):
        raise InputError(f"{store.state} has a passage at the very time of this survey. Give another --state folder.")
    with store.transaction():
        store.use_settings(site, current=store.meta("shape") is None)
        for table in ("picks", "layers"):
            store.delete_rows(table, found.position_m, found.time_ns)
        store.add("picks", rows.picks(found.time_ns, found.position_m, Findings(found.picks, found.numbered)))
        store.add("layers", layers)
        if found.time_ns >= store.meta("survey", {}).get("time", found.time_ns):
            summary = {"time": found.time_ns, "position_m": found.position_m, "depth_m": found.quality.depth_m}
            ground = None if found.posterior is None else found.posterior.best.table.tolist()
            store.set_meta("survey", summary | {"notes": found.notes, "ground": ground})
