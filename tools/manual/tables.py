"""The reference of the result tables: their columns from the schema, and the meanings that are kept beside it."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator

from monitor.store.tables import COLUMNS, TIMES
from tools.manual.pages import ROOT, UNDESCRIBED, page, table

MEANINGS = "monitor/store/schema/columns.toml"
TYPES = {int: "integer", float: "number", str: "text", bool: "true or false"}


def render() -> str:
    return page("Tables", f"the store's schema and `{MEANINGS}`", _sections())


def _sections() -> Iterator[str]:
    meanings = tomllib.loads((ROOT / MEANINGS).read_text(encoding="utf-8"))
    yield meanings["about"]
    for name, columns in COLUMNS.items():
        own = meanings.get(name, {})
        known = meanings["common"] | own
        yield f"## `{name}`"
        yield own.get("about", UNDESCRIBED)
        rows = [
            (f"`{column}`", "time" if column in TIMES else TYPES[kind], known.get(column, UNDESCRIBED))
            for column, kind in columns.items()
        ]
        yield table(("Column", "Type", "Meaning"), rows)
