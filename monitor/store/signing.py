"""The key that signs a site's links and sessions. It lies beside the store, so no backup or export can hold it."""

from __future__ import annotations

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from processing.errors import RailmonError

KEY_FILE = "signing.key"
_KEY_BYTES = 32


def signing_key(state: Path) -> bytes:
    """It is made when first needed. Deleting its file withdraws every link, and signs everyone out."""
    path = state / KEY_FILE
    try:
        if not path.exists():
            _make(path)
        key = path.read_bytes()
    except OSError as error:
        raise RailmonError(f"{path}: {error.strerror}. The daemon's user must own this file and its folder.") from error
    if len(key) != _KEY_BYTES:
        raise RailmonError(f"{path} is damaged. Delete it, and railmon makes a new one.")
    return key


def _make(path: Path) -> None:
    """Whole or not at all, and of two processes that make it at once, the first wins."""
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f"{KEY_FILE}.") as draft:
        draft.write(secrets.token_bytes(_KEY_BYTES))
        draft.flush()
        os.fsync(draft.fileno())
        with suppress(OSError):  # root may be the first to need it
            os.fchown(draft.fileno(), path.parent.stat().st_uid, -1)
        with suppress(FileExistsError):
            os.link(draft.name, path)
