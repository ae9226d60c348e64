"""One run of `railmon demo`, shared by every test that needs its output or its state folder."""

import fcntl
import hashlib
import shutil
import subprocess
import sys
import time

from tests.support.reference import ROOT

CACHE = ROOT / ".cache" / "demo"
FRESH_S = 3600  # its trains must have passed lately, for queries over the last hours


def demo_state():
    """Read-only: copy it before running anything that writes."""
    return _run() / "state"


def demo_output():
    return (_run() / "output.txt").read_text()


def _run():
    sources = sorted(p for package in ("processing", "drivers", "monitor") for p in (ROOT / package).rglob("*.py"))
    folder = CACHE / hashlib.sha1(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    output = folder / "output.txt"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for old in CACHE.glob("*/output.txt"):
            if time.time() - old.stat().st_mtime > FRESH_S:
                shutil.rmtree(old.parent)
        if not output.exists():
            shutil.rmtree(folder, ignore_errors=True)
            command = [sys.executable, "-m", "monitor", "demo", "--state", folder / "state"]
            done = subprocess.run(command, capture_output=True, text=True, timeout=900)
            assert done.returncode == 0, done.stderr
            output.write_text(done.stdout + done.stderr)
    return folder
