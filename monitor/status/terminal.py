"""The status as text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import click

from drivers.common.printable import printable
from monitor.alerts.incidents import wording
from monitor.status.overview import SiteLine
from monitor.status.present import since_first_texts
from monitor.status.readings import readings
from monitor.status.summary import Status

WIDTH = 100
_COLOURS = {"critical": "red", "warning": "yellow", "unconfirmed": "yellow", "ok": "green"}


def describe(status: Status, at: float | None) -> str:
    """The status as text for a terminal."""
    lines = [click.style(printable(status.name), bold=True) + " (simulated trains)" * status.simulated]
    for title, verdict in (("Ground", status.ground), ("Equipment", status.equipment)):
        headline = click.style(
            f"{printable(verdict.headline)} [{verdict.level}]", _COLOURS.get(verdict.level), bold=True
        )
        lines += ["", f"{title}: {headline}"]
        for detail in verdict.details:
            lines += textwrap.wrap(printable(detail), WIDTH, initial_indent="  ", subsequent_indent="    ")
    lines += _incidents(status)
    if at in status.latest and (found := readings(status, at)):
        first = since_first_texts(status.since_first.get(at, {}))
        heads = ["Vs", "Shear modulus", "Would catch", "Change", "Corrected", "Since first baseline", ""]
        rows = [[f"At {status.say.place(at)}", *heads]]
        for r in found:
            since_first = "" if r.title else first.get(r.layer, "")
            rows.append([r.name, r.vs, r.modulus, r.catches, r.change, r.corrected, since_first, r.finding])
        lines += ["", *_table(rows)]
    return "\n".join(lines)


def describe_sites(sites: Sequence[SiteLine]) -> str:
    """A line for each site, in the order given."""
    rows = [["Site", "Place", "Level", "Ground", "Incidents", "Equipment"]]
    for site in sites:
        stretch = site.report.stretch if site.report else ""
        equipment = "NOT REPORTING: " * site.silent + site.equipment[1]
        rows.append([site.name, stretch, *site.ground, site.incidents, equipment])
    head, *lines = _table(rows)
    colours = [_COLOURS.get(site.ground[0]) or ("yellow" if site.silent else None) for site in sites]
    return "\n".join([click.style(head, bold=True), *map(click.style, lines, colours)])


def _incidents(status: Status) -> list[str]:
    say, lines = status.say, []
    for incident in status.incidents:
        silenced = " Silenced." * (status.silence_over(incident) is not None)
        lines.append(f"Incident {incident.id}: {wording.headline(incident, say)} [{incident.level}]")
        lines.append(f"  {wording.standing(incident, say)}{silenced}")
    lines += [wording.entry_text(silence, say) for silence in status.silences]
    return ["", *map(printable, lines)] if lines else []


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first row is the heading. A column with nothing under its heading is left out."""
    columns = [list(map(printable, column)) for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]
