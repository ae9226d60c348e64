"""The routes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from starlette.applications import Starlette


def make_app(state: Path, names: Sequence[str] | None = ()) -> Starlette:
    return Starlette()
