"""python -m benchmarks.sites [SITE...]: what is alerted, and what is not, when things happen to uneven ground."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks.sites.trial import HARMFUL, Future, Trial, at_the_limit, records, run
from monitor.store.tables import Row
from tools.data import find
from tools.testbed.ground import LAYERS

# No constant was chosen on these.
SITES = [
    *(f"measured-{kind}-{seed + step}" for seed in (101, 105, 109) for step, kind in enumerate("AB")),
    *(
        f"{world}-{seed + step}"
        for seed in (101, 105, 109, 113)
        for step, world in enumerate(("rough-stiff", "graded-stiff", "rough-soft", "graded-soft"))
    ),
]
PLACED_WITHIN_M = 2.0


@click.command()
@click.argument("names", nargs=-1)
@click.option("--cache", type=click.Path(path_type=Path), help="Keep the records here, at 900 MB a site.")
@click.option("--limits", is_flag=True, help="On graded sites, also drop each layer by its detectable_percent.")
def main(names: tuple[str, ...], cache: Path | None, limits: bool) -> None:
    """Each site takes about a minute. Any seed may be named, as in rough-soft-7, graded-stiff-8 or measured-A-9."""
    print("Simulated trains: 16 for the baseline, then 12 after each event.")
    trials, at_limit = [], []
    for name in names or SITES:
        if name.startswith("measured") and find("hammer") is None:
            print(name, "is skipped: it needs the public hammer shots, which `make data` fetches.")
            continue
        with TemporaryDirectory() as scratch:
            trials.append(run(records(name, cache or Path(scratch))))
        print(name, "detectable", [_rounded(row["detectable_percent"]) for row in trials[-1].futures["none"].layers])
        for event, future in trials[-1].futures.items():
            if future.alerts or event in HARMFUL:
                print(f"  {event:11}", "; ".join(map(_brief, future.alerts)) or "NOTHING", flush=True)
        if limits and trials[-1].world == "graded":
            for layer, future in at_the_limit(name, trials[-1]).items():
                print(f"  {layer} at its limit:", "; ".join(map(_brief, future.alerts)) or "NOTHING", flush=True)
                at_limit.append((layer, future))
    summarise(trials)
    _tally("A drop of detectable_percent is alerted", (bool(future.alerts) for _, future in at_limit))
    _tally("  and its layer is named", (layer in _named(future) for layer, future in at_limit if future.alerts))


def summarise(trials: list[Trial]) -> None:
    measured = [trial for trial in trials if trial.world == "measured"]
    simulated = [trial for trial in trials if trial.world != "measured"]
    for title, group in (("Measured ground", measured), ("Graded and rough ground", simulated)):
        if not group:
            continue
        print(title)
        for kind in sorted({trial.kind for trial in group}):
            _tally(f"{kind}: a 5 % capping drop is alerted", (_alerted(t, "capping") for t in group if t.kind == kind))
        _tally("  and the substratum is not named", ("substratum" not in _named(t.futures["capping"]) for t in group))
        _tally("a 15 % drop is critical", (_alerted(trial, "capping-15", "critical") for trial in group))
        _tally("a subgrade drop is alerted", (_alerted(trial, "subgrade") for trial in group))
        alone = (any(row["layer"] == "subgrade" for row in trial.futures["subgrade"].alerts) for trial in group)
        _tally("  and the subgrade is named alone", alone)
        futures = [pair for trial in group for pair in trial.futures.items()]
        harmful = [(HARMFUL[event], row) for event, future in futures if event in HARMFUL for row in future.alerts]
        _tally("alerts that name the layer that changed", (layer in row["layers"].split("+") for layer, row in harmful))
        _tally("harmless events without an alert", (not f.alerts for event, f in futures if event not in HARMFUL))
        uniform = [future for event, future in futures if event in HARMFUL and event != "patch"]
        _tally("uniform drops not called a spot", (all(row["subject"] != "spot" for row in f.alerts) for f in uniform))
    _tally("every alert on a 4 m patch places it within 2 m", (_placed(t) for t in trials if "patch" in t.futures))
    print("On graded ground the truth lies within two sigma")
    graded = [trial for trial in trials if trial.world == "graded"]
    _tally("Vs", (_vs_covered(trial, row) for trial in graded for row in trial.futures["none"].layers))
    changes = [(t, event, row) for t in graded for event, future in t.futures.items() for row in future.layers]
    _tally("changes, in every event", (_change_covered(*case) for case in changes))
    _tally("changes, in harmful events", (_change_covered(*case) for case in changes if case[1] in HARMFUL))


def _tally(what: str, passed: Iterable[bool]) -> None:
    if outcomes := list(passed):
        print(f"  {what}: {sum(outcomes)} of {len(outcomes)}")


def _rounded(percent: float | None) -> float | None:
    return percent and round(percent, 1)


def _brief(row: Row) -> str:
    size = "" if row["change_percent"] is None else f" {row['change_percent']:.1f} %"
    place = f" from {row['from_m']} to {row['to_m']} m" if row["subject"] == "spot" else ""
    return f"train {row['train']} {row['level']} {row['subject']} {row['layers']}{size}{place}"


def _named(future: Future) -> set[str]:
    return {layer for row in future.alerts for layer in row["layers"].split("+")}


def _alerted(trial: Trial, event: str, level: str | None = None) -> bool:
    named = (row for row in trial.futures[event].alerts if HARMFUL[event] in row["layers"].split("+"))
    return any(level in (None, row["level"]) for row in named)


def _placed(trial: Trial) -> bool:
    (start_m, end_m), alerts = trial.truth["events"]["patch"]["stretch_m"], trial.futures["patch"].alerts
    return bool(alerts) and all(
        max(abs(row["from_m"] - start_m), abs(row["to_m"] - end_m)) <= PLACED_WITHIN_M for row in alerts
    )


def _vs_covered(trial: Trial, row: Row) -> bool:
    return abs(row["vs_m_s"] - trial.truth["model"][LAYERS.index(row["layer"])][2]) <= 2 * row["vs_sigma_m_s"]


def _change_covered(trial: Trial, event: str, row: Row) -> bool:
    true_percent = 100 * (trial.truth["events"][event]["vs"].get(row["layer"], 1.0) - 1)
    known = row["change_percent"] is not None
    return known and abs(row["change_percent"] - true_percent) <= 2 * row["change_sigma_percent"]


if __name__ == "__main__":
    main()
