"""`import railmon`: its names, its version and its examples."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import railmon
from monitor.store import database
from tests.support import daemon, recordings, states
from tests.support.reference import ROOT

PUBLIC = {name: getattr(railmon, name) for name in railmon.__all__}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}
METHODS = {name: item for name, item in vars(railmon.Study).items() if inspect.isfunction(item) and name[0] != "_"}
DESCRIBED = {"railmon": railmon, "Study": railmon.Study} | FUNCTIONS | METHODS
EXAMPLES = [name for name, item in DESCRIBED.items() if ">>>" in item.__doc__]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    with states.running_site(folder / "state", drop_percent=5, alert=True):
        pass
    site = '[site]\nname = "a"\n[array]\nchannels = 24\nspacing_m = 1\n'
    (folder / "site.toml").write_text(site + '[detection]\nmode = "continuous"\ninterval_s = 20\n')
    (folder / "monitor.py").write_text("raise SystemExit('not railmon')")
    noise = np.random.default_rng(1).normal(0, 1000, 5100)  # evenly spread samples would look wrapped
    (folder / "records").mkdir()
    wave = np.array([noise[24 - channel :][:5000] for channel in range(24)], np.int32)
    (folder / "records/a.mseed").write_bytes(recordings.miniseed(wave, rate_hz=250))
    return folder


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    with railmon.Study("state") as study:
        names = {"railmon": railmon, "study": study}
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(DESCRIBED[name]), names, name, None, 0)
        assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


def test_every_function_describes_its_arguments():
    for name, function in (FUNCTIONS | METHODS).items():
        described = set(re.findall(r"^    (\w+): ", inspect.getdoc(function), re.MULTILINE))
        assert set(inspect.signature(function).parameters) - {"self"} <= described, name


def test_a_replay_raises_what_the_command_says(folder):
    with pytest.raises(railmon.InputError, match=r"^\S*none\.toml: No such file"):
        railmon.replay(folder / "none.toml", [folder / "records"], folder / "other")


def test_type_checkers_see_the_names_that_programs_get():
    tree = ast.parse(Path(railmon.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    typed = {
        one.asname: getattr(sys.modules[node.module], one.name) for node in imports for one in node.names if one.asname
    }
    assert typed == PUBLIC
    assert not hasattr(railmon, "study")


def test_the_import_loads_nothing_heavy_and_knows_the_commands_version():
    code = "import sys, railmon; print(railmon.__version__, *sys.modules)"
    version, *loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numpy", "pydantic", "monitor"} & set(loaded)
    assert daemon.railmon("--version").stdout.split()[-1] == version


def test_each_format_of_the_store_has_its_own_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert version.split(".")[1] == str(database.VERSION)
    assert f"| {database.VERSION} | 0.{database.VERSION} |" in (ROOT / "docs/guides/upgrading.md").read_text()
