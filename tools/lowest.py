"""Prints pip constraints that hold each of railmon's dependencies at the lowest version that pyproject.toml allows."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path


def constraints() -> list[str]:
    """For what users install. The tools of the tests may be as new as they like."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = (one for name, listed in project["optional-dependencies"].items() if name != "test" for one in listed)
    bounds = (re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", one) for one in (*project["dependencies"], *extras))
    return [f"{found[1]}=={found[2]}" for found in bounds if found]


if __name__ == "__main__":
    print(*constraints(), sep="\n")
