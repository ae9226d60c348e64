"""`python -m tools.manual` writes the generated pages again."""

from __future__ import annotations

import sys

from tools.manual import api, commands, messages, site_keys, tables
from tools.manual.pages import DOCS, ROOT, UNDESCRIBED

GENERATORS = {
    DOCS / "reference/site-keys.md": site_keys.render,
    DOCS / "reference/commands.md": commands.render,
    DOCS / "reference/tables.md": tables.render,
    DOCS / "reference/api.md": api.render,
    DOCS / "guides/messages.md": messages.render,
}


def main() -> int:
    """The exit status is 1 if the code leaves a key, option or column undescribed."""
    undescribed = []
    for path, render in GENERATORS.items():
        text = render()
        path.write_text(text, encoding="utf-8")
        undescribed += [f"{path.relative_to(ROOT)}: {line}" for line in text.splitlines() if UNDESCRIBED in line]
    for line in undescribed:
        print(line, file=sys.stderr)
    return int(bool(undescribed))


if __name__ == "__main__":
    sys.exit(main())
