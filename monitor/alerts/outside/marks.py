"""What loggers, services and spreadsheets write in place of a reading."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from drivers.common.tables import Table
from monitor.site.outside import NO_READING, SeriesSettings

_WORDS = re.compile(
    r"[-+]?inf(inity)?|-{3,}|\*+|/+|\+{2,}|m|mq|missing|k\.? ?a\.?|err(or)?|over(flow|range)?|under(flow|range)"
    r"|#[^\d\s]\S*|-?1[.,]#\w+"  # a spreadsheet's error in any language, and Windows' way to print NaN
    r"|eqp|ice|mnt|dis|ssn",  # the USGS: equipment, ice, maintenance, discontinued, out of season
    re.IGNORECASE,
)
# Marks that could also be readings, as 999.9 hPa or 99.9 % could. They count as marks only far from the other values.
_DOUBTFUL = re.compile(
    r"-?99(\.9+)?|-?([6-9])\2\2\d*(\.\d+)?|-?\d999+(\.9+)?|-([6-9])[.]?\5[.]?\5+"  # runs of one digit
    r"|-?3276\d|6553\d"  # near the ends of 16-bit integers
)


def readings_in(table: Table, column: int, series: SeriesSettings) -> np.ndarray:
    """A column's numbers, with NaN where there is no valid reading."""
    # Marks go first, since a bare -9999 among numbers such as 1,520 would put their decimal comma in doubt.
    whole_marks = {f"{mark:.0f}" for mark in NO_READING if mark.is_integer()}
    rows = (
        (*row[:column], "", *row[column + 1 :]) if row[column] in whole_marks or _WORDS.fullmatch(row[column]) else row
        for row in table.rows
    )
    values = replace(table, rows=tuple(rows)).numbers(column)
    values[[not series.accepts(value) for value in values.tolist()]] = np.nan
    doubtful = np.array([bool(_DOUBTFUL.fullmatch(f"{value:.10g}")) for value in values.tolist()], bool)
    if len(others := values[~doubtful & ~np.isnan(values)]):
        # A series that has hardly moved yet may still move by a tenth of its size.
        reach = max(np.ptp(others), np.abs(others).max() / 10)
        values[doubtful & ((values < others.min() - reach) | (values > others.max() + reach))] = np.nan
    return values
