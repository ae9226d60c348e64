from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.options import state_option
from monitor.daemon.logs import printable
from processing.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Reader, Store

_positions = click.option(
    "--position", "wanted_m", type=float, multiple=True, metavar="M", help="Only the position nearest this; may repeat."
)
_note = click.option("--note", default="", help="Why, for whoever reads the results later.")
MAX_NOTE = 1000


@click.group("baseline")
def command() -> None:
    """List baselines, set one from a date range, or start anew.

    Old baselines and their results are kept. Stop the daemon before `set` or `new`.
    """


@command.command("list")
@state_option
@_positions
def list_(state: Path, wanted_m: tuple[float, ...]) -> None:
    """Every baseline, oldest first."""
    from monitor.store import Reader
    from monitor.times import iso

    with Reader(state) as store:
        lines = [("id", "position_m", "state", "passages", "from", "to", "note")]
        for at in _choose(store, wanted_m):
            baselines = store.baselines(at)
            for baseline in baselines:
                times = store.baseline_times(baseline)
                span = (iso(times[0], "seconds"), iso(times[-1], "seconds")) if times else ("", "")
                now = "learning" if baseline.complete is None else "in force"
                status = now if baseline is baselines[-1] else "replaced"
                lines.append((str(baseline.id), f"{at:g}", status, str(len(times)), *span, baseline.note))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(map(str.ljust, line, widths)).rstrip())


@command.command("set")
@state_option
@click.option("--from", "start", required=True, metavar="TIME", help="First day or time, ISO 8601, UTC.")
@click.option("--to", "end", required=True, metavar="TIME", help="Last day, or the time to stop at.")
@_positions
@_note
def set_(state: Path, start: str, end: str, wanted_m: tuple[float, ...], note: str) -> None:
    """Compare passages from now on with those of a date range."""
    from monitor.pipeline.baselines import set_from_range
    from monitor.times import parse_time

    start_ns, end_ns = parse_time(start), parse_time(end, end=True)
    with _changing(state) as store:
        taken = {at: set_from_range(store, at, start_ns, end_ns, _line(note)) for at in _choose(store, wanted_m)}
    for at, count in taken.items():
        click.echo(f"At {at:g} m the baseline is now {count} stacks from that range, for the passages to come.")


@command.command("new")
@state_option
@_positions
@_note
def new(state: Path, wanted_m: tuple[float, ...], note: str) -> None:
    """Learn a new baseline from the next passages, as after maintenance."""
    from monitor.pipeline.baselines import start_anew

    with _changing(state) as store:
        positions, count = _choose(store, wanted_m), store.site().baseline.passages
        for at in positions:
            start_anew(store, at, _line(note))
    click.echo(f"The next {count} stacked passages form the baseline at {len(positions)} position(s).")


@contextmanager
def _changing(state: Path) -> Iterator[Store]:
    from monitor.store import Reader, Store

    with Reader(state) as reader:  # a mistyped folder is an error, and not a new store
        site = reader.site()
    with Store(state) as store, store.transaction():
        store.use_settings(site, current=False)
        yield store


def _choose(store: Reader, wanted_m: tuple[float, ...]) -> list[float]:
    positions = store.positions()
    if not wanted_m or not positions:
        return positions
    reach_m = max((recipe.aperture_m / 2 for at in positions[:1] if (recipe := store.recipe(at))), default=0.0)
    for wanted in wanted_m:
        if not positions[0] - reach_m <= wanted <= positions[-1] + reach_m:
            raise InputError(
                f"--position {wanted:g} is off the line: positions run {positions[0]:g} to {positions[-1]:g} m."
            )
    return sorted({min(positions, key=lambda at: abs(at - wanted)) for wanted in wanted_m})


def _line(note: str) -> str:
    if len(note) > MAX_NOTE:
        raise InputError(f"--note is over {MAX_NOTE} characters. Shorten it.")
    return printable(note)
