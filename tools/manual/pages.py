"""Where the manual's pages are, which of them are generated, and the Markdown that those share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
COMMAND = "python -m tools.manual"

GENERATED = "*This page is generated from"
UNDESCRIBED = "**Undescribed.**"


def page(title: str, source: str, parts: Iterable[str]) -> str:
    """A generated page, whose head says what it is made from and how to renew it."""
    head = f"{GENERATED} {source}. Edit there, and run `{COMMAND}`.*"
    return "\n\n".join([f"# {title}", head, *filter(None, parts)]) + "\n"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table, or nothing if there are no rows."""
    lines = ["| " + " | ".join(_cell(text) for text in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) if lines[1:] else ""


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def all_pages() -> list[Path]:
    return [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
