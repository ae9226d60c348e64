"""Numbers and times in the words of the page, the report and the terminal."""

from __future__ import annotations

from collections.abc import Sequence

from monitor.store.tables import Row
from monitor.times import iso

UNKNOWN = "–"


def when(time_ns: int | None) -> str:
    """A time to the minute, in UTC."""
    return UNKNOWN if time_ns is None else iso(time_ns, "minutes").replace("T", " ").replace("Z", " UTC")


def span(seconds: float) -> str:
    """A length of time, in the largest unit of which it holds two."""
    for unit, size_s in (("years", 365.25 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def metres(position_m: float | None) -> str:
    """A place or a length, to a tenth of a metre."""
    return UNKNOWN if position_m is None else f"{position_m:.1f}".removesuffix(".0") + " m"


def number(value: float | None, digits: int = 0, *, signed: bool = False) -> str:
    """A number to so many decimals, or the sign for unknown."""
    if value is None or value != value:
        return UNKNOWN
    rounded = round(value, digits) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:{'+' if signed and rounded else ''}.{digits}f}".replace("-", "−")


def with_error(value: float | None, sigma: float | None, digits: int = 0, *, signed: bool = False) -> str:
    """With up to two more digits where the error would otherwise read as zero."""
    if value is None or sigma is None:
        return number(value, digits, signed=signed)
    digits = next((more for more in (digits, digits + 1) if round(sigma, more)), digits + 2)
    return f"{number(value, digits, signed=signed)} ± {number(sigma, digits)}"


def percent(value: float | None, sigma: float | None = None) -> str:
    """A signed percentage, with its error if it has one."""
    return UNKNOWN if value is None else with_error(value, sigma, 1, signed=True) + " %"


def counted(count: int, noun: str) -> str:
    """A count and its noun, in the plural if need be."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names joined as in a sentence. Those beyond `most` are only counted."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def sentence(text: str) -> str:
    """The text with one full stop at its end."""
    return text.strip().rstrip(".") + "."


def raw_change(row: Row) -> tuple[float | None, float | None]:
    """Of a `dvv` or a `layers` row: percent and sigma."""
    if "dvv_percent" in row:
        return row["dvv_percent"], row["sigma_percent"]
    return row["change_percent"], row["change_sigma_percent"]


def judged_change(row: Row) -> tuple[float | None, float | None]:
    """The change that alerts go by: corrected for the season where it has been."""
    if row["corrected_percent"] is not None:
        return row["corrected_percent"], row["corrected_sigma_percent"]
    return raw_change(row)
