"""What a matrix's file says about it, in variables, attributes or title lines."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from drivers.common.dates import readings
from drivers.common.tables import column_key
from drivers.files.formats.rates import HIGHEST_HZ, LOWEST_HZ, usual_rate

# An interval with no unit is in seconds up to this size: in milliseconds it would mean 50 kHz or more.
LONGEST_BARE_INTERVAL_S = 0.02
SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6}
_HERTZ = {"": 1.0, "hz": 1.0, "sps": 1.0, "khz": 1e3}
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "ft": 0.3048, "feet": 0.3048}
_METRES |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)

# Names, without their units, spaces or underscores.
_RATE = re.compile(r"fs|sr|sps|rate|(sampl(e|ing)|measurement)(rate|freq|frequency)")
_INTERVAL = re.compile(r"dt|delta|(sampl(e|ing)|time)(interval|period|step)")
_SPACING = re.compile(r"dx|(receiver|geophone|channel|trace)?spacing")
_START = re.compile(r"t0|start|(start|begin)(time|date)|date(time)?")
_QUANTITY = re.compile(r"(?:\w+\s*=\s*)?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*([^\W\d]*)\.?", re.IGNORECASE)


@dataclass(frozen=True)
class Stated:
    """Each is None unless the file gives exactly one value for it."""

    rate_hz: float | None = None
    spacing_m: float | None = None
    start: datetime | None = None
    first_m: float | None = None  # the first channel's place


def rate_of_interval(interval: float, unit: str) -> float | None:
    """In Hz. None where the unit is not known and the interval's size does not settle it."""
    if interval <= 0 or not (unit in SECONDS or (not unit and interval <= LONGEST_BARE_INTERVAL_S)):
        return None
    rate_hz = 1 / SECONDS.get(unit, 1.0) / interval
    return usual_rate(rate_hz) if LOWEST_HZ <= rate_hz <= HIGHEST_HZ else None


def from_values(values: Mapping[str, object]) -> Stated:
    """From named numbers and texts, such as `fs`, `dt_s` or `Receiver spacing (m)`, or `dx` beside `dx_unit`."""
    rates, spacings, starts = set(), set(), set()
    texts = {column_key(name).replace("_", ""): str(value) for name, value in values.items()}
    for name, value in values.items():
        words = column_key(name.rpartition("/")[2]).split("_")
        unit = words.pop() if len(words) > 1 and words[-1] in {*SECONDS, *_HERTZ, *_METRES} else ""
        key, text = "".join(words), str(value).strip()
        if _START.fullmatch(key) and ":" in text:
            starts |= set(readings(text).values())
        if not (quantity := _QUANTITY.fullmatch(text)) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", quantity[1]):
            continue
        own = column_key(name).replace("_", "")
        beside = texts.get(f"{own}unit") or texts.get(f"{own}units", "")
        number, unit = float(quantity[1].replace(",", ".")), column_key(quantity[2]) or unit or column_key(beside)
        if _RATE.fullmatch(key) and unit in _HERTZ and 1 <= number * _HERTZ[unit] <= HIGHEST_HZ:
            rates.add(usual_rate(number * _HERTZ[unit]))
        elif _INTERVAL.fullmatch(key) and (rate_hz := rate_of_interval(number, unit)):
            rates.add(rate_hz)
        elif _SPACING.fullmatch(key) and unit in _METRES and 0 < number < 1e4:
            spacings.add(number * _METRES[unit])
    return Stated(
        rates.pop() if len(rates) == 1 else None,
        spacings.pop() if len(spacings) == 1 else None,
        starts.pop() if len(starts) == 1 else None,
    )


def from_titles(lines: Iterable[str]) -> Stated:
    """From lines such as `Date: 2018/06/06 | Time: 12:31:50 | Sampling rate (Hz): 1000`."""
    values: dict[str, str] = {}
    for line in lines:
        for part in re.split(r"[|;]|,\s+(?=[^\W\d])", line[:1000]):
            if pair := re.fullmatch(r"([^:=\t]*[^\W\d][^:=\t]*)[:=\t](.+)", part.strip("#%\"', \t")):
                values[pair[1].strip()] = pair[2].strip("\"', \t")
    days = [text for name, text in values.items() if "date" in name.lower() and ":" not in text]
    clocks = [text for name, text in values.items() if "time" in name.lower() and re.match(r"\d\d?:\d\d", text)]
    if len(days) == len(clocks) == 1:
        values["start"] = f"{days[0]} {clocks[0]}"
    return from_values(values)
