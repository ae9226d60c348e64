"""Which stretches of time each stream has delivered, so that nothing is delivered twice."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Hashable

MOST_STREAMS = 20_000
MOST_STRETCHES = 100  # of one stream; the oldest are forgotten


class Coverage:
    """The stretches of time that each stream has already delivered."""

    def __init__(self) -> None:
        self._edges: dict[Hashable, list[int]] = {}  # start, end, start, end..., rising

    def add(self, stream: Hashable, start_ns: int, end_ns: int, rate_hz: float) -> bool:
        """Whether any of the stretch is new. Stamps that differ by under half a sample are the same."""
        slack_ns = int(5e8 / rate_hz)
        edges = self._edges.get(stream)
        if edges is None:
            if len(self._edges) >= MOST_STREAMS:
                self._edges.clear()
            self._edges[stream] = [start_ns, end_ns]
            return True
        if abs(start_ns - edges[-1]) < slack_ns:
            edges[-1] = end_ns
            return True
        inside = bisect_right(edges, start_ns + slack_ns)
        if inside % 2 and end_ns - slack_ns <= edges[inside]:
            return False
        first, stop = bisect_left(edges, start_ns - slack_ns) & ~1, (bisect_right(edges, end_ns + slack_ns) + 1) & ~1
        joined = [start_ns, end_ns, *edges[first:stop]]
        edges[first:stop] = min(joined), max(joined)
        del edges[: -2 * MOST_STRETCHES]
        return True

    def end_ns(self, stream: Hashable) -> int:
        """Where the newest data of a stream end."""
        return self._edges[stream][-1]
