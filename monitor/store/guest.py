"""Writing to a state folder beside its daemon."""

from __future__ import annotations

import io
from pathlib import Path
from typing import IO

from monitor.store import database
from monitor.store.reader import Reader
from monitor.store.writer import Store


class GuestStore(Store):
    """For the few rows of an operator's command. It leaves the folder's lock alone, as SQLite lets writers take turns.

    The daemon waits while a guest's transaction is open, so keep each one short.
    """

    def __init__(self, state: Path) -> None:
        with Reader(state) as reader:  # a mistyped folder is an error, and not a new store
            site, outdated = reader.site(), reader.value("PRAGMA user_version") < database.VERSION
        if outdated:  # only the folder's owner may migrate it, since an older daemon could not write to it afterwards
            Store(state).close()
        super().__init__(state)
        self.use_settings(site, current=False)

    def _take_folder(self, state: Path) -> IO[str]:
        return io.StringIO()
