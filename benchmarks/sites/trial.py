"""One site from the independent generator: its baseline, and each future that may follow, through `railmon replay`."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.jobs.replay import replay
from monitor.site import load_site
from monitor.store import Reader
from monitor.store.tables import Row
from tests.support.reference import SHARED

HARMFUL = {"capping": "capping", "capping-15": "capping", "subgrade": "subgrade", "patch": "capping"}
EVENTS = {
    "measured": "none wet coupling frost capping capping-15 subgrade",
    "rough": "none coupling wet water-table frost capping capping-15 subgrade patch",
    "graded": "none coupling far-track freight joint wet water-table frost capping capping-15 subgrade",
}
_WITH_OWN_EVENTS = """
import json, sys
sys.dont_write_bytecode = True
import make_site
for layer, factor in json.loads(sys.argv.pop(1)).items():
    make_site.EVENTS[layer] = make_site.State(vs={layer: factor})
make_site.main()
"""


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
    world, kind, seed = name.split("-")
    if not (cache / name / "truth.json").exists():
        command = [sys.executable, SHARED / "tools/make_site.py", cache / name, "--world", world, "--seed", seed]
        command += ["--events", *EVENTS[world].split(), *["--stiff"] * (kind == "stiff")]
        if world == "measured":
            command += ["--shots", *(SHARED / f"data/hammer/{kind}-{end}.dat" for end in ("forward", "reverse"))]
        subprocess.run(command, check=True)
    return cache / name


def at_the_limit(folder: Path, trial: Trial) -> dict[str, Future]:
    """By layer, what follows a drop of exactly that layer's `detectable_percent`."""
    world, kind, seed = folder.name.split("-")
    factors = {row["layer"]: 1 - row["detectable_percent"] / 100 for row in trial.futures["none"].layers}
    with TemporaryDirectory() as scratch:
        arguments = [Path(scratch, folder.name), "--world", world, "--seed", seed, "--events", *factors]
        command = [sys.executable, "-c", _WITH_OWN_EVENTS, json.dumps(factors), *arguments]
        subprocess.run(command + ["--stiff"] * (kind == "stiff"), check=True, cwd=SHARED / "tools")
        return run(Path(scratch, folder.name)).futures


def run(folder: Path) -> Trial:
    """With the generator's site file unchanged. The baseline is replayed once, and copied for each future."""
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
