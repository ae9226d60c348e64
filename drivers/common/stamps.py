"""The time in a file's name, for formats that hold none."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator

from drivers.common.dates import YEARS, time_zone

_FIELDS = {
    "Y": r"\d{4}",
    "y": r"\d\d",
    "m": r"\d\d",
    "d": r"\d\d",
    "j": r"\d{3}",
    "H": r"\d\d",
    "M": r"\d\d",
    "S": r"\d\d",
    "f": r"\d{1,9}",
    "s": r"\d{9,10}",
    "z": r"Z|[+-](?:0\d|1[0-4])(?:[:_-]?(?:00|30|45))?",  # every offset from UTC that is in use
}
_OFFSET = re.compile(rf"({_FIELDS['z']})(?![^\W_])")
# Anywhere in the name after UTC or GMT, or with a plus sign that stands a little apart from the time.
_NAMED_OFFSET = re.compile(
    r"(?<![a-z])(?:utc|gmt)([+-](?:0?\d|1[0-4])(?:[:_-]?(?:00|30|45))?)(?![^\W_])", re.IGNORECASE
)
_OFFSET_APART = re.compile(r"[_ ](\+(?:0\d|1[0-4])(?:[:_-]?(?:00|30|45))?)(?![^\W_])")
_MOST_WILDCARDS = 3  # each multiplies the time that a name which does not match can take

# What `propose_pattern` tries, the fullest first. Each is a pattern whose "~" stands for any short separator.
_USUAL = (
    "%Y~%m~%d~%H~%M~%S.%f",
    "%Y~%m~%d~%H~%M~%S",
    "%Y~%j~%H~%M~%S",
    "%y~%m~%d~%H~%M~%S",
    "%Y~%m~%d~%H~%M",
    "%s.%f",
    "%s",
    "%H~%M~%S",
)


@lru_cache(maxsize=64)
def _expression(pattern: str) -> re.Pattern[str]:
    parts, used = [], set()
    for token in re.findall(r"%.?|.", pattern, re.DOTALL):
        if token == "*":
            parts.append("[^/]*")
        elif token[0] != "%" or token == "%%":
            parts.append(re.escape(token[0]))
        elif token[1:] not in _FIELDS:
            raise ValueError(
                f"{token} is not known. Use {' '.join('%' + code for code in _FIELDS)}, and * for any text"
            )
        else:
            parts.append(f"(?P={token[1]})" if token in used else f"(?P<{token[1]}>{_FIELDS[token[1]]})")
            used.add(token)
    if not used & {"%H", "%s", "%d", "%j"} or pattern.count("*") > _MOST_WILDCARDS:
        raise ValueError(f'must hold a time and at most {_MOST_WILDCARDS} of *, as in "%Y%m%d_%H%M%S"')
    # It ends within the file's own name, and takes whole numbers only.
    return re.compile(rf"(?<!\d){''.join(parts)}(?!\d)(?=[^/]*$)")


def _check_pattern(pattern: str) -> str:
    _expression(pattern)
    return pattern


TimePattern = Annotated[str, AfterValidator(_check_pattern)]


def holds_date(pattern: str) -> bool:
    """Whether the pattern gives the day as well as the time of day."""
    codes = _expression(pattern).groupindex.keys()
    return "s" in codes or (bool(codes & {"Y", "y"}) and ("j" in codes or codes >= {"m", "d"}))


def time_in_name(path: str, pattern: str, day: date | None = None) -> datetime | None:
    """The time that `pattern` finds in a path, or None if it finds no possible one.

    Args:
        path: The whole path, since a pattern such as "%Y-%m-%d/%H%M%S" takes the date from the folder.
        pattern: The codes of `strftime`, with * for any text. %s is seconds since 1970. An offset from UTC that
            follows the time is read even without %z, unless it could be a serial number, as in `120000-01`.
        day: Supplies the parts of the date that the pattern lacks.
    """
    if not (found := _expression(pattern).search(path)) or not (day or holds_date(pattern)):
        return None
    fields = {code: int(digits) for code, digits in found.groupdict().items() if code != "z"}
    fraction = timedelta(seconds=float(f"0.{found['f']}") if "f" in fields else 0)
    if "s" in fields:
        return datetime.fromtimestamp(fields["s"], UTC) + fraction
    day = day or date.min
    year = fields.get("Y", 2000 + fields["y"] if "y" in fields else day.year)
    try:
        if "j" in fields:
            day = date(year, 1, 1) + timedelta(days=fields["j"] - 1)
        else:
            day = date(year, fields.get("m", day.month), fields.get("d", day.day))
        offset = found.groupdict().get("z") or _offset_after(found) or _offset_elsewhere(found)
        zone = time_zone(re.sub(r"(?<=\d)[_-]", ":", offset)) if offset else None
        clock = time(fields.get("H", 0), fields.get("M", 0), fields.get("S", 0), tzinfo=zone)
    except (ValueError, OverflowError):
        return None
    return datetime.combine(day, clock) + fraction if day.year == year and year in YEARS else None


def propose_pattern(path: str) -> str | None:
    """A pattern that reads a time from this path, if its name is spelt in one of the usual ways, year first."""
    for usual in _USUAL:
        tokens = re.findall(r"%.|.", usual)
        parts = [_FIELDS[t[1]] if t[0] == "%" else r"[-_.:/ Thm]{0,2}" if t == "~" else r"\." for t in tokens]
        if found := re.search(r"(?<!\d)" + "".join(f"({part})" for part in parts) + r"(?!\d)(?=[^/]*$)", path):
            pattern = "".join(text if t == "~" else t for t, text in zip(tokens, found.groups(), strict=True))
            if (moment := time_in_name(path, pattern, date(2000, 1, 1))) and 1990 <= moment.year < 2060:
                return pattern + "%z" * bool("%s" not in pattern and _offset_after(found))
    return None


def _offset_elsewhere(found: re.Match[str]) -> str:
    """As in `120000_+0200` or `UTC+2_120000`. In `UTC-20250701` the hyphen is no minus."""
    name_at = found.string.rfind("/") + 1
    around = f"{found.string[name_at : found.start()]} {found.string[found.end() :]}"
    offset = _OFFSET_APART.match(found.string, found.end()) or _NAMED_OFFSET.search(around)
    return offset[1] if offset else ""


def _offset_after(found: re.Match[str]) -> str:
    """The offset from UTC that follows a time of day in a name, if that is the only thing it can be.

    A hyphen also parts a time from a serial number or from the time of a record's end. It is taken for a minus only
    in ISO 8601's own spelling, with a T before the hour and with the offset's minutes.
    """
    if not (offset := _OFFSET.match(found.string, found.end())):
        return ""
    is_iso = re.search(r"\dT\d", found[0]) and len(offset[1]) > 3
    return offset[1] if offset[1][0] != "-" or is_iso else ""
