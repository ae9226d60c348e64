"""What a column of a user's CSV holds, judged by the whole words of its name: `vs_trains` has nothing of rain."""

from __future__ import annotations

import re
from collections.abc import Sequence

from drivers.common.tables import column_key

_OUTSIDE = {
    *("water", "groundwater", "watertable", "waterlevel", "gwt", "gwl", "piezo", "piezometer", "piezometric"),
    *("temp", "temps", "temperature", "temperatures", "airtemp", "soiltemp"),
    *("rain", "rainfall", "precip", "precipitation", "precipitations", "moisture", "soilmoisture"),
}
_GROUND = {"vs", "vr", "velocity", "dv", "dvv"}
_CHANGE = {"percent", "percentage", "pct", "dv", "dvv", "change", "changes"}
_PLACE = {"point", "position", "position_m", "station", "location", "place", "site", "chainage"}
_ERROR = {"sigma", "error", "errors", "err", "std", "stdev", "stddev", "stderr", "uncertainty", "sd", "se", "unc"}
_QUALITY = {"cc", "ccc", "coh", "mcoh", "coherence", "coherency", "corr", "correlation", "cdp", "snr", "quality"}


def is_outside_series(name: str) -> bool:
    """Water, temperature or rain. A velocity that only mentions one, such as `vs_below_water`, is not."""
    words = _words(name)
    return bool(words & _OUTSIDE) and not words & _GROUND


def is_change(name: str) -> bool:
    """A change in percent, as opposed to a velocity."""
    return "%" in name or bool(_words(name) & _CHANGE)


def is_error(name: str) -> bool:
    """The error of another column."""
    return bool(_words(name) & _ERROR) or column_key(name) in ("dvverr", "errdvv", "edvv", "dverr")


def is_quality(name: str) -> bool:
    """A coherence or the like, which is neither a velocity nor a change, even where it is named after one."""
    return bool(_words(name) & _QUALITY) and not ("corr" in _words(name) and is_change(name))


def error_of(name: str, errors: Sequence[str]) -> str | None:
    """Among columns of errors, the one that is named after this column, as `dvv_2Hz_err` is after `dvv_2Hz`."""

    def rest(heading: str) -> list[str]:
        return [part for part in re.findall(r"[^\W_]+", column_key(heading)) if part not in _ERROR]

    return next((error for error in errors if rest(error) == rest(name)), None)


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
