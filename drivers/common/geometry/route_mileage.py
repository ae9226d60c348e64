"""A British route table, whose mileage stands in two columns or is written as one number."""

from __future__ import annotations

import re
from dataclasses import replace

from drivers.common.geometry.chainage import parse_chainage
from drivers.common.tables import Table, column_key

MILEAGE_HEADINGS = ("mileage", "miles", "chains", "yards")
_MILEAGE = re.compile(r"(mileage|milepost|(chainage_)?(miles?|mi))(_.*)?|chainage_m_(ch|yds?)")
_PARTS = {"ch": ("chains", "chain", "ch"), "yd": ("yards", "yard", "yds", "yd", "yardage")}
_DIGITS = {"ch": 2, "yd": 4}  # after the point, as in 7.53 and 7.1166
_YARDS_IN_MILE = 1760


def with_mileage_as_chainage(table: Table) -> Table:
    """The table with any column of mileage named `chainage`, and written as 7m 53ch or 7m 1166yd."""
    keys = [column_key(heading) for heading in table.header]
    miles = next((column for column, key in enumerate(keys) if _MILEAGE.fullmatch(key)), None)
    if miles is None or table.find("chainage", "chainage_m", "chainage_km", "pk") is not None:
        return table
    beside = {unit: column for unit, names in _PARTS.items() if (column := table.find(*names)) is not None}
    unit, parts = ("yd", beside["yd"]) if "yd" in beside else ("ch", beside.get("ch"))
    rows = []
    for row, typed in enumerate(table.rows):
        cells = [re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in typed]
        if parts is None:
            text = _in_one_cell(table, row, miles)
        elif len(beside) == 2:  # yards beyond whole chains
            chains, yards = (cells[beside[one]] or "0" for one in _PARTS)
            whole = chains.isdecimal() and yards.isdecimal() and int(yards) < 22
            text = f"{cells[miles]}m {22 * int(chains) + int(yards) if whole else yards}yd"
        else:
            text = f"{cells[miles]}m {cells[parts] or 0}{unit}"
        if parse_chainage(text) is None:
            raise table.error(
                row, miles, f"does not make a mileage, as {text[:60]}. A mile has 80 chains or 1760 yards"
            )
        rows.append(tuple(text if n == miles else "" if n in beside.values() else c for n, c in enumerate(typed)))
    header = tuple("chainage" if column == miles else heading for column, heading in enumerate(table.header))
    return replace(table, header=header, rows=tuple(rows))


def _in_one_cell(table: Table, row: int, column: int) -> str:
    """7.53 is 7 miles 53 chains on one drawing and 7.53 miles on the next, so the heading must say which."""
    cell, words = table.rows[row][column], set(column_key(table.header[column]).split("_"))
    if not (number := re.fullmatch(r"(\d{1,4})(?:[.,](\d+))?", cell)):
        return cell
    miles, fraction = number[1], number[2] or ""
    for unit, names in _PARTS.items():
        if words & set(names):
            return f"{miles}m {fraction.ljust(_DIGITS[unit], '0')}{unit}"  # a spreadsheet drops zeros at the end
    if fraction and not words & {"decimal", "milepost"}:
        raise table.error(
            row,
            column,
            "is ambiguous. Write it as 7m 53ch, or name the column miles.chains, miles.yards or miles (decimal)",
        )
    return f"{miles}m {float(f'0.{fraction or 0}') * _YARDS_IN_MILE:.3f}yd"
