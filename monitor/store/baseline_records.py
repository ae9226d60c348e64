"""The samples of a geophone line's baseline trains, from which the baseline can be made again with fewer channels.

They are files beside the store, in a folder for each baseline. They are a convenience: no backup holds them.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

RECORDS = "baseline-records"
FULL_SCALE = 30_000.0  # within what half precision holds; its 11 bits lose nothing that survives whitening


class BaselineRecord(NamedTuple):
    """`samples` are (channel, time), `span` is a `Span`'s start, stop, loud start and loud stop."""

    time_ns: int
    samples: np.ndarray
    span: tuple[int, ...]
    skew_s: np.ndarray


def save_record(state: Path, baseline: int, record: BaselineRecord) -> None:
    path = state / RECORDS / str(baseline) / f"{record.time_ns}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    lows, highs = (extreme.reduce(record.samples, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    offsets = np.nan_to_num(np.median(np.nan_to_num(record.samples[:, ::64]), axis=1, keepdims=True))
    scales = np.maximum(np.fmax(highs - offsets, offsets - lows) / FULL_SCALE, np.finfo(np.float32).tiny)
    halves = ((record.samples - offsets) / scales).astype(np.float16)
    with path.with_suffix(".part").open("wb") as file:
        np.savez(file, halves=halves, scales=scales, span=record.span, skew_s=record.skew_s)
    path.with_suffix(".part").rename(path)


def load_records(state: Path, baseline: int) -> Iterator[BaselineRecord]:
    """Oldest first, and without each channel's offset."""
    for path in sorted((state / RECORDS / str(baseline)).glob("*.npz")):
        with np.load(path) as held:
            yield BaselineRecord(
                int(path.stem), held["halves"] * held["scales"], tuple(held["span"].tolist()), held["skew_s"]
            )


def delete_records(state: Path, baseline: int | None = None) -> None:
    """Of one baseline, or of all."""
    shutil.rmtree(state / RECORDS / ("" if baseline is None else str(baseline)), ignore_errors=True)
