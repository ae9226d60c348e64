"""Logs on standard error: one line an event, with the priority prefix that the journal reads when it is listening."""

from __future__ import annotations

import logging
import os
import sys

from drivers.common.printable import printable

_PRIORITY = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
_OURS = ("monitor", "drivers", "processing")


class _Handler(logging.Handler):
    def filter(self, record: logging.LogRecord) -> bool:
        """Libraries that set their own level, as Dask does, are heard only when something is wrong."""
        return record.levelno >= logging.WARNING or record.name.startswith(_OURS)

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage() or (repr(record.exc_info[1]) if record.exc_info else ""))
        if record.exc_info and logging.getLogger("monitor").isEnabledFor(logging.DEBUG):
            text += "\n" + logging.Formatter().formatException(record.exc_info)
        if _to_journal():
            text = f"<{_PRIORITY.get(record.levelno, 7)}>{text}"
        elif record.levelno >= logging.WARNING:
            text = f"{record.levelname.lower()}: {text}"
        try:
            print(text, file=sys.stderr, flush=True)  # looked up each time, as a progress bar redirects it
        except (OSError, ValueError):
            self.handleError(record)


def _to_journal() -> bool:
    """The variable is inherited by every child of a service, so it counts only if it names our own stream."""
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def set_up_logging(verbose: bool) -> None:
    """Send the log to standard error, with debugging lines if `verbose`. It may be called more than once."""
    root = logging.getLogger()
    if not any(isinstance(handler, _Handler) for handler in root.handlers):
        root.addHandler(_Handler())
    logging.getLogger("pint").setLevel(logging.ERROR)  # DASCore's own units make it grumble
    for name in _OURS:
        logging.getLogger(name).setLevel(logging.DEBUG if verbose else logging.INFO)


def log_only_trouble() -> None:
    """For commands that show their own progress."""
    for name in _OURS:
        if not logging.getLogger(name).isEnabledFor(logging.DEBUG):
            logging.getLogger(name).setLevel(logging.WARNING)
