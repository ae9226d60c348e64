"""Many sites: folders, daemons on loopback, and ones that hang, refuse or are something else."""

import json
import os
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from monitor.status.overview import Overview, parse_address
from tests.support.daemon import railmon
from tests.support.incidents import made_up_line
from tests.support.influxdb import free_port
from tests.support.pages import DESKTOP, PHONE, chromium, opened, served
from tests.support.states import make_site, running_site

MARKUP = "<img src=x onerror=alert(1)> & é"
PATIENT_S = 15


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    with ExitStack() as stack:
        stack.enter_context(running_site(folder / "sound", site=make_site(MARKUP)))
        stack.enter_context(running_site(folder / "far", site=make_site("far"), drop_percent=5, alert=True))
        stack.enter_context(made_up_line(folder / "fibre")).trains(3, (12_480, 12_510, 9))
        with running_site(folder / "stopped", site=make_site("stopped")):
            pass
        hung = stack.enter_context(socket.create_server(("127.0.0.1", 0)))  # takes connections, and never answers
        yield SimpleNamespace(
            folders=[folder / name for name in ("sound", "stopped", "fibre", "mistyped")],
            far=stack.enter_context(served(folder / "far")),
            hung=f"http://127.0.0.1:{hung.getsockname()[1]}/",
        )


def test_the_command_lists_folders_and_daemons_worst_first(sites):
    gone = f"someone:s3cret@127.0.0.1:{free_port()}"
    first, *more = sites.folders
    arguments = [
        "status",
        "--state",
        first,
        "--state",
        *more,
        "--daemon",
        sites.far,
        "--daemon",
        gone,
        "--wait",
        PATIENT_S,
    ]
    found = json.loads(railmon(*arguments, "--json").output)
    assert [(site["site"].rpartition("/")[2] or "gone", site["ground"]["level"], site["silent"]) for site in found] == [
        ("Valley line", "critical", False),
        ("far", "warning", False),
        ("stopped", "unknown", True),
        ("mistyped", "unknown", True),
        ("gone", "unknown", True),
        (MARKUP, "ok", False),
    ]
    text = railmon(*arguments).output
    assert "Softening in capping, 12+472 to 12+520" in text and "1 open, 1 not acknowledged" in text
    assert text.count("NOT REPORTING") == 3 and "s3cret" not in text + json.dumps(found)


def test_a_hung_daemon_or_disk_is_reported_and_the_others_are_shown(sites, tmp_path):
    os.mkfifo(tmp_path / "railmon.sqlite")  # opening it blocks, as a file on a dead mount does
    try:
        lines = Overview([sites.folders[0], sites.hung, tmp_path], wait_s=0.2).lines()
    finally:
        os.close(os.open(tmp_path / "railmon.sqlite", os.O_RDWR))
    assert [(line.number, line.silent) for line in lines] == [(2, True), (3, True), (1, False)]
    assert all("has not answered" in line.equipment[1] for line in lines[:2])


def test_an_alert_outlasts_lost_contact_and_good_news_does_not(tmp_path):
    with running_site(tmp_path / "a"), running_site(tmp_path / "b", drop_percent=5, alert=True):
        with served(tmp_path / "a") as sound, served(tmp_path / "b") as soft:
            overview = Overview([sound, soft, f"{soft}elsewhere/"], PATIENT_S)
            assert [line.ground[0] for line in overview.lines()] == ["warning", "unknown", "ok"]
            assert overview.lines()[1].trouble == "It answered 404."
        lines = overview.lines()
    assert [line.ground[0] for line in lines] == ["warning", "unknown", "unknown"] and all(
        line.silent for line in lines
    )
    assert lines[0].ground[1].endswith("(when last heard)")


def test_an_address_may_leave_out_the_scheme_and_the_port():
    assert parse_address("km12") == parse_address("km12:8642") == "http://km12:8642/"
    assert parse_address("https://proxy.example.org/km12") == "https://proxy.example.org/km12/"


def test_the_page_lists_the_sites_and_leads_to_each_and_back(sites):
    with served(Overview([*sites.folders, sites.hung], wait_s=0.2)) as url, chromium() as browser:
        assert httpx.get(f"{url}health", timeout=120, trust_env=False).status_code == 503
        assert httpx.post(f"{url}sites/1/", timeout=120, trust_env=False).status_code == 405
        for width in (DESKTOP, PHONE):
            with opened(browser, url, width) as (page, troubles):
                assert page.inner_text("h1") == "5 sites: 1 critical, 3 not reporting, 1 all right"
                names = page.locator("tbody a").all_inner_texts()
                assert (names[0], names[-1]) == ("Valley line", MARKUP)
                assert page.locator("tr[data-silent]").count() == 3
                assert page.evaluate("document.documentElement.scrollWidth") <= width
                page.click("text=Valley line")
                assert "not acknowledged" in page.inner_text("#incident-1")
                page.click("text=All sites")
                page.wait_for_selector("table.sites")
                assert troubles == []
