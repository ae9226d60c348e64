from __future__ import annotations

from pathlib import Path

import click

from monitor.cli.operator import Place
from monitor.cli.options import state_option


@click.command("report")
@state_option
@click.option("--out", required=True, metavar="FILE", type=click.Path(path_type=Path), help="The HTML file to write.")
@click.option(
    "--position",
    "positions",
    multiple=True,
    type=Place(),
    help="Show this position in detail; may be repeated. By default, the one that most needs looking at.",
)
@click.option("--from", "start", metavar="TIME", help="Report on a period, from this time on the site's clock.")
@click.option("--to", "end", metavar="TIME", help="And up to this time, or through this date.")
def command(
    state: Path, out: Path, positions: tuple[float, ...], start: str | None = None, end: str | None = None
) -> None:
    """Write one self-contained HTML report, with method, settings and limits."""
    from monitor.web.report import write_report

    write_report(state, out, positions, start, end)
    click.echo(f"Wrote {out}.")
