import os
import subprocess
import sys
from importlib import import_module

from tests.support.reference import ROOT

CALLER = """
import inner
from inner import OFFSET, scaled
from processing.jit import jit

@jit(fastmath={"reassoc", "contract"})
def outer(x):
    return scaled(x) + OFFSET + inner.TABLE[0]
"""
INNER = """
from processing.jit import jit

OFFSET, TABLE, _FACTOR = {offset}, ({entry},), {factor}

@jit
def scaled(x):
    return _FACTOR * x {operator} 1
"""


def test_a_change_in_another_file_recompiles_and_a_restart_does_not(tmp_path, monkeypatch):
    def run(**parts):
        """The result, and how often it had to be compiled."""
        (tmp_path / "inner.py").write_text(INNER.format(**parts))
        try:
            outer = import_module("caller").outer
            return outer(1), sum(outer.stats.cache_misses.values())
        finally:
            del sys.modules["caller"], sys.modules["inner"]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(CALLER)
    parts = {"offset": 10, "entry": 100, "factor": 2, "operator": "+"}
    assert run(**parts) == (113, 1)
    restart = "from caller import outer; assert outer(1) == 113 and not outer.stats.cache_misses"
    subprocess.run(
        [sys.executable, "-Bc", restart], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True
    )
    assert run(**parts | {"operator": "-"}) == (111, 1)
    assert run(**parts | {"factor": 3}) == (114, 1)
    assert run(**parts | {"offset": 20}) == (123, 1)
    assert run(**parts | {"entry": 200}) == (213, 1)
