"""The detector on years of made-up weather, and on real series: 14 stations in Utah, and one railway's daily curves.

The stations swing a tenth as much as an embankment, so each is scaled to a deviation of 3 % and given 0.7 % of noise
a day. The first, third and so on were in view when the detector's constants were chosen, and the others were not.
The real series need the public data.
"""

from __future__ import annotations

import csv
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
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
from tools.testbed import seasons as testbed

SWING_PERCENT, NOISE_PERCENT = 3.0, 0.7
STEP = AddedDrop(8, within_days=2.5, every_days=73)  # the day itself and the next two
DECLINE = AddedDrop(20, within_days=59.5, over_days=60, every_days=293)
MADE_UP_SITES, MADE_UP_DAYS = 4, 2200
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


def made_up(out: Path, seed: int) -> Path:
    """The mean of the three upper layers, each site from another season on."""
    rng = np.random.default_rng(seed)
    first = date(2010, 1, 1) + timedelta(int(rng.integers(365)))
    course = testbed.made_up(MADE_UP_DAYS, seed, first.timetuple().tm_yday)
    percent = course.percent[:, :3].mean(axis=(1, 2)) + rng.normal(0, NOISE_PERCENT, MADE_UP_DAYS)
    rows = enumerate(zip(percent, course.temperature_c, course.water_table_m, strict=True))
    lines = (f"{first + timedelta(day)},{dvv:.3f},{air:.1f},{water:.3f}\n" for day, (dvv, air, water) in rows)
    out.write_text("date,dvv_percent,temperature_c,water_table_m\n" + "".join(lines))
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


def rehearsed(path: Path, weather: bool) -> tuple[Rehearsed, Rehearsed]:
    """With steps added, and with declines."""
    sheet = ResultSheet(path)
    seasons = sheet.seasons(()) if weather else None
    (past,), outside = sheet.series(), Outside(seasons and by_the_day(seasons)).at
    steps, declines = (rehearse(past, AlertSettings(), seasons, outside, drop) for drop in (STEP, DECLINE))
    print(path.stem, [(iso(time_ns)[:10], level) for time_ns, level, *_ in steps.alerts], flush=True)
    return steps, declines


def summarise(title: str, outcomes: list[tuple[Rehearsed, Rehearsed]]) -> None:
    steps, declines = map(list, zip(*outcomes, strict=True))
    print(f"{title}: {false_alerts(steps)}.")
    print(f"  8 % steps found in three days: {found(steps)}. 20 % declines: {found(declines)}.")


@click.command()
@click.option("--seed", default=1, help="Of the noise, and of the made-up weather.")
@click.option("--weather/--no-weather", default=False, help="With the temperature and the water as outside series.")
@click.option("--real/--no-real", default=True, help="Also the real series, which take about five minutes.")
def main(seed: int, weather: bool, real: bool) -> None:
    """The made-up series take about a minute."""
    with TemporaryDirectory() as scratch:
        paths = [made_up(Path(scratch, f"made-up-{n}.csv"), 100 * seed + n) for n in range(MADE_UP_SITES)]
        summarise("Made-up weather", [rehearsed(path, weather) for path in paths])
        if not real:
            return
        if (years := find("years")) is None or (daily := find("daily")) is None:
            print("The real series are skipped: they need the public data, which `make data` fetches.")
            return
        numbered = enumerate(sorted(years.glob("*.csv")))
        stations = [rehearsed(scaled(path, Path(scratch, path.name), 100 * seed + n), weather) for n, path in numbered]
    summarise("All stations", stations)
    summarise("Those not in view", stations[1::2])

    curves = ResultSheet(daily / "curves.csv").series()
    for name, series in (("forwards", curves), ("backwards from July", list(map(backwards, curves)))):
        outcomes = [rehearse(past, AlertSettings(), drop=AddedDrop(8, every_days=3)) for past in series]
        print(f"Daily curves, {name}: {false_alerts(outcomes)}. 8 % steps found in five days: {found(outcomes)}.")


if __name__ == "__main__":
    main()
