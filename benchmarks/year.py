"""Months of seasons on uneven and real ground, under simulated trains from the testbed, through `railmon replay`.

Each site is replayed once with no damage, and its store is copied on the way for each kind of damage. A site-day takes
about a second. The sites with real ground or real seasons need the public data.
"""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import click

from monitor.jobs.replay import replay
from monitor.site import load_site
from monitor.store import Reader
from monitor.store.tables import Row
from processing.durations import DAY_NS
from tools.data import find
from tools.testbed import folders, seasons, sites
from tools.testbed.seasons import DAMAGE, Damage


class Trial(NamedTuple):
    site: str  # its name in the testbed, which ends in its seed
    real_seasons: bool  # the public daily record, or else made-up weather
    season: int  # the day of the year on which it starts
    damaged_day: int | None  # None on ground that is two and a half times as uneven, which is left undamaged

    def lacks(self) -> list[str]:
        needed = ["hammer"] * self.site.startswith("measured") + ["daily"] * self.real_seasons
        return [name for name in needed if find(name) is None]


# No constant was chosen on these.
TRIALS = [
    Trial("measured-A-41", True, 140, 60),
    Trial("measured-B-42", False, 20, 35),
    Trial("rough-soft-43", False, 230, 80),
    Trial("rough-stiff-44", False, 130, 50),
    Trial("measured-B-45", True, 365, 90),
    Trial("rough-soft-46", True, 440, 100),
    Trial("measured-A-47", False, 260, None),
    Trial("rough-soft-48", False, 10, None),
    Trial("measured-B-49", True, 110, None),
]
FOLLOWED_DAYS = {"capping-15": 40, "capping-slow": 55, "subgrade-slow": 55, "spot": 55, "two-spots": 24}
DAYS, MONTH_DAYS, PLACED_WITHIN_M, IN_TIME_PERCENT = 165, 20, 2.0, 15.0
START_NS = round(folders.START.timestamp()) * 10**9


class Life:
    """One site through its seasons, with a state folder for each kind of damage and one for none."""

    def __init__(self, trial: Trial, folder: Path, days: int, site_file: str) -> None:
        self.trial, self.folder, self.site_file, self.seed = trial, folder, site_file, sites.seed_of(trial.site)
        self.site = sites.named_site(trial.site, find("hammer"))
        if trial.real_seasons:
            self.seasons = seasons.recorded(find("daily"), days, trial.season)
        else:
            self.seasons = seasons.made_up(days, self.seed, trial.season)

    def advance(self, days: range, event: str = "none") -> None:
        """A month at a time, since a day's records are 25 MB."""
        uneven = 1.0 if self.trial.damaged_day else 2.5
        for first in days[::MONTH_DAYS]:
            month = range(first, min(first + MONTH_DAYS, days.stop))
            folders.write_days(
                self.folder, self.site, self.seed, self.seasons, month, DAMAGE.get(event), days.start, uneven
            )
            list(replay(load_site(self.folder / self.site_file), [self.folder / "records"], self.folder / event))
            shutil.rmtree(self.folder / "records")

    def alerts(self, event: str, day: int = 0) -> list[Row]:
        """Ground alerts, each with its `day` counted from that one."""
        with Reader(self.folder / event) as reader:
            rows = (row for row in reader.rows("alerts", START_NS + day * DAY_NS) if row["kind"] == "ground")
            return [row | {"day": (row["time"] - START_NS) // DAY_NS - day} for row in rows]


def _brief(alerts: Iterable[Row]) -> list[tuple]:
    return [(row["day"], row["level"], row["subject"], row["layers"], row["change_percent"]) for row in alerts]


def score(damage: Damage, alerts: list[Row]) -> dict[str, bool]:
    def is_its(row: Row) -> bool:
        if not damage.stretches_m:
            return row["subject"] != "spot" and damage.layer in row["layers"].split("+")
        ends = (max(abs(row["from_m"] - a), abs(row["to_m"] - b)) for a, b in damage.stretches_m)
        return row["subject"] == "spot" and min(ends) <= PLACED_WITHIN_M

    own = [row for row in alerts if row["level"] != "cleared" and is_its(row)]
    numbers = {row["alert"] for row in own}
    if len(numbers) < max(len(damage.stretches_m), 1):
        return {"found in time": False}
    return {
        "found in time": own[0]["day"] < 2 if damage.days == 1 else damage.reached(own[0]["day"]) < IN_TIME_PERCENT,
        "sized within a third": abs(-own[0]["change_percent"] / damage.reached(own[0]["day"]) - 1) < 1 / 3,
        "not cleared": not any(row["level"] == "cleared" and row["alert"] in numbers for row in alerts),
    }


@click.command()
@click.argument("seeds", nargs=-1, type=int)
@click.option("--piezometer", is_flag=True, help="With the water table as an outside series.")
@click.option("--damage", "kinds", multiple=True, type=click.Choice(list(DAMAGE)), help="Only these.")
@click.option("--days", default=DAYS, type=click.IntRange(8), help="Fewer shorten every phase alike, for a quick look.")
@click.option("--keep", type=click.Path(path_type=Path), help="Leave the state folders here.")
def main(seeds: tuple[int, ...], piezometer: bool, kinds: tuple[str, ...], days: int, keep: Path | None) -> None:
    """All sites take about an hour. Name SEEDS, from 41 to 49, for fewer."""
    site_file, tallies, false, site_days = (
        "site-piezometer.toml" if piezometer else "site.toml",
        defaultdict(list),
        [],
        0,
    )
    if unknown := set(seeds) - {sites.seed_of(trial.site) for trial in TRIALS}:
        raise click.UsageError(f"No site has the seed {min(unknown)}.")
    for trial in (trial for trial in TRIALS if not seeds or sites.seed_of(trial.site) in seeds):
        if lacking := trial.lacks():
            print(
                trial.site, f"is skipped: it needs the public data {' and '.join(lacking)}, which `make data` fetches."
            )
            continue
        with TemporaryDirectory() as scratch:
            life = Life(trial, (keep or Path(scratch)) / trial.site, days, site_file)
            day = (trial.damaged_day or 0) * days // DAYS
            life.advance(range(day))
            for event in (kinds or DAMAGE) if day else ():
                shutil.copytree(life.folder / "none", life.folder / event)
                life.advance(range(day, day + FOLLOWED_DAYS[event] * days // DAYS), event)
                print(trial.site, event, _brief(life.alerts(event, day)), flush=True)
                for what, passed in score(DAMAGE[event], life.alerts(event, day)).items():
                    tallies[f"{event}: {what}"].append(passed)
            life.advance(range(day, days))
            print(trial.site, "none", _brief(life.alerts("none")), flush=True)
            false += [(trial.site, row["alert"], row["level"]) for row in life.alerts("none")]
            site_days += days
    critical, raised = sum(level == "critical" for *_, level in false), len({row[:2] for row in false})
    print(f"With no damage, in {site_days} site-days: {raised} alerts, and {critical} critical")
    for what, passed in sorted(tallies.items()):
        print(f"{what}: {sum(passed)} of {len(passed)}")


if __name__ == "__main__":
    main()
