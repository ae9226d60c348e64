from __future__ import annotations

import os
import sys
from pathlib import Path

import click

from monitor.cli.options import state_option


@click.command("export")
@click.argument("what", metavar="TABLE")
@state_option
@click.option("--from", "start", metavar="TIME", help="From this date or ISO 8601 time, UTC unless it names a zone.")
@click.option("--to", "end", metavar="TIME", help="Up to this time, or through this date.")
@click.option("--position", type=float, metavar="METRES", help="Only the position nearest this place.")
def command(what: str, state: Path, start: str | None, end: str | None, position: float | None) -> None:
    """Write a table as CSV, oldest first."""
    from monitor.store import Reader
    from monitor.store.tables import COLUMNS
    from monitor.study import places, tables
    from monitor.times import parse_time
    from processing.errors import InputError

    if what not in COLUMNS:
        raise InputError(f"There is no table {what!r}. The tables are {', '.join(COLUMNS)}.")
    with Reader(state) as reader:
        at = None if position is None else places.nearest(places.positions(reader), position)
        rows = reader.rows(what, parse_time(start) if start else None, parse_time(end, end=True) if end else None, at)
        try:
            tables.write_csv(what, rows, sys.stdout)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
