"""python -m tools.data"""

from __future__ import annotations

import click

from processing.errors import RailmonError
from tools import data


@click.command()
@click.argument("names", metavar="[SET]...", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Fetch nothing. Show each set, its credit and its licence.")
def main(names: tuple[str, ...], only_list: bool) -> None:
    """Fetch the public data sets that are not yet on this computer into .cache/data: all of them, or those named."""
    sets, failed = data.data_sets(), []
    if unknown := set(names) - sets.keys():
        raise click.UsageError(f"There is no set {min(unknown)}. The sets are {', '.join(sets)}.")
    for one in (sets[name] for name in names or sets):
        click.echo(f"{one.name}: {one.about}\n  {one.credit}. Licence: {one.licence}.")
        if folder := next((folder for folder in (data.LOCAL_COPY, data.CACHE) if one.is_in(folder)), None):
            click.echo(f"  It is in {folder}.")
        elif only_list:
            click.echo(f"  It would come from {one.address}.")
        else:
            try:
                data.fetch(one, data.CACHE)
                click.echo(f"  Fetched into {data.CACHE}.")
            except RailmonError as error:
                failed.append(one.name)
                click.echo(f"  {error}", err=True)
    if failed:
        raise click.ClickException(f"Not fetched: {', '.join(failed)}. The tests that need them will skip.")


if __name__ == "__main__":
    main()
