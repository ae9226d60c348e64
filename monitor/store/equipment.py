"""What the store holds about the equipment: health rows, faulty channels and what was set aside."""

from __future__ import annotations

from monitor.store import Reader, Store
from monitor.store.latest import select
from monitor.store.tables import Row
from monitor.store.writer import LAST_HEALTH


def last_health(reader: Reader) -> Row | None:
    """The row of `health` that was written last. After the clock has been set back, others bear later times."""
    written = select(reader, "health", "WHERE time = ?", reader.meta(LAST_HEALTH))
    return next(iter(written or select(reader, "health", "ORDER BY time DESC LIMIT 1")), None)


def last_refusal(reader: Reader) -> Row | None:
    """The row of `refused` that was written last."""
    return next(iter(select(reader, "refused", "ORDER BY id DESC LIMIT 1")), None)


def faulty_channels(reader: Reader) -> dict[int, Row]:
    """Rows of `channels` by channel number. Where positions overlap, the newest finding holds."""
    return {row["number"]: row for row in select(reader, "channels", "ORDER BY time")}


def set_faulty_channels(store: Store, position_m: float, faults: list[Row]) -> None:
    """Replace a position's rows of `channels` with those of its newest passage."""
    with store.transaction():
        store.execute("DELETE FROM channels WHERE position_m = ?", (position_m,))
        store.add("channels", faults)


def used_channels(reader: Reader) -> dict[float, int]:
    """By position, how many channels its newest passage could use."""
    sql = "SELECT position_m, used_channels FROM latest_passage CROSS JOIN passages USING (position_m, time)"
    return dict(reader.query(sql))


def mostly_overloaded(reader: Reader, passages: int) -> bool:
    """Whether most positions' newest passage was overloaded, and so were their last so many."""
    newest = (
        "SELECT count(*), total(status = 'overloaded') FROM latest_passage CROSS JOIN passages USING (position_m, time)"
    )
    ((positions, overloaded),) = reader.query(newest)
    if 2 * overloaded <= positions:
        return False
    recent = "SELECT total(status = 'overloaded') FROM (SELECT status FROM passages ORDER BY time DESC LIMIT ?)"
    return bool(reader.value(recent, (passages * positions,)) > (passages - 1) * overloaded)


def faults_by_position(reader: Reader) -> dict[float, dict[int, str]]:
    """By position and then by channel number, the faults that its newest passage found."""
    found: dict[float, dict[int, str]] = {}
    for position_m, number, fault in reader.query("SELECT position_m, number, fault FROM channels"):
        found.setdefault(position_m, {})[number] = fault
    return found


def recent_skips(reader: Reader, count: int) -> list[Row]:
    """Rows of `skipped`, the reason that was met last first."""
    return select(reader, "skipped", "ORDER BY time DESC LIMIT ?", count)


def total_skipped(reader: Reader) -> int:
    """How many things were set aside, for whatever reason."""
    return reader.value("SELECT sum(count) FROM skipped") or 0
