"""One site from the testbed: its baseline, and each future that may follow, through `railmon replay`."""

from __future__ import annotations

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.jobs.replay import replay
from monitor.site import load_site
from monitor.store import Reader
from monitor.store.tables import Row
from tools.data import find
from tools.testbed import fingerprint, folders, sites

HARMFUL = {event: next(iter(condition.vs)) for event, condition in sites.HARMFUL.items()}  # the layer that changes


@dataclass(frozen=True)
class Future:
    """`alerts` are the ground alerts that rose, each with `train`, which counts from 1 at the event."""

    alerts: list[Row]
    layers: list[Row]


@dataclass(frozen=True)
class Trial:
    world: str
    kind: str  # soft or stiff capping; for the measured world, site A or B
    truth: dict
    futures: dict[str, Future]


def records(name: str, cache: Path) -> Path:
    """The folder of a site named such as `rough-stiff-101`, made if it is not there yet."""
    folder = cache / fingerprint() / name
    if not (folder / "truth.json").exists():
        site = sites.named_site(name, find("hammer"))
        events = {event: condition for event, condition in sites.EVENTS.items() if site.can_show(condition)}
        folders.write_futures(folder, site, sites.seed_of(name), events)
    return folder


def at_the_limit(name: str, trial: Trial) -> dict[str, Future]:
    """By layer, what follows a drop of exactly that layer's `detectable_percent`."""
    limits = {row["layer"]: row["detectable_percent"] for row in trial.futures["none"].layers}
    events = {layer: sites.Condition({layer: 1 - percent / 100}) for layer, percent in limits.items() if percent}
    with TemporaryDirectory() as scratch:
        folders.write_futures(Path(scratch, name), sites.named_site(name), sites.seed_of(name), events)
        return run(Path(scratch, name)).futures


def run(folder: Path) -> Trial:
    """With the testbed's site file unchanged. The baseline is replayed once, and copied for each future."""
    world, kind, _ = folder.name.split("-")
    site, futures = load_site(folder / "site.toml"), {}
    with TemporaryDirectory() as scratch:
        list(replay(site, [folder / "baseline"], Path(scratch, "baseline")))
        for event in sorted(path.name for path in folder.iterdir() if path.is_dir() and path.name != "baseline"):
            state = Path(shutil.copytree(Path(scratch, "baseline"), Path(scratch, event)))
            list(replay(site, [folder / event], state))
            with Reader(state) as reader:
                trains = {row["time"]: n - site.baseline.passages for n, row in enumerate(reader.rows("passages"), 1)}
                risen = (row for row in reader.rows("alerts") if row["kind"] == "ground" and row["level"] != "cleared")
                alerts = [row | {"train": trains[row["time"]]} for row in risen]
                futures[event] = Future(alerts, list(reader.rows("layers"))[-len(site.layers) :])
            shutil.rmtree(state)
    return Trial(world, kind, json.loads((folder / "truth.json").read_text()), futures)
