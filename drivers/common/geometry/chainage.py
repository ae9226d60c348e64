"""Chainage as railways write it: kilometres, a plus sign, and metres."""

from __future__ import annotations

import re

KILOMETRE_M = 1000.0
# The metres have three digits, since 12+5 may mean 12+005 or 12+500.
_CHAINAGE = re.compile(r"(?:[a-z]+\.?\s*)?(\d{1,5})\s*\+\s*(\d{3}(?:[.,]\d+)?)", re.IGNORECASE)


def parse_chainage(text: str) -> float | None:
    """Metres, from "12+345" or "km 12+345,5". None if the text is not of that form."""
    found = _CHAINAGE.fullmatch(text.strip())
    return KILOMETRE_M * int(found[1]) + float(found[2].replace(",", ".")) if found else None
