"""Past changes to try the alert rule on: a state folder's, or a CSV file's."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.common.dates import DateOrder
from drivers.common.tables import Table, read_table
from monitor.alerts.headings import is_change, is_error, is_outside_series, is_place, wavelength_m
from monitor.alerts.outside.files import TIME_NAMES, time_column
from monitor.alerts.outside.recorded import Outside
from monitor.legacy.band_series import bands_history, by_time, stored_histories
from monitor.legacy.results import History, Result
from monitor.site.alerts import SeasonSettings
from monitor.site.outside import SeriesSettings
from monitor.store import Reader
from monitor.store.changes import all_changes
from monitor.store.tables import Row
from processing.errors import InputError

_FEWEST_WAVELENGTHS = 4  # fewer such columns are separate series, and not a curve
_EXPORTED = (("change_percent", "change_sigma_percent"), ("dvv_percent", "sigma_percent"))


def from_store(reader: Reader, outside: Outside) -> Iterator[History]:
    """One position at a time. A hammer survey's rows have no baseline, and are left out."""
    site = reader.site().site.name
    for at in reader.positions():
        found: dict[tuple[int, str | None], list[Result]] = defaultdict(list)
        for baseline, layer, time_ns, percent, sigma, resolved, held in all_changes(reader, at):
            found[baseline, layer].append(Result(time_ns, percent, sigma, resolved, outside.at(time_ns), held))
        several = len({baseline for baseline, _ in found}) > 1
        for (baseline, layer), results in found.items():
            name = f"{layer or 'dv/v'} at {at:.1f} m" + (f", baseline {baseline}" if several else "")
            yield History(name, f"{site} at {at:.1f} m", layer, results)
        for stored in reader.baselines(at):
            label = f" at {at:.1f} m" + (f", baseline {stored.id}" if several else "")
            yield from stored_histories(reader, stored, f"{site} at {at:.1f} m", label, outside.at)


class Sheet:
    """A CSV file: `railmon export`'s dvv, bands or layers, or a column of times and columns of velocities or changes.

    Columns that are named after wavelengths are the bands of one dispersion curve. A column such as `point` keeps the
    rows of several places apart.
    """

    def __init__(self, path: Path, date_order: DateOrder | None = None) -> None:
        self._path = path
        self._date_order = date_order
        self._table, times, self._taken = time_column(read_table(path, TIME_NAMES))
        self._times_ns = self._table.times_ns(times, date_order).tolist()

    def seasons(self, columns: Sequence[str]) -> SeasonSettings | None:
        """With these columns as outside series; by default, those named after water, temperature or rain."""
        header = self._table.header
        names = [header[self._table.column(name)] for name in columns]
        names = names or [name for name in header if is_outside_series(name)]
        series = [
            SeriesSettings(name=name[:100], path=self._path, column=name, date_order=self._date_order)
            for name in dict.fromkeys(names)
        ]
        return SeasonSettings(series=tuple(series)) if series else None

    def histories(
        self, columns: Sequence[str], seasons: SeasonSettings | None, baseline_rows: int, sigma_percent: float
    ) -> list[History]:
        """The series to watch: the named `columns`, or by default an export's changes or every other column.

        A column of velocities is compared with the mean of its first `baseline_rows`. `sigma_percent` is the error of
        any value that comes without one.
        """
        table, outside, times_ns = self._table, Outside(seasons), self._times_ns
        order = sorted(range(len(table.rows)), key=times_ns.__getitem__)
        exported = next((pair for pair in _EXPORTED if all(table.find(name) is not None for name in pair)), None)
        resolved = [not exported or cell.lower() not in ("false", "0") for cell in _texts(table, "resolved")]

        held = [bool(exported and cell) for cell in _texts(table, "held")]
        if not columns and any(table.find(name) is not None for name in ("along_m", "suspect")):
            raise InputError(f"{self._path} holds only part of what its alerts go by. Give the state folder instead.")

        def results(rows: Sequence[int], percent: np.ndarray, sigma: np.ndarray) -> list[Result]:
            return [
                Result(times_ns[i], float(percent[i]), float(sigma[i]), resolved[i], outside.at(times_ns[i]), held[i])
                for i in rows
            ]

        if exported and not columns and table.find("wavelength_m") is not None:
            return self._exported_bands(order, outside)
        if exported and not columns:
            percent, sigma = (table.numbers(table.column(name)) for name in exported)
            return [
                History(f"{layer or 'dv/v'}{at}{baseline}", self._path.stem + at, layer, results(rows, percent, sigma))
                for at, layer, baseline, rows in _exported_series(table, order)
            ]

        sigma = np.full(len(order), sigma_percent)
        series = list(_exported_series(table, order)) if exported else _places(table, order)
        chosen = [table.column(name) for name in columns] or self._value_columns(seasons)
        curve = {column: length_m for column in chosen if (length_m := wavelength_m(table.header[column]))}
        found = []
        if len(curve) >= _FEWEST_WAVELENGTHS and len(set(curve.values())) == len(curve):
            chosen = [column for column in chosen if column not in curve]
            for at, _, _, rows in series:
                by_band = {length_m: _changes(table, column, rows, baseline_rows) for column, length_m in curve.items()}
                mean = np.ma.masked_invalid(list(by_band.values())).mean(axis=0).filled(np.nan)
                overall = History(f"dv/v{at}", self._path.stem + at, None, results(rows, mean, sigma))
                windows = [_curve_rows(times_ns[row], row, by_band, sigma_percent) for row in rows]
                found += [overall, bands_history(f"bands{at}", overall.where, windows, outside.at, overall)]
        for column in chosen:
            heading = table.header[column] or f"column {column + 1}"
            for at, layer, baseline, rows in series:
                name = heading + (f" of {layer}" if layer else "") + at + baseline
                percent = _changes(table, column, rows, baseline_rows)
                found.append(History(name, heading + at, layer, results(rows, percent, sigma)))
        return found

    def _exported_bands(self, order: Sequence[int], outside: Outside) -> list[History]:
        table = self._table
        names = ("wavelength_m", "dvv_percent", "sigma_percent", "shared_sigma_percent")
        columns = {name: table.numbers(table.column(name)) for name in names if table.find(name) is not None}
        found = []
        for at, _, baseline, rows in _exported_series(table, order):
            bands = ({"time": self._times_ns[i]} | {name: cells[i] for name, cells in columns.items()} for i in rows)
            found.append(bands_history(f"bands{at}{baseline}", self._path.stem + at, by_time(bands), outside.at, None))
        return found

    def _value_columns(self, seasons: SeasonSettings | None) -> list[int]:
        table = self._table
        taken = self._taken | {table.find(s.column or s.name) for s in (seasons.series if seasons else ())}
        found = [
            column
            for column, name in enumerate(table.header)
            if column not in taken
            and not (is_outside_series(name) or is_error(name) or is_place(name))
            and any(re.match(r"[-+−.,]*\d", cell) for cell in table.texts(column))
        ]
        if not found:
            raise InputError(f"{self._path} has no column of velocities or changes. Name one with --column.")
        return found


