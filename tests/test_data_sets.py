"""The list of public data, the command that fetches it, and what the tests do without it."""

import hashlib
import re
from dataclasses import replace

import pytest
import yaml
from click.testing import CliRunner

from tests.support import reference
from tests.support.web_service import web_service
from tools import data
from tools.data import recipes
from tools.data.__main__ import main

SETS = data.data_sets()
PUBLISHED = b"utvec,dv,temp,SM_EWT,date\n2020.1,-0.12345,3.26,0.4,2020-02-06\n"
CHECKSUM = hashlib.sha256(PUBLISHED).hexdigest()


@pytest.fixture(autouse=True)
def no_data(tmp_path, monkeypatch):
    monkeypatch.setattr(data, "CACHE", tmp_path / "cache")
    monkeypatch.setattr(data, "LOCAL_COPY", tmp_path / "copy")
    monkeypatch.setattr(data, "data_sets", dict)  # so that nothing here can reach a real address


def run(monkeypatch, service, *arguments):
    files = [["years/A.csv", "a (1).csv", CHECKSUM], ["years/B.csv", "b.csv", CHECKSUM]]
    years = replace(SETS["years"], address=service.url, files=files)
    plain = replace(SETS["lyon"], address=service.url, files=[["lyon/c.csv", "c.csv", CHECKSUM]])
    monkeypatch.setattr(data, "data_sets", lambda: {"years": years, "lyon": plain})
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_each_set_has_a_fixed_address_checksums_a_licence_and_a_credit():
    for one in SETS.values():
        assert re.fullmatch(r"https://\S+/[0-9a-f]{40}(/\S+)?", one.address) and one.licence and one.credit
        assert all(re.fullmatch(r"[0-9a-f]{64}", checksum) for _, _, checksum in one.files)
        assert one.recipe is None or callable(getattr(recipes, one.recipe))


def test_sets_are_fetched_once_and_the_tests_find_them(monkeypatch):
    with web_service((200, PUBLISHED)) as service:
        assert service.url in run(monkeypatch, service, "--list").output
        assert [run(monkeypatch, service).exit_code for _ in range(2)] == [0, 0]
    assert service.requests == ["/a%20%281%29.csv", "/b.csv", "/c.csv"]
    assert reference.shared("data/years/B.csv").read_text().splitlines()[1] == "2020-02-06,-0.123,3.3,0.400"
    assert reference.shared("data/lyon/c.csv").read_bytes() == PUBLISHED


@pytest.mark.parametrize(("reply", "words"), [((200, "other"), "checksum differs"), ((404, ""), "answers 404")])
def test_a_set_with_a_bad_file_is_left_out_whole_and_the_others_are_fetched(monkeypatch, reply, words):
    with web_service((200, PUBLISHED), reply, (200, PUBLISHED)) as service:
        result = run(monkeypatch, service)
    assert (result.exit_code, words in result.output, "Not fetched: years." in result.output) == (1, True, True)
    assert [path.name for path in data.CACHE.rglob("*")] == ["lyon", "c.csv"]


def test_a_local_copy_stands_in(monkeypatch):
    (data.LOCAL_COPY / "lyon").mkdir(parents=True)
    (data.LOCAL_COPY / "lyon/c.csv").write_text("mine")
    with web_service((404, "")) as service:
        assert (run(monkeypatch, service, "lyon").exit_code, service.requests) == (0, [])
    assert reference.shared("data/lyon/c.csv").read_text() == "mine"


def test_in_ci_missing_data_is_a_skip_and_a_missing_program_a_failure(monkeypatch):
    monkeypatch.setenv("CI", "true")
    with pytest.raises(pytest.skip.Exception, match=r"hammer/A-forward\.dat.*make data"):
        reference.shared("data/hammer/A-forward.dat")
    with pytest.raises(pytest.fail.Exception, match="no-such-program"):
        reference.binary("no-such-program")


def test_the_hosted_workflow_ends_in_the_script_that_runs_anywhere():
    workflow = yaml.safe_load((reference.ROOT / ".github/workflows/test.yml").read_text())
    assert workflow["jobs"]["test"]["steps"][-1] == {"run": ".ci/run"}
