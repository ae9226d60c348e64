"""The event loop: the engine runs in one numerics thread, with the sinks, the page and the watchdog beside it."""

from __future__ import annotations

import asyncio
import logging
import signal
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from drivers.base import Driver
from monitor.alerts import outside
from monitor.daemon import systemd
from monitor.daemon.feed import Feed
from monitor.daemon.health import Health
from monitor.daemon.lifeline import Lifeline
from monitor.pipeline.engine import Engine
from monitor.sinks import open_sinks
from monitor.sinks.sink import Sink
from monitor.store.database import DiskFull

log = logging.getLogger(__name__)

RESTART_S = 5.0
DRIVER_HUNG_S = 300.0
_VOUCH_S = 0.5
DRAIN_S, DRAIN_ON_STOP_S = 600.0, 3.0

Job = Callable[[], Awaitable[object]]


@dataclass(frozen=True)
class RunOutcome:
    """How a run of the pipeline ended."""

    stopped: bool  # by a signal, before the source ended
    undelivered: tuple[str, ...]  # what is wrong with each sink that still has rows waiting


def run(
    engine: Engine, driver: Driver, *, serve: bool = False, linger: bool = False, lifeline: Lifeline | None = None
) -> RunOutcome:
    """Until the source ends or a signal comes. With `linger`, until a signal comes, whatever the source does."""
    feed = Feed(driver, engine.store.marks(), engine.stopping)
    return supervise(engine, partial(_run_pipeline, engine, feed), feed, serve=serve, linger=linger, lifeline=lifeline)


def supervise(
    engine: Engine,
    work: Callable[[Health], None],
    feed: Feed | None = None,
    *,
    serve: bool = False,
    linger: bool = False,
    lifeline: Lifeline | None = None,
) -> RunOutcome:
    """Do `work` in the numerics thread, with everything else running around it."""
    return asyncio.run(run_daemon(engine, work, feed, serve, linger, lifeline))


async def run_daemon(
    engine: Engine,
    work: Callable[[Health], None],
    feed: Feed | None,
    serve: bool,
    linger: bool,
    lifeline: Lifeline | None = None,
) -> RunOutcome:
    """The daemon's life, from start to stop. A replay and the demo go through it too.

    Args:
        engine: The pipeline, with its site and its open store.
        work: The pipeline's loop, which is `_run_pipeline` but for a replay on a cluster.
        feed: The driver's queue, if the pipeline has one, for the health rows and the watchdog.
        serve: Whether to serve the status page.
        linger: Whether to go on serving after the source has ended.
        lifeline: Is told of the pipeline's progress, for the heartbeat.
    """
    site, store, loop = engine.site, engine.store, asyncio.get_running_loop()

    # Open whatever can refuse to start: a missing secret or an unreadable file ends the process here.
    sinks = open_sinks(site, store)
    health = Health(engine, feed, sinks)
    if site.seasons is not None:
        await asyncio.to_thread(outside.load_files, store, site.seasons)
    jobs = _side_jobs(engine, feed, sinks, serve)
    if lifeline is not None:
        jobs["lifeline"] = partial(_vouch, engine, feed, _VOUCH_S, lambda: lifeline.vouch(any(s.mute for s in sinks)))

    def numerics() -> None:
        work(health)
        _wind_up(engine, health)

    with _signals(loop, engine.stopping), ThreadPoolExecutor(1, "numerics") as thread:
        # The sinks, the page, the outside series and the watchdog run on the event loop. One that dies is restarted.
        tasks = [asyncio.create_task(_keep_up(name, job), name=name) for name, job in jobs.items()]
        systemd.notify("READY=1")
        try:
            # The pipeline runs in its own thread, until the source ends or a signal. If it dies, the process ends.
            await loop.run_in_executor(thread, numerics)
            stopped = engine.stopping.is_set()
            while linger and not engine.stopping.is_set():
                await asyncio.to_thread(engine.stopping.wait, 1.0)
        except BaseException:
            engine.stopping.set()
            raise
        finally:
            systemd.notify("STOPPING=1")
            if lifeline is not None:
                lifeline.rest()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    # Deliver what is left in the outbox. Whatever cannot be delivered waits there for the next start.
    return RunOutcome(stopped, await _deliver_rest(engine, sinks))


