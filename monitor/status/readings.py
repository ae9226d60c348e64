"""A position's newest dv/v and layers, put in words once for the page, the report and the terminal."""

from __future__ import annotations

from dataclasses import dataclass

from monitor.status import words
from monitor.status.summary import Status
from monitor.status.verdict import Level
from monitor.store.tables import Row


@dataclass(frozen=True)
class Reading:
    """`layer` is None for dv/v. Values carry one standard deviation, and are empty where they do not apply."""

    layer: str | None
    index: int | None
    resolved: bool
    level: Level
    finding: str
    change: str
    corrected: str
    vs: str = ""
    modulus: str = ""
    depth: str = ""

    @property
    def name(self) -> str:
        return "Overall (dv/v)" if self.layer is None else self.layer


def readings(status: Status, at: float) -> list[Reading]:
    found = status.latest[at]
    alerts = {a["layer"]: a["level"] for a in status.alerts if a["kind"] == "ground" and a["position_m"] == at}
    return [_reading(row, alerts.get(row.get("layer"))) for row in (*found.layers, found.dvv) if row is not None]


def _reading(row: Row, alert: Level | None) -> Reading:
    resolved = row.get("resolved", True)
    percent, _ = words.judged_change(row)
    level: Level
    if alert is not None:
        level, finding = alert, alert.capitalize()
    elif not resolved:
        level, finding = "unknown", "Not resolved"
    elif percent is None:
        level, finding = "unknown", "Surveyed" if row["baseline"] is None else "Not measured"
    elif row["significant"]:
        level, finding = "limited", "Significant drop" if percent < 0 else "Significant rise"
    else:
        level, finding = "unknown", "No significant change"
    # A number that the data cannot support would be quoted all the same. The tables keep it.
    change = words.percent(*words.raw_change(row)) if resolved else words.UNKNOWN
    corrected = words.percent(*words.judged_change(row)) if resolved and row["corrected_percent"] is not None else ""
    if "layer" not in row:
        return Reading(None, None, True, level, finding, change, corrected)
    vs = words.with_error(row["vs_m_s"], row["vs_sigma_m_s"]) + " m/s"
    modulus = words.with_error(row["shear_modulus_mpa"], row["shear_modulus_sigma_mpa"]) + " MPa"
    top_m, depth = row["top_m"], ""
    if top_m is not None:
        depth = f"{top_m:.1f} to {top_m + row['thickness_m']:.1f} m" if row["thickness_m"] else f"below {top_m:.1f} m"
    return Reading(row["layer"], row["layer_index"], resolved, level, finding, change, corrected, vs, modulus, depth)
