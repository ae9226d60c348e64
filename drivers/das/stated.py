"""What a vendor's own header says, where DASCore 0.1.24 reports something else or nothing.

The other layouts (PRODML, OptoDAS, Febus, Terra15, GDR) were compared with their headers on real files, and agree.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.das.conditioner import scale_of_type

_TDMS_HEADER_BYTES = 1 << 16  # the file's own properties come first, and take about 4 kB
_TDMS_NUMBERS = {2: "h", 3: "i", 4: "q", 6: "H", 7: "I", 8: "Q", 9: "f", 10: "d"}  # by TDMS's type code
_SILIXA_KEYS = ("Start Distance (m)", "Zero Offset (m)", "Stop Distance (m)", "GaugeLength")
_ROUNDING = 1e-4  # relative, of a step that is worked out from a header's rounded figures


@dataclass(frozen=True)
class StatedFibre:
    """None leaves DASCore's value in place."""

    first_m: float | None = None  # along the fibre, of the first channel
    last_m: float | None = None
    step_m: float | None = None
    gauge_length: float | None = None
    gauge_unit: str | None = None
    full_scale: float | None = None  # the size at which the samples wrap around, in DASCore's units

    def distances_m(self, reported_m: np.ndarray, warnings: list[str]) -> np.ndarray:
        """Each channel's distance, given DASCore's. A header that disagrees with itself adds to `warnings`."""
        if self.first_m is None and self.step_m is None:
            return reported_m
        first_m = reported_m[0] if self.first_m is None else self.first_m
        distances_m = first_m + (
            np.arange(len(reported_m)) * self.step_m if self.step_m else reported_m - reported_m[0]
        )
        if self.last_m is None:
            return distances_m
        if abs(self.last_m - distances_m[-1]) <= _ROUNDING * (distances_m[-1] - first_m):
            return np.linspace(first_m, self.last_m, len(distances_m))
        warnings.append(
            f"The header ends the fibre at {self.last_m:g} m, but its channels reach {distances_m[-1]:g} m. "
            "If the file was cut to fewer channels, its distances may be shifted."
        )
        return distances_m


def stated_fibre(path: Path, layout: str) -> StatedFibre:
    """`layout` is DASCore's name for the file's format."""
    layout = layout.lower()
    if layout == "tdms":
        with path.open("rb") as file:
            head = file.read(_TDMS_HEADER_BYTES)
        return _silixa({key: _tdms_number(head, key) for key in _SILIXA_KEYS})
    if layout not in ("silixa_h5", "apsensing", "neubrexdas", "optodas"):
        return StatedFibre()
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if layout == "silixa_h5" and "Acoustic" in file:
            return _silixa({key: _number(file["Acoustic"].attrs.get(key)) for key in _SILIXA_KEYS})
        if layout == "apsensing" and "ProcessingServer/SpatialSampling" in file:
            # DASCore stretches the step by 0.08 % to reach PositionEnd, which would bias velocities as much.
            return StatedFibre(step_m=_number(file["ProcessingServer/SpatialSampling"][()]))
        if layout == "optodas":
            return StatedFibre(full_scale=_optodas_full_scale(file))
        if layout == "neubrexdas":
            unit = file["Acoustic"].attrs.get("GaugeLengthUnit")
            return StatedFibre(gauge_unit=unit.decode() if isinstance(unit, bytes) else unit)
    return StatedFibre()


def _optodas_full_scale(file: Any) -> float | None:
    """Its integers wrap, and so does the phase itself, over `spatialUnwrRange` (ASN's simpleDAS reader)."""
    factor, whole = (_number(file["header"].get(key, np.empty(0))[()]) for key in ("dataScale", "spatialUnwrRange"))
    limits = (abs(factor or 1) * (scale_of_type(file["data"].dtype) or 0), (whole or 0) / 2)
    return min((limit for limit in limits if limit > 0), default=None)


def _silixa(values: dict[str, float | None]) -> StatedFibre:
    """DASCore starts from StartPosition, which counts the fibre inside the interrogator too."""
    start_m, zero_m, stop_m, gauge_m = (values[key] for key in _SILIXA_KEYS)
    return StatedFibre(zero_m if start_m is None else start_m, stop_m, gauge_length=gauge_m, gauge_unit="m")


def _number(value: Any) -> float | None:
    try:
        number = float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
        return None
    return number if math.isfinite(number) else None


def _tdms_number(head: bytes, key: str) -> float | None:
    """A property is the length of its name, the name, a type code and the value."""
    _, found, rest = head.partition(struct.pack("<I", len(key)) + key.encode())
    if not found or len(rest) < 12 or not (kind := _TDMS_NUMBERS.get(struct.unpack_from("<I", rest)[0])):
        return None
    return _number(struct.unpack_from(f"<{kind}", rest, 4))
