"""Velocity against depth, in words and tables: the limits, time-averaged Vs and the wavelength-depth transform."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from drivers.common.tables import read_table
from monitor.alerts.detectable import drop_caught
from monitor.store import Reader
from monitor.store.places import nearest, positions
from monitor.store.surveys import last_survey
from monitor.store.tables import Row
from monitor.times import iso
from processing.dispersion.air import find_air, ground_gather
from processing.dispersion.picks import pick
from processing.dispersion.quality import assess, time_averaged_vs
from processing.errors import InputError
from processing.ground.inversion.invert import number_modes
from processing.ground.model import Ground, Posterior
from processing.recipe import Recipe
from processing.stack import Sums, merge
from processing.survey.transform import Curve, measured_curve, relate, transform

DEPTHS_M = (1, 2, 3, 5, 10, 20, 30)
STEPS_M = (0.1, 0.25, 0.5, 1, 2, 5, 10, 20)
MAX_LAYERS = 200
DENSITY_KG_M3 = 2000.0  # only contrasts of density move a curve


def describe(
    state: Path,
    position_m: float | None = None,
    depths_m: Sequence[float] = (),
    reference_file: Path | None = None,
    reference_m: float | None = None,
) -> Iterator[str]:
    """The lines of `railmon profile`. The reference is at `reference_m`, or else at the position itself."""
    reference = None if reference_file is None else read_reference(reference_file)
    with Reader(state) as reader:
        at = nearest(reader.positions() or positions(reader), position_m)
        recipe, window = reader.recipe(at), reader.stack(at) if reader.positions() else None
        if recipe is None or window is None:
            yield from _survey(reader, at, depths_m, reference)
            return
        stack, posterior = _baseline(reader, at, window)
        quality = assess(stack, recipe)
        yield f"Position {at:.10g} m."
        yield from quality.notes
        if math.isnan(quality.depth_m):
            return
        if posterior is None:
            yield "There is no inverted baseline here yet, so no time-averaged Vs from one."
        else:
            yield from posterior.notes
            yield from averages(posterior, quality.depth_m, depths_m)
        curve = _curve(window, recipe, posterior)
        if reference_m is not None:
            there = nearest(reader.positions(), reference_m)
            if (window := reader.stack(there)) is None:
                raise InputError(f"no train has been stacked at {there:.10g} m yet. Choose another reference.")
            stack, posterior = _baseline(reader, there, window)
            recipe = reader.recipe(there) or recipe
        ground = reference or (None if posterior is None else posterior.best)
        yield from transformed(ground, _curve(stack, recipe, posterior), curve, quality.depth_m)


def read_reference(path: Path) -> Ground:
    """One row for each layer, from the surface down. Vp is NaN where the file has none."""
    table = read_table(path, known=["thickness_m", "vs_m_s", "vp_m_s", "density_kg_m3", "thickness", "vs", "vp"])
    if not 1 <= len(table.rows) <= MAX_LAYERS:
        raise InputError(f"{path} has {len(table.rows)} layers; a reference profile takes 1 to {MAX_LAYERS}.")

    def numbers(column: int | None, low: float, high: float, unit: str, rows: int = len(table.rows)) -> np.ndarray:
        if column is None or (not any(table.texts(column)) and rows == len(table.rows)):
            return np.full(rows, np.nan)
        values = table.numbers(column)[:rows]
        for row in np.flatnonzero(~((values >= low) & (values <= high))):
            raise table.error(int(row), column, f"must be from {low:g} to {high:g} {unit}")
        return values

    vs_m_s = numbers(table.column("vs_m_s", "vs"), 10, 5000, "m/s")
    if np.isnan(vs_m_s).any():
        raise InputError(f"{path} has no values of vs_m_s. Give one for each layer.")
    thickness_m = numbers(table.column("thickness_m", "thickness"), 0.001, 1000, "m", vs_m_s.size - 1)
    vp_m_s = numbers(vp_column := table.find("vp_m_s", "vp"), 15, 10_000, "m/s")
    if vp_column is not None and (slow := vp_m_s < 1.41 * vs_m_s).any():
        raise table.error(int(slow.argmax()), vp_column, "must be at least 1.41 times Vs")
    density = numbers(table.find("density_kg_m3", "density"), 500, 4000, "kg/m3")
    return Ground(np.append(thickness_m, 0), vp_m_s, vs_m_s, np.nan_to_num(density, nan=DENSITY_KG_M3))


def fundamental(
    frequency_hz: np.ndarray, velocity_m_s: np.ndarray, ridge: np.ndarray, mode: np.ndarray | None
) -> Curve:
    """The picks numbered 0. With no numbers, the slowest ridge from the lowest frequency up to its first jump."""
    chosen = ridge == 0 if mode is None else mode == 0
    frequency_hz, velocity_m_s = frequency_hz[chosen], velocity_m_s[chosen]
    if mode is None and (jumps := np.diff(np.log(velocity_m_s)) > 0.04).any():
        frequency_hz, velocity_m_s = frequency_hz[: jumps.argmax() + 1], velocity_m_s[: jumps.argmax() + 1]
    return measured_curve(frequency_hz, velocity_m_s)


def averages(ground: Posterior | Ground, reach_m: float, depths_m: Sequence[float] = ()) -> Iterator[str]:
    """Time-averaged Vs to each depth that the wavelengths reach, and a word on those that they do not."""
    wanted = sorted(set(depths_m or DEPTHS_M))
    parts = []
    for depth_m in (depth_m for depth_m in wanted if depth_m <= reach_m):
        values = time_averaged_vs(ground.thickness_m, ground.vs_m_s, depth_m)
        parts.append(f"to {depth_m:g} m, {values.mean():.0f}" + (f" ± {values.std():.0f}" if values.ndim else ""))
    if parts:
        yield f"Time-averaged Vs in m/s: {'; '.join(parts)}."
    if beyond := [f"Vs{depth_m:g}" for depth_m in (wanted if depths_m else [30]) if depth_m > reach_m]:
        yield f"No {' or '.join(beyond)} is given, as the wavelengths reach only {reach_m:.1f} m."


def transformed(reference: Ground | None, at_reference: Curve, curve: Curve, reach_m: float) -> Iterator[str]:
    """The transform of `curve`. `at_reference` is needed only for a reference without Vp."""
    yield ""
    if reference is None:
        yield "The wavelength-depth transform needs a reference profile: add [[layer]] tables, or give --reference."
        return
    step_m = next((step_m for step_m in STEPS_M if reach_m / step_m <= 12), STEPS_M[-1])
    depth_m = step_m * np.arange(1, max(2, math.ceil(reach_m / step_m)) + 1)
    has_vp = not np.isnan(reference.vp_m_s).any()
    found = transform(relate(reference, depth_m, None if has_vp else at_reference), curve)
    if not found.depth_m.size:
        yield (
            "The wavelength-depth transform gives no profile: it needs depths where the time-averaged Vs rises, "
            "and the fundamental mode was not picked at their wavelengths."
        )
        return
    yield "Wavelength-depth transform (m/s; averages are from the surface, Vs and Vp from the depth before):"
    columns = (found.depth_m, found.average_vs_m_s, found.average_vp_m_s, found.vs_m_s, found.vp_m_s, found.poisson)
    cells = [
        [_figure(value, form) for value, form in zip(row, ("g", ".0f", ".0f", ".0f", ".0f", ".2f"), strict=True)]
        for row in zip(*columns, strict=True)
    ]
    yield from _table(["Depth m", "Average Vs", "Average Vp", "Vs", "Vp", "Poisson"], cells)
    yield "These come from the picks of the fundamental mode, not from the inversion, and are a check on it."
    if has_vp:
        yield "Poisson's ratio is the reference's here, so Vp is only as good as the reference's own."


def layer_table(layers: Sequence[Row]) -> Iterator[str]:
    """Rows of `layers` as lines of a table for a terminal."""

    def both(value: float | None, sigma: float | None, form: str) -> str:
        return "-" if value is None or math.isnan(value) else f"{value:{form}} ± {sigma:{form}}"

    cells = [
        [
            str(row["layer"]),
            both(row["thickness_m"], row["thickness_sigma_m"], ".2f"),
            both(row["vs_m_s"], row["vs_sigma_m_s"], ".0f"),
            both(row["shear_modulus_mpa"], row["shear_modulus_sigma_mpa"], ".0f"),
            "-" if row.get("detectable_percent") is None else drop_caught(row["detectable_percent"]),
        ]
        for row in layers
    ]
    if cells:
        yield ""
        yield from _table(["Layer", "Thickness m", "Vs m/s", "Modulus MPa", "Would catch"], cells)


def _baseline(reader: Reader, at: float, window: Sums) -> tuple[Sums, Posterior | None]:
    """The baseline's stack and model, or the window while there is no complete baseline."""
    baseline = reader.baseline(at)
    if baseline is None or baseline.complete is None:
        return window, None
    return merge(reader.baseline_trains(baseline)), reader.posterior(baseline)


