from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from monitor.cli.headers import header_options, with_file_options
from monitor.cli.options import site_argument, state_option


@click.command("shot")
@site_argument
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@state_option
@click.option(
    "--reference",
    metavar="CSV",
    type=click.Path(path_type=Path),
    help="Layers for the wavelength-depth transform, in place of the inverted ones.",
)
@header_options
def command(site_file: Path, files: tuple[Path, ...], state: Path, reference: Path | None, **reading: Any) -> None:
    """Turn a hammer survey into picks, layers and advice on the array.

    Give files or folders. A shot on the site file's array is one file, or several that hold different channels of the
    same time. Give shots from both ends and from several offsets if you have them.
    """
    from monitor.daemon.logs import log_only_trouble
    from monitor.site import load_site

    log_only_trouble()
    site = with_file_options(load_site(site_file), **reading)

    from monitor.jobs.survey import survey

    for line in survey(site, files, state, reference):
        click.echo(line)
