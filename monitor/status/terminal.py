"""The status as text."""

from __future__ import annotations

import textwrap

import click

from monitor.status import words
from monitor.status.readings import readings
from monitor.status.summary import Status

WIDTH = 100
_COLOURS = {"critical": "red", "warning": "yellow", "unconfirmed": "yellow", "ok": "green"}


def describe(status: Status, at: float | None) -> str:
    lines = [click.style(_plain(status.name), bold=True) + " (simulated trains)" * status.simulated]
    for title, verdict in (("Ground", status.ground), ("Equipment", status.equipment)):
        headline = click.style(f"{_plain(verdict.headline)} [{verdict.level}]", _COLOURS.get(verdict.level), bold=True)
        lines += ["", f"{title}: {headline}"]
        for detail in verdict.details:
            lines += textwrap.wrap(_plain(detail), WIDTH, initial_indent="  ", subsequent_indent="    ")
    if at in status.latest and (found := readings(status, at)):
        rows = [[f"At {words.metres(at)}", "Vs", "Shear modulus", "Change", "Corrected", ""]]
        rows += [[_plain(r.name), r.vs, r.modulus, r.change, r.corrected, r.finding] for r in found]
        columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        lines += ["", *("  ".join(row).rstrip() for row in zip(*padded, strict=True))]
    return "\n".join(lines)


def _plain(text: str) -> str:
    """Messages quote files and servers, which must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)
