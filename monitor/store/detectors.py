"""Each position's detector in the store: its memory, and the few facts of it that the status tells."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from monitor.store.reader import Baseline, Reader

if TYPE_CHECKING:
    import numpy as np

    from monitor.store.writer import Store


@dataclass(frozen=True)
class Learnt:
    """What a position's detector has learnt, as of its newest result.

    Attributes:
        days: Those without an alert that it has learnt from.
        trusted: The time of year and the outside series, as far as each has predicted unseen days.
        stiffened_percent: The size of a sudden rise that still stands, or 0.
        air_m_s: The speed of the sound in air that the baseline holds, and that is left out.
        layers: The names that the memory's layer numbers stand for.
        inherited: By an alert's number, the subject and layer of each alert of an earlier format that it took over.
    """

    days: int = 0
    trusted: Mapping[str, float] = field(default_factory=dict)
    stiffened_percent: float = 0.0
    air_m_s: float | None = None
    layers: Sequence[str] = ()
    inherited: Mapping[str, Sequence[Sequence[str | None]]] = field(default_factory=dict)


def learnt_at(reader: Reader, at: float) -> Learnt | None:
    """None until the position's detector has judged a result."""
    text = reader.value("SELECT learnt FROM detectors WHERE position_m = ?", (at,))
    return None if text is None else Learnt(**json.loads(text))


def memory_at(reader: Reader, at: float) -> Mapping[str, np.ndarray]:
    """The arrays of a detector that `learnt_at` has found."""
    from monitor.store.arrays import unpack

    return unpack(reader.value("SELECT memory FROM detectors WHERE position_m = ?", (at,)), reader.path)


def save_detector(store: Store, at: float, learnt: Learnt, memory: Mapping[str, np.ndarray]) -> None:
    """In place of what the position had."""
    from monitor.store.arrays import pack

    store.execute("REPLACE INTO detectors VALUES (?, ?, ?)", (at, json.dumps(asdict(learnt)), pack(memory)))


def forget_detector(store: Store, at: float) -> None:
    """Also whatever the watches of an earlier format kept there."""
    store.execute("DELETE FROM detectors WHERE position_m = ?", (at,))
    store.execute("DELETE FROM meta WHERE instr(key, ?) = 1", (f"watch [{json.dumps(at)},",))


def last_alert_number(reader: Reader, at: float) -> int:
    """0 if the position has had no numbered alert."""
    return int(reader.value("SELECT ifnull(max(alert), 0) FROM alerts WHERE position_m = ?", (at,)))


def unjudged_times(reader: Reader, baseline: Baseline, before_ns: int) -> list[int]:
    """The results between the position's last judged one and this time, oldest first."""
    found = reader.query(
        "SELECT time FROM dvv WHERE position_m = ?1 AND baseline = ?2 AND time < ?4 AND time > ifnull((SELECT time "
        "FROM dvv WHERE position_m = ?1 AND significant NOT NULL ORDER BY time DESC LIMIT 1), ?3) ORDER BY time",
        (baseline.position_m, baseline.id, baseline.start, before_ns),
    )
    return [time_ns for (time_ns,) in found]


def daily_result_times(reader: Reader, at: float, after_ns: int, before_ns: int, most: int) -> list[int]:
    """The time of the last result of each of the newest days in a range, oldest first."""
    found = reader.query(
        "SELECT max(time) FROM dvv WHERE position_m = ? AND time > ? AND time < ? "
        "GROUP BY time / 86400000000000 ORDER BY 1 DESC LIMIT ?",
        (at, after_ns, before_ns, most),
    )
    return [time_ns for (time_ns,) in reversed(found)]
