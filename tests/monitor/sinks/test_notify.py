"""Messages through Apprise, to a real SMTP server on loopback. Chat services are seen where Apprise posts to them."""

import json
import logging
import signal
from types import SimpleNamespace

import pytest
import requests

from monitor.sinks import open_sinks
from monitor.sinks.notify.addresses import read_addresses
from monitor.store import Reader
from monitor.study import Study
from monitor.web.report import render_report
from processing.errors import InputError
from tests.support.daemon import SITE, railmon, spawn, wait_for
from tests.support.incidents import fibre_site, made_up_line
from tests.support.mail import PASSWORD, USER, MailServer, pictures_of, text_of
from tests.support.sinks import drain, site_tables, write_site

ZONE = (12_480, 12_510)
MARKUP = "<b>km</b> *12* [x](http://x.example) @everyone <!channel>"


@pytest.fixture
def server():
    with MailServer() as server:
        yield server


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.sinks.sink.OUTAGE_PAUSE_S", (0.01, 0.01))
    monkeypatch.setattr("monitor.sinks.notify.delivery.PAUSE_SHARE", 0)
    file = tmp_path / "addresses.txt"
    with made_up_line(tmp_path / "state", fibre_site(file, MARKUP, page_url="https://rail.example.org/km12")) as line:

        def deliver(*lines):
            """With a new sink each time, as after a restart."""
            file.write_text("\n".join(lines), encoding="utf-8")
            (sink,) = open_sinks(line.site, line.store)
            return drain(sink), sink.trouble

        yield SimpleNamespace(line=line, deliver=deliver)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("monitor.sinks.notify.picture.draw_picture", lambda *_: None)


def test_a_mail_has_the_place_the_extent_a_picture_and_a_link_and_names_stay_text(rig, server):
    rig.line.trains(3, (*ZONE, 5))
    assert rig.deliver(server.url()) == (True, "")
    (mail,) = server.mails
    assert mail["subject"] == f"{MARKUP}: Warning: Softening in capping, 12+472 to 12+520 (incident 1)"
    text = text_of(mail)
    assert (
        MARKUP in text
        and "From 12+472 to 12+496, the capping is softer: its wave speed has fallen by 5.0 ± 0.2 %" in text
    )
    assert "https://rail.example.org/km12/?position=12484" in text and ("CET" in text or "CEST" in text)
    assert mail.get_body(("html",)) is None
    assert [picture[:4] for picture in pictures_of(mail)] == [b"\x89PNG"]


def test_html_mail_escapes_names_and_notes(rig, server, no_pictures):
    rig.line.trains(3, (*ZONE, 4))
    railmon("note", "1", "<script>x</script>\r\nBcc: a@example.org", "--state", rig.line.store.state)
    rig.line.trains(3, (*ZONE, 8))
    rig.deliver(server.url() + "&format=html")
    html = server.mails[-1].get_body(("html",)).get_content()
    assert "&lt;script&gt;" in html and "&lt;b&gt;km" in html and "<script" not in html and "<b>" not in html


def test_each_address_gets_its_level_and_hears_the_end_of_what_it_was_told(rig, server, no_pictures):
    for drop in (4, 8, 4, 0):
        rig.line.trains(3, (*ZONE, drop))
    rig.deliver(server.url(), f"critical {server.url('chief')}", f"equipment {server.url('fitter')}")
    heard = {name: [s.split(": ")[-2] for s in server.subjects(name)] for name in ("duty", "chief", "fitter")}
    assert heard == {
        "duty": ["Warning", "Worse, critical", "Cleared"],
        "chief": ["Worse, critical", "Cleared"],
        "fitter": [],
    }


def test_a_failing_address_delays_and_doubles_nothing_for_the_others_and_catches_up(rig, server, no_pictures, caplog):
    caplog.set_level(logging.DEBUG)
    server.refused = {"gone"}
    lines = [server.url("typo", password="wrong-" + PASSWORD), server.url("gone", "duty")]
    for drop in (4, 8):
        rig.line.trains(3, (*ZONE, drop))
        done, trouble = rig.deliver(*lines)
    assert not done and len(server.mails) == len(server.subjects()) == 2
    assert "line 1 of addresses.txt did not take a message: it refused the login" in trouble
    assert "line 2 of addresses.txt did not take a message: it refused the message or its recipient" in trouble
    server.refused = set()
    assert rig.deliver("# mended", server.url("gone", "duty"), server.url("typo")) == (True, "")
    assert server.subjects("gone") == server.subjects("typo") == server.subjects() and len(server.mails) == 6

    # Pytest also listens to loggers that pass nothing on, as Apprise's now does. The daemon's own log is read below.
    assert not logging.getLogger("apprise").propagate
    ours = " ".join(record.getMessage() for record in caplog.records if record.name.startswith("monitor"))
    assert "did not take a message" in ours
    stored = b"".join(path.read_bytes() for path in rig.line.store.state.glob("railmon.sqlite*")).decode("latin-1")
    for secret in (PASSWORD, USER, "duty@", "gone@", "mailto"):
        assert secret not in ours + stored + trouble


