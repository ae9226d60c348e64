"""A daemon that fails leads to a message. Its minutes are cut short here; benchmarks/lifeline.py waits them out."""

import re
import shutil
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import httpx
import pytest

from drivers.sources import open_source
from monitor.daemon import lifeline, scheduler
from monitor.pipeline.engine import Engine
from monitor.sinks.notify.silent_sites import SilenceWatch
from monitor.site import load_site
from monitor.status.equipment import STALLED_S
from monitor.status.overview import Overview
from monitor.store import Store, database
from monitor.store.retention import RESERVE
from tests.support.daemon import SITE, railmon
from tests.support.mail import PASSWORD, MailServer, text_of
from tests.support.pages import served
from tests.support.reference import ROOT
from tests.support.sinks import Scripted, until
from tests.support.states import running_site

NOTIFY = '[source]\nkind = "folder"\npath = "inbox"\n[notify]\nurl_file = "to"\nheartbeat_url_file = "beat"\n'


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(lifeline, "_BEAT_S", 0.2)
    monkeypatch.setattr(lifeline, "_LOOK_S", 0.02)
    monkeypatch.setattr(scheduler, "_VOUCH_S", 0.02)
    with MailServer() as mail, Scripted() as dead_man:
        (tmp_path / "inbox").mkdir()
        (tmp_path / "to").write_text(mail.url())
        (tmp_path / "beat").write_text(f"# the cabinet\r\n{dead_man.url}/ping/s3cret-uuid \r\n", encoding="utf-16")
        (site_file := tmp_path / "site.toml").write_text(SITE + NOTIFY)
        state = tmp_path / "state"
        yield SimpleNamespace(
            mail=mail,
            beats=dead_man.requests,
            site_file=site_file,
            state=state,
            run=lambda: railmon("run", site_file, "--state", state),
        )


@contextmanager
def daemon(rig):
    site = load_site(rig.site_file)
    with Store(rig.state) as store, lifeline.Lifeline(site.notify, site.site.name, rig.state) as line:
        engine, driver = Engine(site, store, live=True), open_source(site.source, site.array.line())
        thread = threading.Thread(target=lambda: scheduler.run(engine, driver, lifeline=line))
        thread.start()
        try:
            yield engine
        finally:
            engine.stopping.set()
            thread.join()


def assert_no_more_beats(rig):
    beats = len(rig.beats)
    time.sleep(0.7)
    assert len(rig.beats) <= beats + 1  # one may have been owed


def test_a_frozen_pipeline_stops_the_heartbeat_and_is_told_once_as_is_its_recovery(rig, monkeypatch):
    with daemon(rig) as engine, monkeypatch.context() as patch:
        until(lambda: len(rig.beats) >= 3)
        assert {(beat.method, beat.path) for beat in rig.beats} == {("GET", "/ping/s3cret-uuid")}
        with engine.store.transaction():  # for which the pipeline, the sinks and the health row then wait
            patch.setattr(lifeline, "_FROZEN_S", 0.3)
            until(lambda: rig.mail.mails)
            assert_no_more_beats(rig)
            patch.setattr(lifeline, "_FROZEN_S", 600)
        beats = len(rig.beats)
        patch.setattr(lifeline, "_STEADY_S", 0.2)
        until(lambda: len(rig.mail.mails) == 2 and len(rig.beats) > beats + 2)
    assert rig.mail.subjects() == ["cutting: railmon hangs", "cutting: Cleared: railmon makes progress again"]


def test_a_full_disk_with_nothing_to_spare_is_told_once_and_fails_the_health_probe(rig, monkeypatch):
    monkeypatch.setattr("monitor.pipeline.engine.FULL_DISK_RETRY_S", 0.05)
    monkeypatch.setattr("monitor.alerts.incidents.desk.REVIEW_EVERY_S", 0)
    room = threading.Event()

    def write(**_):
        if not room.is_set():
            raise database.DiskFull(rig.state)

    with daemon(rig) as engine, served(rig.state) as url, httpx.Client(base_url=url, trust_env=False) as page:
        assert (rig.state / RESERVE).exists()
        until(lambda: rig.beats and page.get("health").status_code == 200)
        monkeypatch.setattr("monitor.store.retention.RESERVE_BYTES", 10**18)  # so that no new one is made
        monkeypatch.setattr(engine.incidents, "review", write)
        until(lambda: rig.mail.mails)
        reply = page.get("health")
        assert (reply.status_code, reply.json()["detail"]) == (503, "The disk is full")
        assert_no_more_beats(rig)
        room.set()
        until(lambda: page.get("health").status_code == 200)
    assert rig.mail.subjects() == ["cutting: The disk is full"]


def test_messages_that_reach_nobody_stop_the_heartbeat(rig, monkeypatch):
    monkeypatch.setattr("monitor.sinks.notify.delivery._MUTE_AFTER_S", 0)
    rig.mail.refused = {"duty"}
    rig.site_file.write_text(SITE + NOTIFY + "[equipment]\nmin_disk_free_mb = 1e9\n")
    with daemon(rig) as engine:
        until(lambda: engine.equipment.stands("notify"))
        assert_no_more_beats(rig)