def _run_pipeline(engine: Engine, feed: Feed, health: Health) -> None:
    feed.start()
    try:
        while not engine.stopping.is_set():
            events = feed.take()
            if events is None and not engine.stopping.is_set():
                engine.finish()
                return
            engine.busy = bool(events)
            engine.take(events or ())
            health.check()
    except DiskFull:
        if not engine.stopping.is_set():  # a daemon that is stopped while it waits for room has stopped cleanly
            raise
    finally:
        if engine.stopping.is_set():
            feed.join(3.0)


def _side_jobs(engine: Engine, feed: Feed | None, sinks: Sequence[Sink], serve: bool) -> dict[str, Job]:
    """What runs beside the pipeline, by the name that the log gives it."""
    site, store = engine.site, engine.store
    jobs: dict[str, Job] = {f"{sink.name} sink": sink.run for sink in sinks}
    if site.seasons is not None and engine.live:
        jobs["outside series"] = partial(outside.follow, store, site.seasons)
    if site.notify is not None and site.notify.weekly is not None and engine.live:
        from monitor.daemon.weekly import tell_each_week

        jobs["weekly message"] = partial(tell_each_week, site, store)
    if serve:
        from monitor.web.server import serve as serve_page

        jobs["status page"] = partial(serve_page, store.state, site.web)
    if (interval_s := systemd.watchdog_interval_s()) is not None:
        jobs["watchdog"] = partial(
            _vouch, engine, feed, min(interval_s / 2, 10.0), partial(systemd.notify, "WATCHDOG=1")
        )
    return jobs


def _wind_up(engine: Engine, health: Health) -> None:
    engine.chore(engine.retention.tidy)
    try:
        engine.checkpoint()
        health.write("ended")
    except DiskFull as error:
        log.warning("%s", error)


async def _deliver_rest(engine: Engine, sinks: Sequence[Sink]) -> tuple[str, ...]:
    """An emptied outbox clears its own alert, and that too has to be delivered."""
    timeout_s = DRAIN_ON_STOP_S if engine.stopping.is_set() else DRAIN_S
    undelivered = await _drain(sinks, timeout_s)
    if not undelivered and (cleared := engine.commit(partial(engine.equipment.delivered, time.time_ns()))):
        engine.listener(cleared)
        undelivered = await _drain(sinks, timeout_s)
    return undelivered


async def _drain(sinks: Sequence[Sink], timeout_s: float) -> tuple[str, ...]:
    drained = await asyncio.gather(*(sink.drain(timeout_s) for sink in sinks))
    return tuple(sink.trouble or f"{sink.name} is slow" for sink, done in zip(sinks, drained, strict=True) if not done)


async def _keep_up(name: str, job: Job) -> None:
    """A side task that dies is started again; one that returns has said why."""
    while True:
        try:
            await job()
            return
        except Exception as error:
            log.error("The %s failed and starts again in %g s: %s", name, RESTART_S, error, exc_info=True)
            await asyncio.sleep(RESTART_S)


async def _vouch(engine: Engine, feed: Feed | None, every_s: float, tell: Callable[[], None]) -> None:
    """Vouches for the pipeline, not for this loop: with no step of the engine, or a hung driver, nothing is told."""
    steps = engine.steps
    while True:
        await asyncio.sleep(every_s)
        if engine.steps != steps and (feed is None or time.monotonic() - feed.heard_at < DRIVER_HUNG_S):
            steps = engine.steps
            tell()


@contextmanager
def _signals(loop: asyncio.AbstractEventLoop, stopping: threading.Event) -> Iterator[None]:
    ours = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    for number in ours:
        loop.add_signal_handler(number, stopping.set)
    try:
        yield
    finally:
        for number in ours:
            loop.remove_signal_handler(number)
