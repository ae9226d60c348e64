from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from drivers.common.printable import printable
from monitor.alerts.incidents import typed
from monitor.alerts.incidents.typed import check_on_line, one_line
from monitor.cli.operator import Place, between_option, by_option
from monitor.cli.options import state_option
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from monitor.store import Reader, Store

Stretch = tuple[float, float] | None

_positions = click.option(
    "--position", "wanted_m", type=Place(), multiple=True, help="Only the position nearest this; may repeat."
)
_note = click.option("--note", default="", help="Why, for whoever reads the results later.")
_whole = click.option(
    "--whole-positions",
    "whole",
    is_flag=True,
    help="Go on even if that ends alerts beyond --between, in the same positions.",
)
# The edges of an alert are no sharper than this share of its length, so so much may lie beyond the works.
_SHARE_BEYOND = 0.25
MAX_NOTE = typed.MAX_NOTE
# A daemon waits while stacks are copied into a baseline, so a fibre's are copied a few positions at a time.
POSITIONS_AT_A_TIME = 16


@click.group("baseline")
def command() -> None:
    """List baselines, set one from a date range, or start anew.

    Old baselines and their results are kept. All three work beside a running daemon.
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
@click.option("--from", "start", required=True, metavar="TIME", help="First day or time, on the site's clock.")
@click.option("--to", "end", required=True, metavar="TIME", help="Last day, or the time to stop at.")
@_positions
@between_option
@_whole
@_note
@by_option
def set_(
    state: Path,
    start: str,
    end: str,
    wanted_m: tuple[float, ...],
    stretch: Stretch,
    note: str,
    author: str,
    whole: bool = False,
) -> None:
    """Compare passages from now on with those of a date range."""
    from monitor.pipeline.baselines import set_from_range, sums_in_range
    from monitor.site.notation import Notation

    text = one_line(note, "--note")
    with _beside_daemon(state) as store:
        say, positions = Notation.of(store.site()), _choose(store, wanted_m, stretch)
        start_ns, end_ns = say.parse_time(start), say.parse_time(end, end=True)
        for at in positions:
            sums_in_range(store, at, start_ns, end_ns)
        _guard_beyond(store, stretch, wanted_m, whole)
        for first in range(0, len(positions), POSITIONS_AT_A_TIME):
            batch = positions[first : first + POSITIONS_AT_A_TIME]
            with _renewing(store, batch, author, text):
                taken = {at: set_from_range(store, at, start_ns, end_ns, text) for at in batch}
            for at, count in taken.items():
                where = say.place(at)
                click.echo(f"At {where} the baseline is now {count} stacks from that range, for the passages to come.")


@command.command("new")
@state_option
@_positions
@between_option
@_whole
@_note
@by_option
def new(
    state: Path, wanted_m: tuple[float, ...], stretch: Stretch, note: str, author: str, whole: bool = False
) -> None:
    """Learn a new baseline from the next passages, as after maintenance.

    It ends the alerts that stand there, and warns of each incident that it ends. Changes are then against the ground as
    it is now, and the status gives the change since the first baseline beside them.
    """
    from monitor.pipeline.baselines import start_anew

    text = one_line(note, "--note")
    with _beside_daemon(state) as store:
        positions, count = _choose(store, wanted_m, stretch), store.site().baseline.passages
        _guard_beyond(store, stretch, wanted_m, whole)
        with _renewing(store, positions, author, text):
            for at in positions:
                start_anew(store, at, text)
    click.echo(f"The next {count} stacked passages form the baseline at {len(positions)} position(s).")


@command.command("break")
@state_option
@_note
@by_option
def break_(state: Path, note: str, author: str) -> None:
    """Mark a break in the history, after a change that the stacks cannot be compared across.

    A new spacing or a much lower sampling rate is such a change; a new chainage, or more or fewer channels, is not. All
    results stay, and the next run learns a new baseline with whatever settings it has. Stop the daemon first.
    """
    from monitor.pipeline.continuity import archive_stacks, mark_break
    from monitor.store import Reader, Store
    from monitor.times import iso

    text = one_line(note, "--note")
    with Reader(state) as reader:  # a mistyped folder is an error, and not a new store
        site = reader.site()
    with Store(state) as store:
        store.use_settings(site, current=False)
        time_ns, archive = archive_stacks(store)
        with _renewing(store, store.positions(), author, text):
            mark_break(store, time_ns, text)
        store.shrink()
    click.echo(f"The history has a break at {iso(time_ns, 'seconds')}. The stacks from before it are in {archive}.")


def _beside_daemon(state: Path) -> Store:
    from monitor.store.guest import GuestStore

    store = GuestStore(state)
    if store.running and not store.meta("live"):  # its workers may be comparing passages with the old baseline
        store.close()
        raise RailmonError(f"{state} is in use by a replay. Let that finish first.")
    return store


def _guard_beyond(store: Store, stretch: Stretch, wanted_m: tuple[float, ...], whole: bool) -> None:
    """A baseline is a whole position's. Say how far that reaches, and stop if it would end an alert off the works."""
    from monitor.alerts.incidents import actions, wording
    from monitor.alerts.incidents.symptoms import extent_of, window_m
    from monitor.site.notation import Notation
    from monitor.store.incidents import open_incidents

    if stretch is None or not (positions := _choose(store, (), stretch)):
        return
    named = _choose(store, wanted_m) if wanted_m else []
    say, half_m = Notation.of(store.site()), window_m(store, positions[0]) / 2
    covered = say.stretch(positions[0] - half_m, positions[-1] + half_m)
    reach = f"A baseline is that of a whole position, so for {say.stretch(*stretch)} it is renewed over {covered}."
    with store.transaction():
        actions.catch_up(store)
    beyond = {}
    for incident in open_incidents(store):
        for symptom in incident.symptoms:
            # A diluted alert is only the echo of a soft spot, which is judged by its own extent.
            if symptom.position_m in positions and symptom.position_m not in named and not symptom.diluted:
                from_m, to_m = extent_of(symptom)
                within_m = min(to_m, stretch[1]) - max(from_m, stretch[0])
                if within_m < (1 - _SHARE_BEYOND) * (to_m - from_m):
                    beyond[incident.id] = f"incident {incident.id} ({wording.headline(incident, say)})"
    if beyond and not whole:
        raise InputError(
            printable(
                f"{reach} That would end alerts beyond the stretch, and take the soft ground there as sound: "
                f"{'; '.join(beyond.values())}. Nothing was changed. To go on all the same, add --whole-positions."
            )
        )
    click.echo(reach)


