from __future__ import annotations

import json
from pathlib import Path

import click

from monitor.cli.options import state_option


@click.command("status")
@state_option
@click.option("--json", "as_json", is_flag=True, help="One object, with every position.")
@click.option("--position", type=float, metavar="METRES", help="Show this position's layers, not the worst one's.")
def command(state: Path, as_json: bool, position: float | None) -> None:
    """Say whether the ground and the equipment are all right."""
    from monitor.status.terminal import describe
    from monitor.study import Study

    with Study(state) as study:
        status = study.status()
        at = status.focus_m if position is None else study.position(position)
    click.echo(json.dumps(status.to_json(), indent=2) if as_json else describe(status, at))