def _curve(sums: Sums, recipe: Recipe, posterior: Posterior | None) -> Curve:
    picks = pick(ground_gather(sums, recipe, find_air(sums, recipe)), recipe)
    numbered = None if posterior is None else number_modes(posterior, picks)
    return fundamental(picks.frequency_hz, picks.velocity_m_s, picks.ridge, numbered)


def _survey(reader: Reader, at: float, depths_m: Sequence[float], reference: Ground | None) -> Iterator[str]:
    survey = reader.meta("survey", {})
    if survey.get("position_m") != at:
        raise InputError(f"{reader.state} has no stacked train at {at:.10g} m yet, and the last survey was not there.")
    picks, layers = (list(reader.rows(name, survey["time"], survey["time"] + 1, at)) for name in ("picks", "layers"))
    ground = None if survey["ground"] is None else Ground.from_table(np.array(survey["ground"]))
    yield f"Survey of {iso(survey['time'], 'seconds')} at {at:.10g} m."
    yield from layer_table(layers)
    yield ""
    if ground is None or not depths_m:
        yield from survey["notes"]
    elif (kept := last_survey(reader, at, survey["time"])) is None or kept.posterior is None:
        yield from survey["notes"]
        yield "This survey was stored without the errors that other depths need. Run `railmon shot` on it again."
    else:
        at_usual_depths = list(averages(kept.posterior, survey["depth_m"]))
        yield from (note for note in survey["notes"] if note not in at_usual_depths)
        yield from averages(kept.posterior, survey["depth_m"], depths_m)
    hz, velocity, ridge, mode = (
        np.array([row[name] for row in picks], float) for name in ("frequency_hz", "velocity_m_s", "ridge", "mode")
    )
    curve = fundamental(hz, velocity, ridge, None if ground is None else mode)
    yield from transformed(reference or ground, curve, curve, survey["depth_m"])


def _figure(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _table(header: list[str], cells: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    for first, *rest in (header, *cells):
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
