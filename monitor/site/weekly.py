"""A time of the week, such as "Monday 07:00"."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, tzinfo

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKLY = re.compile(r"([a-z]{3,9}),?\s+(?:at\s+)?([01]?\d|2[0-3])[:.h]([0-5]\d)")


def parse_weekly(text: str) -> tuple[int, int, int]:
    """The day, from 0 for Monday, the hour and the minute. Raises ValueError for anything else."""
    if found := _WEEKLY.fullmatch(text.strip().lower()):
        for day, name in enumerate(_DAYS):
            if f"{name}s".startswith(found[1]):
                return day, int(found[2]), int(found[3])
    raise ValueError('must be a day and a time on the 24-hour clock, such as "Monday 07:00"')


def last_week_ns(weekly: str, now_ns: int, zone: tzinfo | None) -> tuple[int, int]:
    """The start and the end of the newest whole week that ends at that time. No `zone` is this computer's."""
    day, hour, minute = parse_weekly(weekly)
    now = datetime.fromtimestamp(now_ns // 10**9, zone)
    end = now.replace(hour=hour, minute=minute, second=0, fold=0) - timedelta((now.weekday() - day) % 7)
    if end.timestamp() > now.timestamp():
        end -= timedelta(7)
    return round((end - timedelta(7)).timestamp()) * 10**9, round(end.timestamp()) * 10**9
