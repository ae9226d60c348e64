"""Images and sections as NetCDF-4, with units after the CF conventions."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np

if TYPE_CHECKING:
    from monitor.study.section import Section
    from processing.dispersion.image import Image

DEPTHS = 120

# Column -> variable, unit, meaning.
_LINE = {
    "dvv_percent": ("dvv", "percent", "velocity change from the baseline"),
    "sigma_percent": ("dvv_sigma", "percent", "standard deviation of dvv"),
    "corrected_percent": ("dvv_corrected", "percent", "dvv corrected for the season"),
    "coherence": ("coherence", "1", "coherence with the baseline gather"),
}
_LAYERS = {
    "vs_m_s": ("vs", "m s-1", "shear-wave velocity"),
    "vs_sigma_m_s": ("vs_sigma", "m s-1", "standard deviation of vs"),
    "shear_modulus_mpa": ("shear_modulus", "MPa", "small-strain shear modulus"),
    "shear_modulus_sigma_mpa": ("shear_modulus_sigma", "MPa", "standard deviation of shear_modulus"),
    "change_percent": ("change", "percent", "change of vs from the baseline"),
    "change_sigma_percent": ("change_sigma", "percent", "standard deviation of change"),
    "corrected_percent": ("change_corrected", "percent", "change corrected for the season"),
    "resolved": ("resolved", "1", "1 where the data can see the layer, else 0"),
    "significant": ("significant", "1", "1 where the change is beyond its error, else 0"),
    "top_m": ("top", "m", "depth of the layer's top"),
    "thickness_m": ("thickness", "m", "thickness of the layer"),
}


def write_image(image: Image, path: Path, attributes: Mapping[str, Any]) -> None:
    """Write a dispersion image as NetCDF, with these global attributes."""
    with h5netcdf.File(path, "w") as file:
        file.attrs.update({"Conventions": "CF-1.8", "title": "Phase-shift dispersion image", **attributes})
        _axis(file, "frequency", image.frequencies_hz, "Hz", "frequency")
        _axis(file, "velocity", image.velocities_m_s, "m s-1", "phase velocity")
        _variable(file, ("frequency", "velocity"), image.power, "power", "1", "agreement with a plane wave, 0 to 1")


def write_section(section: Section, path: Path, attributes: Mapping[str, Any]) -> None:
    """Write a section along the line as NetCDF, with these global attributes."""
    with h5netcdf.File(path, "w") as file:
        file.attrs.update({"Conventions": "CF-1.8", "title": "Section along the line", **attributes})
        times_ms = section.times.astype("datetime64[ms]").astype(np.int64)
        _axis(file, "time", times_ms, "milliseconds since 1970-01-01 00:00:00", "time of the newest result, UTC")
        _axis(file, "position", section.positions_m, "m", "distance along the line")
        for column, about in _LINE.items():
            _variable(file, ("time", "position"), section.dvv[column], *about)
        if not np.isfinite(section.layers["top_m"]).any():
            return
        file.dimensions["layer"] = len(section.layer_names)
        file.create_variable("layer", ("layer",), h5py.string_dtype())[:] = np.array(section.layer_names, object)
        for column, about in _LAYERS.items():
            _variable(file, ("time", "position", "layer"), section.layers[column], *about)
        # Closer together near the surface, where the layers are thin.
        depths_m = max(1.0, 1.25 * np.nanmax(section.layers["top_m"])) * np.linspace(0, 1, DEPTHS) ** 2
        _axis(file, "depth", depths_m, "m", "depth below the sensors")
        file["depth"].attrs["positive"] = "down"
        for column in ("vs_m_s", "resolved"):
            name, unit, meaning = _LAYERS[column]
            values = section.at_depths(column, depths_m)
            _variable(file, ("time", "position", "depth"), values, f"{name}_by_depth", unit, meaning)


def _axis(file: h5netcdf.File, name: str, values: np.ndarray, unit: str, meaning: str) -> None:
    file.dimensions[name] = len(values)
    file.create_variable(name, (name,), data=values).attrs.update(units=unit, long_name=meaning)


def _variable(file: h5netcdf.File, axes: tuple[str, ...], data: np.ndarray, name: str, unit: str, meaning: str) -> None:
    variable = file.create_variable(name, axes, data=data, fillvalue=data.dtype.type(np.nan), compression="gzip")
    variable.attrs.update(units=unit, long_name=meaning)
