"""python -m tests.support.prepare: makes what many tests share, while the linters have the other core.

The demo compiles most of the numerics. Without this, every worker would compile the same functions at the same time.
The tests do not depend on it: each makes what it finds missing.
"""

import pytest

from tests.support import demo, reference
from tools import data

if __name__ == "__main__":
    demo.demo_state()
    for name in reference.SETS:
        if data.find("hammer") or not name.startswith("measured"):
            reference.records(name)
    # Collecting the tests caches their bytecode.
    pytest.main(["--collect-only", "-p", "no:terminal", "-o", "addopts=--import-mode=importlib"])
