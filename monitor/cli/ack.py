"""railmon ack"""

from __future__ import annotations

from pathlib import Path

import click

from monitor.alerts.incidents.typed import one_line
from monitor.cli.operator import by_option, incident_argument
from monitor.cli.options import state_option


@click.command("ack")
@incident_argument
@state_option
@click.option("--note", default="", help="What will be done about it.")
@by_option
def command(number: int | None, state: Path, note: str, author: str) -> None:
    """Acknowledge an incident, which stops its reminders.

    You are still told if it worsens, spreads or closes. The number may be left out where only one is open.
    """
    from monitor.alerts.incidents import actions, wording
    from monitor.site.notation import Notation
    from monitor.store.guest import GuestStore

    text = one_line(note, "--note")
    with GuestStore(state) as store, store.transaction():
        actions.catch_up(store)
        incident = actions.choose_incident(store, number)
        actions.acknowledge(store, incident, author, text)
        headline = wording.headline(incident, Notation.of(store.site()))
    click.echo(f"Incident {incident.id} is acknowledged by {author}. {headline}.")
