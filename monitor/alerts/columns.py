"""What a column of a user's CSV holds, judged by the whole words of its name: `vs_trains` has nothing of rain."""

from __future__ import annotations

import re

from drivers.common.tables import column_key

_OUTSIDE = {
    *("water", "groundwater", "watertable", "waterlevel", "gwt", "gwl", "piezo", "piezometer", "piezometric"),
    *("temp", "temps", "temperature", "temperatures", "airtemp", "soiltemp"),
    *("rain", "rainfall", "precip", "precipitation", "precipitations", "moisture", "soilmoisture"),
}
_GROUND = {"vs", "vr", "velocity", "dvv"}
_CHANGE = {"percent", "percentage", "pct", "dvv", "change", "changes"}
_PLACE = {"point", "position", "position_m", "station", "location", "place", "site", "chainage"}
_ERROR = {"sigma", "error", "errors", "err", "std", "stdev", "stddev", "stderr", "uncertainty"}


def is_outside_series(name: str) -> bool:
    """Water, temperature or rain. A velocity that only mentions one, such as `vs_below_water`, is not."""
    words = _words(name)
    return bool(words & _OUTSIDE) and not words & _GROUND


def is_change(name: str) -> bool:
    """A change in percent, as opposed to a velocity."""
    return "%" in name or bool(_words(name) & _CHANGE)


def is_error(name: str) -> bool:
    """The error of another column."""
    return bool(_words(name) & _ERROR)


def is_place(name: str) -> bool:
    """A column that says where its row was measured. `point1_m_s` is a velocity, and is not."""
    return column_key(name) in _PLACE


def wavelength_m(name: str) -> float | None:
    """The wavelength in a name such as `at_4.5m_m_s` or `Wavelength 4,5 m`, or None."""
    found = re.search(r"(?<![a-z])(?:at|wavelength|lambda|λ)[ _=]*(\d+(?:[.,]\d+)?)[ _]?m(?![a-z/]|_s)", name.lower())
    return float(found[1].replace(",", ".")) if found else None


def _words(name: str) -> set[str]:
    """Words end at signs, at digits and where a capital starts one: `AirTemp2 (°C)` holds air, temp and c."""
    spellings = (name, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    keys = [re.sub(r"(?<![a-z])dv_v(?![a-z])", "dvv", column_key(spelling)) for spelling in spellings]
    return {word for key in keys for word in re.findall(r"[^\W\d_]+", key)}
