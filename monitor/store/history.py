"""Years of results boiled down to what one plot can show."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from monitor.store import Reader
from monitor.store.tables import Row
from processing.durations import DAY_NS

BINS = 240
# A pause in the results is a day or more, and this many times the usual step between them.
PAUSE_STEPS = 6


@dataclass(frozen=True, eq=False)
class Band:
    """By interval. `low` and `high` lie two sigma beyond the extremes, so that no short dip is averaged away."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def known(self) -> bool:
        """Whether any interval has a value."""
        return bool(np.isfinite(self.mean).any())


@dataclass(frozen=True, eq=False)
class BinnedHistory:
    """Only intervals with results. `significant` and `resolved` are the shares of each one's rows that are so."""

    times_ns: np.ndarray
    rows: np.ndarray
    significant: np.ndarray
    resolved: np.ndarray
    raw: Band
    corrected: Band
    vs_m_s: Band
    baselines: np.ndarray = field(default_factory=lambda: np.array([]))  # the id that each interval is measured against

    @property
    def breaks(self) -> np.ndarray:
        """The intervals that a line must not be drawn up to: those after a pause, and the first of a new baseline."""
        steps_ns = np.diff(self.times_ns)
        if not steps_ns.size:
            return np.array([], int)
        usual_ns = np.quantile(steps_ns, 0.5, method="lower")
        pauses = steps_ns > max(DAY_NS, PAUSE_STEPS * usual_ns)
        return np.flatnonzero(pauses | (np.diff(self.baselines) != 0)) + 1


def history(
    reader: Reader, at: float, layer: str | None, start_ns: int, end_ns: int, bins: int = BINS
) -> BinnedHistory:
    """Of one layer, or of dv/v. One range query an interval, which spares SQLite a sort of every row."""
    corrected = _band("corrected_percent", "corrected_sigma_percent")
    if layer is None:
        source = "dvv WHERE"
        columns = f"1, {_band('dvv_percent', 'sigma_percent')}, {corrected}, NULL, NULL, NULL"
    else:
        source = "layers WHERE layer = :layer AND baseline NOT NULL AND"
        raw, vs = _band("change_percent", "change_sigma_percent"), _band("vs_m_s", "vs_sigma_m_s")
        columns = f"avg(resolved), {raw}, {corrected}, {vs}"
    return _by_interval(reader, source, columns, {"layer": layer}, at, start_ns, end_ns, bins)


def watch_history(
    reader: Reader, at: float, subject: str, start_ns: int, end_ns: int, bins: int = BINS, suspect: str | None = None
) -> BinnedHistory:
    """Of one subject of `watches`, in `raw`. A result in which nothing is found counts as no change.

    With `suspect`, only while that layer was the prime suspect, and no soft spot explained the change.
    """
    suspected = "" if suspect is None else "suspect = :suspect AND held IS NOT 'soft spot' AND"
    source = f"watches WHERE subject = :subject AND {suspected}"
    columns = f"1, {_band('ifnull(change_percent, 0)', 'sigma_percent')}" + ", NULL" * 6
    return _by_interval(reader, source, columns, {"subject": subject, "suspect": suspect}, at, start_ns, end_ns, bins)


def alert_history(reader: Reader, at: float, alert: Row, start_ns: int, end_ns: int, bins: int = BINS) -> BinnedHistory:
    """Of one numbered alert, in `raw`. A judged result in which it is not found counts as no change.

    `alert` has its `alert`, `subject`, `layers`, `from_m` and `to_m`. Before it had that number, it is the like finding
    in the same place: one that was not yet confirmed, or the same trouble on an earlier occasion.
    """
    own = (
        "SELECT rank FROM findings WHERE position_m = dvv.position_m AND time = dvv.time AND (alert = :alert OR "
        "(subject = 'spot') = (:subject = 'spot') AND subject != 'unreadable' AND from_m < :to_m AND to_m > :from_m "
        "AND (alert IS NULL OR subject = 'spot' OR layers IS :layers)) ORDER BY alert IS NOT :alert, rank LIMIT 1"
    )
    source = (
        "(SELECT dvv.time, dvv.position_m, dvv.baseline, found.change_percent, found.sigma_percent, found.level > 0 AS "
        "significant FROM dvv LEFT JOIN findings AS found ON found.position_m = dvv.position_m AND found.time = "
        f"dvv.time AND found.rank = ({own})) WHERE"
    )
    columns = f"1, {_band('ifnull(change_percent, 0)', 'sigma_percent')}" + ", NULL" * 6
    return _by_interval(reader, source, columns, alert, at, start_ns, end_ns, bins)


def expected_history(reader: Reader, at: float, start_ns: int, end_ns: int, bins: int = BINS) -> BinnedHistory:
    """What was expected of dv/v, in `raw`."""
    columns = f"1, {_band('expected_percent', 'expected_sigma_percent')}" + ", NULL" * 6
    return _by_interval(reader, "dvv WHERE", columns, {}, at, start_ns, end_ns, bins)


def _by_interval(
    reader: Reader,
    source: str,
    columns: str,
    named: Mapping[str, object],
    at: float,
    start_ns: int,
    end_ns: int,
    bins: int,
) -> BinnedHistory:
    columns = f"max(time), count(*), total(significant) / count(*), {columns}, max(baseline)"
    # The answer comes as one value, so that the whole search runs without Python's lock, beside any drawing.
    sql = (
        f"SELECT json_group_array(json((SELECT json_array({columns}) "
        f"FROM {source} position_m = :at AND time >= json_extract(bin.value, '$[0]') "
        "AND time < json_extract(bin.value, '$[1]')))) "
        "FROM json_each(:bins) AS bin"
    )
    step_ns = max(1, -((start_ns - end_ns) // bins))
    # No interval holds results against two baselines, whose mean would look like a recovery.
    renewals = [baseline.start + 1 for baseline in reader.baselines(at) if start_ns <= baseline.start < end_ns]
    # The newest result has an interval to itself, so that the line ends on the value that the status gives.
    newest = reader.query("SELECT time FROM dvv WHERE position_m = ? ORDER BY time DESC LIMIT 1", (at,))
    alone = [time_ns for (time_ns,) in newest if start_ns <= time_ns < end_ns]
    edges = sorted({*range(start_ns, end_ns, step_ns), *renewals, *alone, end_ns})
    found = json.loads(reader.value(sql, dict(named) | {"at": at, "bins": json.dumps(list(pairwise(edges)))}))
    found = [row for row in found if row[1]]
    values = np.array([row[1:] for row in found], float).reshape(-1, 13).T
    raw_band, corrected_band, vs_band = (Band(*values[first : first + 3]) for first in (3, 6, 9))
    times_ns = np.array([row[0] for row in found], np.int64)
    return BinnedHistory(times_ns, values[0], values[1], values[2], raw_band, corrected_band, vs_band, values[12])


def _band(value: str, sigma: str) -> str:
    return f"avg({value}), min({value} - 2 * ifnull({sigma}, 0)), max({value} + 2 * ifnull({sigma}, 0))"
