"""The options that say how to read the times in a file's header."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click


def _check_zone(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    from drivers.common.dates import time_zone

    try:
        if name is not None:
            time_zone(name)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return name


def header_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Gives `time_zone` and `date_order`."""
    zone = click.option(
        "--time-zone", metavar="ZONE", callback=_check_zone, help="Of headers that name none, such as Europe/Paris."
    )
    order = click.option(
        "--date-order",
        type=click.Choice(["day-first", "month-first", "year-first"]),
        help="How to read a date such as 07/06/2021.",
    )
    return zone(order(function))
