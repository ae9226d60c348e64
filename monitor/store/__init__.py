"""The SQLite store: `Store` writes, one process at a time, and any number of `Reader`s read beside it."""

from monitor.store.reader import Baseline, Reader
from monitor.store.writer import Store

__all__ = ["Baseline", "Reader", "Store"]