@pytest.mark.parametrize("fault", ["store", "key", "syntax", "folder", "secret", "address"])
def test_a_daemon_that_cannot_start_says_so_once_and_sends_no_heartbeat(rig, tmp_path, fault):
    with Store(rig.state) as store:
        store.use_settings(load_site(rig.site_file))
    match fault:
        case "store":
            (rig.state / database.FILE).write_bytes(b"\xff" * 20_000)
        case "key":
            rig.site_file.write_text(SITE + NOTIFY + "[alerts]\nwarnig_percent = 2\n")
        case "syntax":
            rig.site_file.write_text(SITE + NOTIFY + "[alerts\n")
        case "folder":
            shutil.rmtree(rig.state)
            rig.state.touch()
        case "secret":
            rig.site_file.write_text(SITE + NOTIFY + '[webhook]\nurl_file = "absent"\n')
        case "address":
            (tmp_path / "to").write_text(f"nosuch://{PASSWORD}@host\n{rig.mail.url()}")
    rig.mail.refused = {"duty"}  # at first, as when the link is not up yet
    error = rig.run().stderr.rpartition("railmon: ")[2].strip()
    rig.mail.refused = set()
    assert all(rig.run().exit_code for _ in range(3))
    (mail,) = rig.mail.mails
    assert mail["subject"] == "cutting: railmon has stopped" and not rig.beats
    assert error in text_of(mail) and PASSWORD not in text_of(mail)


def test_a_second_daemon_on_a_folder_in_use_alarms_nobody(rig):
    with Store(rig.state):
        assert rig.run().exit_code == 1 and not rig.mail.mails


def test_a_daemon_that_is_killed_soon_after_every_start_does_not_keep_the_heartbeat_going(rig):
    site = load_site(rig.site_file)
    rig.state.mkdir()
    for life in range(3):
        with pytest.raises(MemoryError), lifeline.Lifeline(site.notify, "cutting", rig.state) as line:
            line.vouch(False)
            until(lambda: len(rig.beats) > life or line.vouch(False))  # noqa: B023
            raise MemoryError
    with daemon(rig):
        until(lambda: rig.mail.mails)
        assert_no_more_beats(rig)
    assert rig.mail.subjects() == ["cutting: railmon keeps stopping"]
    beats = len(rig.beats)
    with daemon(rig):  # after a clean stop
        until(lambda: len(rig.beats) > beats)


def test_check_reads_the_heartbeats_file_and_requests_it_only_when_asked(rig, tmp_path):
    rig.site_file.write_text(SITE + '[notify]\nheartbeat_url_file = "beat"\n')
    assert railmon("check", rig.site_file).exit_code == 0 and not rig.beats
    result = railmon("check", rig.site_file, "--send-test")
    assert result.exit_code == 0 and len(rig.beats) == 1 and "s3cret" not in result.output
    for text in ("", "s3cret", "http://127.0.0.1/s3cret\nhttp://127.0.0.1/b"):
        (tmp_path / "beat").write_text(text)
        result = railmon("check", rig.site_file)
        assert result.exit_code == 2 and "s3cret" not in result.output


def test_an_overview_tells_once_of_a_site_that_goes_silent_and_once_of_its_return(rig, tmp_path):
    with running_site(tmp_path / "well"):
        with running_site(tmp_path / "other"):
            places = [tmp_path / "well", tmp_path / "other"]
            watch, patient = (SilenceWatch(Overview(places, 15), tmp_path / "to", after_s) for after_s in (0, 600))
            watch.look()
        patient.look()
        assert not rig.mail.mails
        for _ in range(3):
            watch.look()
        with Store(tmp_path / "other"):
            for _ in range(3):
                watch.look()
    assert [subject.partition(": ")[2] for subject in rig.mail.subjects()] == [
        "The site is not reporting",
        "Cleared: the site reports again",
    ]
    assert "other" in text_of(rig.mail.mails[0]) and "Not running" in text_of(rig.mail.mails[0])


def test_by_the_guides_settings_each_route_tells_within_a_quarter_of_an_hour():
    guide, unit = ((ROOT / name).read_text() for name in ("docs/guides/deploy.md", "systemd/railmon@.service"))
    grace_s = 60 * int(re.search(r"grace time of (\d+) minutes", guide)[1])
    assert 2 * lifeline._BEAT_S + grace_s <= 900  # one beat may still follow a freeze
    assert scheduler.DRIVER_HUNG_S + lifeline._FROZEN_S <= 900
    assert 60 * int(re.search(r"WatchdogSec=(\d+)min", unit)[1]) > lifeline._FROZEN_S
    default_s = float(re.search(r"default:\s+(\d+);\s+1<=", railmon("serve", "--help").output)[1])
    assert STALLED_S + default_s + 60 <= 900
