"""The manual builds, is up to date, and its commands and site files work."""

import csv
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest
import yaml

from monitor.cli import main
from monitor.sinks.lines import TAGS
from monitor.site import parse_site
from monitor.study import Study
from tests.support.daemon import LAYERS, SITE, feed, railmon, simulated, small_site
from tests.support.reference import ROOT, shared
from tools.manual.__main__ import GENERATORS
from tools.manual.pages import COMMAND, DOCS, UNDESCRIBED, all_pages

PAGES = all_pages()
OPERATING = [DOCS / page for page in ("guides/after-an-alert.md", "method/alerts.md", "guides/operations.md")]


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


def test_the_tutorial_gives_what_it_says(tmp_path, monkeypatch):
    tutorial = DOCS / "guides/tutorial.md"
    shutil.copytree(shared("data/roadside"), tmp_path / "records")
    monkeypatch.chdir(tmp_path)
    Path("layers.toml").write_text(*blocks(tutorial, "toml"))
    run_all(commands(tutorial))
    with Study("second") as study:
        *_, soil, below = study.rows("layers")
    said = re.search(r"Vs is about (\d+) m/s, and its shear modulus about (\d+) MPa", tutorial.read_text())
    assert soil["vs_m_s"] == pytest.approx(int(said[1]), rel=0.06)
    assert soil["shear_modulus_mpa"] == pytest.approx(int(said[2]), rel=0.12)
    assert below["vs_sigma_m_s"] > 3 * soil["vs_sigma_m_s"]


def test_the_commands_for_planning_an_array_run_on_real_shots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for end in ("forward", "reverse"):
        shutil.copy(shared(f"data/hammer/A-{end}.dat"), f"{end}.dat")
    Path("site.toml").write_text(*blocks(DOCS / "reference/site-file.md", "toml")[:1])
    run_all(commands(DOCS / "guides/planning.md"))
    with Study("survey") as study:
        assert len(study.picks()) > 20


def test_the_commands_for_operating_a_site_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    feed(small_site(LAYERS), Path("state"), simulated())
    for name in ("site.toml", "new.toml"):
        Path(name).write_text(SITE + LAYERS)
    days = shared("data/daily/velocity.csv").read_text().splitlines()[:130]
    Path("velocity.csv").write_text("\n".join(",".join(line.split(",")[:3]) for line in days))
    run_all([command for page in OPERATING for command in commands(page)])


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


@pytest.mark.parametrize("page", GENERATORS, ids=lambda page: page.name)
def test_generated_pages_are_fresh_and_describe_everything(page):
    text = GENERATORS[page]()
    assert [line for line in text.splitlines() if UNDESCRIBED in line] == []
    assert page.read_text(encoding="utf-8") == text, f"Run `{COMMAND}`."


def test_the_manual_builds_strictly(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "<table" in (tmp_path / "reference/site-keys/index.html").read_text(encoding="utf-8")


def test_the_outputs_page_lists_every_measurement_with_its_tags():
    rows = re.findall(r"^\| `(\w+)` \|.*\| (`.*`) \|$", (DOCS / "reference/outputs.md").read_text(), re.MULTILINE)
    listed = {table: set(re.findall(r"\w+", tags)) - {"stretch"} for table, tags in rows}
    assert listed == {table: set(tags) for table, tags in TAGS.items()}


def test_the_citation_names_this_release():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
