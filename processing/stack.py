"""The phase-weighted stack, kept as sums so that any window and any power is an exact merge."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Side = Literal["left", "right"]
SIDES: tuple[Side, Side] = ("left", "right")


@dataclass(frozen=True, eq=False)
class Gather:
    """A virtual shot gather. `traces` is (offset, lag), and waves always travel towards larger offsets."""

    traces: np.ndarray
    offsets_m: np.ndarray
    rate_hz: float
    first_lag_s: float  # a little under zero, so that the wavelet at short offsets is whole
    counts: np.ndarray  # gathers behind each trace; a trace with none is all zero

    @property
    def lags_s(self) -> np.ndarray:
        """The time of each sample of a trace."""
        return self.first_lag_s + np.arange(self.traces.shape[1]) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over gathers, apart for sources on the left (side 0) and on the right (side 1).

    `traces` (float32) and `phasors` (complex64) are (side, offset, lag); `counts` is (side, offset).
    `neighbours` (complex64) is (side, pair, frequency), as `processing.passage.neighbours` describes. Sums that were
    stored in format 1 have none.
    """

    traces: np.ndarray
    phasors: np.ndarray
    counts: np.ndarray
    spacing_m: float
    rate_hz: float
    first_lag_s: float
    neighbours: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def segments(self) -> int:
        """How many gathers were summed. An all-pairs gather pools a few segments."""
        return int(self.counts.max(axis=1).sum())


def merge(parts: Iterable[Sums]) -> Sums:
    """The sums of all the parts' segments, in the memory of one part. It has `neighbours` if every part has.

    Args:
        parts: Sums of one position, such as those of several days.
    """
    remaining = iter(parts)
    first = next(remaining)
    traces, phasors, counts = first.traces.copy(), first.phasors.copy(), first.counts.copy()
    neighbours = None if first.neighbours is None else first.neighbours.copy()
    for part in remaining:
        traces += part.traces
        phasors += part.phasors
        counts += part.counts
        if neighbours is not None and part.neighbours is not None and part.neighbours.shape == neighbours.shape:
            neighbours += part.neighbours
        else:
            neighbours = None
    return Sums(traces, phasors, counts, first.spacing_m, first.rate_hz, first.first_lag_s, neighbours=neighbours)


def phase_weighted(sums: Sums, power: float, side: Side | None = None) -> Gather:
    """Schimmel and Paulssen (1997): the mean trace times the phase coherence to `power`. Power 0 is the mean.

    Args:
        sums: Of one passage, or merged from many.
        power: How strongly to favour what the segments agree on. A site's default is 2.
        side: `"left"` or `"right"`, to keep only the sources on that side.
    """
    chosen = slice(None) if side is None else slice(SIDES.index(side), SIDES.index(side) + 1)
    counts = sums.counts[chosen].sum(axis=0)
    share = (1 / np.maximum(counts, 1)).astype(np.float32)[:, None]
    traces = sums.traces[chosen].sum(axis=0) * share
    if power:
        traces *= (np.abs(sums.phasors[chosen].sum(axis=0)) * share) ** np.float32(power)
    return Gather(traces, sums.spacing_m * np.arange(counts.size), sums.rate_hz, sums.first_lag_s, counts)
