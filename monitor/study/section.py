"""Results against time, distance along the line and layer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.store import Reader
from monitor.store.latest import last_rows, time_range
from monitor.store.tables import Row
from processing.errors import InputError

LINE_VALUES = ("dvv_percent", "sigma_percent", "coherence", "corrected_percent")
LAYER_VALUES = (
    *("vs_m_s", "vs_sigma_m_s", "shear_modulus_mpa", "shear_modulus_sigma_mpa", "change_percent"),
    *("change_sigma_percent", "corrected_percent", "resolved", "significant", "top_m", "thickness_m"),
)
STEPS_S = (1, 60, 600, 3600, 6 * 3600, 86_400, 7 * 86_400, 30 * 86_400, 365 * 86_400)
USUAL_STEPS, USUAL_CELLS, MAX_CELLS = 10_000, 100_000, 500_000


@dataclass(frozen=True, eq=False)
class Section:
    """Columns of `dvv` as (time, position), and of `layers` as (time, position, layer). NaN is unknown.

    Each cell is the position's last result in one step of time. `times` is the newest of each step's results.
    """

    times: np.ndarray
    positions_m: np.ndarray
    layer_names: tuple[str, ...]
    dvv: dict[str, np.ndarray]
    layers: dict[str, np.ndarray]

    def at_depths(self, column: str, depths_m: np.ndarray) -> np.ndarray:
        """A column of `layers` as (time, position, depth)."""
        values = self.layers[column]
        found = np.full((*values.shape[:2], len(depths_m)), np.nan, np.float32)
        for index in range(len(self.layer_names)):
            below = depths_m >= self.layers["top_m"][..., index, None]
            np.copyto(found, values[..., index, None], where=below, casting="same_kind")
        return found


def section(
    reader: Reader, positions_m: Sequence[float], start_ns: int | None, end_ns: int | None, step_s: float | None = None
) -> Section:
    """With no `step_s`, the finest round step that keeps the section small. Steps with no result are left out."""
    ends = [end for table in ("dvv", "layers") for end in time_range(reader, table) or ()]
    if not ends:
        raise InputError(
            f"{reader.state} holds no dv/v or layer results yet. They start once the baseline is complete."
        )
    start_ns = min(ends) if start_ns is None else max(start_ns, min(ends))
    end_ns = max(ends) + 1 if end_ns is None else min(end_ns, max(ends) + 1)
    span_s = (end_ns - start_ns) / 1e9
    if step_s is None:
        most = min(USUAL_STEPS, USUAL_CELLS / len(positions_m))
        step_s = next((step for step in STEPS_S if span_s / step <= most), STEPS_S[-1])
    if not 1 <= step_s < 1e9:
        raise InputError("A section's step must be between a second and 30 years.")
    if span_s / step_s * len(positions_m) > MAX_CELLS:
        raise InputError(f"That section would be over {MAX_CELLS} cells. Take a longer step or a shorter time range.")
    step_ns = round(step_s * 1e9)
    firsts = range(start_ns - start_ns % step_ns, end_ns, step_ns)
    names = [layer.name for layer in reader.site().layers]
    shape = (len(firsts), len(positions_m))
    times = np.full(len(firsts), np.iinfo(np.int64).min)
    dvv = {name: np.full(shape, np.nan) for name in LINE_VALUES}
    layers = {name: np.full((*shape, len(names)), np.nan) for name in LAYER_VALUES}
    for step, first in enumerate(firsts):
        for place, at in enumerate(positions_m):
            within = (at, max(first, start_ns), min(first + step_ns, end_ns))
            for row in last_rows(reader, "dvv", *within):
                _put(dvv, (step, place), row)
                times[step] = max(times[step], row["time"])
            for row in last_rows(reader, "layers", *within):
                if row["layer"] in names:
                    _put(layers, (step, place, names.index(row["layer"])), row)
                    times[step] = max(times[step], row["time"])
    kept = times >= start_ns
    if not kept.any():
        raise InputError(f"{reader.state} holds no dv/v or layer results in that time range.")
    dvv, layers = ({name: values[kept] for name, values in group.items()} for group in (dvv, layers))
    return Section(times[kept].astype("datetime64[ns]"), np.array(positions_m), tuple(names), dvv, layers)


def _put(columns: dict[str, np.ndarray], cell: tuple[int, ...], row: Row) -> None:
    for name, values in columns.items():
        values[cell] = row[name]  # None becomes NaN
