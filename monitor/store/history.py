"""Years of results boiled down to what one plot can show."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np

from monitor.store import Reader

BINS = 240


@dataclass(frozen=True, eq=False)
class Band:
    """By interval. `low` and `high` lie two sigma beyond the extremes, so that no short dip is averaged away."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def known(self) -> bool:
        return bool(np.isfinite(self.mean).any())


@dataclass(frozen=True, eq=False)
class History:
    """Only intervals with results. `significant` and `resolved` are the shares of each one's rows that are so."""

    times_ns: np.ndarray
    rows: np.ndarray
    significant: np.ndarray
    resolved: np.ndarray
    raw: Band
    corrected: Band
    vs_m_s: Band


def history(reader: Reader, at: float, layer: str | None, start_ns: int, end_ns: int, bins: int = BINS) -> History:
    """Of one layer, or of dv/v. One range query an interval, which spares SQLite a sort of every row."""
    corrected = _band("corrected_percent", "corrected_sigma_percent")
    if layer is None:
        source = "dvv WHERE"
        columns = f"1, {_band('dvv_percent', 'sigma_percent')}, {corrected}, NULL, NULL, NULL"
    else:
        source = "layers WHERE layer = :layer AND baseline NOT NULL AND"
        raw, vs = _band("change_percent", "change_sigma_percent"), _band("vs_m_s", "vs_sigma_m_s")
        columns = f"avg(resolved), {raw}, {corrected}, {vs}"
    columns = f"max(time), count(*), total(significant) / count(*), {columns}"
    # The answer comes as one value, so that the whole search runs without Python's lock, beside any drawing.
    sql = (
        f"SELECT json_group_array(json((SELECT json_array({columns}) "
        f"FROM {source} position_m = :at AND time >= bin.value AND time < min(bin.value + :step, :end)))) "
        "FROM json_each(:starts) AS bin"
    )
    step_ns = max(1, -((start_ns - end_ns) // bins))
    starts = json.dumps(list(range(start_ns, end_ns, step_ns)))
    found = json.loads(reader.value(sql, {"at": at, "layer": layer, "starts": starts, "step": step_ns, "end": end_ns}))
    found = [row for row in found if row[1]]
    values = np.array([row[1:] for row in found], float).reshape(-1, 12).T
    bands = [Band(*values[first : first + 3]) for first in (3, 6, 9)]
    return History(np.array([row[0] for row in found], np.int64), values[0], values[1], values[2], *bands)


def _band(value: str, sigma: str) -> str:
    return f"avg({value}), min({value} - 2 * ifnull({sigma}, 0)), max({value} + 2 * ifnull({sigma}, 0))"
