"""The project as it is installed, and the rules of its layout."""

import ast
import shutil
import subprocess
import sys
import zipfile

import pytest

from monitor.cli import COMMANDS
from tests.support.daemon import railmon
from tests.support.reference import ROOT

PACKAGES = ("railmon", "processing", "drivers", "monitor")


def files(package):
    return [path for path in (ROOT / package).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def imports(package):
    for path in (path for path in files(package) if path.suffix == ".py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield node.module.split(".")[0]


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info" not in name}
    assert shipped == {str(path.relative_to(ROOT)) for package in PACKAGES for path in files(package)}


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("processing", {"drivers", "monitor", "asyncio", "time", "pathlib", "os"}),
        ("drivers", {"monitor"}),
        ("monitor", set()),
    ],
)
def test_imports_run_one_way(package, barred):
    assert not set(imports(package)) & (barred | {"tests", "benchmarks", "disba"})


def test_help_loads_nothing_heavy():
    code = "import sys; from monitor.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "replay" in loaded and not {"numpy", "pydantic", "numba", "rich"} & set(loaded)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_explains_itself(name):
    result = railmon(name, "--help")
    assert result.exit_code == 0 and f"railmon {name}" in result.stdout
