from __future__ import annotations

from pathlib import Path

import click

from monitor.cli.operator import Place
from monitor.cli.options import state_option


@click.command("profile")
@state_option
@click.option("--position", type=Place(), help="The position nearest this place.")
@click.option(
    "--depth", type=float, multiple=True, metavar="METRES", help="Time-averaged Vs to this depth; repeatable."
)
@click.option(
    "--reference",
    metavar="CSV",
    type=click.Path(path_type=Path),
    help="Layers for the transform (thickness_m, vs_m_s, optionally vp_m_s), in place of the inverted baseline.",
)
@click.option("--reference-position", type=Place(), help="Where the reference is, if elsewhere.")
def command(
    state: Path,
    position: float | None,
    depth: tuple[float, ...],
    reference: Path | None,
    reference_position: float | None,
) -> None:
    """Show what the waves reach, and Vs and Vp against depth.

    The position is a monitored one, or else the folder's latest survey. Depths that the waves do not reach, Vs30
    included, get no figure. A reference has a row for each layer from the surface down, with the half-space last and
    its thickness empty, and may have a column density_kg_m3. With vp_m_s, Poisson's ratio is the reference's own.
    Without it, the picks measure that ratio, and Vs at the reference repeats the table until the ground changes.
    """
    if not all(0 < depth_m <= 1000 for depth_m in depth):
        raise click.BadParameter("must be over 0 and at most 1000 m", param_hint="--depth")

    from monitor.study.profile import describe

    for line in describe(state, position, depth, reference, reference_position):
        click.echo(line)
