from __future__ import annotations

import logging
import signal
import sys
from pathlib import Path

import click

from monitor.cli.options import site_argument, state_option
from processing.errors import InputError

log = logging.getLogger(__name__)


@click.command("run")
@site_argument
@state_option
def command(site_file: Path, state: Path) -> None:
    """Run the daemon on the site file's [source], until SIGTERM or Ctrl-C."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the scheduler takes over

    from drivers.sources import open_source
    from monitor.jobs.trials import refuse_own_folder
    from monitor.site import load_site

    site = load_site(site_file)
    if site.source is None:
        raise InputError(
            f'{site_file} has no [source]. Add one, such as kind = "folder" with a path, '
            "or give the files to `railmon replay`."
        )
    refuse_own_folder(site, state)
    driver = open_source(site.source, site.array.line())

    from monitor.daemon import scheduler
    from monitor.daemon.log_lines import log_new_rows
    from monitor.pipeline.engine import Engine
    from monitor.store import Store
    from monitor.store.hazards import risks_to
    from monitor.store.retention import spend_reserve_if_full

    spend_reserve_if_full(state)
    with Store(state) as store:
        for risk in risks_to(store.path):
            log.warning("%s", risk)
        engine = Engine(site, store, live=True, listener=log_new_rows)
        log.info("Watching %s through its %s source; state in %s.", site.site.name, site.source.kind, state)
        outcome = scheduler.run(engine, driver, serve=site.web.enabled)
    for trouble in outcome.undelivered:
        log.warning("Some results wait in the outbox for the next start: %s", trouble)
    log.info("Stopped." if outcome.stopped else "The source has ended.")
