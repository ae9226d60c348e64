"""Messages to loopback servers that refuse a picture, a long body or one recipient, or that answer slowly."""

import json
import random
import time
from collections import Counter
from contextlib import ExitStack

import pytest
from apprise.plugins.slack import NotifySlack

from monitor.daemon.health import Health
from monitor.pipeline.engine import Engine
from monitor.sinks import open_sinks
from monitor.sinks.notify.addresses import read_addresses
from monitor.store.database import DiskFull
from tests.support.mail import MailServer, text_of
from tests.support.sinks import Scripted, drain, opened, running, until

PICTURE = b"\x89PNG" + bytes(20_000)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("monitor.sinks.sink.OUTAGE_PAUSE_S", (0.1, 0.1))
    monkeypatch.setattr("monitor.sinks.sink.SET_UP_PAUSE_S", (0.1, 0.1))
    monkeypatch.setattr("monitor.sinks.notify.delivery.PAUSE_SHARE", 0)
    monkeypatch.setattr("monitor.sinks.notify.picture.draw_picture", lambda *_: PICTURE)
    monkeypatch.setattr(NotifySlack, "request_rate_per_sec", 0)


@pytest.fixture
def notifying(tmp_path):
    with ExitStack() as stack:

        def start(*urls, timeout_s=60):
            (tmp_path / "to").write_text("\n".join(urls))
            notify = {"url_file": str(tmp_path / "to"), "timeout_s": timeout_s}
            return stack.enter_context(opened(tmp_path / "state", notify=notify))

        yield start


def put(store, title, level="critical", incident=1, lines=8):
    notice = {"time": time.time_ns(), "incident": incident, "occasion": "opened", "kind": "ground", "level": level}
    notice |= {"title": title, "paragraphs": [["At 12 m, Vs of capping is 7.0 ± 0.2 % below its baseline."] * lines]}
    store.outbox.put("notify", "notices", [notice | {"position_m": 12.0, "change_percent": -7.0}])


class Chat(Scripted):
    """`refuses(request)` gives the status with which it turns a request down, if it does. `shown` is what it took."""

    def __init__(self, refuses=lambda request: None):
        super().__init__(self._answer)
        self.refuses, self.shown = refuses, []

    def _answer(self, request):
        if status := self.refuses(request):
            return status, "{}", {}
        self.shown.append(f"{request.query} {request.body}")
        return 200, "{}", {}

    def address(self, scheme="json", path=""):
        return f"{self.url.replace('http', scheme)}/{path}"


class Slack(Scripted):
    """As it answers a bot that may not upload files, and that is not in the channel #gone."""

    def __init__(self):
        super().__init__(self._answer)
        self.shown = []

    def _answer(self, request):
        if request.path != "/chat.postMessage":
            return 200, '{"ok": false, "error": "missing_scope"}', {}
        if json.loads(request.body)["channel"] == "#gone":
            return 200, '{"ok": false, "error": "channel_not_found"}', {}
        self.shown.append(request.body)
        return 200, '{"ok": true, "channel": "C1"}', {}


def test_every_message_reaches_every_address_that_can_take_text_and_none_comes_more_than_twice(notifying, monkeypatch):
    rng = random.Random(0)
    with ExitStack() as stack:
        chats = {
            "no pictures": Chat(lambda request: "filename" in request.query and 400),
            "short bodies": Chat(lambda request: len(request.body) > 400 and 413),
            "fails on long bodies": Chat(lambda request: len(request.body) > 400 and 500),
            "one topic": Chat(lambda request: "gone" in request.path + request.body[:200] and 403),
            "slack": Slack(),
        }
        mails = {"small": MailServer(most_bytes=900), "one box": MailServer(["gone"]), "slow": MailServer(delay_s=0.4)}
        for server in (*chats.values(), *mails.values()):
            stack.enter_context(server)
        monkeypatch.setattr(NotifySlack, "api_url", chats["slack"].url + "/{}")
        monkeypatch.setattr("monitor.sinks.destination._PATIENCE", 1000)
        urls = [
            chats["no pictures"].address("ntfy", "duty?mode=private"),
            chats["short bodies"].address(),
            chats["fails on long bodies"].address(),
            chats["one topic"].address("ntfy", "gone/duty?mode=private"),
            "slack://xoxb-1234-1234-abc124/#gone/#duty",
            mails["small"].url(),
            mails["one box"].url("gone") + "&cc=duty@example.org",
            mails["slow"].url(),
        ]
        rng.shuffle(urls)
        store, sink = notifying(*urls, timeout_s=0.3)
        titles = [f"Softening-{letter}" for letter in "ABCD"]

        def copies():
            shown = {name: chat.shown for name, chat in chats.items()}
            shown |= {name: server.subjects() for name, server in mails.items()}
            return Counter(
                (name, t) for name, texts in shown.items() for text in list(texts) for t in titles if t in text
            )

        with running(sink):
            for title in titles:
                put(store, title, rng.choice(["warning", "critical"]), rng.randint(1, 2), rng.randint(8, 200))
                time.sleep(rng.uniform(0, 0.2))
            until(lambda: len(copies()) == len(titles) * len(urls))
            tried = len(chats["slack"].requests)
            until(lambda: len(chats["slack"].requests) > tried + 12)  # another round for the channel that is gone
        assert max(copies().values()) <= 2
        assert sink.needs_fixing and all(name in sink.trouble for name in ("Slack on", "ntfy on", "E-Mail on"))


