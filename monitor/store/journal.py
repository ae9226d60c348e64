"""The history of a site: what became of each incident, and what people did. Times are in ns."""

from __future__ import annotations

from dataclasses import astuple, dataclass, fields
from typing import Any

from monitor.store.reader import Reader
from monitor.store.writer import Store

SILENCED = "silenced"


@dataclass(frozen=True)
class JournalEntry:
    """`author` is None for railmon's own entries. Only a silence has `since` and `until`."""

    time: int
    action: str
    text: str
    incident: int | None = None
    author: str | None = None
    from_m: float | None = None
    to_m: float | None = None
    since: int | None = None
    until: int | None = None


_COLUMNS = [column.name for column in fields(JournalEntry)]


def add_entry(store: Store, entry: JournalEntry) -> None:
    """Add to the journal."""
    blanks = ", ".join("?" * len(_COLUMNS))
    store.execute(f"INSERT INTO journal ({', '.join(_COLUMNS)}) VALUES ({blanks})", astuple(entry))


def drop_entries(store: Store, incident: int, action: str, since_ns: int) -> None:
    """Take back railmon's own entries of one kind from that time on, for one that is to stand for them all."""
    store.execute(
        "DELETE FROM journal WHERE incident = ? AND action = ? AND time >= ? AND author IS NULL",
        (incident, action, since_ns),
    )


def newest_entries(reader: Reader, most: int, incident: int | None = None) -> list[JournalEntry]:
    """Of one incident or of the whole site, in the order in which they were written."""
    if incident is None:
        return _select(reader, "1 ORDER BY id DESC LIMIT ?", most)[::-1]
    return _select(reader, "incident = ? ORDER BY id DESC LIMIT ?", incident, most)[::-1]


def silences(reader: Reader, after_ns: int) -> list[JournalEntry]:
    """Those that end after that time, whether or not they have begun."""
    return _select(reader, "until > ? AND until > since ORDER BY since", after_ns)


def end_silence(store: Store, silence: JournalEntry, time_ns: int) -> None:
    """Make a silence end at `time_ns`, or at its own start if that is later."""
    store.execute(
        "UPDATE journal SET until = max(since, ?) WHERE time = ? AND until = ? AND from_m IS ?",
        (time_ns, silence.time, silence.until, silence.from_m),
    )


def _select(reader: Reader, clause: str, *values: Any) -> list[JournalEntry]:
    found = reader.query(f"SELECT {', '.join(_COLUMNS)} FROM journal WHERE {clause}", values)
    return [JournalEntry(*row) for row in found]
