"""Dates as people and instruments spell them. The order of day and month is never guessed here."""

from __future__ import annotations

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator

DateOrder = Literal["day-first", "month-first", "year-first"]
YEARS = range(1900, 2200)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 (in the table's own zone)
_MONTH_NAMES = (  # English, French, German, Spanish, Italian and Dutch, without accents
    "january janvier januar enero gennaio januari",
    "february fevrier februar febrero febbraio februari",
    "march mars marz mrz marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juin juni junio giugno",
    "july juillet juli julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october octobre oktober octubre ottobre",
    "november novembre noviembre",
    "december decembre dezember diciembre dicembre",
)
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|at|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?)\b")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2})[:h](\d{1,2})(?::(\d{1,2})(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|(?:utc|gmt)?\s*[+-]\d{1,2}(?::?\d\d)?|utc|gmt)?$"
)


def time_zone(name: str) -> tzinfo:
    """An IANA name such as Europe/Paris, or a fixed offset such as +01:00."""
    text = name.strip()
    if text.lower() in ("z", "utc", "gmt"):
        return UTC
    try:
        if found := re.fullmatch(r"(?:utc|gmt)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", text.lower()):
            offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
            return timezone(offset if found[1] == "+" else -offset)
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone; write "UTC", "Europe/Paris" or "+01:00"') from None


def _check_zone(name: str) -> str:
    time_zone(name)
    return name


ZoneName = Annotated[str, AfterValidator(_check_zone)]


def to_ns(moment: datetime, zone: tzinfo = UTC) -> int:
    """`zone` applies where the moment names none."""
    return (moment.replace(tzinfo=moment.tzinfo or zone) - _EPOCH) // timedelta(microseconds=1) * 1000


def iso(time_ns: int) -> str:
    """A time in ISO 8601, in UTC."""
    return (_EPOCH + timedelta(microseconds=time_ns // 1000)).isoformat().replace("+00:00", "Z")


def spreadsheet_day(text: str) -> datetime | None:
    """From a spreadsheet's count of days, as it is saved when the cell has lost its date format. From 1982 to 2091."""
    if not re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        return None
    return _SPREADSHEET_EPOCH + timedelta(seconds=round(86_400 * float(text.replace(",", "."))))


def readings(text: str) -> dict[DateOrder | None, datetime]:
    """Every moment that `text` can mean, by the order it assumes. The key is None where the spelling settles it."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text[:80]) if not unicodedata.combining(c))
    plain = plain.strip().lower().replace("−", "-")
    plain = re.sub(r"^(\d{8})[t _-]?(\d\d)(\d\d)(\d\d)?", lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or 0}", plain)
    plain = re.sub(r"(?<=\d)t(?=\d)", " ", plain)
    plain = re.sub(r"( \d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", plain)
    try:
        offset, zone = timedelta(), None
        if clock := _CLOCK.search(plain):
            plain, offset = plain[: clock.start()], _time_of_day(clock)
            zone = time_zone(clock[6]) if clock[6] else None
    except ValueError:
        return {}
    found = {}
    for order, (year, month, day) in _days(re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", plain))).items():
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        try:
            if year in YEARS:
                found[order] = datetime(year, month, day, tzinfo=zone) + offset
        except (ValueError, OverflowError):
            continue
    return found


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if hour > (12 if clock[5] else 24) or minute > 59 or second > 60:
        raise ValueError(clock[0])
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5] == "p")
    return timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{clock[4] or 0}"))


def _days(words: list[str]) -> dict[DateOrder | None, tuple[int, int, int]]:
    words = [word for word in words if word not in ("年", "月", "日")]
    digits = [word for word in words if word.isdecimal()]
    numbers = [int(word) for word in digits]
    if len(words) == len(digits) == 1 and len(digits[0]) == 8:
        return {None: (numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100)}
    if len(words) != 3:
        return {}
    if len(digits) == 2:
        name = next(word for word in words if not word.isdecimal())
        months = [i for i, names in enumerate(_MONTH_NAMES, 1) if len(name) >= 3 and f" {name}" in f" {names}"]
        day, year = reversed(numbers) if len(digits[0]) == 4 else numbers
        return {None: (year, months[0], day)} if len(months) == 1 else {}
    if len(digits) != 3:
        return {}
    a, b, c = numbers
    if len(digits[0]) == 4:
        return {None: (a, b, c)}
    days: dict[DateOrder | None, tuple[int, int, int]] = {}
    if len(digits[2]) in (2, 4):
        days = {"day-first": (c, b, a), "month-first": (c, a, b)}
    if len(digits[0]) == len(digits[2]) == 2:
        days["year-first"] = (a, b, c)
    return days
