"""Acting from a browser: the link in a mail, signing in, and all that must be refused."""

import logging
import re
import time
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest
from click.testing import CliRunner

from monitor.alerts.incidents.links import make_token, read_token
from monitor.cli import main
from monitor.sinks import open_sinks
from monitor.sinks.notify.addresses import read_addresses
from monitor.sinks.notify.message import Letter
from monitor.status.overview import Overview
from monitor.store import journal
from monitor.store.signing import KEY_FILE
from monitor.store.tables import COLUMNS
from monitor.web.users import password_fits, read_users, set_user
from tests.support.daemon import railmon
from tests.support.incidents import fibre_site, made_up_line
from tests.support.mail import MailServer, text_of
from tests.support.pages import PHONE, chromium, opened, served
from tests.support.sinks import drain, site_tables, write_site
from tests.support.states import running_site

ZONES = (12_430, 12_450, 5), (12_580, 12_600, 9)
PASSWORD = "correct hörse battery"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a fibre with two incidents and its page, and delivers a mail on each."""
    monkeypatch.setattr("monitor.sinks.notify.picture.draw_picture", lambda *_: None)
    monkeypatch.setattr("monitor.web.figures.draw", lambda *_: b'<svg xmlns="http://www.w3.org/2000/svg"/>')
    with ExitStack() as stack:

        def start(users=False, **web):
            if users:
                web["users_file"] = str(tmp_path / "users")
                set_user(tmp_path / "users", "Ana Costa", "operator", PASSWORD)
                set_user(tmp_path / "users", "vic", "viewer", PASSWORD)
            url, server = stack.enter_context(served(tmp_path / "state")), stack.enter_context(MailServer())
            (tmp_path / "to").write_text(server.url())
            site = fibre_site(tmp_path / "to", web={"actions": True} | web, page_url=url)
            line = stack.enter_context(made_up_line(tmp_path / "state", site))
            line.trains(3, *ZONES)
            assert drain(*open_sinks(site, line.store))
            texts = [text_of(mail) for mail in sorted(server.mails, key=lambda mail: mail["subject"][-2])]
            links = [link for text in texts for link in re.findall(r"http\S+/ack/\S+", text)]
            return SimpleNamespace(url=url, line=line, texts=texts, links=links, client=client(url))

        def client(url):
            return stack.enter_context(httpx.Client(base_url=url, trust_env=False, verify=False, timeout=120))

        yield start


def done(rig):
    return [(e.action, e.author, e.incident) for e in journal.newest_entries(rig.line.store, 100) if e.author]


def sign_in(rig, name, password=PASSWORD):
    return rig.client.post("sign-in", data={"name": name, "password": password})


def proof(rig, **options):
    return re.search(r'name="proof" value="(\w+)"', rig.client.get("", **options).text)[1]


def test_on_a_phone_two_taps_acknowledge_and_an_operator_notes_and_silences(start):
    rig = start(users=True)
    with chromium() as browser, opened(browser, rig.url + "health", PHONE, False, has_touch=True) as (page, _):
        page.goto("about:blank")
        page.set_content(f'<a href="{rig.links[0]}">the link, as a mail program shows it</a>')
        with page.expect_navigation():
            page.tap("a")
        button = page.locator("button").bounding_box()
        assert button["y"] + button["height"] < 600 and button["height"] >= 44 and done(rig) == []
        page.tap("button")
        assert "Acknowledged by duty" in page.inner_text("[role=status]")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE
        assert [incident.acknowledged_by for incident in rig.line.incidents()] == ["duty", None]

        page.tap("text=The status page")
        assert page.inner_text("h1") == f"Sign in to {rig.line.site.site.name}"
        page.fill("[name=name]", "ana costa ")
        page.fill("[name=password]", PASSWORD)
        page.tap("button")
        page.wait_for_url("**/?position=*")
        page.tap("#incident-2 >> text=Acknowledge >> nth=-1")
        page.wait_for_selector("#incident-2 >> text=Acknowledged by Ana Costa")
        for action, text in (("note", "<b>drain</b> blocked"), ("silence", "tamping")):
            page.tap("#incident-2 summary")
            page.fill(f"#incident-2 [data-action={action}] [name=text]", text)
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE
            page.tap(f"#incident-2 [data-action={action}] button")
            page.wait_for_selector(f"#incidents p:has-text('{text}')")
        assert "Silenced" in page.inner_text("#incident-2") and "Silenced" not in page.inner_text("#incident-1")
        page.tap("text=Lift this silence")
        page.wait_for_selector("text=Lift this silence", state="detached")
        page.tap("text=Sign out")
        page.wait_for_selector("[name=password]")

        # Another site's form, in a browser that holds a link.
        page.goto("about:blank")
        page.set_content(f'<form method="post" action="{rig.links[1]}"><button>Win</button></form>')
        page.tap("button")
        assert "another web site" in page.inner_text("[role=alert]")
    ana = [("acknowledged", 2), ("note", 2), ("silenced", None), ("silence lifted", None)]
    assert done(rig) == [("acknowledged", "duty", 1), *((action, "Ana Costa", number) for action, number in ana)]


def test_a_link_acknowledges_its_own_incident_once_and_only_by_a_post_from_its_own_page(start):
    rig = start()
    (first, second), store, client = rig.links, rig.line.store, rig.client
    assert "railmon ack" not in rig.texts[0]
    assert client.get(first + "?by=Eve").status_code == client.head(first).status_code == 200
    page, token = first.rsplit("/", 1)
    other = "2" + token[1:], token[:-20] + second[-20:], "9" + token[1:], "0" + token
    for forged in (*other, token[:-1], token + "a", "é", "1" * 5000):
        assert client.post(f"{page}/{forged}", data={"by": "Eve"}).status_code == 403
    altered = [token[:i] + new + token[i + 1 :] for i in range(len(token)) for new in "ab23" if new != token[i]]
    assert not any(read_token(store, forged) for forged in altered)
    expired = make_token(store, rig.line.incidents()[0], time.time_ns() - 61 * 10**9, "abcd")
    assert client.get(f"{page}/{expired}").status_code == client.post(f"{page}/{expired}").status_code == 410
    assert read_token(store, token).expires_ns / 1e9 == pytest.approx(time.time() + 72 * 3600, abs=600)
    for headers in (
        *({"origin": origin} for origin in ("https://other.example", "null", "http://127.0.0.1:1")),
        *({"sec-fetch-site": relation} for relation in ("cross-site", "same-site")),
        {"referer": "https://other.example/" + rig.url},
    ):
        assert client.post(first, data={"by": "Eve"}, headers=headers).status_code == 403
    assert client.post(first, data={"by": "x" * 101}).status_code == 400
    assert client.post(first, data={"by": "x" * 20_000}).status_code == 413
    assert client.post("act", data={"action": "ack", "incident": "1", "proof": ""}).status_code == 403
    assert done(rig) == [] and "<form class" not in client.get("").text

    own = {"origin": rig.url.rstrip("/")}
    assert "&lt;i&gt;Zoë" in client.post(first, data={"by": "<i>Zoë\n", "incident": "2"}, headers=own).text
    assert client.post(first, data={"by": "Eve"}).status_code == 200
    assert done(rig) == [("acknowledged", "<i>Zoë", 1)]
    assert "sent to duty (E-Mail on line 1), without signing in" in journal.newest_entries(store, 1)[0].text
    rig.line.trains(4)
    assert client.post(second).status_code == 409 and len(done(rig)) == 1
    (store.state / KEY_FILE).unlink()
    assert client.get(first).status_code == 403


def test_without_the_key_there_is_no_link_no_form_and_no_route(start):
    rig = start(actions=False)
    token = make_token(rig.line.store, rig.line.incidents()[0], time.time_ns() + 10**12, "abcd")
    assert rig.links == [] and "railmon ack 1" in rig.texts[0] and 'method="post"' not in rig.client.get("").text
    assert {rig.client.post(path).status_code for path in (f"ack/{token}", "act", "sign-in")} == {404}


def test_only_an_operator_acts_and_no_secret_is_kept_or_shown(start, tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG, "monitor")
    rig = start(users=True)
    client, note = rig.client, {"action": "note", "text": "seen", "by": "Somebody else"}
    closed = ("", "api/status", "api/pulse", "api/tables/dvv", "api/tables/dvv.csv", "report", "figures/dvv.svg")
    for path in (*closed, "api/charts/history"):
        assert (reply := client.get(path)).status_code == 401
        assert "Valley" not in reply.text.replace("Sign in to Valley line", "") and "12+4" not in reply.text
    assert client.get("health").status_code == 200 and client.post("act", data=note).status_code == 401

    cookie = sign_in(rig, "Ana Costa").headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie
    signed = note | {"proof": proof(rig)}
    assert client.post("act", data=note).status_code == 403
    assert client.post("act", data=signed, headers={"origin": "https://other.example"}).status_code == 403
    assert client.get("act", params=signed).status_code == 405
    silence = signed | {"action": "silence", "for": "8h"}
    for wrong in ({"text": " "}, {"for": "61d"}, {"from": "12+450"}, {"from": "1", "to": "2"}, {"incident": "7"}):
        assert client.post("act", data=silence | wrong).status_code == 400
    assert client.post("act", data=signed).status_code == 303
    client.post(rig.links[0], data={"by": "Somebody else"})
    shown = [client.get(path).text for path in ("report", *(f"api/tables/{table}.csv" for table in COLUMNS))]

    set_user(tmp_path / "users", "ana costa", "operator", "another password")
    assert client.post("act", data=signed).status_code == 401
    assert sign_in(rig, "vic").status_code == 303 and 'name="proof"' not in client.get("").text
    for form in (signed, note | {"proof": ""}):
        assert client.post("act", data=form).status_code == 403
    assert done(rig) == [("note", "Ana Costa", None), ("acknowledged", "Ana Costa", 1)]
    assert Overview([rig.url.replace("//", f"//vic:{PASSWORD}@")], 15).lines()[0].name == "Valley line"
    with monkeypatch.context() as later:
        later.setattr("monitor.web.access._SESSION_S", -1)
        assert client.get("").status_code == 401

    sign_in(rig, PASSWORD, "vic")
    monkeypatch.setattr("monitor.web.actions._recipient", None)
    assert client.get(rig.links[1]).status_code == 500
    ours = " ".join(record.getMessage() for record in caplog.records if not record.name.startswith(("http", "mail")))
    assert "/ack/{token}" in ours and "A wrong password for an unknown name" in ours
    stored = b"".join(path.read_bytes() for path in (tmp_path / "state").glob("railmon.sqlite*"))
    everything = "".join([ours, *shown, stored.decode(errors="replace")])
    for secret in (PASSWORD, "$argon2", signed["proof"], cookie[17:60], *(link[-20:] for link in rig.links)):
        assert secret not in everything
    (tmp_path / "users").unlink()
    assert client.get("api/status").status_code == 503


def test_repeated_wrong_passwords_pause_that_name_and_then_that_address(start, monkeypatch):
    rig = start(users=True)
    monkeypatch.setattr("monitor.web.access._MOST_FROM_AN_ADDRESS", 7)
    assert [sign_in(rig, name, "wrong").status_code for name in ("vic", "VIC", " vic", "vic", "Vic")] == [401] * 5
    assert sign_in(rig, "vic").status_code == rig.client.get("", auth=("vic", PASSWORD)).status_code == 429
    assert rig.client.get("api/pulse", auth=("Ana Costa", PASSWORD)).status_code == 200
    assert [sign_in(rig, name, "wrong").status_code for name in "abc"] == [401, 401, 429]
    assert rig.client.post(rig.links[0]).status_code == 200
    monkeypatch.setattr("monitor.web.access._PAUSE_S", 0)
    assert sign_in(rig, "vic").status_code == 303


@pytest.mark.parametrize("proxies", [[], ["127.0.0.2"]])
def test_a_header_is_believed_only_from_a_trusted_proxy(start, proxies):
    rig = start(user_header="Remote-User", operators=["zoë"], trusted_proxies=proxies)
    zoe = {"remote-user": "Zoë".encode(), "x-forwarded-for": "127.0.0.2"}
    assert rig.client.get("api/pulse").status_code == 401
    assert rig.client.get("api/pulse", headers=[("remote-user", "a"), ("remote-user", "b")]).status_code == 401
    assert rig.client.get("api/pulse", headers=zoe).status_code == (401 if proxies else 200)
    if not proxies:
        form = {"action": "ack", "incident": "2", "proof": proof(rig, headers=zoe)}
        assert rig.client.post("act", data=form, headers={"remote-user": "vic"}).status_code == 403
        assert rig.client.post("act", data=form, headers=zoe).status_code == 303
        assert done(rig) == [("acknowledged", "Zoë", 2)]


def test_the_page_answers_to_its_public_address_and_a_copy_can_be_served_without_its_users(tmp_path):
    site = fibre_site(web={"users_file": "elsewhere"}, page_url="https://rail.example.org/km12/")
    with running_site(tmp_path, site=site, passages=0), served(tmp_path) as url:
        for host, status in (("rail.example.org", 200), ("other.example.org", 400)):
            assert httpx.get(url + "sign-in", headers={"host": host}, trust_env=False).status_code == status
        assert httpx.get(url + "api/pulse", trust_env=False).status_code == 401
        with served(tmp_path, read_only=True) as copy:
            assert httpx.get(copy + "api/pulse", trust_env=False).status_code == 200


def test_a_text_message_has_the_link_too(tmp_path):
    (tmp_path / "to").write_text(f"twilio://AC{'a' * 32}:{'b' * 32}@15550100001/15550100002")
    (address,) = read_addresses(tmp_path / "to", 5)
    notice = {"incident": 12, "occasion": "worsened", "change_percent": -15.0}
    notice["title"] = "Worse, critical: Softening in capping, 12+448 to 12+568"
    link = f"https://rail.example.org/km12/ack/12-1c93a2f-abcd-{'a' * 20}"
    _, text = Letter(notice, "Valley line, north approach", None, ack_link=link).text_for(address.service)
    assert len(text) <= 160 and text.startswith("Valley line") and text.endswith(f"12+568, -15.0 % {link}")
    assert address.recipient == "the number ending in 002"


def test_the_users_file_is_written_by_a_command_and_read_as_people_save_it(tmp_path):
    file = tmp_path / "users"

    def user(*arguments, typed=PASSWORD):
        return CliRunner().invoke(main, ["user", *arguments, "--file", str(file)], typed + "\n").exit_code

    assert [user("Zoë", "--role", "Operator"), user("vic"), user("zoë"), user("vic", "--remove")] == [0] * 4
    assert [user("a:b"), user("b", typed="short"), user("vic", "--remove")] == [2] * 3
    text = file.read_text()
    assert PASSWORD not in text and not file.stat().st_mode & 0o007
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        file.write_bytes(f"# Équipe\r\n\r\n {text.replace(':operator:', ' : Operator : ')}\r\n".encode(encoding))
        users, faults = read_users(file)
        assert not faults and users["zoë"].role == "operator"
    assert password_fits(users["zoë"], PASSWORD) and not password_fits(users["zoë"], PASSWORD.upper())
    for spoilt in (text.rstrip() + ",", text.rpartition("$")[0], text.replace(",", ";")):
        file.write_text(spoilt)
        users, faults = read_users(file)
        assert not users and len(faults) == 1
    file.write_text(f"{text}ben:operator:s3cret\n")
    result = railmon("check", write_site(tmp_path / "site.toml", site_tables(web={"users_file": "users"})))
    assert result.exit_code == 2 and "line 2, is not name:role:hash" in result.output and "s3cret" not in result.output


def test_check_and_run_warn_of_a_page_beyond_loopback_with_no_sign_in(tmp_path, monkeypatch):
    def check(**web):
        return railmon("check", write_site(tmp_path / "site.toml", site_tables(web=web))).output

    # Nothing here listens beyond loopback.
    monkeypatch.setattr("monitor.jobs.trials.try_page", lambda _: "")
    monkeypatch.setattr("monitor.daemon.scheduler.run", lambda *_, **__: SimpleNamespace(undelivered=(), stopped=True))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert "no sign-in" in check(host="0.0.0.0") and "no sign-in" in check(host="::", actions=True)
    for web in ({"host": "localhost"}, {"actions": True}, {"host": "0.0.0.0", "user_header": "Remote-User"}):
        assert "warning" not in check(**web)
    site = write_site(tmp_path / "site.toml", site_tables(source={"kind": "simulator"}, web={"host": "0.0.0.0"}))
    assert "warning: The status page listens on 0.0.0.0" in railmon("run", site, "--state", tmp_path / "state").output
