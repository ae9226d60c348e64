from __future__ import annotations

from pathlib import Path

import click

from monitor.cli.operator import Place
from monitor.cli.options import state_option


@click.command("why")
@state_option
@click.option("--position", type=Place(), help="The position that covers this place. By default the whole line.")
@click.option("--time", metavar="TIME", help="The passage nearest this time. By default the newest.")
@click.option("--out", metavar="FILE", type=click.Path(path_type=Path), help="Draw it too, as PNG, SVG or PDF.")
def command(state: Path, position: float | None, time: str | None, out: Path | None) -> None:
    """Say why a position or a passage yields nothing.

    For a position, it names the test that failed and draws a passage's record and FK spectrum, which are kept for the
    last 16. For a whole fibre, it lists which stretches can be monitored and draws the waterfall.
    """
    from monitor.web.why import explain

    for line in explain(state, position, time, out):
        click.echo(line)
