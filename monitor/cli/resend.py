"""railmon resend"""

from __future__ import annotations

from contextlib import closing
from pathlib import Path

import click

from monitor.cli.options import site_argument, state_option
from processing.errors import InputError, RailmonError


@click.command("resend")
@site_argument
@state_option
@click.option("--from", "start", metavar="TIME", help="Only rows from this date or time (UTC) on.")
@click.option("--to", "end", metavar="TIME", help="Only rows before this time, or up to the end of this date.")
@click.option("--table", "tables", metavar="NAME", multiple=True, help="Only this table. May be repeated.")
@click.option(
    "--replace/--no-replace",
    default=None,
    help="First delete the site's points at this folder's positions and times, in every retention policy. "
    "By default this is done if the folder was reprocessed, or its chainage has changed.",
)
def command(
    site_file: Path, state: Path, start: str | None, end: str | None, tables: tuple[str, ...], replace: bool | None
) -> None:
    """Send stored results again to the site file's [influxdb].

    Fills a new database or mends an old one, where no row is doubled. Works beside a running daemon.
    """
    from rich.console import Console

    from monitor.sinks.destination import Sender, Undelivered
    from monitor.sinks.influxdb import InfluxDb
    from monitor.sinks.resend import delete_stale, resend
    from monitor.site import load_site
    from monitor.store import Reader
    from monitor.store.relabel import REWRITTEN
    from monitor.store.tables import RESULTS
    from monitor.times import iso, parse_time

    if unknown := [table for table in tables if table not in RESULTS]:
        raise InputError(f"There is no table {unknown[0]!r} to send. The tables are {', '.join(RESULTS)}.")
    start_ns = None if start is None else parse_time(start)
    end_ns = None if end is None else parse_time(end, end=True)
    if start_ns is not None and end_ns is not None and start_ns >= end_ns:
        raise InputError("--from must be earlier than --to.")
    site = load_site(site_file)
    if site.influxdb is None:
        raise InputError(f"{site_file} has no [influxdb] table. Add one that names the database to fill.")

    refused, reason, undeleted = 0, "", ""
    with Reader(state) as reader, closing(InfluxDb(site.influxdb, Sender.of(site))) as database:
        if (stored := reader.site().site.name) != site.site.name:
            # Under the wrong name, these rows would mix with another site's for good.
            raise InputError(f"{state} holds the results of {stored!r}, and {site_file} is for {site.site.name!r}.")
        click.echo(database.check())
        wanted = list(dict.fromkeys(tables or RESULTS))
        replace = reader.meta(REWRITTEN) is not None if replace is None else replace
        for number, table in enumerate(wanted):
            sent, reached = 0, ""
            try:
                if replace and not undeleted:
                    delete_stale(reader, database, table, start_ns, end_ns)
            except Undelivered as failure:
                undeleted = str(failure)
            try:
                with Console(stderr=True).status(table) as status:
                    for rows, refusals in resend(reader, database, table, start_ns, end_ns):
                        sent, reached = sent + len(rows) - len(refusals), iso(rows[-1]["time"])
                        refused, reason = refused + len(refusals), refusals[0].reason if refusals else reason
                        status.update(f"{table}: {sent:,} rows, up to {reached}")
            except Undelivered as failure:
                rest = " ".join(f"--table {name}" for name in wanted[number:])
                progress = f" {table} is sent up to {reached}." if reached else ""
                raise RailmonError(f"{failure}{progress} To carry on, run this again with {rest}") from failure
            click.echo(f"{table}: {sent:,} rows sent")
    if undeleted and not refused:
        raise RailmonError(
            f"every row is sent, but outdated ones may remain. {undeleted} InfluxDB 3 cannot delete rows: "
            "there, send to a new bucket, with --no-replace."
        )
    if refused:
        raise RailmonError(f"InfluxDB refused {refused:,} rows and has all the others. Its last reason: {reason}.")
