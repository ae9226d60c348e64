"""Public data, which is kept outside the repository, and the testbed's records."""

import fcntl
import hashlib
import json
import os
import shutil
from functools import cache
from pathlib import Path

import pytest

from tools import data, testbed

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / ".cache" / "records"

# The whole suite shares these few. Each has a seed, its trains before and after a change, and that change.
_EVERY_LAYER = ("sub_ballast", "capping", "subgrade", "substratum")
SETS = {
    "layered B": (21, 12, 6, {"capping": 0.95}),
    "layered A": (22, 8, 0, None),
    "measured A": (23, 13, 5, dict.fromkeys(_EVERY_LAYER, 0.99)),
    "measured B": (24, 13, 5, dict.fromkeys(_EVERY_LAYER, 0.99)),
    "fibre B": (25, 8, 4, dict.fromkeys(_EVERY_LAYER, 0.98)),
}


def missing(what):
    """Skip the test for want of a program, except in CI, which installs them all."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def shared(relative):
    """Public data, by a path that starts with `data/`. Without it the test skips, in CI too."""
    name = relative.removeprefix("data/")
    return data.find(name) or pytest.skip(f"the public data {name} is missing (see `make data`)")


def binary(name):
    return shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"])) or missing(f"the program {name}")


@cache
def records(name):
    """A read-only folder with records/, site.toml and truth.json."""
    (world, kind), (seed, before, after, factors) = name.split(), SETS[name]
    hammer = shared("data/hammer") if world == "measured" else None
    folder = CACHE / hashlib.sha1(f"{testbed.fingerprint()} {name} {SETS[name]}".encode()).hexdigest()[:12]
    CACHE.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "truth.json").exists():
            from tools.testbed import folders, sites

            site = sites.named_site(f"{'measured' if hammer else 'layered'}-{kind}-{seed}", hammer)
            site = sites.FlatSite(site.profile, gauge_m=2.0) if world == "fibre" else site
            folders.write_records(folder, site, seed, before, after, factors and sites.Condition(factors))
    return folder


def truth(name):
    return json.loads((records(name) / "truth.json").read_text())
