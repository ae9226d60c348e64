"""railmon incidents"""

from __future__ import annotations

import time
from pathlib import Path

import click

from monitor.cli.operator import incident_argument
from monitor.cli.options import state_option

MOST_INCIDENTS, MOST_ENTRIES = 20, 40


@click.command("incidents")
@incident_argument
@state_option
def command(number: int | None, state: Path) -> None:
    """List the newest incidents and the site's history, or one incident's.

    `railmon export incidents` and `railmon export journal` give them all.
    """
    from drivers.common.printable import printable
    from monitor.alerts.incidents import actions, wording
    from monitor.alerts.incidents.notices import silence_over
    from monitor.site.notation import Notation
    from monitor.store import Reader
    from monitor.store.incidents import newest_incidents
    from monitor.store.journal import newest_entries, silences

    with Reader(state) as reader:
        say = Notation.of(reader.site())
        shown = newest_incidents(reader, MOST_INCIDENTS) if number is None else [actions.find(reader, number)]
        entries = newest_entries(reader, MOST_ENTRIES, number)
        now_ns = time.time_ns()
        silenced = silences(reader, now_ns)
        ungathered = 0 if shown else len(reader.active_alerts())  # in a folder that an older railmon wrote
    lines = [] if shown else ["There has been no incident."]
    if ungathered:
        lines = [f"{ungathered} alert(s) stand, and become incidents at the next run. `railmon status` shows them."]
    for incident in shown:
        lines.append(f"Incident {incident.id} [{incident.level}] {wording.headline(incident, say)}")
        readings = wording.readings(incident, say) if incident.closed is None else []
        standing = wording.standing(incident, say)
        if incident.closed is None and (silence := silence_over(incident, silenced, now_ns)):
            standing += f" Silenced by {silence.author} until {say.when(silence.until)}."
        lines += [f"  {line}" for line in (*readings, standing)]
    lines += ["", "History"] * bool(entries)
    for entry in entries:
        about = f"Incident {entry.incident}. " if number is None and entry.incident else ""
        lines.append(f"  {say.when(entry.time)}  {about}{wording.entry_text(entry, say)}")
    click.echo("\n".join(map(printable, lines)))
