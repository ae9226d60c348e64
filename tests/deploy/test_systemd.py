import os
import re
import shlex
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress

import pytest

from monitor.cli import serve
from monitor.daemon import systemd
from tests.support.reference import ROOT, binary
from tests.support.sinks import site_tables, until, write_site

UNIT = ROOT / "systemd" / "railmon@.service"

# The daemon, with a pipeline that hangs for as long as a file exists.
LAUNCHER = """
import os, sys, time
from monitor.cli import main
from monitor.pipeline.engine import Engine

flag, take = sys.argv.pop(1), Engine.take

def hanging(self, events):
    if os.path.exists(flag):
        open(flag + ".seen", "w").close()
    while os.path.exists(flag):
        time.sleep(0.02)
    take(self, events)

Engine.take = hanging
main()
"""


def setting(name):
    return re.findall(rf"^{name}=(.*)$", UNIT.read_text(), re.MULTILINE)


def analyze(*arguments):
    return subprocess.run([binary("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_the_unit_verifies_and_a_misspelt_one_would_not(tmp_path):
    result = analyze("verify", "--recursive-errors=no", UNIT)
    assert (result.returncode, result.stderr) == (0, "")
    (tmp_path / UNIT.name).write_text(UNIT.read_text().replace("ProtectHome", "ProtectHme"))
    assert analyze("verify", "--recursive-errors=no", tmp_path / UNIT.name).returncode != 0


def test_the_overviews_unit_verifies_and_its_options_are_those_of_serve():
    unit = UNIT.with_name("railmon-overview.service")
    result = analyze("verify", "--recursive-errors=no", unit)
    assert (result.returncode, result.stderr) == (0, "")
    (line,) = re.findall(r"^ExecStart=.* serve (.*)", unit.read_text(), re.MULTILINE)
    with serve.command.make_context("serve", line.replace("$SITES", "--daemon km12").split()) as context:
        assert f"editor {context.params['url_file']}" in (ROOT / "docs/guides/deploy.md").read_text()


def test_exposure_is_low_yet_the_daemon_can_work():
    report = analyze("security", "--offline=true", UNIT).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5
    assert not any(map(setting, ["MemoryDenyWriteExecute", "PrivateNetwork", "IPAddressDeny"]))
    assert {"AF_INET", "AF_INET6", "AF_UNIX"} <= set(setting("RestrictAddressFamilies")[0].split())
    assert f"NUMBA_CACHE_DIR=%C/{setting('CacheDirectory')[0]}/numba" in setting("Environment")
    assert f"\nu {setting('User')[0]} " in (UNIT.parent / "railmon.sysusers").read_text()


@contextmanager
def notify_socket():
    name = f"railmon-test-{uuid.uuid4().hex}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        yield listener, f"@{name}"


def heard(listener, seconds):
    """Every line that is waiting, or comes in that time."""
    lines, deadline = [], time.monotonic() + seconds
    with suppress(TimeoutError):
        while True:
            listener.settimeout(max(deadline - time.monotonic(), 0.001))
            lines += listener.recv(4096).decode().splitlines()
    return lines


def test_the_units_command_says_ready_and_pings_only_while_the_pipeline_moves(tmp_path):
    (tmp_path / "records").mkdir()
    source = {"kind": "folder", "path": "records"}
    write_site(tmp_path / "km12.toml", site_tables(source=source, web={"enabled": False}))
    command = setting("ExecStart")[0].replace("/etc/railmon", str(tmp_path)).replace("%S", str(tmp_path))
    _, program, *arguments = shlex.split(command.replace("%i", "km12"))
    assert (program, setting("Type")) == ("railmon", ["notify"])
    flag = tmp_path / "hang"
    with notify_socket() as (listener, address):
        environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "600000"}
        daemon = subprocess.Popen([sys.executable, "-c", LAUNCHER, flag, *arguments], env=environment)
        try:
            lines = []
            until(lambda: lines.extend(heard(listener, 0.1)) or lines.count("WATCHDOG=1") >= 3 or daemon.poll(), 120)
            assert lines[0] == "READY=1"

            flag.touch()
            until(flag.with_suffix(".seen").exists)
            heard(listener, 0)
            # One ping may still be owed for the step before the hang. A healthy pipeline would send one a second.
            assert heard(listener, 3.5).count("WATCHDOG=1") <= 1
            assert daemon.poll() is None

            flag.unlink()
            until(lambda: "WATCHDOG=1" in heard(listener, 0.1))
            daemon.terminate()
            until(lambda: "STOPPING=1" in heard(listener, 0.1))
            assert daemon.wait(60) == 0
        finally:
            daemon.kill()
            daemon.wait()
    assert (tmp_path / setting("StateDirectory")[0].replace("%i", "km12") / "railmon.sqlite").exists()


def test_notify_reaches_a_path_and_shrugs_off_a_dead_or_full_socket(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path is limited to 107 bytes
    monkeypatch.setenv("NOTIFY_SOCKET", "/proc/self/cwd/notify")
    systemd.notify("LOST=1")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("notify")
        for _ in range(2000):
            systemd.notify("WATCHDOG=1")
        assert set(heard(listener, 0)) == {"WATCHDOG=1"}


@pytest.mark.parametrize(
    "limit_us, pid, interval_s",
    [("30000000", None, 10), ("30000000", "ours", 10), ("30000000", "0", None), ("0", None, None), ("", None, None)],
)
def test_the_watchdog_interval(monkeypatch, limit_us, pid, interval_s):
    monkeypatch.setenv("WATCHDOG_USEC", limit_us)
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    if pid is not None:
        monkeypatch.setenv("WATCHDOG_PID", pid.replace("ours", str(os.getpid())))
    assert systemd.watchdog_interval_s() == interval_s
