"""Arguments and options that several commands share."""

from pathlib import Path

import click

site_argument = click.argument("site_file", metavar="SITE", type=click.Path(path_type=Path))

state_option = click.option(
    "--state", required=True, metavar="DIR", type=click.Path(path_type=Path), help="The site's state folder."
)
