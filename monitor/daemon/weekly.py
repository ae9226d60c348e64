"""A site's weekly message, which goes through the outbox like any other."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress

from monitor.alerts.incidents.notices import SINK, TABLE
from monitor.site import Site
from monitor.site.notation import Notation
from monitor.site.weekly import last_week_ns
from monitor.status import words
from monitor.status.period import Period, weekly_paragraphs
from monitor.status.summary import read_status
from monitor.store import Reader, Store
from monitor.store.database import DiskFull

_LOOK_S = 60.0
_TOLD = "week told"  # in `meta`: the end of the last week that has been dealt with


async def tell_each_week(site: Site, store: Store) -> None:
    """Until cancelled. It waits first, so that a message that fell due in an outage tells how things stand after it."""
    while True:
        await asyncio.sleep(_LOOK_S)
        with suppress(DiskFull):
            await asyncio.to_thread(tell_week_if_due, site, store, time.time_ns())


def tell_week_if_due(site: Site, store: Store, now_ns: int) -> None:
    """The first look only notes the week, and so does one after the clock was set back."""
    assert site.notify is not None and site.notify.weekly is not None
    week = Period(*last_week_ns(site.notify.weekly, now_ns, Notation.of(site).zone))
    if (told_ns := store.meta(_TOLD)) == week.end_ns:
        return
    notices = []
    if told_ns is not None and told_ns < week.end_ns:
        with Reader(store.state) as reader:  # of its own, or the pipeline would wait for it
            status = read_status(reader, now_ns)
            paragraphs = weekly_paragraphs(reader, status, week)
        still_open = f"{words.counted(len(status.incidents), 'incident')} open" if status.incidents else "nothing open"
        notice = {"time": now_ns, "occasion": "weekly", "kind": "weekly", "level": "warning", "paragraphs": paragraphs}
        notice["title"] = f"Weekly summary, {still_open}. {status.ground.headline}"
        notices.append(notice | dict.fromkeys(("incident", "position_m", "change_percent")))
    with store.transaction():
        store.set_meta(_TOLD, week.end_ns)
        if notices:
            store.outbox.put(SINK, TABLE, notices)
