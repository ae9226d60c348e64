"""The detector on real series: years of dv/v at 14 stations in Utah, and one railway's daily dispersion curves.

The stations swing a tenth as much as an embankment, so each is scaled to a deviation of 3 % and given 0.7 % of noise
a day. The first, third and so on were in view when the detector's constants were chosen, and the others were not.
"""

from __future__ import annotations

import csv
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

from monitor.alerts.observations import by_the_day
from monitor.alerts.outside.recorded import Outside
from monitor.alerts.rehearsal import AddedDrop, PastResults, Rehearsed, rehearse
from monitor.alerts.sheet import ResultSheet
from monitor.site.alerts import AlertSettings
from monitor.times import iso
from tools.data import find

SWING_PERCENT, NOISE_PERCENT = 3.0, 0.7
STEP = AddedDrop(8, within_days=2.5, every_days=73)  # the day itself and the next two
DECLINE = AddedDrop(20, within_days=59.5, over_days=60, every_days=293)
JULY_NS = int(datetime(2023, 7, 1, tzinfo=UTC).timestamp()) * 10**9


def scaled(path: Path, out: Path, seed: int) -> Path:
    heading, *rows = csv.reader(path.read_text().splitlines())
    percent = np.array([row[1] or "nan" for row in rows], float)
    percent = percent * SWING_PERCENT / np.nanstd(percent) + np.random.default_rng(seed).normal(
        0, NOISE_PERCENT, len(rows)
    )
    lines = [heading, *([row[0], f"{value:.3f}", *row[2:]] for row, value in zip(rows, percent, strict=True))]
    out.write_text("\n".join(map(",".join, lines)))
    return out


def backwards(past: PastResults) -> PastResults:
    """From the dry July of the record to its wet December."""
    results = [replace(seen, time_ns=2 * JULY_NS - seen.time_ns) for seen in past.results if seen.time_ns <= JULY_NS][
        ::-1
    ]
    zero = 100 + np.mean([seen.bands for seen in results[:16]], axis=0)
    bands = [100 * (100 + seen.bands) / zero - 100 for seen in results]
    results = [replace(seen, bands=own, overall=own.mean()) for seen, own in zip(results, bands, strict=True)]
    return replace(past, results=results, baseline_ns=results[0].time_ns + past.baseline_ns - past.results[0].time_ns)


def found(outcomes: Iterable[Rehearsed]) -> str:
    hits, trials = np.sum([(one.found, one.trials) for one in outcomes], axis=0)
    return f"{hits} of {trials}"


def false_alerts(outcomes: list[Rehearsed]) -> str:
    days, raised = sum(one.results for one in outcomes), sum(len(one.raised) for one in outcomes)
    critical = sum(level == "critical" for one in outcomes for _, level, *_ in one.alerts)
    under = 100 * sum(one.under_alert for one in outcomes) / days
    return f"{raised} alerts ({critical} critical) in {days / 365.25:.1f} years, and {under:.1f} % of days under alert"


@click.command()
@click.option("--seed", default=1, help="Of the noise.")
@click.option("--weather/--no-weather", default=False, help="With the stations' air temperature and soil moisture.")
def main(seed: int, weather: bool) -> None:
    """It takes about five minutes."""
    if (years := find("years")) is None or (daily := find("daily")) is None:
        raise click.UsageError("The public data is not here. `make data` fetches it.")
    steps, declines = [], []
    with TemporaryDirectory() as scratch:
        for number, path in enumerate(sorted(years.glob("*.csv"))):
            sheet = ResultSheet(scaled(path, Path(scratch, path.name), 100 * seed + number))
            seasons = sheet.seasons(()) if weather else None
            (past,), outside = sheet.series(), Outside(seasons and by_the_day(seasons)).at
            steps.append(rehearse(past, AlertSettings(), seasons, outside, STEP))
            declines.append(rehearse(past, AlertSettings(), seasons, outside, DECLINE))
            print(path.stem, [(iso(time_ns)[:10], level) for time_ns, level, *_ in steps[-1].alerts], flush=True)
    for name, chosen in (("All stations", slice(None)), ("Those not in view", slice(1, None, 2))):
        print(f"{name}: {false_alerts(steps[chosen])}.")
        print(f"  8 % steps found in three days: {found(steps[chosen])}. 20 % declines: {found(declines[chosen])}.")

    curves = ResultSheet(daily / "curves.csv").series()
    for name, series in (("forwards", curves), ("backwards from July", list(map(backwards, curves)))):
        outcomes = [rehearse(past, AlertSettings(), drop=AddedDrop(8, every_days=3)) for past in series]
        print(f"Daily curves, {name}: {false_alerts(outcomes)}. 8 % steps found in five days: {found(outcomes)}.")


if __name__ == "__main__":
    main()
