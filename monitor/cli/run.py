from __future__ import annotations

import logging
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.options import site_argument, state_option
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from monitor.site import Site
    from monitor.site.notify import NotifySettings

log = logging.getLogger(__name__)


@click.command("run")
@site_argument
@state_option
def command(site_file: Path, state: Path) -> None:
    """Run the daemon on the site file's [source], until SIGTERM or Ctrl-C.

    If it cannot start or has to stop, it tells the addresses of [notify] once, unless it was run from a terminal.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the scheduler takes over

    from monitor.daemon.lifeline import Lifeline
    from monitor.site import load_site
    from monitor.store.database import is_locked

    site = None
    try:
        site = load_site(site_file)
        _run(site, site_file, state)
    except Exception as error:
        # At a terminal someone reads the error, and a folder that is in use has a daemon that works.
        if not sys.stderr.isatty() and not is_locked(state):
            settings, name = (site.notify, site.site.name) if site else _whom_to_tell(site_file, state)
            why = str(error) if isinstance(error, RailmonError | OSError) else f"unexpected {type(error).__name__}."
            Lifeline(settings, name, state).last_words(why)
        raise


def _run(site: Site, site_file: Path, state: Path) -> None:
    from drivers.sources import open_source
    from monitor.jobs.trials import link_notes, page_warnings, refuse_own_folder

    if site.source is None:
        raise InputError(
            f'{site_file} has no [source]. Add one, such as kind = "folder" with a path, '
            "or give the files to `railmon replay`."
        )
    refuse_own_folder(site, state)
    driver = open_source(site.source, site.array.line())

    from monitor.daemon import scheduler
    from monitor.daemon.lifeline import Lifeline
    from monitor.daemon.log_lines import log_new_rows
    from monitor.pipeline.engine import Engine
    from monitor.store import Store
    from monitor.store.hazards import risks_to
    from monitor.store.retention import spend_reserve_if_full

    spend_reserve_if_full(state)
    with Store(state) as store, Lifeline(site.notify, site.site.name, state) as lifeline:
        for risk in (*risks_to(store.path), *page_warnings(site)):
            log.warning("%s", risk)
        for note in link_notes(site):
            log.info("%s", note)
        engine = Engine(site, store, live=True, listener=log_new_rows)
        log.info("Watching %s through its %s source; state in %s.", site.site.name, site.source.kind, state)
        outcome = scheduler.run(engine, driver, serve=site.web.enabled, lifeline=lifeline)
    for trouble in outcome.undelivered:
        log.warning("Some results wait in the outbox for the next start: %s", trouble)
    log.info("Stopped." if outcome.stopped else "The source has ended.")


def _whom_to_tell(site_file: Path, state: Path) -> tuple[NotifySettings | None, str]:
    """When the site file is at fault: its `[notify]` table if that much can be read, or else the last one in use."""
    from monitor.site.load import salvage_notify
    from monitor.store import Reader

    if (salvaged := salvage_notify(site_file)) is not None:
        return salvaged
    try:
        with Reader(state) as reader:
            site = reader.site()
    except (RailmonError, ValueError):
        return None, ""
    return site.notify, site.site.name
