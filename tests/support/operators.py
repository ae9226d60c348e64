"""A live daemon in a process of its own, among people who look at its page, give it commands and kill it.

The order is drawn from a seed. The commands run in the caller's process, or with `apart` each in its own, where some
are killed too.
"""

import random
import signal
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import urllib3

from monitor.store import Reader, database
from tests.support.daemon import RAILMON, SITE, railmon, simulated, spawn, table, wait_for, write_files
from tests.support.influxdb import free_port
from tests.support.sinks import Scripted

FIRST_TRAINS = 5
PAGES = ("", "health", "api/status", "api/tables/passages.csv", "api/charts/history")
HALF_HOUR_NS = 1800 * 10**9


class OperatedDaemon:
    def __init__(self, folder, seed, apart=False):
        self.folder, self.rng, self.apart = Path(folder), random.Random(seed), apart
        self.state, self.port = self.folder / "state", free_port()
        self.trains = self.steps = 0
        self.promised = []  # the text of each command that said it had succeeded
        self.backups = []
        self.process = None

    def run(self, rounds=1, kills=2):
        with Scripted() as self.dead_man:
            (self.folder / "beat").write_text(self.dead_man.url)
            site = SITE.replace("enabled = false", f"port = {self.port}")
            site += '[source]\nkind = "folder"\npath = "inbox"\nsettle_s = 0.1\n[notify]\nheartbeat_url_file = "beat"\n'
            site += "[storage]\nbudget_mb = 0.1\n"  # an incident to acknowledge, and rows being deleted all the while
            (self.folder / "site.toml").write_text(site)
            for _ in range(FIRST_TRAINS):
                self.train()
            try:
                self.start()
                wait_for(lambda: self.dead_man.requests and table(self.state, "incidents"), 300)
                wait_for(lambda: len(table(self.state, "passages")) == FIRST_TRAINS, 300)
                for step in self._draw(rounds, kills):
                    self.steps += 1
                    step()
                    assert self.process.poll() is None and database.log_of(self.state / database.FILE).exists()
                self.train()
                wait_for(lambda: len(table(self.state, "passages")) >= self.trains or self.process.poll(), 300)
                self.look()
                self.process.terminate()
                assert self.process.wait(120) == 0
            finally:
                self.process.kill()
                self.process.wait()
        self._check()
        return self

    def _draw(self, rounds, kills):
        people = [
            self.ack,
            self.note,
            self.silence,
            self.lift,
            self.renew,
            self.reset,
            self.export,
            self.backup,
            self.ask,
        ]
        steps = [*people, *[self.look, self.train] * 4] * rounds + [self.kill] * kills
        self.rng.shuffle(steps)
        return [self.look, *steps]

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = spawn("run", self.folder / "site.toml", "--state", self.state, stderr=log)
        wait_for(lambda: self.process.poll() is not None or self._get("api/pulse") == 200, 300)

    def kill(self):
        self.train()
        time.sleep(self.rng.uniform(0, 0.8))
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()
        if self.rng.random() < 0.5:  # while the log of the dead daemon lies there
            self.note()
        self.start()

    def train(self):
        blocks = simulated()
        block = blocks[min(self.trains, len(blocks) - 1)]
        block = replace(block, start_ns=block.start_ns + max(self.trains - len(blocks) + 1, 0) * HALF_HOUR_NS)
        (file,) = write_files([block], self.folder / "new", self.trains).iterdir()
        (self.folder / "inbox").mkdir(exist_ok=True)
        file.rename(self.folder / "inbox" / file.name)
        self.trains += 1

    def _get(self, page):
        try:
            return urllib3.request("GET", f"http://127.0.0.1:{self.port}/{page}", retries=False, timeout=120).status
        except urllib3.exceptions.NewConnectionError:
            return None

    def look(self):
        page = self.rng.choice(PAGES)
        assert self._get(page) == 200 or (page == "health" and self._get("api/status") == 200), page

    def _command(self, *words, may_refuse=False):
        """Whether it said that it had succeeded."""
        words = [*map(str, words), "--state", str(self.state)]
        if not self.apart:
            result = railmon(*words)
            status, said = result.exit_code, result.output
        else:
            try:
                timeout_s = self.rng.uniform(0.3, 1.5) if self.rng.random() < 0.2 else None
                result = subprocess.run([*RAILMON, *words], capture_output=True, text=True, timeout=timeout_s)
            except subprocess.TimeoutExpired:
                return False
            status, said = result.returncode, result.stderr
        assert status == 0 or (may_refuse and status == 2), said
        return status == 0

    def _write(self, *words):
        if self._command(*words, text := f"step {self.steps} {words[0]}"):
            self.promised.append(text)

    def ack(self):
        self._write("ack", 1, "--note")

    def note(self):
        self._write("note")

    def silence(self):
        self._write("silence", "--for", "1h", "--reason")

    def lift(self):
        self._command("silence", "--lift", may_refuse=True)

    def renew(self):
        self._write("baseline", "new", "--note")

    def reset(self):
        self._write("baseline", "set", "--from", "2026-03-02", "--to", "2026-03-02", "--note")

    def export(self):
        self._command("export", self.rng.choice(["passages", "dvv", "journal"]), "--out", self.folder / "table.csv")

    def ask(self):
        for words in (["status"], ["incidents"], ["baseline", "list"]):
            self._command(*words)

    def backup(self):
        if self._command("backup", "--out", out := self.folder / f"backup {self.steps}"):
            self.backups.append((out, list(self.promised)))

    def _check(self):
        for state, promised in [*self.backups, (self.state, self.promised)]:
            with Reader(state) as reader:
                assert reader.query("PRAGMA integrity_check") == [("ok",)]
                assert set(promised) <= {row["text"] for row in reader.rows("journal")}
        first_ns = simulated()[0].start_ns
        stored = [round((row["time"] - first_ns) / HALF_HOUR_NS) for row in table(self.state, "passages")]
        assert stored == list(range(self.trains))
