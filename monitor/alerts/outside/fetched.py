"""Outside series from a web service, such as Open-Meteo's daily rain and temperature."""

from __future__ import annotations

import time
import zlib
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from drivers.common.download import download
from drivers.common.tables import MAX_BYTES
from monitor.alerts.outside.values import parse_series
from monitor.site.outputs import check_http_url, origin
from monitor.site.outside import SeriesSettings
from monitor.store.outside import has_values, replace_values
from processing.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Store


def fetch_series(series: SeriesSettings, timeout_s: float | None = None) -> list[tuple[int, float]]:
    """Times and values from the series' URL, oldest first. Those of the future are a forecast, and are left out."""
    try:
        url = check_http_url(series.url or series.secret("url") or "")
    except ValueError as error:
        raise InputError(f"The URL of {series.name} {error}.") from None
    now_ns = time.time_ns()
    today = datetime.fromtimestamp(now_ns // 10**9, UTC).date()
    url = url.replace("{today}", str(today)).replace("{yesterday}", str(today - timedelta(days=1)))
    name = f"{origin(url)} (for {series.name})"
    found = parse_series(series, download(url, name, MAX_BYTES, timeout_s or series.timeout_s), name)
    if not (past := [(time_ns, value) for time_ns, value in found if time_ns <= now_ns]):
        raise InputError(f"{name} has only a forecast. Ask for past days, or check this computer's clock.")
    return past


def keep_fetched(store: Store, series: SeriesSettings, found: list[tuple[int, float]]) -> None:
    """Store a reply, and when it came, so that a restart does not ask again."""
    with store.transaction():
        replace_values(store, series.name, found)
        store.set_meta(_key(series), [time.time(), _fingerprint(series)])


def is_due(store: Store, series: SeriesSettings) -> bool:
    """Whether the last reply is old, or was asked for with other settings."""
    fetched_s, fingerprint = store.meta(_key(series), [0, None])
    fresh = 0 <= time.time() - fetched_s < 3600 * series.refresh_h
    return not (fresh and fingerprint == _fingerprint(series) and has_values(store, series.name))


def _key(series: SeriesSettings) -> str:
    return f"fetched {series.name}"


def _fingerprint(series: SeriesSettings) -> int:
    return zlib.crc32(f"{series.url} {series.model_dump_json()}".encode())
