"""Places and times as the people of one site write them: chainage such as 12+495, and the site's own clock."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING

from drivers.common.dates import readings, time_zone, to_ns
from drivers.common.geometry.chainage import CHAIN_M, YARD_M, ChainageForm, format_chainage, parse_chainage
from processing.errors import InputError

if TYPE_CHECKING:
    from monitor.site.model import Site

UNKNOWN = "–"
_METRES = re.compile(r"(-?\d+(?:\.\d+|,\d{1,2})?)\s*m?")  # 12,495 could be either 12 m or 12 km, and is refused
_DURATION_PART = r"(\d+(?:[.,]\d+)?)\s*(s|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)\s*"
_SECONDS_BY_INITIAL = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
# The steps of an axis that divide a mile evenly.
_TICKS = {
    "miles+chains": (CHAIN_M, (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 40, 80)),
    "miles+yards": (YARD_M, (1, 2, 5, 10, 20, 40, 110, 220, 440, 880, 1760)),
}
_YEARS = range(1971, 2200)


@dataclass(frozen=True)
class Notation:
    """How one site spells places and times. The default is plain metres and UTC."""

    chainage: bool = False
    zone: tzinfo = UTC
    form: ChainageForm = "km+m"  # of the chainage

    @classmethod
    def of(cls, site: Site | None) -> Notation:
        """Without `[site] time_zone`, the zone that the source's recorder keeps is taken for the site's."""
        if site is None:
            return cls()
        zone = site.site.time_zone or getattr(site.source, "time_zone", None) or "UTC"
        places = site.site.places
        return cls(False, time_zone(zone)) if places == "metres" else cls(True, time_zone(zone), places)

    def place(self, position_m: float | None) -> str:
        """To about a tenth of a metre, as "12+495.5", "7m 61.15ch" or "11.9 m"."""
        return UNKNOWN if position_m is None else format_chainage(position_m, self._form)

    def stretch(self, from_m: float, to_m: float) -> str:
        """To about a metre, as "12+480 to 12+510" or "14 to 18 m"."""
        first, last = (
            format_chainage(end_m if end_m > 0 else round(end_m), self._form, False) for end_m in (from_m, to_m)
        )
        return last if first == last else f"{first.removesuffix(' m')} to {last}"

    def ticks_m(self, from_m: float, to_m: float, most: int) -> list[float]:
        """Up to about `most` places for an axis, which are round numbers as the site writes them."""
        unit_m, sizes = _TICKS.get(self._form, (1.0, ()))
        decades = (factor * 10**power * (sizes[-1] if sizes else 1) for power in range(9) for factor in (1, 2, 5))
        step_m = next(size * unit_m for size in (*sizes, *decades) if size * unit_m * most >= to_m - from_m)
        return [n * step_m for n in range(max(0, math.ceil(from_m / step_m)), math.floor(to_m / step_m) + 1)]

    @property
    def _form(self) -> ChainageForm:
        return self.form if self.chainage else "metres"

    def local(self, time_ns: int) -> datetime:
        """The moment on the site's clock."""
        return datetime.fromtimestamp(time_ns // 10**9, self.zone)

    def when(self, time_ns: int | None) -> str:
        """To the minute and with its zone, as "2026-03-02 22:46 CET"."""
        return UNKNOWN if time_ns is None else f"{self.local(time_ns):%Y-%m-%d %H:%M %Z}"

    def parse_time(self, text: str, *, end: bool = False) -> int:
        """Nanoseconds since 1970, of a time on the site's clock unless it names its own zone.

        As the `end` of a range, a bare date takes in that whole day.
        """
        moments = set(readings(text).values())
        if len(moments) != 1 or (moment := moments.pop()).year not in _YEARS:
            raise InputError(f"{text!r} is not a time that can be read one way only. Write it as 2026-03-02 06:00.")
        if end and not re.search(r"\d[:hT]\d", text) and moment.time() == datetime.min.time():
            moment += timedelta(days=1)
        return to_ns(moment, self.zone)


PLAIN = Notation()


def parse_place(text: str) -> float:
    """Metres along the line, from "12+495", "km 12+495,5", "12,4+95", "7m 61ch", "12495" or "11.9 m"."""
    typed = text.strip().lower().replace("−", "-")
    if (chainage_m := parse_chainage(typed)) is not None:
        return chainage_m
    if (found := _METRES.fullmatch(typed)) and math.isfinite(place_m := float(found[1].replace(",", "."))):
        return place_m
    raise InputError(f"{text[:40]!r} is not a place. Give a number of metres, or a chainage such as 12+495 or 7m 61ch.")


def parse_duration_s(text: str) -> float:
    """Seconds, from "8h", "90 min", "2 days" or "1h30m"."""
    typed = text.strip().lower()
    if len(typed) > 40 or not re.fullmatch(f"(?:{_DURATION_PART})+", typed):
        raise InputError(f"{text[:40]!r} is not a length of time. Write it with its unit, as 90min, 8h or 2d.")
    parts = re.findall(_DURATION_PART, typed)
    return sum(float(number.replace(",", ".")) * _SECONDS_BY_INITIAL[unit[0]] for number, unit in parts)
