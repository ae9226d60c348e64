"""The evidence as one ZIP archive, from which anyone can work out the picks and the report again.

`evidence.json` has the facts and the recipes, and each array is a NumPy `.npy` file. The trains are kept as their
correlations, which are a tenth the size of their samples and are all that a replay of files leaves behind.
"""

from __future__ import annotations

import io
import zipfile
import zlib
from dataclasses import dataclass, fields
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import TypeAdapter

from monitor.jobs.commission.evidence import Evidence, Facts
from monitor.jobs.commission.hammer import Witness
from monitor.study.output import replacing
from processing.dispersion.air import Air
from processing.dispersion.picks import Picks
from processing.errors import InputError
from processing.recipe import Recipe
from processing.stack import Sums

_MANIFEST = "evidence.json"
_MOST_BYTES = 1 << 30  # unpacked
_SAME_VELOCITY = 1e-4  # relative; the store keeps six digits, and single precision differs between processors


@dataclass(frozen=True)
class _Manifest:
    format: Literal[1]
    railmon: str
    facts: Facts
    recipe: Recipe
    trains: list[int]
    survey: Recipe | None
    independent: bool
    surveyed_ns: int | None = None


def write_bundle(evidence: Evidence, report: str, out: Path) -> None:
    """Write the archive, with the report's HTML for those who only want to read."""
    survey, times = evidence.survey, list(evidence.trains)
    arrays: dict[str, np.ndarray] = {}
    for number, sums in enumerate(evidence.trains.values()):
        arrays |= _arrays_of(f"trains/{number}", sums)
    if evidence.pool is not None:
        arrays |= _arrays_of("pool", evidence.pool)
    if (air := evidence.air) is not None:
        arrays |= {"air/speed_m_s": np.asarray(air.speed_m_s), "air/hz": air.hz, "air/heard": air.heard}
    if survey is not None:
        arrays |= _arrays_of("survey", survey.sums) | {"survey/along_line": survey.neighbours}
        arrays |= {f"survey/picks/{field.name}": getattr(survey.picks, field.name) for field in fields(Picks)}
    own = (None, False, None) if survey is None else (survey.recipe, survey.independent, survey.time_ns)
    manifest = _Manifest(1, version("railmon"), evidence.facts, evidence.recipe, times, *own)
    with replacing(out) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, TypeAdapter(_Manifest).dump_json(manifest, indent=1))
        archive.writestr("report.html", report)
        for name, array in arrays.items():
            np.save(content := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(f"{name}.npy", content.getvalue())


def read_bundle(path: Path) -> Evidence:
    """Raises InputError if the file is no bundle, or is damaged. Nothing in it is run or written to the disk."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise InputError(f"{path} unpacks to over 1 GiB, which is too large for a bundle.")
            manifest = TypeAdapter(_Manifest).validate_json(archive.read(_MANIFEST))
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
                if name.endswith(".npy") and not name.startswith("__MACOSX/")
            }
        return _evidence(manifest, arrays)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is not a whole bundle that this railmon can read. Ask for it again, as `railmon commission "
            "--bundle` wrote it."
        ) from error


def compare_picks(evidence: Evidence) -> tuple[bool, str]:
    """Whether the sums give the picks that the site stored, and a sentence that says so."""
    stored, picks = np.array(evidence.facts.stored_picks).reshape(-1, 2), evidence.picks
    again = np.empty((0, 2)) if picks is None else np.column_stack([picks.frequency_hz, picks.velocity_m_s])
    if again.shape == stored.shape and np.allclose(again, stored, rtol=_SAME_VELOCITY, atol=0):
        return True, f"The bundle replays to the same {len(stored)} picks that the site stored."
    return False, f"The bundle replays to {len(again)} picks that are not the {len(stored)} which the site stored."


def _arrays_of(name: str, sums: Sums) -> dict[str, np.ndarray]:
    values = {field.name: getattr(sums, field.name) for field in fields(Sums)}
    return {f"{name}/{key}": np.asarray(value) for key, value in values.items() if value is not None}


def _sums(name: str, arrays: dict[str, np.ndarray], recipe: Recipe) -> Sums:
    traces, phasors, counts = (arrays[f"{name}/{key}"] for key in ("traces", "phasors", "counts"))
    if traces.shape != phasors.shape or not traces.shape[:-1] == counts.shape == (2, recipe.offsets):
        raise ValueError(f"the arrays of {name} do not fit its recipe")
    spacing_m, rate_hz, lag_s = (arrays[f"{name}/{key}"].item() for key in ("spacing_m", "rate_hz", "first_lag_s"))
    return Sums(traces, phasors, counts, spacing_m, rate_hz, lag_s, neighbours=arrays.get(f"{name}/neighbours"))


def _evidence(manifest: _Manifest, arrays: dict[str, np.ndarray]) -> Evidence:
    recipe, survey = manifest.recipe, None
    trains = {time_ns: _sums(f"trains/{number}", arrays, recipe) for number, time_ns in enumerate(manifest.trains)}
    if not set(manifest.facts.window) <= set(trains):
        raise ValueError("a train of the window is missing")
    if manifest.survey is not None:
        picks = Picks(*(arrays[f"survey/picks/{field.name}"] for field in fields(Picks)))
        sums = _sums("survey", arrays, manifest.survey)
        along_line = arrays["survey/along_line"]
        survey = Witness(manifest.survey, sums, picks, along_line, manifest.independent, manifest.surveyed_ns)
    pool = _sums("pool", arrays, recipe) if "pool/traces" in arrays else None
    air = None
    if "air/heard" in arrays:
        air = Air(arrays["air/speed_m_s"].item(), arrays["air/hz"], arrays["air/heard"], recipe)
    return Evidence(manifest.facts, recipe, trains, pool, survey, air)
