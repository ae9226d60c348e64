"""railmon note"""

from __future__ import annotations

from pathlib import Path

import click

from monitor.alerts.incidents.typed import check_on_line, one_line
from monitor.cli.operator import between_option, by_option
from monitor.cli.options import state_option


@click.command("note")
@click.argument("words", metavar="[INCIDENT] TEXT", nargs=-1, required=True)
@state_option
@between_option
@by_option
def command(words: tuple[str, ...], state: Path, stretch: tuple[float, float] | None, author: str) -> None:
    """Add a note to the history: on an incident, on a stretch or on the site.

    The newest notes on an incident go out with its next message.
    """
    from monitor.alerts.incidents import actions
    from monitor.store.guest import GuestStore

    numbered = words[0].isdecimal() and len(words[0]) < 20
    text = one_line(" ".join(words[numbered:]), "The note", required=True)
    with GuestStore(state) as store, store.transaction():
        check_on_line(store, stretch)
        actions.catch_up(store)
        incident = actions.choose_incident(store, int(words[0])) if numbered else None
        actions.add_note(store, incident, stretch, author, text)
    click.echo("The note is in the site's history." if incident is None else f"The note is on incident {incident.id}.")