def test_a_message_that_is_never_taken_holds_up_no_other_and_is_set_aside(notifying):
    with Chat(lambda request: "Poison" in request.body and 400) as chat:
        store, sink = notifying(chat.address())
        put(store, "Poison", "warning")
        put(store, "Worse")
        with running(sink):
            until(lambda: "refused an alert" in sink.trouble)
    assert len(chat.shown) == 1 and "Worse" in chat.shown[0]
    assert [row["payload"] for row in store.rows("refused")] == ["Poison"] and not store.outbox.count()


def test_a_critical_message_passes_those_that_hang_which_then_say_that_they_are_late(notifying, monkeypatch):
    monkeypatch.setattr("monitor.sinks.destination._PATIENCE", 1000)
    with Chat() as chat, Chat() as other:
        chat.refuses = lambda request: "First" in request.body and not chat.released.wait(60)
        store, sink = notifying(chat.address(), other.address(), timeout_s=0.2)
        put(store, "First", "warning")
        put(store, "Second", "warning", 2)
        with running(sink):
            until(lambda: len(chat.requests) == 2)  # its second try, which waits for long
            put(store, "Worse", "critical", 2)
            until(lambda: any("Worse" in text for text in chat.shown) and any("Worse" in text for text in other.shown))
            assert len(chat.shown) == 1
            chat.released.set()
            until(lambda: not store.outbox.count())
    assert "you have had later news" in next(text for text in chat.shown if "Second" in text)


def test_a_server_that_never_confirms_gets_two_copies_and_one_line_once_it_is_back(notifying, monkeypatch):
    monkeypatch.setattr("monitor.sinks.destination._PATIENCE", 1)
    with Chat() as chat:
        chat.refuses = lambda _: chat.released.wait(60) and 503
        store, sink = notifying(chat.address(), timeout_s=0.1)
        put(store, "Worse")
        for _ in range(2):  # the second sink is that of a restart
            assert not drain(sink) and "has not confirmed" in sink.trouble
            (sink,) = open_sinks(store.site(), store)
        until(lambda: len(chat.requests) == 2)
        chat.refuses = lambda _: None
        patient = store.site().notify.model_copy(update={"timeout_s": 60})
        (sink,) = open_sinks(store.site().model_copy(update={"notify": patient}), store)
        put(store, "Reminder")
        with running(sink):
            until(lambda: not store.outbox.count())
    assert ["Reminder" in text for text in chat.shown] == [True, False] and "sent late" in chat.shown[1]


def test_a_body_is_cut_to_the_limit_that_its_service_states(notifying, monkeypatch):
    with Chat() as chat:
        monkeypatch.setattr("apprise.plugins.discord.NotifyDiscord.notify_url", chat.url)
        monkeypatch.setattr("monitor.sinks.notify.picture.draw_picture", lambda *_: None)
        store, sink = notifying(f"discord://{'1' * 18}/{'t' * 64}")
        put(store, "Worse", lines=200)
        assert drain(sink)
    content = json.loads(chat.requests[0].body)["content"]
    assert 1500 < len(content) <= 2000 and content.startswith("km 12: Worse") and content.endswith("?position=12")


def test_the_others_are_told_of_an_address_that_fails_and_of_a_line_that_was_spoilt(notifying, tmp_path):
    with MailServer(["gone"]) as server:
        store, sink = notifying(server.url("gone"), server.url(), f"critical {server.url('chief')}")
        health = Health(Engine(store.site(), store, live=True), None, [sink])
        put(store, "First", "warning")
        assert not drain(sink)
        health.check()
        with (tmp_path / "to").open("a") as file:
            file.write("\nnosuch://host")
        assert not drain(sink) and "line 4" in sink.trouble
        assert server.subjects()[-1] == "km 12: Warning: Messages are not reaching someone (incident 1)"
        assert "E-Mail on line 1 of to did not take a message" in text_of(server.mails[-1])
        (tmp_path / "to").unlink()
        put(store, "Worse")
        assert not drain(sink)
    assert "Not everyone is getting" in next(text_of(mail) for mail in server.mails if "chief" in mail["to"])


def test_on_a_full_disk_a_message_goes_once(notifying, monkeypatch):
    with MailServer() as server:
        store, sink = notifying(server.url(), server.url("chief"))
        put(store, "Worse")
        with monkeypatch.context() as patch:
            patch.setattr(store, "transaction", lambda: (_ for _ in ()).throw(DiskFull(store.path)))
            assert not any(drain(sink) for _ in range(5))
        assert drain(sink) and len(server.mails) == 2


def test_what_an_address_had_before_the_upgrade_is_not_sent_again(notifying):
    with MailServer() as server:
        store, sink = notifying(server.url())
        put(store, "First")
        (address,) = read_addresses(store.site().notify.url_file, 1)
        store.set_meta("notices delivered", {address.key: store.outbox.newest("notify")})
        put(store, "Second")
        assert drain(sink) and server.subjects() == ["km 12: Second (incident 1)"]
