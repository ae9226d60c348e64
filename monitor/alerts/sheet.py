"""A CSV file of past results to try the detector on: one of railmon's exports, or a series as others publish it."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from drivers.common.dates import DateOrder
from drivers.common.tables import read_table
from monitor.alerts import headings as named
from monitor.alerts.observations import wave_groups
from monitor.alerts.outside.files import TIME_NAMES, time_column
from monitor.alerts.rehearsal import PastResults
from monitor.alerts.sentences import Narrator
from monitor.site.alerts import SeasonSettings
from monitor.site.outside import SeriesSettings
from processing.detector.terms import Observation, Sight
from processing.durations import DAY_NS
from processing.errors import InputError

log = logging.getLogger(__name__)

_FEWEST_WAVELENGTHS = 4  # fewer such columns are separate series, and not a curve
_USUAL_M_S = 200.0  # of surface waves on an embankment, which gives a frequency to a band that has only a wavelength
_EXPORTED = (("change_percent", "change_sigma_percent"), ("dvv_percent", "sigma_percent"))
_LIKE_A_FRACTION = 0.05  # a series of changes that never strays further from its start may not be in percent
# A mean of a table's first rows may already hold a drop. So it is taken to be as unsure as a state of a month before.
_ZERO_AGE_NS = 30 * DAY_NS


class ResultSheet:
    """`railmon export`'s dvv, bands or layers, or a column of times and columns of velocities or changes.

    Columns that are named after wavelengths are the bands of one dispersion curve. A column such as `point` keeps the
    rows of several places apart.
    """

    def __init__(self, path: Path, date_order: DateOrder | None = None) -> None:
        self._path, self._date_order = path, date_order
        self._table, times, self._taken = time_column(read_table(path, TIME_NAMES))
        self._times_ns = self._table.times_ns(times, date_order).tolist()
        table = self._table
        self._exported = next((pair for pair in _EXPORTED if all(table.find(name) is not None for name in pair)), None)

    def seasons(self, columns: Sequence[str]) -> SeasonSettings | None:
        """With these columns as outside series; by default, those named after water, temperature or rain."""
        header = self._table.header
        names = [header[self._table.column(name)] for name in columns]
        names = names or [name for name in header if named.is_outside_series(name)]
        series = [
            SeriesSettings(name=name[:100], path=self._path, column=name, date_order=self._date_order)
            for name in dict.fromkeys(names)
        ]
        return SeasonSettings(series=tuple(series)) if series else None

    def series(
        self,
        columns: Sequence[str] = (),
        seasons: SeasonSettings | None = None,
        baseline_rows: int = 16,
        sigma_percent: float = 0.0,
        fractions: bool = False,
    ) -> list[PastResults]:
        """The series to watch: the named `columns`, or by default an export's changes or every other column.

        Args:
            baseline_rows: A column's first rows, whose mean is its baseline. An export keeps its own.
            sigma_percent: The error of any value that comes without one.
            fractions: Whether changes are fractions, and not percentages.
        """
        table = self._table
        if not columns and any(table.find(name) is not None for name in ("along_m", "suspect")):
            raise InputError(f"{self._path} holds only part of what its alerts go by. Give the state folder instead.")
        if self._exported and not columns:
            return list(self._exports(*self._exported))
        chosen = [table.column(name) for name in columns] or self._value_columns(seasons)
        curve = {column: length_m for column in chosen if (length_m := named.wavelength_m(table.header[column]))}
        groups = [(table.header[column] or f"column {column + 1}", [column]) for column in chosen]
        if len(curve) >= _FEWEST_WAVELENGTHS and len(set(curve.values())) == len(curve):
            groups = [("bands", sorted(curve, key=curve.__getitem__, reverse=True))] + [
                group for group in groups if group[1][0] not in curve
            ]
        found = []
        for heading, members in groups:
            for at, layer, baseline, rows in self._places():
                read = [self._changes(column, rows, baseline_rows, len(chosen) == 1, fractions) for column in members]
                percent, sigma = np.array(read).transpose(1, 2, 0)
                lengths_m = np.array([curve[column] for column in members] if len(members) > 1 else [1.0])
                times_ns, name = [self._times_ns[row] for row in rows], heading + f" of {layer}" * bool(layer)
                sigma = np.where(np.isnan(sigma), sigma_percent, sigma)
                where = (self._path.stem if len(members) > 1 else heading) + at
                values = times_ns, percent, sigma, np.zeros(len(rows))
                found.append(
                    _past(
                        name + at + baseline, Narrator(where), _USUAL_M_S / lengths_m, lengths_m, *values, _ZERO_AGE_NS
                    )
                )
        return found

    def _exports(self, value: str, error: str) -> Iterator[PastResults]:
        """Each is against its own baseline, which ended with its first row."""
        percent, sigma, shared, hz, lengths_m = map(
            self._numbers, (value, error, "shared_sigma_percent", "frequency_hz", "wavelength_m")
        )
        percent[[cell.lower() in ("false", "0") for cell in self._texts("resolved")]] = np.nan
        banded = self._table.find("wavelength_m") is not None
        hz = np.where(np.isnan(hz), _USUAL_M_S / lengths_m, hz) if banded else np.ones(percent.size)
        for at, layer, baseline, rows in self._places():
            bands, first = np.unique(hz[rows], return_index=True)
            windows = [list(members) for _, members in groupby(rows, self._times_ns.__getitem__)]
            values = np.full((2, len(windows), bands.size), np.nan)
            for index, members in enumerate(windows):
                values[:, index, np.searchsorted(bands, hz[members])] = percent[members], sigma[members]
            firsts = [members[0] for members in windows]
            narrator = Narrator(self._path.stem + at, what=f"the {layer}") if layer else Narrator(self._path.stem + at)
            name = ("bands" if banded else layer or "dv/v") + at + baseline
            results = [self._times_ns[row] for row in firsts], values[0], values[1], np.nan_to_num(shared[firsts])
            yield _past(name, narrator, bands, lengths_m[rows][first], *results, 0)

    def _places(self) -> Iterator[tuple[str, str, str, list[int]]]:
        """The rows of each place, layer and baseline, oldest first, after those three as they would join a name.

        A hammer survey's rows, which have no baseline, are left out of an export.
        """
        header, blank = self._table.header, [""] * len(self._times_ns)
        place = next((name for name in header if named.is_place(name)), None)
        places = self._texts(place) if place else blank
        layers, baselines = (self._texts(name) if self._exported else blank for name in ("layer", "baseline"))
        rows: dict[tuple[str, str, str], list[int]] = defaultdict(list)
        numbered = any(baselines)
        for row in sorted(range(len(blank)), key=self._times_ns.__getitem__):
            if baselines[row] or not numbered:
                rows[places[row], layers[row], baselines[row]].append(row)
        for (at, layer, baseline), members in rows.items():
            several = any(other[0] == at and other[2] != baseline for other in rows)
            label = "" if place is None else f" at {at} m" if self._exported else f" at {place} {at}"
            yield label, layer, f", baseline {baseline}" * several, members

    def _value_columns(self, seasons: SeasonSettings | None) -> list[int]:
        table = self._table
        taken = self._taken | {table.find(s.column or s.name) for s in (seasons.series if seasons else ())}
        others = (named.is_outside_series, named.is_error, named.is_quality, named.is_place)
        found = [
            column
            for column, name in enumerate(table.header)
            if column not in taken and name and not any(test(name) for test in others)
            if any(re.match(r"[-+−.,]*\d", cell) for cell in table.texts(column))
        ]
        if not found:
            raise InputError(f"{self._path} has no column of velocities or changes. Name one with --column.")
        return found

    def _changes(
        self, column: int, rows: list[int], baseline_rows: int, alone: bool, fractions: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """These rows' change against the first of them, in percent, and its error or NaN."""
        table, name = self._table, self._table.header[column]
        errors = [heading for heading in table.header if named.is_error(heading)]
        error = named.error_of(name, errors) or (errors[0] if alone and len(errors) == 1 else None)
        values, sigma = table.numbers(column), np.abs(self._numbers(error)[rows])
        if named.is_change(name):
            scale = 100 if fractions else 1
            values, sigma = 100 + scale * values, scale * sigma
        if (wrong := np.flatnonzero(values <= 0)).size:
            advice = "is not a velocity. Put 'percent' in the name of a column of changes, or use --column"
            raise table.error(int(wrong[0]), column, "is a drop of 100 % or more" if named.is_change(name) else advice)
        first = values[rows][np.isfinite(values[rows])][:baseline_rows]
        zero = 100.0 if (self._exported and named.is_change(name)) or not first.size else first.mean()
        percent = 100 * (values[rows] / zero - 1)
        if named.is_change(name) and not fractions and 0 < np.nanmax(np.abs(percent), initial=0) < _LIKE_A_FRACTION:
            log.warning(
                "%s is read as percent, and never moves by %g. For fractions, give --fractions.", name, _LIKE_A_FRACTION
            )
        return percent, sigma if error and named.is_change(error) and not named.is_change(name) else 100 * sigma / zero

    def _numbers(self, name: str | None) -> np.ndarray:
        column = None if name is None else self._table.find(name)
        return np.full(len(self._times_ns), np.nan) if column is None else self._table.numbers(column).copy()

    def _texts(self, name: str) -> list[str]:
        column = self._table.find(name)
        return [""] * len(self._times_ns) if column is None else self._table.texts(column)


def _past(
    name: str,
    narrator: Narrator,
    frequency_hz: np.ndarray,
    lengths_m: np.ndarray,
    times_ns: Sequence[int],
    percent: np.ndarray,
    sigma: np.ndarray,
    shared: np.ndarray,
    zero_age_ns: int,
) -> PastResults:
    """`percent` and `sigma` are (time, band)."""
    sight, overall = Sight(frequency_hz), np.ma.masked_invalid(percent).mean(axis=1).filled(np.nan)
    results = [
        Observation(*values) for values in zip(times_ns, overall, percent, np.nan_to_num(sigma), shared, strict=True)
    ]
    narrator = Narrator(narrator.where, wavelengths_m=wave_groups(sight, lengths_m), what=narrator.what)
    return PastResults(name, sight, narrator, times_ns[0] - zero_age_ns, results)
