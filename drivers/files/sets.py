"""Whether a set of files has all its channels yet."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

from drivers.common.geometry import Line, assign_channels
from drivers.files.plan import PlannedFile
from drivers.files.sweep import NEVER_NS
from processing.errors import InputError


class SetCoverage:
    """How far each channel has been read, and which channels a set usually has."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._usual: frozenset[str] = frozenset()
        self._reach_ns: dict[str, int] = {}
        self._in_array = lru_cache(maxsize=16)(self._find_in_array)

    def frontier_ns(self, files: Sequence[PlannedFile]) -> tuple[int, bool]:
        """The time up to which every channel to be expected has data, and whether those are the whole array."""
        ends_ns = _ends_ns(files)
        names = self._in_array(self._usual.union(ends_ns)) or self._in_array(frozenset(ends_ns))
        whole = len(names) == self._line.channels
        if not whole and not (names and self._usual):
            return -NEVER_NS, False
        return min(max(ends_ns.get(name, -NEVER_NS), self._reach_ns.get(name, -NEVER_NS)) for name in names), whole

    def add(self, files: Sequence[PlannedFile], waited_in_vain: bool) -> None:
        """A channel that was waited for in vain is not waited for again until it comes back."""
        ends_ns = _ends_ns(files)
        own = self._in_array(frozenset(ends_ns))
        self._usual = (
            own or self._usual if waited_in_vain else self._in_array(self._usual.union(ends_ns)) or own or self._usual
        )
        for name, end_ns in self._reach_ns.items():
            ends_ns[name] = max(end_ns, ends_ns.get(name, end_ns))
        self._reach_ns = {name: ends_ns[name] for name in self._usual if name in ends_ns}

    def _find_in_array(self, names: frozenset[str]) -> frozenset[str]:
        try:
            return frozenset(filter(None, assign_channels(self._line, names).ids))
        except InputError:
            return frozenset()


def _ends_ns(files: Iterable[PlannedFile]) -> dict[str, int]:
    ends_ns: dict[str, int] = {}
    for file in files:
        for name in file.channels:
            end_ns = min(file.early_ends_ns.get(name, NEVER_NS), file.end_ns)
            ends_ns[name] = max(end_ns, ends_ns.get(name, end_ns))
    return ends_ns
