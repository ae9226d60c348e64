"""The deployment guide's commands, as a user who can write neither to the install nor to a home."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.daemon import SITE, feed, simulated, small_site, write_files
from tests.support.reference import ROOT, binary
from tests.support.sinks import Scripted

GUIDE = (ROOT / "docs" / "guides" / "deploy.md").read_text()
NOBODY = 65534
# It may read anything, since the tests' Python can lie in root's home, and write only what is its own.
READING = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
AS_USER = [f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", *READING] if os.geteuid() == 0 else []


@pytest.fixture
def machine():
    """A root with /opt, /etc and /var as the guide and the unit leave them. pytest's own folders are private."""
    with tempfile.TemporaryDirectory() as name:
        root, state = Path(name), Path(name, "var/lib/railmon/km12")
        for package in ("processing", "drivers", "monitor"):
            shutil.copytree(ROOT / package, root / "opt" / package, ignore=shutil.ignore_patterns("*.nb[ic]"))
        write_files(simulated()[:1], root / "srv")
        feed(small_site(), state, simulated()[:2])
        for folder in ("etc/railmon", "tmp"):
            (root / folder).mkdir(parents=True)
        for path in (root, *root.rglob("*")):
            own = state in (path, *path.parents) or path == root / "tmp"
            path.chmod((0o555 if path.is_dir() else 0o444) | 0o200 * (own or path.is_relative_to(root / "etc")))
            if own and AS_USER:
                os.chown(path, NOBODY, NOBODY)
        yield root


def test_the_guides_commands_work_with_a_read_only_install_and_home(machine):
    environment = {"HOME": f"{machine}/var/lib/railmon", "PYTHONPATH": f"{machine}/opt", "TMPDIR": f"{machine}/tmp"}
    commands = re.findall(r"^runuser -u railmon -- railmon ([^#\n]+)", GUIDE, re.MULTILINE)
    assert {command.split()[0] for command in commands} >= {"check", "status", "resend"}
    commands += ["inspect /srv/0000.mseed", "report --state /var/lib/railmon/km12 --out /tmp/report.html"]
    with Scripted() as influxdb:
        tables = (
            f'[source]\nkind = "folder"\npath = "{machine}/srv"\n[influxdb]\nurl = "{influxdb.url}"\ndatabase = "d"\n'
        )
        (machine / "etc/railmon/km12.toml").write_text(SITE + tables)
        (machine / "etc/railmon/km12.toml").chmod(0o444)
        for command in commands:
            words = [f"{machine}{word}" if word.startswith("/") else word for word in shlex.split(command)]
            run = [binary("setpriv"), *AS_USER, sys.executable, "-m", "monitor", *words]
            result = subprocess.run(run, env=environment, cwd=machine, capture_output=True, text=True)
            assert (result.returncode, result.stderr.strip()) == (0, ""), command
    assert list((machine / "tmp").rglob("*.nbi")) and not list((machine / "opt").rglob("*.nbi"))


def test_the_unit_waits_for_the_clock_but_not_for_ever():
    daemon, waiter = (ROOT / "systemd" / name for name in ("railmon@.service", "railmon-time-wait-sync.service"))
    for key in ("Wants", "After"):
        assert waiter.name in re.search(rf"^{key}=(.*)", daemon.read_text(), re.MULTILINE)[1].split()
    assert "systemd/*.service" in GUIDE
    timeout, _, program = re.search(r"^ExecStart=-(.*)", waiter.read_text(), re.MULTILINE)[1].split()
    verdict = subprocess.run(
        [binary("systemd-analyze"), "verify", "--recursive-errors=no", waiter], capture_output=True
    )
    assert (verdict.returncode, verdict.stderr) == (0, b"") and Path(timeout).exists() and Path(program).exists()


def test_the_kernel_setting_lets_a_port_bind_before_its_address_is_up():
    """In a network namespace of its own, which has no address at all."""
    if subprocess.run([binary("unshare"), "--net", "--map-root-user", "true"], capture_output=True).returncode:
        pytest.skip("this machine gives no network namespace")
    settings = re.findall(r"^(net\.ipv4\S+) = (\d)$", (ROOT / "deploy/railmon-bind.conf").read_text(), re.MULTILINE)
    apply = "".join(f"open('/proc/sys/{key.replace('.', '/')}', 'w').write('{value}');" for key, value in settings)
    up = "import fcntl, socket, struct; s = socket.socket(); fcntl.ioctl(s, 0x8914, struct.pack('16sH14x', b'lo', 1));"
    bind = [f"{up}{before}s.bind(('192.0.2.1', 8086))" for before in ("", apply)]
    inside = ["unshare", "--net", "--map-root-user", sys.executable, "-c"]
    without, with_it = (subprocess.run([*inside, code], capture_output=True, text=True) for code in bind)
    if "Read-only file system" in with_it.stderr:
        pytest.skip("kernel settings cannot be changed here")
    assert "Cannot assign requested address" in without.stderr and with_it.returncode == 0
    assert "railmon-bind.conf /etc/sysctl.d/" in GUIDE
