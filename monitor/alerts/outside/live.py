"""Keeps the outside series up to date while the daemon runs."""

from __future__ import annotations

import asyncio
import json
import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.common.detached import detached
from drivers.common.download import Unavailable
from monitor.alerts.outside.fetched import fetch_series, is_due, keep_fetched
from monitor.alerts.outside.files import load_file, note_unreadable
from monitor.site.outside import OutsideBroker, SeriesSettings
from monitor.store.outside import add_values
from monitor.times import parse_time
from processing.durations import MINUTE_NS
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

    from monitor.site.alerts import SeasonSettings
    from monitor.store import Store

log = logging.getLogger(__name__)

POLL_S = 5.0
RETRY_S = (1.0, 60.0)
_BROKER_TIMEOUT_S, _BROKER_POLL_S = 60.0, 0.5
_URL_RETRY_S = (60.0, 3600.0)
MOST_PAYLOAD_BYTES = 65_536
BAD_MESSAGE = "unusable outside message"


async def follow(store: Store, seasons: SeasonSettings) -> None:
    """Until cancelled."""
    async with asyncio.TaskGroup() as group:
        for series in seasons.series:
            if series.path is not None:
                group.create_task(_follow_file(store, series, series.path))
            if series.has_url:
                group.create_task(_follow_url(store, series))
        subscribed = {series: series.topic for series in seasons.series if series.topic is not None}
        if seasons.mqtt is not None and subscribed:
            group.create_task(_follow_broker(store, seasons.mqtt, subscribed))


def read_message(series: SeriesSettings, payload: bytes, now_ns: int, retained: bool) -> tuple[int, float]:
    """A number, or a JSON object with the series' field and perhaps a `time`: ISO 8601, or Unix s, ms, µs or ns."""
    if len(payload) > MOST_PAYLOAD_BYTES:
        raise InputError(f"it is over {MOST_PAYLOAD_BYTES} bytes")
    try:
        text = payload.decode("utf-8-sig").strip()
        content = json.loads(text) if text.startswith("{") else {series.field: text}
        value = float(str(content[series.field]).replace(",", "."))
    except (ValueError, KeyError, RecursionError):
        raise InputError(f"it is neither a number nor a JSON object with a number in {series.field!r}") from None
    if not series.accepts(value):
        raise InputError(f"{value:g} is not a valid reading")
    stamp = content.get("time", content.get("timestamp"))
    if stamp is None and retained:
        raise InputError("it is retained and has no time, so its age is unknown")
    time_ns = now_ns if stamp is None else _read_time(stamp)
    if time_ns > now_ns + 60 * MINUTE_NS:
        raise InputError("its time is in the future")
    return time_ns - time_ns % MINUTE_NS, value  # one value a minute, however fast the probe talks


def _read_time(stamp: object) -> int:
    if isinstance(stamp, str):
        return parse_time(stamp)
    for unit_ns in (10**9, 10**6, 10**3, 1):
        if isinstance(stamp, int | float) and 3e17 < stamp * unit_ns < 9e18:
            return round(stamp * unit_ns)
    raise InputError("its time is neither ISO 8601 nor a Unix time")


async def _follow_file(store: Store, series: SeriesSettings, path: Path) -> None:
    """Reads it once it has changed and then stood still, since half a line can read as a wrong value."""
    seen = loaded = None
    while True:
        before, seen = seen, await asyncio.to_thread(_signature, path)
        if seen == before and seen != loaded:
            loaded = seen
            try:
                await asyncio.to_thread(load_file, store, series, path)
            except InputError as error:
                await asyncio.to_thread(note_unreadable, store, error)
        await asyncio.sleep(POLL_S)


async def _follow_url(store: Store, series: SeriesSettings) -> None:
    """The first pause follows the try that was made at the start. Each failure doubles it."""
    wait_s = pause_s = _URL_RETRY_S[0]
    while True:
        await asyncio.sleep(pause_s)
        if not await asyncio.to_thread(is_due, store, series):
            continue
        try:
            found = await asyncio.wrap_future(detached(partial(fetch_series, series), "download"))
        except RailmonError as error:
            await asyncio.to_thread(note_unreadable, store, error)
            wait_s = min(2 * wait_s, _URL_RETRY_S[1])
            asked_s = error.retry_after_s if isinstance(error, Unavailable) else 0.0
            pause_s = max(wait_s, min(asked_s, 3600 * series.refresh_h))
        else:
            await asyncio.to_thread(keep_fetched, store, series, found)
            wait_s = pause_s = _URL_RETRY_S[0]


def _signature(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


async def _follow_broker(store: Store, broker: OutsideBroker, subscribed: dict[SeriesSettings, str]) -> None:
    """The link has a thread of its own, which may outlast this task but then no longer touches the store."""
    from paho.mqtt.client import topic_matches_sub

    stop, storing = threading.Event(), threading.Lock()

    def on_message(message: MQTTMessage) -> None:
        with storing:
            for series, topic in subscribed.items():
                if not stop.is_set() and topic_matches_sub(topic, message.topic):
                    _keep(store, series, bytes(message.payload), message.retain)

    try:
        listen = partial(_listen, broker, sorted(set(subscribed.values())), on_message, stop)
        await asyncio.wrap_future(detached(listen, "outside MQTT"))
    finally:
        with storing:
            stop.set()


def _listen(
    broker: OutsideBroker, topics: list[str], on_message: Callable[[MQTTMessage], None], stop: threading.Event
) -> None:
    from drivers.live.relay import LinkError
    from drivers.mqtt.subscription import Subscriber

    wait_s = RETRY_S[0]
    while not stop.is_set():
        try:
            with Subscriber(broker, topics, _BROKER_TIMEOUT_S, on_message) as link:
                while not stop.is_set():
                    link.poll(_BROKER_POLL_S)
                    wait_s = wait_s if link.refused is None else RETRY_S[0]
        except (LinkError, OSError, UnicodeError, InputError) as error:
            if wait_s == RETRY_S[0]:
                log.warning("No outside series from %s, which is tried again: %s", broker.address, error)
        stop.wait(wait_s)
        wait_s = min(2 * wait_s, RETRY_S[1])


def _keep(store: Store, series: SeriesSettings, payload: bytes, retained: bool) -> None:
    now_ns = time.time_ns()
    try:
        reading = read_message(series, payload, now_ns, retained)
    except InputError as error:
        store.count_skipped(BAD_MESSAGE, f"{series.topic}: {error}", now_ns)
    else:
        add_values(store, series.name, [reading])
