"""The options by which `status` and `serve` take one site or many."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def sites_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gives `states`, `more` and `daemons`, for `chosen_sites`, and `wait_s`."""
    state = click.option(
        "--state",
        "states",
        multiple=True,
        metavar="DIR",
        type=click.Path(),
        help="A site's state folder. Repeat it, or list more folders after it, for an overview of several.",
    )
    daemon = click.option(
        "--daemon",
        "daemons",
        multiple=True,
        metavar="URL",
        help="Another daemon's page, such as km12:8642; may repeat.",
    )
    more = click.argument("more", nargs=-1, metavar="[DIR]...", type=click.Path())
    wait = click.option(
        "--wait",
        "wait_s",
        metavar="SECONDS",
        type=click.FloatRange(0.05, 15),
        default=0.8,
        show_default=True,
        help="How long an overview waits for a site's answer. Raise it for slow links.",
    )
    return state(daemon(more(wait(command))))


def chosen_sites(states: tuple[str | Path, ...], daemons: tuple[str, ...]) -> list[Path | str]:
    """Folders as paths and daemons as URLs, each once. A URL that was given as a folder is taken for a daemon."""
    if not states and not daemons:
        raise click.UsageError("Missing option '--state'.")
    addresses = [*(text for text in map(str, states) if "://" in text), *daemons]
    places: list[Path | str] = [Path(text) for text in states if "://" not in str(text)]
    if addresses:
        from monitor.status.overview import parse_address

        places += map(parse_address, addresses)
    return list(dict.fromkeys(places))
