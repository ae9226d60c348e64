from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from monitor.cli.operator import Place
from monitor.cli.options import state_option


@click.command("export")
@click.argument("what", metavar="TABLE")
@state_option
@click.option("--out", metavar="FILE", type=click.Path(path_type=Path), help="Write here, not to standard output.")
@click.option("--from", "start", metavar="TIME", help="From this date or ISO 8601 time, UTC unless it names a zone.")
@click.option("--to", "end", metavar="TIME", help="Up to this time, or through this date.")
@click.option("--position", type=Place(), help="Only the position nearest this place.")
@click.option("--bom", is_flag=True, help="Tables: start with the mark that tells Excel the text is UTF-8.")
@click.option("--exact-text", is_flag=True, help="Tables: no apostrophe before text that looks like a formula.")
@click.option("--baseline", is_flag=True, help="Gather, image: the baseline's, not the rolling window's.")
@click.option("--power", type=click.FloatRange(0, 50), help="Gather, image: another power of the stack.")
@click.option("--side", type=click.Choice(["left", "right"]), help="Gather, image: sources on one side only.")
@click.option("--step-hours", type=float, metavar="HOURS", help="Section: the step in time.")
@click.option("--mode", type=click.IntRange(0), help="Curves: one mode only; 0 is the fundamental.")
def command(what: str, state: Path, **options: Any) -> None:
    """Write a table as CSV, oldest first, or a gather, image, section or curves.

    \b
    Tables:  passages, trains, picks, dvv, bands, along_line, layers,
             findings, watches, alerts, incidents, journal, health,
             skipped, channels, outside, refused
    gather   SEG-Y (--out x.sgy) or miniSEED (--out x.mseed)
    image    NetCDF (--out x.nc)
    section  NetCDF (--out x.nc)
    curves   text, as frequency and slowness, for Geopsy
    geojson  a fibre's quality, results and alerts, by its route table
    """
    from monitor.study.exports import Request, export

    export(state, what, Request(**options))
