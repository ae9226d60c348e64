"""Channel ids: NET.STA.LOC.CHA, or a plain number where a format has no station codes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple


class Codes(NamedTuple):
    """An id's parts in a form to compare: upper case, numbers without leading zeros. None is a part left unsaid."""

    network: str | None
    station: str
    location: str | None
    channel: str | None


def seed_id(source_id: str) -> str:
    """NET.STA.LOC.CHA from an FDSN source identifier. Any other id is returned as it is."""
    parts = source_id.partition("FDSN:")[2].split("_")
    if len(parts) != 6:
        return source_id
    channel = "".join(parts[3:]) if all(len(part) <= 1 for part in parts[3:]) else "_".join(parts[3:])
    return ".".join(part.replace(" ", "") for part in [*parts[:3], channel])


@lru_cache(maxsize=1 << 14)
def codes(name: str) -> Codes:
    """Takes STA, NET.STA, NET.STA.LOC and NET.STA.LOC.CHA."""
    parts = [re.sub(r"(?<!\d)0+(?=\d)", "", part.strip()) for part in seed_id(name).upper().split(".")]
    if not 2 <= len(parts) <= 4:
        return Codes(None, ".".join(parts), None, None)
    network, station, location, channel = [*parts, None, None][:4]
    return Codes(network, station or "", "" if location == "--" else location, channel)


def natural_key(name: str) -> list[str | int]:
    """Sorts 2 before 10."""
    return [int(part) if i % 2 else part.upper() for i, part in enumerate(re.split(r"(\d{1,18})", name))]


def some(names: Iterable[str]) -> str:
    """A short list for a message."""
    shown = [name[:40] for name in names]
    return ", ".join(shown if len(shown) <= 5 else [*shown[:3], "...", shown[-1]])
