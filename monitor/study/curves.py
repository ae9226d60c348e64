"""Dispersion curves as text, in the layout of Geopsy's tools: frequency and slowness, a comment before each curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import IO

from monitor.store.tables import Row


def write_curves(picks: Sequence[Row], out: IO[str], remarks: Sequence[str] = ()) -> None:
    """`picks` are one window's rows. Numbered modes come first, then the picks that no mode was found for."""
    curves: dict[tuple[bool, int], dict[float, Row]] = {}
    for row in sorted(picks, key=lambda row: row["strength"] or 0):  # of two picks of one mode, the stronger stays
        key = (True, row["ridge"]) if row["mode"] is None else (False, row["mode"])
        curves.setdefault(key, {})[row["frequency_hz"]] = row
    for remark in remarks:
        out.write(f"# {' '.join(remark.split())}\n")
    out.write("# Frequency (Hz) | Slowness (s/m) | Standard deviation of slowness (s/m) | Weight\n")
    for (unnumbered, number), rows in sorted(curves.items()):
        out.write(f"# Ridge {number} (not a mode number)\n" if unnumbered else f"# Mode {number}\n")
        for frequency_hz, row in sorted(rows.items()):
            velocity_m_s = row["velocity_m_s"]
            # An inversion of absolute values is weighted by the array's resolution, not by the finer picking error.
            sigma_m_s = max(row["resolution_m_s"] or 0, row["sigma_m_s"] or 0)
            out.write(f"{frequency_hz:.9g} {1 / velocity_m_s:.9g} {sigma_m_s / velocity_m_s**2:.6g} 1\n")
