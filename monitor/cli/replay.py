from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from monitor.cli.headers import header_options, with_file_options
from monitor.cli.options import site_argument, state_option


@click.command("replay")
@site_argument
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@state_option
@click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help="Spread the work over N processes (Dask).")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster, whose workers see the same paths.")
@header_options
def command(
    site_file: Path, paths: tuple[Path, ...], state: Path, workers: int | None, scheduler: str | None, **reading: Any
) -> None:
    """Run the pipeline over recorded files or folders, at full speed.

    Running it again on the same state folder adds only what is new.
    """
    if workers is not None and scheduler is not None:
        raise click.UsageError("Give --workers or --scheduler, not both.")

    from monitor.daemon.logs import log_only_trouble
    from monitor.site import load_site

    log_only_trouble()
    site = with_file_options(load_site(site_file), **reading)

    from monitor.jobs.replay import replay

    for line in replay(site, paths, state, workers=workers, address=scheduler):
        click.echo(line)
