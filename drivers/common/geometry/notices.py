"""Warnings about a geometry file or a route table."""

import logging
from functools import lru_cache

log = logging.getLogger(__name__)


@lru_cache(maxsize=64)
def warn_once(message: str) -> None:
    """The geometry is read several times in one run."""
    log.warning("%s", message)
