"""Third-party data and independently made records, which are kept outside the repository."""

import fcntl
import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tools import data

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
CACHE = ROOT / ".cache" / "records"

# Making a set costs about a second a passage, so the whole suite shares these few.
SETS = {
    "layered B": "--ground B --passages 18 --change capping=-5@12 --seed 21",
    "layered A": "--ground A --passages 8 --every 40 --seed 22",
    "measured A": "--shots {hammer}/A-forward.dat {hammer}/A-reverse.dat --passages 18 --change all=-1@13 --seed 23",
    "measured B": "--shots {hammer}/B-forward.dat {hammer}/B-reverse.dat --passages 18 --change all=-1@13 --seed 24",
    "fibre B": "--ground B --passages 12 --change all=-2@8 --gauge 2 --seed 25",
}


def missing(what):
    """Skip the test for want of a program, except in CI, which installs them all."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def shared(relative):
    """Public data under `data/`, or an independent generator. Without it the test skips, in CI too."""
    if relative.startswith("data/"):
        name = relative.removeprefix("data/")
        return data.find(name) or pytest.skip(f"the public data {name} is missing (see `make data`)")
    if not (SHARED / relative).exists():
        pytest.skip(f"the independent generator {relative} is not on this computer")
    return SHARED / relative


def binary(name):
    return shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"])) or missing(f"the program {name}")


def records(name):
    """A read-only folder with records/, site.toml and truth.json."""
    tool = shared("tools/make_records.py")
    hammer = shared("data/hammer") if "{hammer}" in SETS[name] else None
    arguments = [word.format(hammer=hammer) for word in SETS[name].split()]
    folder = CACHE / hashlib.sha1(tool.read_bytes() + SETS[name].encode()).hexdigest()[:12]
    CACHE.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "truth.json").exists():
            subprocess.run([sys.executable, tool, folder, *arguments], check=True)
    return folder


def truth(name):
    return json.loads((records(name) / "truth.json").read_text())
