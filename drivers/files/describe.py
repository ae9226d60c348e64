"""What `railmon inspect` says of a file."""

from __future__ import annotations

import statistics
from itertools import pairwise
from pathlib import Path
from typing import Any

from drivers.base import Skipped
from drivers.common.dates import iso
from drivers.files.formats import open_reader, reading
from drivers.files.header import FormatReader, Header
from drivers.files.index import printable
from drivers.files.settings import FileOptions
from drivers.files.sweep import WINDOW_BYTES
from processing.durations import DAY_NS


def describe(path: Path, options: FileOptions) -> dict[str, Any]:
    """A file of any length is read through, in bounded memory, so that damage shows."""
    reader = open_reader(path, options)
    with reading(path):
        header = reader.header
        damage = _damage(reader)
    dated = not header.time_problem or abs(header.start_ns) > DAY_NS
    warnings = [header.time_problem, *header.warnings, *(loss.detail for loss in header.losses), *damage]
    return {
        "format": header.format,
        "channels": len(header.channels),
        "samples": header.samples,
        "sampling_rate_hz": header.rate_hz,
        "start": iso(header.start_ns) if dated else None,
        "end": iso(header.end_ns) if dated else None,
        "ids": list(header.channels),
        "positions_m": [header.positions_m[name] for name in header.channels if name in header.positions_m] or None,
        "spacing_m": spacing_m(header),
        "source_m": header.source_m,
        "gauge_length_m": header.gauge_length_m,
        "quantity": header.quantity or None,
        "delay_s": header.delay_s,
        "stack": header.stack,
        "warnings": [printable(warning) for warning in warnings if warning],
    }


def spacing_m(header: Header) -> float | None:
    """The usual step between the positions in the headers."""
    steps_m = [b - a for a, b in pairwise(sorted(set(header.positions_m.values())))]
    return float(f"{statistics.median(steps_m):.6g}") if steps_m else None


def _damage(reader: FormatReader) -> list[str]:
    step_ns = max(round(WINDOW_BYTES / reader.header.bytes_per_s * 1e9), 10**8)
    details = [
        event.detail
        for start_ns, end_ns in reader.header.spans
        for from_ns in range(start_ns, end_ns, step_ns)
        for event in reader.read((from_ns, min(from_ns + step_ns, end_ns)))
        if isinstance(event, Skipped)
    ]
    return details[:10]
