"""Listens to a live source for a moment, for `railmon check`."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta

from drivers.base import Block, Event, Idle, Skipped
from drivers.common.clock import AGREES_NS
from drivers.common.geometry import Line, assign_channels
from drivers.common.geometry.ids import some
from processing.errors import InputError, RailmonError

SETTLED_S = 1.0  # with no new channel


def probe(
    name: str, read: Callable[[threading.Event], Iterator[Event]], line: Line, timeout_s: float, hint: str
) -> str:
    """A sentence on what came. Raises RailmonError if nothing did, or if it does not fit the array."""
    stop = threading.Event()
    timer = threading.Timer(timeout_s, stop.set)
    timer.start()
    rates_hz: dict[str, float] = {}
    skipped: dict[str, str] = {}
    trouble, newest_ns, grew_at = "", 0, time.monotonic()
    try:
        for event in read(stop):
            if isinstance(event, Block):
                known, newest_ns = len(rates_hz), event.end_ns
                rates_hz.update(dict.fromkeys(event.channels, event.rate_hz))
                grew_at = time.monotonic() if len(rates_hz) > known else grew_at
            elif isinstance(event, Skipped):
                skipped[event.reason] = event.detail
            elif isinstance(event, Idle):
                trouble = event.trouble
            if len(rates_hz) >= line.channels and time.monotonic() - grew_at > SETTLED_S:
                stop.set()
    finally:
        timer.cancel()
    notes = "".join(f" Set aside, {reason}: {detail.rstrip('.')}." for reason, detail in skipped.items())
    if not rates_hz:
        raise RailmonError(f"{trouble}." if trouble else f"{name} sent no samples in {timeout_s:g} s.{notes or hint}")
    rate_hz = Counter(rates_hz.values()).most_common(1)[0][0]
    try:
        found = assign_channels(line, [channel for channel, rate in rates_hz.items() if rate == rate_hz])
    except InputError as error:
        raise InputError(f"{name}: {error}{notes}") from error
    missing = [wanted for wanted, got in zip(found.expected, found.ids, strict=True) if got is None]
    notes = f" Nothing came from {some(missing)}." * bool(missing) + notes
    if unmapped := [channel for channel in rates_hz if found.row(channel) is None]:
        notes += f" It also sends {some(unmapped)}, which are not in the array."
    if (ahead_ns := newest_ns - time.time_ns()) > AGREES_NS:
        notes += f" That is {ahead_ns / 3600e9:.1f} h ahead of this computer's clock, so one of the two is wrong."
    stamp = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=max(-(2**33), min(newest_ns // 10**9, 2**34)))
    return (
        f"{name} delivers {line.channels - len(missing)} of the array's {line.channels} channels at {rate_hz:g} Hz, "
        f"last stamped {stamp:%Y-%m-%dT%H:%M:%SZ}.{notes}"
    )
