"""How each baseline differs from the one before, so that a new baseline hides no damage.

Results are changes against the baseline in force. Compounded with the steps, they are changes since the first.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from monitor.store.reader import Baseline, Reader
from monitor.store.tables import Row
from monitor.store.writer import Store


@dataclass(frozen=True)
class Offset:
    """A change of velocity in percent, with no seasonal correction.

    `assumed` says that a step on the way could not be measured, and is taken to be the last result before it.
    """

    percent: float = 0.0
    sigma_percent: float = 0.0
    assumed: bool = False

    def then(self, percent: float, sigma_percent: float | None, assumed: bool = False) -> Offset:
        """This change followed by another. Ratios of velocity multiply, and the errors add in quadrature."""
        total = self.percent + percent + self.percent * percent / 100
        return Offset(total, math.hypot(self.sigma_percent, sigma_percent or 0.0), self.assumed or assumed)


Offsets = dict[str | None, Offset]
"""By layer, with None for dv/v. One that is not known is left out."""


def has_step(reader: Reader, baseline: Baseline) -> bool:
    """Whether the baseline's step from the one before it has been stored."""
    return bool(reader.value("SELECT 1 FROM baseline_steps WHERE baseline = ? LIMIT 1", (baseline.id,)))


def save_step(store: Store, baseline: Baseline, changes: Mapping[str | None, tuple[float, float]]) -> None:
    """`changes` are percent and sigma by layer. With none, the store just notes that the step was tried."""
    known = {layer or "": change for layer, change in changes.items() if math.isfinite(sum(change))}
    rows = [(baseline.id, layer, *change) for layer, change in ({"": (None, None)} | known).items()]
    store.execute_many("REPLACE INTO baseline_steps VALUES (?, ?, ?, ?)", rows)


def offsets_from_first(reader: Reader, at: float) -> dict[int, Offsets]:
    """By id, for each of a position's baselines after its first complete one: how far it lies from that one."""
    offsets: dict[int, Offsets] = {}
    previous: Baseline | None = None
    for baseline in reader.baselines(at):
        if previous is not None:
            so_far = offsets.get(previous.id)
            offsets[baseline.id] = {
                layer: step if so_far is None else so_far[layer].then(step.percent, step.sigma_percent, step.assumed)
                for layer, step in _step(reader, previous, baseline).items()
                if so_far is None or layer in so_far
            }
        if baseline.complete is not None:
            previous = baseline
    return offsets


def with_change_since_first(reader: Reader, rows: Sequence[Row]) -> list[Row]:
    """One window's rows of `dvv` or `layers`, with `since_first_percent` wherever that is known."""
    offsets = offsets_from_first(reader, rows[0]["position_m"]).get(rows[0]["baseline"])
    completed = []
    for row in rows:
        offset = Offset() if offsets is None else offsets.get(row.get("layer"))
        percent = row["change_percent" if "layer" in row else "dvv_percent"] if row.get("resolved", True) else None
        total = None if offset is None or percent is None else offset.then(percent, None).percent
        completed.append(row | {"since_first_percent": total})
    return completed


def _step(reader: Reader, previous: Baseline, baseline: Baseline) -> Offsets:
    measured = reader.query(
        "SELECT layer, change_percent, sigma_percent FROM baseline_steps "
        "WHERE baseline = ? AND change_percent NOT NULL",
        (baseline.id,),
    )
    step = {layer or None: Offset(percent, sigma or 0.0) for layer, percent, sigma in measured}
    if baseline.complete == baseline.start:  # taken from a date range, of which the last result says nothing
        return step
    last = (
        "position_m = ?1 AND baseline = ?2 AND time = (SELECT max(time) FROM {} WHERE position_m = ?1 AND time <= ?3)"
    )
    found = reader.query(
        f"SELECT NULL, dvv_percent, sigma_percent FROM dvv WHERE {last.format('dvv')} UNION ALL "
        f"SELECT layer, change_percent, change_sigma_percent FROM layers WHERE resolved AND {last.format('layers')}",
        (baseline.position_m, previous.id, baseline.start),
    )
    return {layer: Offset(percent, sigma or 0.0, True) for layer, percent, sigma in found if percent is not None} | step