@pytest.mark.parametrize(
    "url",
    [
        "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ",
        "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ?blocks=yes",
        "workflows://teams.example.org/0123456789abcdef/signature",
        f"discord://{'1' * 18}/{'t' * 64}",
        "mmost://chat.example.org/3ccdd113474722377935511fc85d3dd4",
        "gchat://space/key/token",
        "tgram://123456789:abcdefg_hijklmnop/100",
    ],
    ids=lambda url: url.partition(":")[0],
)
def test_names_stay_text_in_chat(rig, url, no_pictures, posted):
    rig.line.trains(3, (*ZONE, 5))
    assert rig.deliver(url) == (True, "")
    text = json.dumps([json.loads(body) for body in posted], ensure_ascii=False)
    assert "Softening in capping" in text and "rail" in text
    if not url.startswith("tgram"):  # which is sent HTML, where these mean nothing
        assert " *12* " not in text
    assert not [active for active in ("<b>km", "[x](", "@everyone", "<!channel>", "<http://x") if active in text]


def test_a_text_message_keeps_the_news_within_its_length(rig, posted):
    rig.line.trains(3, (*ZONE, 5))
    assert rig.deliver(f"twilio://AC{'a' * 32}:{'b' * 32}@15550100001/15550100002") == (True, "")
    (form,) = posted
    assert len(form["Body"]) <= 160 and "Warning: Softening in capping, 12+472 to 12+520, -5.0 %" in form["Body"]


@pytest.fixture
def posted(monkeypatch):
    """The bodies that Apprise would post. Nothing leaves this process."""
    bodies = []

    def request(self, method, url, data=None, **_):
        bodies.append(data)
        reply = requests.Response()
        reply.status_code, reply._content = 200, b"ok" if "slack" in url else b'{"ok": true}'
        return reply

    monkeypatch.setattr(requests.Session, "request", request)
    return bodies


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_is_read_as_people_save_it(tmp_path, encoding):
    url = "mailto://127.0.0.1?from=a@example.org&to=b@example.org"
    lines = ["# Équipe", "", f"  {url}  ", f"Critical: {url} # chief", f"ground, critical={url}", f'"{url}"']
    (tmp_path / "a").write_bytes("\r\n".join(lines).encode(encoding))
    found = read_addresses(tmp_path / "a", 5)
    assert [(a.line, a.least_level, len(a.kinds)) for a in found] == [
        *[(3, "warning", 2), (4, "critical", 2), (5, "critical", 1), (6, "warning", 2)]
    ]
    assert {a.service.targets[0][1] for a in found} == {"b@example.org"} and len({a.key for a in found}) == 4


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("# none", "has no address"),
        ("s3cret@example.org", "line 1, is not an Apprise URL"),
        ("\nnosuch://s3cret@host", "line 2, is not a URL that Apprise can use"),
        ("urgent json://s3cret@127.0.0.1", "unknown word"),
        ("json://s3cret@127.0.0.1, json://127.0.0.1", "several URLs"),
        ("critical equipment json://s3cret@127.0.0.1", "would get nothing"),
        ("mailtos://duty:pa@s3cret@127.0.0.1:2525?from=r@example.org&to=a@example.org", "write @ as %40"),
        ("mailtos://duty@example.org:s3cret@127.0.0.1?from=r@example.org&to=a@example.org", "write @ as %40"),
        ("json://duty:pa@s3cret@127.0.0.1", "write @ as %40"),
        ("mailtos://duty:pa/s3cret@127.0.0.1?from=r@example.org&to=a@example.org", "/ as %2F"),
        ("mailtos://duty:pa#s3cret@127.0.0.1?from=r@example.org&to=a@example.org", "# as %23"),
        ("mailtos://duty:pa:s3cret@127.0.0.1?from=r@example.org&to=a@example.org", ": as %3A"),
        ("mailtos://127.0.0.1?user=u&pass=pa;s3cret&from=r@example.org&to=a@example.org", "as %3B"),
        ("mailto://127.0.0.1?from=r@example.org&to=s3cret@example.org&to=b@example.org", "twice"),
        ("mailto://127.0.0.1?from=r@example.org&to=a@example.org,s3cret.example.org", "not a mail address"),
        (f"twilio://AC{'a' * 32}:s3cret@15550100001/15550100002/555", "would leave out"),
        ("a " * 30_000, "is not an Apprise URL"),
        ("s3cret" * 20_000, "over 64 KiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_file_is_refused_without_repeating_it(tmp_path, text, complaint):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=complaint) as raised:
        read_addresses(tmp_path / "a", 5)
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    "url",
    [
        "mailto://127.0.0.1?from=r@example.org&to=a@example.org;b@example.org",
        "mailto://127.0.0.1?to=a@example.org; b@example.org;&from=r@example.org",
        "mailto://127.0.0.1?to=a@example.org;b@example.org;from=r@example.org",
        "mailto://127.0.0.1/a@example.org;b@example.org?from=r@example.org",
        "mailto://u%40example.org:p%40ss@127.0.0.1?from=r@example.org&to=Ana <a@example.org>&cc=b@example.org",
    ],
)
def test_each_recipient_is_an_address_of_its_own_however_they_are_parted(tmp_path, url):
    (tmp_path / "a").write_text(url)
    services = [address.service for address in read_addresses(tmp_path / "a", 5)]
    assert [[name for _, name in service.targets] for service in services] == [["a@example.org"], ["b@example.org"]]
    assert not any(service.cc for service in services)


