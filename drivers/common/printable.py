"""Other people's text, made safe for one line of a log, a terminal or a history."""

from __future__ import annotations


def printable(text: str) -> str:
    """File names, station codes and servers' replies must not forge a line or steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)
