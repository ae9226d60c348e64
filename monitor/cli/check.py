"""railmon check"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.options import site_argument
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from monitor.site import Site


@click.command("check")
@site_argument
@click.option(
    "--state", metavar="DIR", type=click.Path(path_type=Path), help="Also try the settings against this folder."
)
@click.option(
    "--timeout",
    "timeout_s",
    metavar="SECONDS",
    type=click.FloatRange(0, 600, min_open=True),
    default=15,
    show_default=True,
    help="How long to wait for each server.",
)
@click.option("--send-test", is_flag=True, help="Send a test alert to the MQTT broker, the webhook and [notify].")
def command(site_file: Path, state: Path | None, timeout_s: float, send_test: bool) -> None:
    """Try all that `run` needs: the site file, its source, outside series and outputs. Say what is wrong.

    Stores nothing, and does not disturb a running daemon.
    """
    from monitor.jobs.trials import try_page, try_seasons, try_state
    from monitor.site import load_site

    site = load_site(site_file)
    trials: dict[str, Callable[[], str]] = {
        "site": partial(_describe, site),
        "source": partial(_source, site, state, timeout_s),
    }
    if state is not None:
        trials["state"] = partial(try_state, site, state)
    if site.seasons is not None:
        trials["seasons"] = partial(try_seasons, site.seasons, timeout_s)
    if site.web.enabled and site.web.model_fields_set & {"host", "port"}:
        trials["web"] = partial(try_page, site)
    for name in ("influxdb", "mqtt", "webhook", "notify"):
        if getattr(site, name) is not None:
            trials[name] = partial(_output, site, name, timeout_s, send_test)

    failures: dict[str, RailmonError] = {}
    for name, trial in trials.items():
        try:
            verdict, text = click.style("ok    ", fg="green"), trial()
        except RailmonError as error:
            failures[name] = error
            verdict, text = click.style("FAILED", fg="red", bold=True), str(error)
        click.echo(f"{verdict}  {name:<8}  {_one_line(text)}")
    if failures:
        kind = InputError if any(isinstance(error, InputError) for error in failures.values()) else RailmonError
        causes = "".join(f"\n  {name}: {_one_line(str(error))}" for name, error in failures.items())
        raise kind(f"{site_file} failed {len(failures)} of {len(trials)} checks.{causes}")


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _describe(site: Site) -> str:
    from monitor.site.positions import lay_out

    line = site.array.line()
    positions = len(lay_out(site, line))
    layers = f"layers {', '.join(layer.name for layer in site.layers)}" if site.layers else "no layers, so dv/v only"
    return (
        f"{site.site.name}: {line.channels} channels {line.spacing_m:g} m apart, "
        f"{positions} position{'s' * (positions != 1)}, {layers}."
    )


def _source(site: Site, state: Path | None, timeout_s: float) -> str:
    from drivers.sources import probe_source
    from monitor.jobs.trials import try_rate

    if site.source is None:
        return "None is given. That does for `railmon replay`; `railmon run` needs a [source] table."
    return try_rate(site, probe_source(site.source, site.array.line(), timeout_s), state)


def _output(site: Site, name: str, timeout_s: float, send_test: bool) -> str:
    from monitor.sinks import open_destination
    from monitor.sinks.destination import Sender
    from monitor.store.tables import COLUMNS

    alert = dict.fromkeys(COLUMNS["alerts"]) | {
        "time": time.time_ns(),
        "level": "warning",
        "message": f"{site.site.name}: this is a test from `railmon check`. Nothing is wrong.",
        "kind": "test",
        "subject": "test",
    }
    settings = getattr(site, name).model_copy(update={"timeout_s": timeout_s})
    if name == "notify":
        from monitor.sinks.notify.delivery import Notifier

        return Notifier(settings, site).check(alert if send_test else None)
    with closing(open_destination(settings, Sender.of(site))) as destination:
        return str(destination.check(alert if send_test else None))
