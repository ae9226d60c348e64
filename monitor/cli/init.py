from __future__ import annotations

import shlex
from pathlib import Path
from typing import Any

import click

from monitor.cli.headers import file_options, header_options
from processing.errors import InputError


@click.command("init")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    "-o",
    default="site.toml",
    show_default=True,
    metavar="FILE",
    type=click.Path(path_type=Path, allow_dash=True),
    help="The site file to write; - prints it.",
)
@click.option("--name", help="The site's name. By default, that of the data's folder.")
@click.option("--spacing-m", type=float, help="Between channels. Needed where the headers hold no positions.")
@click.option(
    "--geometry-file",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="A table or StationXML that places the channels.",
)
@click.option("--gauge-length-m", type=float, help="Of a fibre, where the headers do not give it.")
@click.option("--component", metavar="CODE", help="The component to use, if not the vertical.")
@click.option("--location", metavar="CODE", help="The location code to use, where stations have several.")
@click.option(
    "--mode",
    type=click.Choice(["trains", "continuous"]),
    default="trains",
    show_default=True,
    help="continuous uses all the noise, as beside a road.",
)
@header_options
def command(paths: tuple[Path, ...], out: Path, **wishes: Any) -> None:
    """Write a commented site file from sample data: a folder, or some files."""
    if str(out) != "-" and (out.exists() or out.is_symlink()):
        raise InputError(f"{out} already exists, and is left as it is. Choose another name with --out.")

    from drivers.files.settings import FileOptions
    from monitor.jobs.draft import Wishes, draft_site

    reading = file_options(**{key: wishes.pop(key) for key in FileOptions.model_fields if key in wishes})
    wishes |= reading.model_dump(exclude_unset=True)
    draft = draft_site(paths, out.absolute().parent, Wishes(**wishes))
    for note in draft.notes:
        click.echo(f"note: {note}", err=True)
    if str(out) == "-":
        click.echo(draft.text, nl=False)
        return
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(draft.text)
    except (FileNotFoundError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{out}: {error.strerror}. Choose another place with --out.") from error
    click.echo(f"Wrote {out}: {draft.summary}.")
    data = [str(path) for path in paths] if len(paths) <= 3 else [str(paths[0].parent)]
    click.echo(f"Read it through, then try: {shlex.join(['railmon', draft.command, str(out), *data])} --state state")
