"""Times as users read and type them. Inside, a time is integer nanoseconds since 1970, UTC."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta

from processing.errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def iso(time_ns: int, timespec: str = "milliseconds") -> str:
    """A time in ISO 8601, in UTC. `timespec` is its last part, as for `datetime.isoformat`."""
    return (_EPOCH + timedelta(microseconds=time_ns // 1000)).isoformat(timespec=timespec).replace("+00:00", "Z")


def parse_time(text: str, *, end: bool = False) -> int:
    """ISO 8601, in UTC unless it names a zone. As the `end` of a range, a bare date takes in that whole day."""
    text = text.strip()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a time. Write it as 2026-03-02 or 2026-03-02T06:00:00Z.") from None
    if not 1700 < moment.year < 2250:
        raise InputError(f"{text!r} is out of range. Give a year between 1700 and 2250.")
    if end and len(text) <= len("2026-03-02"):
        moment += timedelta(days=1)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
