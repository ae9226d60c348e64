"""One run of `railmon demo`, shared by every test that needs its output or its state folder."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import time

from tests.support.mail import MailServer
from tests.support.reference import ROOT

CACHE = ROOT / ".cache" / "demo"
ARGUMENTS = ["demo", "--notify", "addresses.txt"]  # as the manual gives them
FRESH_S = 3600  # its trains must have passed lately, for queries over the last hours


def demo_state():
    """Read-only: copy it before running anything that writes."""
    return _run() / "state"


def demo_output():
    return (_run() / "output.txt").read_text()


def demo_mail():
    """What a real SMTP server got from it."""
    return [path.read_bytes() for path in sorted(_run().glob("*.eml"))]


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
            folder.mkdir()
            command = [sys.executable, "-m", "monitor", *ARGUMENTS, "--state", folder / "state"]
            with MailServer() as server:
                (folder / ARGUMENTS[-1]).write_text(server.url())
                environment = os.environ | {"PYTHONPATH": str(ROOT)}
                done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
            for number, mail in enumerate(server.mails):
                (folder / f"{number:02}.eml").write_bytes(mail.as_bytes())
            assert done.returncode == 0, done.stderr
            output.write_text(done.stdout + done.stderr)
    return folder
