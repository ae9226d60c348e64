"""Timing this checkout side by side with another, such as a release's."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", type=_checkout, metavar="DIR", help="another checkout, to time beside this one")
    parser.add_argument("--runs", type=int, default=3, help="of each; the median is given")


def _checkout(text: str) -> Path:
    path = Path(text).resolve()
    if path == HERE or not (path / "monitor" / "__main__.py").exists():
        raise argparse.ArgumentTypeError(f"{path} is not another checkout of railmon")
    return path


def in_turns(release: Path | None, runs: int) -> Iterator[Path]:
    """This checkout and the other go first by turns, so that a machine whose speed drifts favours neither."""
    checkouts = [HERE] if release is None else [HERE, release]
    for number in range(runs):
        yield from reversed(checkouts) if number % 2 else checkouts


def environment(checkout: Path) -> dict[str, str]:
    """For a process that is to import that checkout's code, whichever is installed."""
    return os.environ | {"PYTHONPATH": str(checkout)}
