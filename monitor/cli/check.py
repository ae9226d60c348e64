"""railmon check"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from drivers.common.printable import printable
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
@click.option(
    "--send-test",
    is_flag=True,
    help="Send a test alert to the MQTT broker, the webhook and [notify], and one heartbeat.",
)
def command(site_file: Path, state: Path | None, timeout_s: float, send_test: bool) -> None:
    """Try all that `run` needs: the site file, its source, outside series and outputs. Say what is wrong.

    Say whether this computer will keep up. With a route table, list the stretches that are not monitored.

    Stores nothing, and does not disturb a running daemon.
    """
    from monitor.jobs.sizing import try_speed
    from monitor.jobs.trials import link_notes, page_warnings, rate_found, try_page, try_seasons, try_state, try_users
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
    if site.web.users_file is not None:
        trials["users"] = partial(try_users, site.web.users_file)
    for name in ("influxdb", "mqtt", "webhook"):
        if getattr(site, name) is not None:
            trials[name] = partial(_output, site, name, timeout_s, send_test)
    if site.notify is not None and site.notify.url_file is not None:
        trials["notify"] = partial(_output, site, "notify", timeout_s, send_test)
    if site.notify is not None and site.notify.heartbeat_url_file is not None:
        trials["heartbeat"] = partial(_heartbeat, site.notify.heartbeat_url_file, timeout_s, send_test)

    failures: dict[str, RailmonError] = {}
    waiting = deque(trials.items())
    while waiting:
        name, trial = waiting.popleft()
        try:
            verdict, text = click.style("ok    ", fg="green"), trial()
        except RailmonError as error:
            failures[name] = error
            verdict, text = click.style("FAILED", fg="red", bold=True), str(error)
        click.echo(f"{verdict}  {name:<8}  {printable(text)}")
        if name == "source" and name not in failures and (rate_hz := rate_found(text)):
            trials["speed"] = partial(try_speed, site, rate_hz)
            waiting.appendleft(("speed", trials["speed"]))
        if name == "site" and name not in failures:
            for note in _route_notes(site):
                click.echo(f"{click.style('note  ', fg='yellow')}  {'route':<8}  {printable(note)}")
            for note in _level_notes(site):
                click.echo(f"{click.style('note  ', fg='yellow')}  {'levels':<8}  {printable(note)}")
    for note in link_notes(site):
        click.echo(f"{click.style('note  ', fg='yellow')}  {'web':<8}  {printable(note)}")
    for warning in page_warnings(site):
        click.echo(f"warning: {printable(warning)}", err=True)
    if failures:
        kind = InputError if any(isinstance(error, InputError) for error in failures.values()) else RailmonError
        causes = "".join(f"\n  {name}: {printable(str(error))}" for name, error in failures.items())
        raise kind(f"{site_file} failed {len(failures)} of {len(trials)} checks.{causes}")


def _describe(site: Site) -> str:
    from monitor.site.positions import lay_out

    line = site.array.line()
    positions = len(lay_out(site, line))
    layers = f"layers {', '.join(layer.name for layer in site.layers)}" if site.layers else "no layers, so dv/v only"
    return (
        f"{site.site.name}: {line.channels} channels {line.spacing_m:g} m apart, "
        f"{positions} position{'s' * (positions != 1)}, {layers}."
    )


def _route_notes(site: Site) -> list[str]:
    """What a route table keeps from being monitored, and where it puts the fibre on the map."""
    from drivers.common.geometry.coverage import channels_off_the_table
    from monitor.site.notation import Notation
    from monitor.site.positions import lay_out
    from monitor.status.coverage import unwatched

    if site.array.route_file is None or (route := (line := site.array.line()).route) is None:
        return []
    notation = Notation.of(site)
    windows = [position.rows for position in lay_out(site, line)]
    notes = [f"{notation.stretch(from_m, to_m)} {why}." for from_m, to_m, why in unwatched(line, route, windows)]
    if beyond := channels_off_the_table(route, site.array.fibre_start_m or 0.0, line):
        notes.append(f"Channels beyond the ends of the table are left out: {beyond} of {line.channels}.")
    if route.map_points:
        # Distances do not always show that latitude and longitude are swapped, but a reader sees it at once.
        (first_m, east, north), last_m = route.map_points[0], route.map_points[-1][0]
        start = f"{abs(north):.4f} {'S' if north < 0 else 'N'}, {abs(east):.4f} {'W' if east < 0 else 'E'}"
        notes.append(f"Coordinates cover {notation.stretch(first_m, last_m)}, and start at {start}.")
    return notes


def _level_notes(site: Site) -> list[str]:
    """The levels that each run of positions goes by, since a position is longer than some stretches."""
    from itertools import groupby

    from monitor.alerts.levels import levels_text
    from monitor.site.notation import Notation
    from monitor.site.positions import lay_out

    if not site.alerts.stretch:
        return []
    say, notes, unused = Notation.of(site), [], set(site.alerts.stretch)
    positions = lay_out(site, site.array.line())
    for alerts, alike in groupby(positions, lambda one: site.alerts.over(one.channels_m[0], one.channels_m[-1])):
        run, unused = list(alike), unused - set(alerts.stretch)
        notes.append(f"At {say.stretch(run[0].position_m, run[-1].position_m)}: {levels_text(alerts, say)}.")
    return notes + [
        f"No position goes by the levels of {say.stretch(one.from_m, one.to_m)}: lower ones overlap each."
        for one in site.alerts.stretch
        if one in unused
    ]


def _source(site: Site, state: Path | None, timeout_s: float) -> str:
    from drivers.sources import probe_source
    from monitor.jobs.trials import try_rate

    if site.source is None:
        return "None is given. That does for `railmon replay`; `railmon run` needs a [source] table."
    return try_rate(site, probe_source(site.source, site.array.line(), timeout_s), state)


def _heartbeat(url_file: Path, timeout_s: float, send_test: bool) -> str:
    from monitor.sinks.heartbeat import DeadManService

    return DeadManService(url_file, timeout_s).check(send_test)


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
