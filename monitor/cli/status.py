"""railmon status"""

from __future__ import annotations

import json
from pathlib import Path

import click

from monitor.cli.operator import Place
from monitor.cli.sites import chosen_sites, sites_options


@click.command("status")
@sites_options
@click.option("--json", "as_json", is_flag=True, help="One object with every position; for several sites, a list.")
@click.option("--position", type=Place(), help="Show this position's layers, not the worst one's.")
def command(
    states: tuple[str, ...],
    daemons: tuple[str, ...],
    more: tuple[str, ...],
    wait_s: float,
    as_json: bool,
    position: float | None,
) -> None:
    """Say whether the ground and the equipment are all right.

    Given several sites, it lists them worst first, with any that has stopped reporting.
    """
    from monitor.status.overview import Overview
    from monitor.status.terminal import describe, describe_sites
    from monitor.study import Study

    places = chosen_sites(states + more, daemons)
    if len(places) > 1 or not isinstance(places[0], Path):
        if position is not None:
            raise click.UsageError("--position is for one state folder.")
        sites = Overview(places, wait_s).lines()
        click.echo(json.dumps([site.to_json() for site in sites], indent=2) if as_json else describe_sites(sites))
        return
    with Study(places[0]) as study:
        status = study.status()
        at = status.focus_m if position is None else study.position(position)
    click.echo(json.dumps(status.to_json(), indent=2) if as_json else describe(status, at))
