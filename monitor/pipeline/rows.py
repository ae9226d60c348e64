"""Results as rows of the tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from monitor.alerts.observations import BY_EQUIPMENT, Result
from monitor.pipeline.findings import Findings
from monitor.site.positions import Position
from monitor.store import Baseline
from monitor.store.tables import Row
from processing.change.along_line import LineChanges
from processing.change.bands import BandChanges
from processing.change.legibility import why_unreadable
from processing.change.stretch import VelocityChange
from processing.ground.inversion.diagnostics import notes_on_layer
from processing.ground.model import Posterior
from processing.ground.timelapse.layers import LayerChanges
from processing.passage.measure import Passage

# With fewer than this share of the baseline's pairs of channels, the lost ones may be why a change cannot be read.
_LEAST_WORKING_SHARE = 0.85


def result(time_ns: int, baseline: Baseline, position: Position, findings: Findings, least_percent: float) -> Result:
    """All that a window shows without its layers. `least_percent` is the site's warning level."""
    assert findings.dvv is not None and findings.change is not None
    change, places, legibility = findings.change, None, None
    by_band = bands(time_ns, baseline, change.bands)
    if change.line is not None:
        places = np.array(list(line_columns(position, change.line).values()))
        by_band = [row | {"line_weight": weight} for row, weight in zip(by_band, change.line.band_weights, strict=True)]
    if (why := why_unreadable(change.bands, least_percent)) is not None:
        legibility = {"finding": why, "held": BY_EQUIPMENT if change.working_share < _LEAST_WORKING_SHARE else None}
    return Result(dvv(time_ns, baseline, findings.dvv), by_band, places, legibility=legibility)


def passage(time_ns: int, at: float, found: Passage) -> Row:
    """A row of `passages`, for the position `at` this many metres."""
    names = ("direction", "speed_m_s", "segments", "used_channels", "status", "duration_s", "rejected_segments")
    return {"time": time_ns, "position_m": at} | {name: getattr(found, name) for name in names}


def faults(time_ns: int, position: Position, found: Mapping[int, str], ids: Sequence[str]) -> list[Row]:
    """Rows of `channels`, from a passage's faults by the position's own channel index."""
    common = {"time": time_ns, "position_m": position.position_m}
    rows = {position.first + index: fault for index, fault in found.items()}
    return [common | {"number": row + 1, "channel": ids[row], "fault": fault} for row, fault in rows.items()]


def picks(time_ns: int, at: float, findings: Findings) -> list[Row]:
    """Rows of `picks`."""
    columns = pick_columns(findings)
    return [
        dict(zip(columns, values, strict=True), time=time_ns, position_m=at)
        for values in zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    ]


def pick_columns(findings: Findings) -> dict[str, Sequence[int | None] | np.ndarray]:
    """The same picks by column, which is quicker to store. A mode that is not known is None."""
    names = ("frequency_hz", "velocity_m_s", "sigma_m_s", "ridge", "resolution_m_s", "strength")
    modes = [-1] * len(findings.picks) if findings.modes is None else findings.modes.tolist()
    columns = {name: getattr(findings.picks, name) for name in names}
    return columns | {"mode": [None if mode < 0 else mode for mode in modes]}


def dvv(time_ns: int, baseline: Baseline, change: VelocityChange) -> Row:
    """A row of `dvv`, before the alert rule has judged it."""
    values = {"dvv_percent": change.percent, "sigma_percent": change.sigma_percent, "coherence": change.coherence}
    return {"time": time_ns, "position_m": baseline.position_m, "baseline": baseline.id} | values


def bands(time_ns: int, baseline: Baseline, changes: BandChanges) -> list[Row]:
    """A row for each band in which the baseline's trains agree."""
    common = {"time": time_ns, "position_m": baseline.position_m, "baseline": baseline.id}
    common |= {"shared_sigma_percent": changes.shared_sigma_percent}
    names = ("frequency_hz", "wavelength_m", "dvv_percent", "sigma_percent", "coherence")
    columns = (changes.frequency_hz, changes.wavelength_m, changes.percent, changes.sigma_percent, changes.coherence)
    return [common | dict(zip(names, values, strict=True)) for values in np.column_stack(columns).tolist()]


def line_columns(position: Position, line: LineChanges) -> dict[str, np.ndarray]:
    """The columns of `along_line` that differ from place to place."""
    along_m = (position.channels_m[0] + line.along_m).round(3)
    return {
        "along_m": along_m,
        "dvv_percent": line.percent,
        "sigma_percent": np.hypot(line.sigma_percent, line.scatter_percent),
    }


def layers(time_ns: int, baseline: Baseline, posterior: Posterior, changes: LayerChanges) -> list[Row]:
    """Vs is the baseline's, moved by the layer's change where that is resolved, with both errors in quadrature."""
    known = changes.resolved & np.isfinite(changes.percent)
    factor = np.where(known, 1 + changes.percent / 100, 1.0)
    relative = np.where(known, np.nan_to_num(changes.sigma_percent) / 100, 0.0) / factor
    vs, modulus = posterior.vs_mean_m_s * factor, posterior.shear_modulus_mean_mpa * factor**2
    thickness_m = posterior.thickness_mean_m
    columns = {
        "layer": posterior.names,
        "vs_m_s": vs,
        "vs_sigma_m_s": np.hypot(posterior.vs_sigma_m_s * factor, vs * relative),
        "shear_modulus_mpa": modulus,
        "shear_modulus_sigma_mpa": np.hypot(posterior.shear_modulus_sigma_mpa * factor**2, 2 * modulus * relative),
        "change_percent": changes.percent,
        "change_sigma_percent": changes.sigma_percent,
        "resolved": changes.resolved.tolist(),
        "top_m": np.cumsum(thickness_m) - thickness_m,
        "thickness_m": [*thickness_m[:-1], math.nan],
        "thickness_sigma_m": [*posterior.thickness_sigma_m[:-1], math.nan],
    }
    common = {"time": time_ns, "position_m": baseline.position_m, "baseline": baseline.id}
    notes = [" ".join(notes_on_layer(posterior, name)) or None for name in posterior.names]
    return [
        common | {"layer_index": i, "note": notes[i]} | {name: column[i] for name, column in columns.items()}
        for i in range(len(posterior.names))
    ]
