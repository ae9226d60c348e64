"""What SEG-2, SEG-Y, SU and SAC share: traces that lie in the file as plain arrays."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from drivers.base import Block, Skipped
from drivers.common.dates import time_zone, to_ns
from drivers.common.sampling import main_rate, same_rate
from drivers.files.blocks import id_order, merge, samples_in
from drivers.files.content import Content
from drivers.files.header import CUT_OFF, UNREADABLE, FileError, Header, Span, Wanted, early, join_spans
from drivers.files.settings import FileOptions

# The codings that NumPy has no type for, each with how many samples lie in how many bytes.
IBM, PACKED, INT24, UINT24 = "ibm", "packed", "int24", "uint24"
_PACKINGS = {IBM: (1, 4), PACKED: (4, 10), INT24: (1, 3), UINT24: (1, 3)}
NO_ZONE = "The header names no time zone, so UTC is assumed. If its clock is local, set [source] time_zone."


class Trace(NamedTuple):
    """One channel's run of samples in a file: `length` of them, from byte `offset`."""

    name: str
    start_ns: int
    rate_hz: float
    length: int
    offset: int
    coding: str  # a NumPy type such as "<i4", or a byte order followed by one of the codings above
    scale: float = 1.0

    @property
    def end_ns(self) -> int:
        """The time of the sample that would follow the last."""
        return self.start_ns + round(self.length * 1e9 / self.rate_hz)


def packing(coding: str) -> tuple[int, int]:
    """How many samples lie in how many bytes."""
    return _PACKINGS.get(coding[1:]) or (1, np.dtype(coding).itemsize)


class TraceFile:
    """`cut_off` says that trace headers are missing; a trace that is itself cut short is noticed here."""

    def __init__(
        self, content: Content, traces: Sequence[Trace], cut_off: bool, warnings: Sequence[str], **details: Any
    ) -> None:
        self._content = content
        held = [trace._replace(length=min(trace.length, self._room(trace))) for trace in traces]
        cut_off = cut_off or content.cut_off or held != list(traces)
        self._traces = [trace for trace in held if trace.length > 0]
        if not self._traces:
            why = "breaks off before its first sample" if cut_off else "holds no samples"
            raise FileError(CUT_OFF if cut_off else UNREADABLE, f"{content.name} {why}.")
        if any(not -(2**62) < trace.start_ns < trace.end_ns < 2**63 for trace in self._traces):
            raise FileError(UNREADABLE, f"{content.name} has a damaged header: its times are impossible.")
        by_rate: Counter[float] = Counter()
        for trace in self._traces:
            by_rate[trace.rate_hz] += trace.length
        rate_hz = main_rate(by_rate)
        lengths: Counter[str] = Counter()
        ends_ns: dict[str, int] = {}
        for trace in sorted(self._traces, key=lambda trace: trace.end_ns):
            if same_rate(trace.rate_hz, rate_hz):
                lengths[trace.name] += trace.length
                ends_ns[trace.name] = trace.end_ns
        if not all(same_rate(other_hz, rate_hz) for other_hz in by_rate):
            warnings = [*warnings, f"Some traces are not at {rate_hz:g} Hz."]
        loss = Skipped(CUT_OFF, f"{content.name} breaks off; {len(self._traces)} trace(s) were read, whole or in part.")
        self.header = Header(
            channels=tuple(sorted(lengths, key=id_order)),
            rate_hz=rate_hz,
            samples=max(lengths.values()),
            spans=join_spans((trace.start_ns, trace.end_ns) for trace in self._traces),
            early_ends_ns=early(ends_ns),
            bytes_per_s=4 * sum(rate for _, rate in {(trace.name, trace.rate_hz) for trace in self._traces}),
            losses=(loss,) * cut_off,
            warnings=tuple(dict.fromkeys(warnings)),
            **details,
        )

    def read(self, window: Span | None) -> list[Block | Skipped]:
        """The samples taken in the window, or all."""
        return self.read_part(window, lambda name: True)

    def read_part(self, window: Span | None, wanted: Wanted) -> list[Block | Skipped]:
        """The same, with zeros for the traces that are not wanted."""
        blocks = []
        for trace in self._traces:
            if taken := samples_in(window, trace.start_ns, trace.rate_hz, trace.length):
                start_ns = trace.start_ns + round(taken.start * 1e9 / trace.rate_hz)
                samples = (
                    self._samples(trace, taken) if wanted(trace.name) else np.broadcast_to(np.float32(0), len(taken))
                )
                blocks.append(Block(samples[None], start_ns, trace.rate_hz, (trace.name,), origin=self._content.name))
        return [*merge(blocks)]

    def _room(self, trace: Trace) -> int:
        count, size = packing(trace.coding)
        return (self._content.size - trace.offset) // size * count

    def _samples(self, trace: Trace, taken: range) -> np.ndarray:
        count, size = packing(trace.coding)
        first, stop = taken.start // count, -(-taken.stop // count)
        data = self._content.read(trace.offset + first * size, (stop - first) * size)
        with np.errstate(all="ignore"):  # what is not finite is counted later
            values = _decode(data, trace.coding)[taken.start - first * count : taken.stop - first * count]
            return (values if trace.scale == 1 else values * trace.scale).astype(np.float32, copy=False)


