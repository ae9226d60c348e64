"""python -m tools.testbed: writes a site's records, to be replayed by hand."""

from __future__ import annotations

from pathlib import Path

import click

from tools.data import find
from tools.testbed import folders, seasons
from tools.testbed.sites import EVENTS, named_site, seed_of

OUT = click.Path(file_okay=False, path_type=Path)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (ValueError, FileNotFoundError) as error:
            raise click.UsageError(str(error)) from error


@click.group(cls=_Commands)
def main() -> None:
    """A SITE is named by its world, its kind and a seed: layered-B-1, graded-soft-2, rough-stiff-3 or measured-A-4."""


@main.command()
@click.argument("site")
@click.argument("out", type=OUT)
@click.option(
    "--event", "events", multiple=True, type=click.Choice(list(EVENTS)), help="Default: all that it can show."
)
def futures(site: str, out: Path, events: tuple[str, ...]) -> None:
    """A baseline, and the trains after each event: railmon replay OUT/site.toml OUT/baseline OUT/EVENT."""
    ground = named_site(site, find("hammer"))
    chosen = {name: EVENTS[name] for name in events or EVENTS if events or ground.can_show(EVENTS[name])}
    folders.write_futures(out, ground, seed_of(site), chosen)


@main.command()
@click.argument("site")
@click.argument("out", type=OUT)
@click.option("--days", type=(click.IntRange(0), click.IntRange(1)), default=(0, 30), metavar="FIRST BEFORE")
@click.option("--season", default=0, help="The day of the year on which the site starts.")
@click.option("--real", is_flag=True, help="The seasons of the public daily record, in place of made-up weather.")
@click.option("--damage", type=click.Choice(list(seasons.DAMAGE)))
@click.option("--damaged-day", default=0)
def days(
    site: str, out: Path, days: tuple[int, int], season: int, real: bool, damage: str | None, damaged_day: int
) -> None:
    """Four trains a day, of 5 MB each, through the seasons: railmon replay OUT/site.toml OUT/records."""
    ground, seed, daily = named_site(site, find("hammer")), seed_of(site), find("daily")
    if real and daily is None:
        raise FileNotFoundError("--real needs the public daily record, which `make data` fetches.")
    course = seasons.recorded(daily, days[1], season) if real else seasons.made_up(days[1], seed, season)
    folders.write_days(out, ground, seed, course, range(*days), seasons.DAMAGE.get(damage), damaged_day)


if __name__ == "__main__":
    main()
