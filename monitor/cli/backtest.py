from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from processing.errors import InputError

if TYPE_CHECKING:
    from drivers.common.dates import DateOrder
    from monitor.alerts.rehearsal import AddedDrop, Rehearsed

_PATH = click.Path(path_type=Path)
_PERCENT = click.FloatRange(0, 100, min_open=True, max_open=True)
_RULE = ("warning_percent", "critical_percent", "significance", "persistence", "outer_percent", "against")


@click.command("backtest")
@click.argument("csv_file", metavar="[CSV]", required=False, type=_PATH)
@click.option("--state", metavar="DIR", type=_PATH, help="Use this state folder's history instead of a CSV.")
@click.option("--site", "site_file", metavar="SITE", type=_PATH, help="Take [alerts] and [seasons] from this file.")
@click.option("--warning-percent", type=_PERCENT, help="Try this warning level.")
@click.option("--critical-percent", type=_PERCENT, help="Try this critical level.")
@click.option("--significance", type=click.FloatRange(0, 100), help="Standard errors that a drop must exceed.")
@click.option("--persistence", type=click.IntRange(1, 10_000), help="Results in a row that a drop must last.")
@click.option("--outer-percent", type=_PERCENT, help="Try this outer limit.")
@click.option(
    "--against", type=click.Choice(["expected", "baseline"]), help="With baseline, the levels are plain limits."
)
@click.option("--no-seasons", is_flag=True, help="Leave the outside series out.")
@click.option("--drop", type=_PERCENT, help="Also add a lasting drop of this percentage from each day in turn.")
@click.option("--within-days", default=5.0, type=click.FloatRange(0, 3650), help="Time allowed to find it.  [5]")
@click.option("--over-days", default=0.0, type=click.FloatRange(0, 3650), help="Let that drop grow over so long.  [0]")
@click.option("--every-days", default=1, type=click.IntRange(1), help="Add it from only one day in so many.  [1]")
@click.option("--column", "columns", multiple=True, metavar="NAME", help="A CSV column to watch.  [all]")
@click.option("--outside", multiple=True, metavar="NAME", help="A CSV column to correct for.  [water, temp, rain...]")
@click.option(
    "--baseline-rows", default=16, type=click.IntRange(1), help="A column's first rows, which are its zero.  [16]"
)
@click.option(
    "--sigma-percent", default=0.0, type=click.FloatRange(0, 100), help="The error of values that have none.  [0]"
)
@click.option("--fractions", is_flag=True, help="A CSV's changes are fractions, and not percentages.")
@click.option(
    "--date-order", type=click.Choice(["day-first", "month-first", "year-first"]), help="How to read a CSV's dates."
)
@click.option("--json", "as_json", is_flag=True, help="One JSON object, for scripts.")
def command(
    csv_file: Path | None,
    state: Path | None,
    site_file: Path | None,
    no_seasons: bool,
    drop: float | None,
    within_days: float,
    columns: tuple[str, ...],
    outside: tuple[str, ...],
    baseline_rows: int,
    sigma_percent: float,
    date_order: DateOrder | None,
    as_json: bool,
    over_days: float = 0.0,
    every_days: int = 1,
    fractions: bool = False,
    **rule: float | str | None,
) -> None:
    """Show which alerts would have fired on stored history, or on a CSV.

    The CSV has a column of times, and columns of velocities or of changes in percent. Nothing is stored or sent.
    """
    if csv_file is not None and state is None and csv_file.is_dir():
        csv_file, state = None, csv_file
    if (csv_file is None) == (state is None):
        raise InputError("Give either a CSV file or --state DIR.")
    if state is not None and (columns or outside):
        raise InputError("--column and --outside name columns of a CSV. With --state, give the series by --site.")

    from contextlib import ExitStack

    from pydantic import ValidationError

    from monitor.alerts.levels import stretch_levels
    from monitor.alerts.observations import by_the_day
    from monitor.alerts.outside.recorded import Outside
    from monitor.alerts.rehearsal import AddedDrop, rehearse, stored_results
    from monitor.alerts.sheet import ResultSheet
    from monitor.site import load_site
    from monitor.site.alerts import AlertSettings
    from monitor.site.notation import Notation
    from monitor.store import Reader

    with ExitStack() as stack:
        reader = None if state is None else stack.enter_context(Reader(state))
        sheet = None if csv_file is None else ResultSheet(csv_file, date_order)
        site = load_site(site_file) if site_file else reader.site() if reader else None
        seasons = None if site is None or outside else site.seasons
        try:
            given = {name: rule[name] for name in _RULE if rule.get(name) is not None}
            alerts = AlertSettings.model_validate((site.alerts.model_dump() if site else {}) | given)
            seasons = None if no_seasons else seasons or (sheet.seasons(outside) if sheet else None)
        except ValidationError as error:
            raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ") + ".") from None
        series = sheet.series(columns, seasons, baseline_rows, sigma_percent, fractions) if sheet else []
        trials = None if drop is None else AddedDrop(drop, within_days, over_days, every_days)
        rules = {"corrected": seasons, "uncorrected": None} if seasons else {"uncorrected": None}
        values = Outside(seasons and by_the_day(seasons), reader).at
        outcomes = [
            (past.name, {label: rehearse(past, alerts, used, values, trials) for label, used in rules.items()})
            for past in (stored_results(reader) if reader else series)
        ]
    if not outcomes:
        raise InputError(f"{state} has no changes yet: they start once the baseline is complete.")
    if as_json:
        return _print_json(outcomes)
    warning, critical = alerts.thresholds_percent
    click.echo(
        f"Warning at {warning:g} %, critical at {critical:g} %, beyond {alerts.significance:g} standard errors, "
        f"for {alerts.persistence} results in a row."
    )
    if alerts.stretch and state is None:
        click.echo("The levels of [[alerts.stretch]] are not applied to a CSV. Use --state for those.")
    elif alerts.stretch:
        click.echo(
            "\n  ".join(["These stretches have levels of their own:", *stretch_levels(alerts, Notation.of(site))])
        )
    if seasons is not None:
        names = ", ".join(series.name for series in seasons.series)
        click.echo(f"Corrected for {names}, as far as each has predicted unseen days.")
    _print_text(outcomes, trials)


