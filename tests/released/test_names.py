"""Every public name of a release imports from its old path, and takes its old arguments.

A listing maps a module to its names, and a callable's name to its parameters. A parameter that ends in `=` has a
default, and one that starts with `:` is keyword-only. The listings never change.
"""

import inspect
import json
import pickle
import re
import subprocess
import sys
from dataclasses import replace
from functools import reduce
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np
import pytest

from processing.change.along_line import LineChanges
from processing.change.window import WindowChange
from processing.moved import NAMES
from tests.support.reference import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:railmon no longer uses")

RELEASED = {
    f"{listing.stem.removeprefix('names-')} {module}": names
    for listing in sorted(Path(__file__).parent.glob("names-*.json"))
    for module, names in json.loads(listing.read_text()).items()
}


def accepts(function, parameters):
    """Whether the old calls still bind, by position and by keyword, with and without their optional arguments."""
    signature = inspect.signature(getattr(function, "py_func", function))
    named = [word for word in parameters.split() if not word.startswith("*")]
    renamed = getattr(function.__init__ if inspect.isclass(function) else function, "renamed_arguments", {})
    named = [re.sub(r"\w+", lambda name: renamed.get(name[0], name[0]), word) for word in named]
    if named[:1] == ["self"]:  # a method may have become a function, which has its own name for the object
        named[0] = next(iter(signature.parameters))
    positional = [word.rstrip("=") for word in named if not word.startswith(":")]
    try:
        signature.bind(**{word.strip(":="): None for word in named})
        signature.bind(**{word.strip(":"): None for word in named if not word.endswith("=")})
    except TypeError:
        return False
    return list(signature.parameters)[: len(positional)] == positional


@pytest.mark.parametrize("module", RELEASED)
def test_names_import_from_their_old_path_with_their_old_arguments(module):
    for name, parameters in RELEASED[module].items():
        found = reduce(getattr, name.split("."), import_module(module.split()[1]))
        assert parameters is None or accepts(found, parameters), f"{module}:{name}({parameters})"


def test_no_moved_name_is_hidden_by_a_newer_one():
    assert [old for old, new in NAMES.items() if resolve_name(old) is not resolve_name(new)] == []


def test_renamed_arguments_and_moved_methods_do_what_they_did():
    from drivers.simulator.settings import SimulatorSource
    from processing.passage.health import Wiring
    from processing.passage.wavefield import side_numbers

    assert side_numbers(fates=np.array(["right", "noise"])).tolist() == [1, -1]
    wiring = Wiring(deaf=1, signs=2, delays_s=3, jumps=4)
    assert (wiring.deaf, wiring.incoherent, replace(wiring, deaf=5).incoherent) == (1, 1, 5)
    assert "3 passages" in SimulatorSource(passages=3).probe(array=SimpleNamespace(channels=4), timeout_s=1)


def test_old_paths_work_as_the_first_import_of_a_program():
    code = (
        "import monitor.results.sums, monitor.store.sums; assert monitor.results.sums is monitor.store.sums;"
        "from monitor import engine; from monitor.pipeline.engine import Engine; assert engine.Engine is Engine;"
        "from processing.ground.timelapse import LayerTracker; from drivers.geometry.ids import *"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_a_windows_change_still_gives_its_spot():
    along_m = np.arange(1.5, 23)
    line = LineChanges(along_m, -10.0 * (abs(along_m - 16) < 2), np.full(along_m.size, 0.2), 2.0, np.ones(1))
    change = pickle.loads(pickle.dumps(WindowChange("bands", line)))
    assert (change.spot.from_m, change.spot.to_m) == pytest.approx((14, 18), abs=0.5) and change.spot_bands == "bands"
    assert WindowChange("bands").spot is None and WindowChange("bands", line, None).spot_bands is None
