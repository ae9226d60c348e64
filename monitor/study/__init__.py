"""Studying a state folder: tables, gathers, images and curves, from Python or as files."""

from monitor.study.api import Study

__all__ = ["Study"]