def _print_json(outcomes: list[tuple[str, dict[str, Rehearsed]]]) -> None:
    import json
    from dataclasses import asdict

    from monitor.times import iso

    def plain(outcome: Rehearsed) -> dict[str, Any]:
        names = ("time", "level", "change_percent", "message")
        alerts = [dict(zip(names, (iso(time_ns), *rest), strict=True)) for time_ns, *rest in outcome.alerts]
        return asdict(outcome) | {"alerts": alerts, "raised": [iso(time_ns) for time_ns in outcome.raised]}

    series = [{"name": name} | {label: plain(one) for label, one in by_rule.items()} for name, by_rule in outcomes]
    click.echo(json.dumps({"series": series}, indent=1))


def _print_text(outcomes: list[tuple[str, dict[str, Rehearsed]]], trials: AddedDrop | None) -> None:
    from monitor.times import iso

    labels = list(outcomes[0][1])
    fired = sorted((item for _, by_rule in outcomes for item in by_rule[labels[0]].alerts), key=lambda item: item[0])
    click.echo("" if fired else "\nNo alert would have fired.")
    for time_ns, level, _, message in fired:
        click.echo(f"{iso(time_ns, 'minutes')}  {level:8}  {message}")

    def cells(group: list[Rehearsed]) -> list[str]:
        tried, found = sum(one.trials for one in group), sum(one.found for one in group)
        share = [f"{100 * found / tried:.1f} % of {tried}" if tried else "no trial"] if trials else []
        under = 100 * sum(one.under_alert for one in group) / max(sum(one.results for one in group), 1)
        return [str(sum(len(one.raised) for one in group)), f"{under:.1f} %", *share]

    groups = [(name, [by_rule]) for name, by_rule in outcomes] + [("all", [by_rule for _, by_rule in outcomes])]
    headings = ["alerts", "under alert", *["drops found"] * bool(trials)]
    rows = [["series", "results", *(f"{label} {heading}" for label in labels for heading in headings)]]
    for name, members in groups:
        results = sum(by_rule[labels[0]].results for by_rule in members)
        rows.append([name, str(results), *(c for label in labels for c in cells([one[label] for one in members]))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    click.echo()
    for name, *numbers in rows:
        click.echo("  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]))
    if trials:
        masked = sum(by_rule[labels[0]].masked for _, by_rule in outcomes)
        click.echo(
            f"\nAn added {trials.percent:g} % drop is found if the level rises within {trials.within_days:g} days."
            + (f" In {masked} of the {labels[0]} rule's misses, an alert already stood." if masked else "")
        )
    if "corrected" in labels and not any(by_rule["corrected"].corrected for _, by_rule in outcomes):
        click.echo("\nNo result was corrected: no outside series has yet predicted days that it had not seen.")
