"""Results as lines in the log."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from monitor.times import iso

if TYPE_CHECKING:
    from monitor.store.tables import NewRows

log = logging.getLogger(__name__)

_LEVELS = {"critical": logging.ERROR, "warning": logging.WARNING, "cleared": logging.INFO}


def log_new_rows(rows: NewRows) -> None:
    """Log each alert, completed baseline and passage in a line."""
    for table, row in rows:
        if table == "alerts":
            log.log(_LEVELS[row["level"]], "%s", row["message"])
        elif table == "baselines":
            log.info("The baseline at %g m is complete, with %d passages.", row["position_m"], row["passages"])
        elif table == "passages":
            facts = (iso(row["time"], "seconds"), row["position_m"], row["direction"], row["segments"], row["status"])
            log.info("Passage %s at %g m: %s, %d segments, %s.", *facts)
