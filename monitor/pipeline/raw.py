"""Recent passages' samples as miniSEED, one file a passage, which `railmon replay` can take again."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.scanner import Cut
from monitor.site.positions import Position
from monitor.store.raw import raw_path
from processing.tracking.tracker import TrackedSpan

NOT_KEPT = "raw passage not kept"
WRITE_BYTES = 1 << 18  # at a time, since a call to the system for each record costs more than packing it
_FITS_VERSION_2 = re.compile(r"[^\W_]{0,2}\.[^\W_]{1,5}\.[^\W_]{0,2}\.[^\W_]{3}", re.ASCII)


def save_raw(state: Path, cut: Cut, position: Position, layout: Layout, skip: Callable[[str, str], None]) -> None:
    """Raw data is the first thing to give up, so a failure is counted and no more."""
    from pymseed import MiniSEEDError

    path = raw_path(state, layout.grid.time_ns(cut.span.start), position.position_m)
    draft = path.with_suffix(".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb", WRITE_BYTES) as file:
            file.writelines(_records(cut, position, layout))
        draft.rename(path)
    except (OSError, MiniSEEDError) as error:
        with suppress(OSError):
            draft.unlink()
        skip(NOT_KEPT, f"{path}: {error}")


def own_part(cut: Cut, positions: Sequence[Position]) -> Position:
    """The channels to keep of a cut. A tracked vehicle passes every position, so those that two share are kept once."""
    position, *later = positions[cut.span.position : cut.span.position + 2]
    if not later or not isinstance(cut.span, TrackedSpan):
        return position
    return replace(position, channels_m=position.channels_m[: later[0].first - position.first])


def _records(cut: Cut, position: Position, layout: Layout) -> Iterator[bytes]:
    from pymseed import DataEncoding, MS3TraceList

    names = layout.channels.expected[position.rows]
    present = np.isfinite(cut.samples)
    # Channel by channel, as copies of a whole passage would set the daemon's peak of memory.
    counts = all(_are_counts(samples[there]) for samples, there in zip(cut.samples, present, strict=True))
    traces = MS3TraceList()
    for name, samples, there, skew_s in zip(names, cut.samples, present, cut.skew_s, strict=True):
        edges = [0, there.size] if there.all() else np.flatnonzero(np.diff(there, prepend=False, append=False)).tolist()
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            traces.add_data(
                _source_id(name),
                samples[first:last].astype(np.int32 if counts else np.float32, copy=False),
                "i" if counts else "f",
                layout.grid.rate_hz,
                starttime=layout.grid.time_ns(cut.span.start + first) + round(1e9 * float(skew_s)),
            )
    yield from traces.generate(
        encoding=DataEncoding.STEIM2 if counts else DataEncoding.FLOAT32,
        format_version=2 if all(map(_FITS_VERSION_2.fullmatch, names)) else 3,
    )


def _source_id(name: str) -> str:
    """An FDSN identifier for SEED codes. Any other id, such as a plain number, stands as it is in miniSEED 3."""
    if _FITS_VERSION_2.fullmatch(name):
        *place, channel = name.split(".")
        return "FDSN:" + "_".join([*place, *channel])
    return name


def _are_counts(values: np.ndarray) -> bool:
    return bool((np.abs(values) < 2**28).all() and (values == np.rint(values)).all())