def test_check_sends_only_when_asked_and_says_why_it_could_not(tmp_path, server):
    (tmp_path / "to").write_text(server.url())
    site_file = write_site(tmp_path / "site.toml", site_tables(notify={"url_file": "to"}))
    assert railmon("check", site_file).exit_code == 0 and not server.mails
    assert railmon("check", site_file, "--send-test").exit_code == 0
    assert server.subjects() == ["km 12: Test from railmon check"]
    assert pictures_of(server.mails[0]) and len(text_of(server.mails[0])) > 800
    server.most_bytes = 5000
    assert "took it only without its picture" in railmon("check", site_file, "--send-test").output
    server.stop()
    result = railmon("check", site_file, "--send-test")
    assert result.exit_code == 1 and "the connection was refused" in result.output
    for key in ("url", "url_file"):
        result = railmon("check", write_site(site_file, site_tables(notify={key: server.url()})))
        assert result.exit_code == 2 and "file of its own" in result.output and PASSWORD not in result.output


def test_a_daemon_killed_during_a_mail_outage_still_tells_and_is_operated_as_it_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.web.figures.draw", lambda *_: b"")  # the report is searched only for its text
    server, state = MailServer(), tmp_path / "state"
    (tmp_path / "to").write_text(server.url())
    source = 'kind = "simulator"\nrate_hz = 250\npace = 600\nchange = [{percent = -8, passage = 5}]'
    (tmp_path / "site.toml").write_text(f'{SITE}[source]\n{source}\n[notify]\nurl_file = "to"\n')

    def ask(question):
        with Reader(state) as reader:
            return question(reader)

    with (tmp_path / "log").open("w") as log:
        start = ("--verbose", "run", tmp_path / "site.toml", "--state", state)
        with spawn(*start, stderr=log) as daemon:
            try:
                wait_for(lambda: "did not take a message" in (tmp_path / "log").read_text(), 300)
            finally:
                daemon.kill()
        with server, spawn(*start, stderr=log) as daemon:
            try:
                wait_for(lambda: "critical" in "".join(server.subjects()).lower(), 300)
                assert railmon("ack", "--state", state).exit_code == 0
                assert "not seen to recover" in railmon("baseline", "new", "--state", state).output
                wait_for(lambda: "Closed by a new baseline" in server.subjects()[-1], 300)
                wait_for(lambda: ask(lambda r: r.value("SELECT count(*) FROM dvv WHERE baseline = 2")), 300)
            finally:
                daemon.send_signal(signal.SIGTERM)
    assert daemon.returncode == 0
    assert len(set(server.subjects())) == len(server.mails) <= 4
    assert "(incident 1)" in server.subjects()[0] and pictures_of(server.mails[0])
    with Study(state) as study:
        status, report = study.status(), render_report(study)
    since_first = status.since_first[status.focus_m][None]
    assert not since_first.assumed and since_first.percent == pytest.approx(-8, abs=1)
    newest = status.latest[status.focus_m].dvv
    assert abs(newest["dvv_percent"]) < 1 and newest["since_first_percent"] == pytest.approx(
        since_first.percent, abs=1e-3
    )
    stored = b"".join(path.read_bytes() for path in state.glob("railmon.sqlite*")).decode("latin-1")
    for secret in (PASSWORD, USER, "duty@"):
        assert secret not in stored + report + (tmp_path / "log").read_text()
