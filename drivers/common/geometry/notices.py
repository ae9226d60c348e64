"""Warnings about a geometry file or a route table."""

from drivers.common.text import log, warn_once

__all__ = ["log", "warn_once"]
