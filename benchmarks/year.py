"""Months of real seasons on uneven and real ground, under simulated trains, through `railmon replay`.

The records come from the independent generator. Each site is replayed once with no damage, and its store is copied
on the way for each kind of damage. A site-day takes about a second.
"""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import click

from monitor.jobs.replay import replay
from monitor.site import load_site
from monitor.store import Reader
from monitor.store.tables import Row
from processing.durations import DAY_NS
from tests.support.reference import SHARED


class Trial(NamedTuple):
    ground: str  # real ground A or B, or rough ground with a soft or a stiff capping
    seed: int
    season: int  # the real day on which it starts: 0 is wet, and 247 dry
    damaged_day: int | None  # None on ground that is two and a half times as uneven, which is left undamaged


class Damage(NamedTuple):
    layer: str
    percent: float
    days: int
    followed_days: int
    stretches_m: tuple[tuple[float, float], ...] = ()

    def reached(self, day: int) -> float:
        return self.percent * min((day + 1) / self.days, 1)


# No constant was chosen on these.
TRIALS = [
    Trial("A", 41, 140, 60),
    Trial("B", 42, 20, 35),
    Trial("soft", 43, 300, 80),
    Trial("stiff", 44, 215, 50),
    Trial("B", 45, 365, 90),
    Trial("soft", 46, 440, 100),
    Trial("A", 47, 260, None),
    Trial("soft", 48, 10, None),
    Trial("B", 49, 110, None),
]
DAMAGE = {
    "capping-15": Damage("capping", 15, 1, 40),
    "capping-slow": Damage("capping", 25, 60, 55),
    "subgrade-slow": Damage("subgrade", 20, 60, 55),
    "spot": Damage("capping", 30, 60, 55, ((14, 18),)),
    "two-spots": Damage("capping", 25, 1, 24, ((3, 7), (16, 20))),
}
DAYS, MONTH_DAYS, PLACED_WITHIN_M, IN_TIME_PERCENT = 165, 20, 2.0, 15.0


def advance(trial: Trial, folder: Path, state: Path, days: range, site: str, event: str = "none") -> None:
    """A month at a time, since a day's records are 25 MB."""
    command = [
        sys.executable,
        "-B",
        SHARED / "tools/make_year.py",
        folder,
        "--seed",
        trial.seed,
        "--season",
        trial.season,
    ]
    command += ["--uneven", 1 if trial.damaged_day else 2.5, "--event", event, "--from-day", days.start]
    if trial.ground in "AB":
        command += ["--shots", *(SHARED / f"data/hammer/{trial.ground}-{end}.dat" for end in ("forward", "reverse"))]
    command += ["--stiff"] * (trial.ground == "stiff")
    for first in days[::MONTH_DAYS]:
        subprocess.run([*map(str, command), "--days", str(first), str(min(first + MONTH_DAYS, days.stop))], check=True)
        list(replay(load_site(folder / site), [folder / "records"], state))
        shutil.rmtree(folder / "records")


def alerts_from(state: Path, folder: Path, day: int) -> list[Row]:
    """Ground alerts, each with its `day` counted from that one."""
    start_ns = (
        round(datetime.fromisoformat(json.loads((folder / "truth.json").read_text())["start"]).timestamp()) * 10**9
    )
    with Reader(state) as reader:
        rows = reader.rows("alerts", start_ns + day * DAY_NS)
        return [row | {"day": (row["time"] - start_ns) // DAY_NS - day} for row in rows if row["kind"] == "ground"]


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
@click.option("--piezometer", is_flag=True, help="With the real water table as an outside series.")
@click.option("--damage", "kinds", multiple=True, type=click.Choice(list(DAMAGE)), help="Only these.")
@click.option("--keep", type=click.Path(path_type=Path), help="Leave the state folders here.")
def main(seeds: tuple[int, ...], piezometer: bool, kinds: tuple[str, ...], keep: Path | None) -> None:
    """All sites take about an hour."""
    site, tallies, false = "site-piezometer.toml" if piezometer else "site.toml", defaultdict(list), []
    trials = [trial for trial in TRIALS if not seeds or trial.seed in seeds]
    for trial in trials:
        with TemporaryDirectory() as scratch:
            folder, day = (keep or Path(scratch)) / str(trial.seed), trial.damaged_day or 0
            advance(trial, folder, folder / "none", range(day), site)
            for event in (kinds or DAMAGE) if day else ():
                state = shutil.copytree(folder / "none", folder / event)
                advance(trial, folder, state, range(day, day + DAMAGE[event].followed_days), site, event)
                alerts = alerts_from(state, folder, day)
                print(
                    trial, event, [(a["day"], a["level"], a["layers"], a["change_percent"]) for a in alerts], flush=True
                )
                for what, passed in score(DAMAGE[event], alerts).items():
                    tallies[f"{event}: {what}"].append(passed)
            advance(trial, folder, folder / "none", range(day, DAYS), site)
            false += [(trial.seed, row["alert"], row["level"]) for row in alerts_from(folder / "none", folder, 0)]
    critical, raised = sum(level == "critical" for *_, level in false), len({row[:2] for row in false})
    print(f"With no damage, in {DAYS * len(trials)} site-days: {raised} alerts, and {critical} critical")
    for what, passed in sorted(tallies.items()):
        print(f"{what}: {sum(passed)} of {len(passed)}")


if __name__ == "__main__":
    main()