@contextmanager
def _renewing(store: Store, positions: list[float], author: str, text: str) -> Iterator[None]:
    """One transaction that also keeps the history, and then a warning for each incident that it bore on."""
    from monitor.alerts.incidents import actions, wording
    from monitor.alerts.incidents.symptoms import deepest
    from monitor.site.notation import Notation

    say = Notation.of(store.site())
    with store.transaction():
        touched = actions.record_renewal(store, positions, author, text)
        yield
        actions.catch_up(store)
        now = [actions.find(store, incident.id) for incident in touched]
    for before, after in zip(touched, now, strict=True):
        lost = deepest([symptom for symptom in before.symptoms if symptom.position_m in positions])
        fate = "stays open at its other positions" if after.closed is None else "is closed"
        warning = (
            f"warning: incident {before.id} ({before.level}) {fate}, though the ground was not seen to recover. "
            f"{wording.reading(lost, say)} Changes there now count from the new baseline; `railmon status` also gives "
            "the change since the first."
        )
        click.echo(printable(warning), err=True)


def _choose(store: Reader, wanted_m: tuple[float, ...], stretch: Stretch = None) -> list[float]:
    """Those nearest the wanted places and those whose windows reach into the stretch; with neither, all."""
    positions = store.positions()
    if not (wanted_m or stretch) or not positions:
        return positions
    check_on_line(store, stretch)
    reach_m = max((recipe.aperture_m / 2 for at in positions[:1] if (recipe := store.recipe(at))), default=0.0)
    for wanted in wanted_m:
        if not positions[0] - reach_m <= wanted <= positions[-1] + reach_m:
            raise InputError(
                f"--position {wanted:g} is off the line: positions run {positions[0]:g} to {positions[-1]:g} m."
            )
    within = [at for at in positions if stretch and stretch[0] - reach_m <= at <= stretch[1] + reach_m]
    return sorted({*within, *(min(positions, key=lambda at: abs(at - wanted)) for wanted in wanted_m)})
