"""Each position's stored sums: by passage, and folded by day."""

from __future__ import annotations

import math
from collections import OrderedDict
from itertools import chain, groupby

from monitor.store import Store
from monitor.store.arrays import pack_sums
from monitor.store.reader import EARLIEST
from processing.durations import DAY_NS
from processing.stack import Sums, merge

CACHE_BYTES = 64 << 20


class SumsShelf:
    """Keeps the sums used last in memory, since each belongs to several windows running. Never more than `most`."""

    def __init__(self, store: Store, most: float = math.inf) -> None:
        self._store = store
        self._most = most
        self._cache: OrderedDict[tuple[float, int], Sums] = OrderedDict()

    def get(self, position_m: float, time_ns: int) -> Sums:
        """A passage's sums, from memory if they are there."""
        sums = self._cache.get((position_m, time_ns)) or self._store.passage_sums(position_m, time_ns)
        self._remember(position_m, time_ns, sums)
        return sums

    def put(self, position_m: float, time_ns: int, sums: Sums) -> None:
        """Store a new passage's sums."""
        self._store.execute("INSERT INTO passage_sums VALUES (?, ?, ?)", (position_m, time_ns, pack_sums(sums)))
        self._remember(position_m, time_ns, sums)

    def fold(self, position_m: float, before_ns: int) -> None:
        """Add to the daily sums every passage before this time that is not in them yet."""
        store = self._store
        last = store.query(
            "SELECT day, until, passages FROM daily_sums WHERE position_m = ? ORDER BY day DESC LIMIT 1", (position_m,)
        )
        last_day, until, count = last[0] if last else (None, EARLIEST, 0)
        times = store.window_times(position_m, -1, until, before_ns - 1)
        for day, group in groupby(times, key=lambda t: t - t % DAY_NS):
            members = list(group)
            earlier = [store.daily_sums(position_m, day)] if day == last_day else []
            cached = (self._cache.get((position_m, t)) or store.passage_sums(position_m, t) for t in members)
            row = (position_m, day, members[-1], len(members) + count * len(earlier))
            store.execute(
                "REPLACE INTO daily_sums VALUES (?, ?, ?, ?, ?)", (*row, pack_sums(merge(chain(earlier, cached))))
            )
            for time_ns in members:  # the few that a window still needs are read again
                self._cache.pop((position_m, time_ns), None)

    def _remember(self, position_m: float, time_ns: int, sums: Sums) -> None:
        self._cache[position_m, time_ns] = sums
        self._cache.move_to_end((position_m, time_ns))
        if len(self._cache) > min(self._most, CACHE_BYTES / (sums.traces.nbytes + sums.phasors.nbytes)):
            self._cache.popitem(last=False)
