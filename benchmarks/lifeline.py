"""How long it takes until a person hears of a killed daemon, a corrupt store and a frozen pipeline, in real time.

Three daemons run side by side, watched by one overview and mailing a server on loopback. Each is started again when it
ends, as systemd would, but for the killed one, which stands for a cabinet with no power. It takes a quarter of an hour.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from monitor.store import database
from tests.support.daemon import SITE, spawn, wait_for
from tests.support.influxdb import free_port
from tests.support.mail import MailServer
from tests.support.sinks import Scripted

FAULTS = ("killed", "corrupt", "frozen")
LIMIT_S, RESTART_S = 900, 15
DEAD_MAN_S = 60 + 300  # the period and the grace time of the deploying guide
# The daemon, with a pipeline that hangs once a file exists.
LAUNCHER = """
import os, sys, time
from monitor.cli import main
from monitor.pipeline.engine import Engine
flag, take = sys.argv.pop(1), Engine.take
Engine.take = lambda self, events: time.sleep(9999) if os.path.exists(flag) else take(self, events)
main()
"""


def main() -> None:
    with ExitStack() as stack:
        work = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        mail, dead_man = stack.enter_context(MailServer()), stack.enter_context(Scripted())
        (work / "inbox").mkdir()
        (work / "to").write_text(mail.url())
        ports = {fault: free_port() for fault in FAULTS}

        def start(fault: str) -> subprocess.Popen[bytes]:
            site = SITE.replace("cutting", fault).replace("enabled = false", f"port = {ports[fault]}")
            site += '[source]\nkind = "folder"\npath = "inbox"\n'
            (work / f"{fault}.toml").write_text(
                f'{site}[notify]\nurl_file = "to"\nheartbeat_url_file = "{fault}.url"\n'
            )
            (work / f"{fault}.url").write_text(f"{dead_man.url}/{fault}")
            words = [work / f"{fault}.flag", "run", work / f"{fault}.toml", "--state", work / fault]
            process = subprocess.Popen([sys.executable, "-c", LAUNCHER, *words], stderr=subprocess.DEVNULL)
            stack.callback(process.kill)
            return process

        daemons = {fault: start(fault) for fault in FAULTS}
        wait_for(lambda: len({request.path for request in dead_man.requests}) == len(FAULTS), 600)
        pages = [word for port in ports.values() for word in ("--daemon", f"127.0.0.1:{port}")]
        stack.callback(spawn("serve", *pages, "--port", 0, "--notify", work / "to").kill)
        time.sleep(20)

        began = started = time.monotonic()
        for fault in FAULTS[:2]:
            daemons[fault].kill()
        database.log_of(work / "corrupt" / database.FILE).unlink()
        (work / "corrupt" / database.FILE).write_bytes(b"\xff" * 100_000)
        (work / "frozen.flag").touch()
        seen = 0
        while (now := time.monotonic()) < began + LIMIT_S:
            if daemons["corrupt"].poll() is not None and now > started + RESTART_S:
                daemons["corrupt"], started = start("corrupt"), now
            for subject in mail.subjects()[seen:]:
                seen += 1
                print(f"{(now - began) / 60:4.1f} min  mail: {subject}", flush=True)
            time.sleep(1)
        for fault in FAULTS:
            last = max(request.at for request in dead_man.requests if request.path == f"/{fault}")
            print(f"{(last + DEAD_MAN_S - began) / 60:4.1f} min  the dead-man service's limit runs out for {fault}")


if __name__ == "__main__":
    main()