class _Series(NamedTuple):
    """Rows that one watch would have seen. `at` and `baseline` are ready to join a name, or empty."""

    at: str
    layer: str | None
    baseline: str
    rows: list[int]


def _exported_series(table: Table, order: Sequence[int]) -> Iterator[_Series]:
    """An export's rows by position, layer and baseline, as the store keeps them apart.

    A hammer survey's rows, which have no baseline, are left out.
    """
    positions, layers, baselines = (_texts(table, name) for name in ("position_m", "layer", "baseline"))
    numbered = any(baselines)
    rows: dict[tuple[str, str, str], list[int]] = defaultdict(list)
    baselines_at = defaultdict(set)
    for row in order:
        if baselines[row] or not numbered:
            rows[positions[row], layers[row], baselines[row]].append(row)
            baselines_at[positions[row]].add(baselines[row])
    for (at, layer, baseline), members in rows.items():
        which = f", baseline {baseline}" if len(baselines_at[at]) > 1 else ""
        yield _Series(f" at {at} m" if at else "", layer or None, which, members)


def _places(table: Table, order: Sequence[int]) -> list[_Series]:
    """The rows of each place, if a column names places."""
    column = next((column for column, name in enumerate(table.header) if is_place(name)), None)
    if column is None:
        return [_Series("", None, "", list(order))]
    rows, places = defaultdict(list), table.texts(column)
    for row in order:
        rows[places[row]].append(row)
    return [_Series(f" at {table.header[column]} {place}", None, "", members) for place, members in rows.items()]


def _curve_rows(time_ns: int, row: int, by_band: Mapping[float, np.ndarray], sigma_percent: float) -> list[Row]:
    """One row of a sheet of curves as rows of `bands`, from the longest wave to the shortest."""
    common = {"time": time_ns, "sigma_percent": sigma_percent}
    return [common | {"wavelength_m": m, "dvv_percent": by_band[m][row]} for m in sorted(by_band, reverse=True)]


def _texts(table: Table, name: str) -> list[str]:
    column = table.find(name)
    return [""] * len(table.rows) if column is None else table.texts(column)


def _changes(table: Table, column: int, order: Sequence[int], baseline_rows: int) -> np.ndarray:
    """A column of velocities is compared with the mean of its first rows."""
    values = table.numbers(column)
    if is_change(table.header[column]):
        return values
    if (wrong := np.flatnonzero(values <= 0)).size:
        raise table.error(
            int(wrong[0]),
            column,
            "is not a velocity. Put 'percent' in the name of a column of changes, or use --column",
        )
    first = [values[row] for row in order if math.isfinite(values[row])][:baseline_rows]
    return 100 * (values / np.mean(first) - 1) if first else values
