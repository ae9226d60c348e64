"""railmon silence"""

from __future__ import annotations

import time
from pathlib import Path

import click

from monitor.alerts.incidents.typed import check_on_line, one_line
from monitor.cli.operator import between_option, by_option
from monitor.cli.options import state_option
from processing.errors import InputError


@click.command("silence")
@state_option
@between_option
@click.option("--for", "duration", metavar="LENGTH", help="How long, such as 90min, 8h or 2d.")
@click.option("--until", metavar="TIME", help="Or when it ends, on the site's clock. A bare date takes in that day.")
@click.option("--from", "start", metavar="TIME", help="When it starts; by default now.")
@click.option("--reason", default="", help="Why, such as tamping.")
@click.option("--lift", is_flag=True, help="End the silences on that stretch now, or all of them.")
@by_option
def command(
    state: Path,
    stretch: tuple[float, float] | None,
    duration: str | None,
    until: str | None,
    start: str | None,
    reason: str,
    lift: bool,
    author: str,
) -> None:
    """Hold back messages for a time, as during tamping.

    Measuring goes on, and whatever is still news when the silence ends is told then. Without --between, it covers the
    whole site and its equipment.
    """
    from monitor.alerts.incidents import actions, wording
    from monitor.site.notation import Notation, parse_duration_s
    from monitor.store.guest import GuestStore

    if lift and (duration or until or start):
        raise click.UsageError("--lift ends silences now, and takes no time.")
    if not lift and ((duration is None) == (until is None) or not reason):
        raise click.UsageError("Give a --reason, and either --for or --until.")
    why = one_line(reason, "--reason", required=not lift)
    with GuestStore(state) as store, store.transaction():
        say = Notation.of(store.site())
        check_on_line(store, stretch)
        if lift:
            if not (count := actions.lift_silences(store, stretch, author, why)):
                raise InputError("There is no such silence, in force or to come.")
            click.echo(f"{count} silence(s) lifted.")
            return
        since_ns = time.time_ns() if start is None else say.parse_time(start)
        until_ns = (
            say.parse_time(until, end=True) if until else since_ns + round(1e9 * parse_duration_s(duration or ""))
        )
        entry = actions.silence(store, stretch, since_ns, until_ns, author, why)
    click.echo(wording.entry_text(entry, say))
    if until_ns < time.time_ns():
        click.echo("warning: that time is past, so the silence covers only records that are replayed later.", err=True)
