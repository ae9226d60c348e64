"""The manual's commands run, its site files load, and its links lead somewhere."""

import csv
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import click
import pytest

from monitor.cli import main
from monitor.site import Site, parse_site
from monitor.site.load import _models
from tests.support.daemon import LAYERS, SITE, feed, railmon, simulated, small_site
from tests.support.reference import ROOT, shared

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = "\n".join(blocks(page, "sh")).splitlines()
    return [
        shlex.split(found[1], comments=True) for line in lines if (found := re.search(r"(?:^|-- )railmon (.*)", line))
    ]


def run_all(wanted):
    assert wanted
    for arguments in wanted:
        result = railmon(*arguments)
        assert result.exit_code == 0, f"{arguments}: {result.output}"


def test_the_readme_leads_from_the_real_roadside_record_to_its_velocity_and_a_report(tmp_path, monkeypatch):
    shutil.copytree(shared("data/roadside"), tmp_path / "records")
    monkeypatch.chdir(tmp_path)
    run_all(commands(ROOT / "README.md"))
    with Path("picks.csv").open() as file:
        picks = list(csv.DictReader(file))
    band = [row for row in picks if row["time"] == picks[-1]["time"] and 16 <= float(row["frequency_hz"]) <= 24]
    assert len(band) >= 9
    assert [float(row["velocity_m_s"]) for row in band] == pytest.approx([200] * len(band), rel=0.04)
    assert "<svg" in Path("report.html").read_text(encoding="utf-8") or "data:image" in Path("report.html").read_text()


def test_the_commands_for_operating_a_site_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    feed(small_site(LAYERS), Path("state"), simulated())
    for name in ("site.toml", "new.toml"):
        Path(name).write_text(SITE + LAYERS)
    days = shared("data/daily/velocity.csv").read_text().splitlines()[:130]
    Path("velocity.csv").write_text("\n".join(",".join(line.split(",")[:3]) for line in days))
    run_all(commands(ROOT / "docs/method/alerts.md") + commands(ROOT / "docs/guides/operations.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_option_on_a_page_exists(page):
    text = page.read_text(encoding="utf-8")
    inline = [words.split() for words in re.findall(r"`railmon ([a-z][^`]*)`", text)]
    for name, *words in commands(page) + inline:
        command = main.get_command(None, name)
        assert command is not None, name
        family = [command, *(command.commands.values() if isinstance(command, click.Group) else ())]
        known = {option for member in family for parameter in member.params for option in parameter.opts} | {"--help"}
        assert set(re.findall(r"--[a-z-]+", " ".join(words))) <= known, (name, words)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_site_files_on_a_page_load(page):
    for text in blocks(page, "toml"):
        tables = tomllib.loads(text)
        assert set(tables) <= parse_site(tomllib.loads(SITE) | tables).model_dump(by_alias=True).keys()


def test_every_key_of_the_site_file_is_in_the_manual():
    def keys(model):
        for name, field in model.model_fields.items():
            yield field.alias or name
            for inner in _models(field.annotation):
                yield from keys(inner)

    words = set(re.findall(r"\w+", " ".join(page.read_text(encoding="utf-8") for page in PAGES)))
    assert not set(keys(Site)) - words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
