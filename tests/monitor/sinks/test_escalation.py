"""What a message tells its reader to do, and who is told when nobody answers."""

import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from monitor.sinks import open_sinks
from processing.errors import InputError
from tests.support.daemon import railmon
from tests.support.incidents import fibre_site, made_up_line
from tests.support.mail import MailServer, text_of
from tests.support.sinks import drain

ZONE = (12_480, 12_510)


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.sinks.notify.picture.draw_picture", lambda *_: None)
    now = SimpleNamespace(ns=time.time_ns())
    monkeypatch.setattr(time, "time_ns", lambda: now.ns)
    with ExitStack() as stack:

        def start(**notify):
            server = stack.enter_context(MailServer())
            line = stack.enter_context(made_up_line(tmp_path / "state", fibre_site(tmp_path / "to", **notify)))

            def wait(minutes):
                now.ns += minutes * 60 * 10**9
                line.trains(0)

            def deliver(**words):
                (tmp_path / "to").write_text("\n".join(f"{word} {server.url(name)}" for name, word in words.items()))
                assert drain(*open_sinks(line.site, line.store))
                return {name: [subject.split(": ")[1] for subject in server.subjects(name)] for name in words}

            def ack():
                railmon("ack", "--state", line.store.state, "--by", "Ana", "--note", "Tamping is booked")

            return SimpleNamespace(line=line, server=server, wait=wait, deliver=deliver, ack=ack)

        yield start


def test_an_unanswered_incident_goes_to_further_addresses_once_and_they_hear_its_end(start):
    rig = start(escalate_after_min=30)
    rig.line.trains(3, (*ZONE, 4))
    rig.wait(29)
    assert len(rig.line.notices()) == 1
    for minutes in (1, 300):
        rig.wait(minutes)
    rig.line.trains(3, (*ZONE, 8))
    rig.wait(30)
    rig.line.trains(3)
    later = ["Unanswered, warning", "Worse, critical", "Unanswered, critical", "Cleared"]
    heard = rig.deliver(duty="", chief="Escalation", director="critical escalation", fitter="equipment escalation")
    assert heard == {"duty": ["Warning", *later], "chief": later, "director": later[2:], "fitter": []}


def test_an_answer_stops_the_wait_bad_news_starts_it_anew_and_no_mail_contradicts_itself(start):
    rig = start(escalate_after_min=30, instructions={"warning": "Walk it.\n  Ring 4410.", "critical": "Stop trains."})
    rig.line.trains(3, (*ZONE, 4))
    rig.ack()
    rig.wait(60)
    rig.line.trains(3, (*ZONE, 8))
    rig.wait(29)
    assert rig.deliver(duty="", chief="escalation") == {"duty": ["Warning", "Worse, critical"], "chief": []}
    rig.wait(1)
    rig.line.trains(3)
    assert rig.deliver(duty="", chief="escalation")["chief"] == ["Unanswered, critical", "Cleared"]
    first, *worse, cleared = (text_of(mail) for mail in rig.server.mails if mail["to"].startswith("duty"))
    assert "What to do: Walk it.\nRing 4410." in first.replace("\r", "") and "not acknowledged" in first
    assert len(worse) == 2 and "What to do" not in cleared
    for text in worse:
        assert "What to do: Stop trains." in text and "Walk it" not in text and "Ana: Tamping is booked" in text
        assert "needs acknowledging again" in text and "acknowledged" not in text.lower()


def test_worsening_does_not_put_an_escalation_off(start):
    rig = start(escalate_after_min=30)
    for drop in (4, 8):
        rig.line.trains(3, (*ZONE, drop))
        rig.wait(15)
    assert [notice["occasion"] for notice in rig.line.notices()] == ["opened", "worsened", "escalated"]


def test_an_address_that_would_never_be_told_is_refused(start):
    with pytest.raises(InputError, match=r"line 2, is marked `escalation`.*escalate_after_min"):
        start().deliver(duty="", chief="escalation")
