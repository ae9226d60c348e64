"""Arguments and options that several commands share."""

from pathlib import Path

import click

site_argument = click.argument("site_file", metavar="SITE", type=click.Path(path_type=Path))


def _only_one(_: click.Context, __: click.Parameter, folders: tuple[Path, ...]) -> Path:
    """Click would let a second --state replace the first without a word."""
    if len(set(folders)) > 1:
        raise click.UsageError("This command takes one --state folder. Run it once for each.")
    return folders[0]


state_option = click.option(
    "--state",
    required=True,
    multiple=True,
    callback=_only_one,
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="The site's state folder.",
)
