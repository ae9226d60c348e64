"""Outside series from files, and all that is loaded before the first passage."""

from __future__ import annotations

import logging
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.common.detached import detached
from drivers.common.tables import MAX_BYTES
from drivers.common.text import read_limited
from monitor.alerts.outside.fetched import fetch_series, is_due, keep_fetched
from monitor.alerts.outside.time_columns import TIME_NAMES, time_column
from monitor.alerts.outside.values import parse_series
from monitor.site.outside import SeriesSettings
from monitor.store.outside import add_values, has_values, replace_values
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from monitor.site.alerts import SeasonSettings
    from monitor.store import Store

__all__ = ["TIME_NAMES", "UNREADABLE", "load_file", "load_files", "note_unreadable", "read_series", "time_column"]

log = logging.getLogger(__name__)

UNREADABLE = "unreadable outside series"
_START_TIMEOUT_S = 30.0  # at most, since the daemon's start waits for it


def read_series(series: SeriesSettings, path: Path) -> list[tuple[int, float]]:
    """Times and values, oldest first. Values that are empty or not valid are left out."""
    content = read_limited(path, MAX_BYTES, too_large=f"is over the limit of {MAX_BYTES >> 20} MiB for a table.")
    return parse_series(series, content, str(path))


def load_file(store: Store, series: SeriesSettings, path: Path) -> None:
    """The file rules over the time that it covers. What was stored from before or after stays."""
    found = read_series(series, path)
    with store.transaction():
        (replace_values if series.topic is None else add_values)(store, series.name, found)


def load_files(store: Store, seasons: SeasonSettings) -> None:
    """Read each series' file, and fetch those URLs that are due.

    A file that has never been read must be right. One that has gone bad since must not keep the daemon down, and
    neither must a web service.
    """
    due = [series for series in seasons.series if series.has_url and is_due(store, series)]
    replies = [
        detached(partial(fetch_series, series, min(series.timeout_s, _START_TIMEOUT_S)), "download") for series in due
    ]
    for series in seasons.series:
        if series.path is None:
            continue
        try:
            load_file(store, series, series.path)
        except InputError as error:
            if not has_values(store, series.name):
                raise
            note_unreadable(store, error)
    for series, reply in zip(due, replies, strict=True):
        try:
            found = reply.result()
        except RailmonError as error:
            note_unreadable(store, error)
        else:
            keep_fetched(store, series, found)


def note_unreadable(store: Store, error: RailmonError) -> None:
    """Log and count a series' file or URL that cannot be read."""
    log.warning("An outside series keeps its stored values, if it has any: %s", error)
    store.count_skipped(UNREADABLE, str(error), time.time_ns())