def _decode(data: np.ndarray, coding: str) -> np.ndarray:
    order = coding[0]
    if coding[1:] == IBM:  # sign, a power of 16 in excess of 64, and a 24-bit fraction
        words = data.view(f"{order}u4").astype(np.int64)
        return np.ldexp((1.0 - 2 * (words >> 31)) * (words & 0xFFFFFF), 4 * ((words >> 24 & 0x7F) - 64) - 24)
    if coding[1:] == PACKED:  # a word of four exponents, then four mantissas in ones' complement
        words = data.view(f"{order}i2").astype(np.int64).reshape(-1, 5)
        return ((words[:, 1:] + (words[:, 1:] < 0)) << (words[:, :1] >> np.arange(0, 16, 4) & 15)).ravel()
    if coding[1:] in (INT24, UINT24):
        values = data.reshape(-1, 3)[:, :: 1 if order == "<" else -1] @ np.array([1, 1 << 8, 1 << 16])
        return values - (values >> 23 << 24) if coding[1:] == INT24 else values
    return data.view(coding)


def local_time_ns(moment: datetime, options: FileOptions, warnings: list[str]) -> int:
    """For a header's time that may name no zone."""
    if moment.tzinfo is None and options.time_zone is None:
        warnings.append(NO_ZONE)
    zone = time_zone(options.time_zone) if options.time_zone else UTC
    if to_ns(moment, zone) != to_ns(moment.replace(fold=1), zone):
        warnings.append(f"The time falls in an hour that {zone} repeats or skips; it is read as before the change.")
    return to_ns(moment, zone)


def along_line(
    receivers: dict[str, Sequence[float]], source: Sequence[float] | None, unit_m: float
) -> tuple[dict[str, float], float | None]:
    """Positions from map coordinates (x, y): the one that varies, or else distance from the first receiver."""
    points = np.array([[*point, 0.0][:2] for point in [*receivers.values(), source or [0.0]]]) * unit_m
    if not receivers or not (np.abs(points) < 1e9).all():
        return {}, None
    spread = np.ptp(points[:-1], axis=0)
    if not spread.any():
        return {}, None
    if spread.min() <= 0.01 * spread.max():
        along = points[:, spread.argmax()]
    else:
        direction = np.linalg.svd(points[:-1] - points[:-1].mean(axis=0), full_matrices=False)[2][0]
        along = (points - points[0]) @ direction
        along *= np.sign(along[:-1].sum()) or 1
    *places_m, source_m = (along.round(6) + 0.0).tolist()
    # Zeros, far from receivers on a map grid, mean that the source was never entered.
    unset = source is None or (not any(source) and np.abs(points[0]).max() > 1000 + 10 * spread.max())
    return dict(zip(receivers, places_m, strict=True)), None if unset else source_m
