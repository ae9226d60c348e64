from __future__ import annotations

from pathlib import Path

import click

from monitor.cli.options import state_option


@click.command("backup")
@state_option
@click.option("--out", required=True, metavar="DIR", type=click.Path(path_type=Path), help="A new folder for the copy.")
def command(state: Path, out: Path) -> None:
    """Copy a site's results, stacks and baselines, also while the daemon runs.

    The copy is a state folder of its own: to restore it, give it as --state. Raw passages are not copied.
    """
    from monitor.store.backup import back_up

    target = back_up(state, out)
    click.echo(f"Copied {target.stat().st_size / 1e6:.1f} MB to {out}.")
