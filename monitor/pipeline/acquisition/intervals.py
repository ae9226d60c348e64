"""The detector of `continuous` mode: each fixed interval of the clock is a passage."""

from __future__ import annotations

from processing.passage.detect import Span


class Intervals:
    """Stands in for the train detector in continuous mode: every so many pages are one passage."""

    def __init__(self, positions: int, pages: int, page_samples: int) -> None:
        self.memory_pages = self.span_pages = pages
        self._positions = positions
        self._page_samples = page_samples
        self._open = range(0)

    def push(self, page: int) -> list[Span]:
        """Take the next page, and return every position's span if that ends an interval."""
        self._open = range(self._open.start if self._open else page, page + 1)
        return self.flush() if self._open.stop % self.span_pages == 0 else []

    def flush(self) -> list[Span]:
        """The data end here: return the open interval, unless it is too short to count."""
        pages, self._open = self._open, range(0)
        if 3 * len(pages) < self.span_pages:  # a sliver at the edge of a record would count as much as a whole one
            return []
        start, stop = pages.start * self._page_samples, pages.stop * self._page_samples
        return [Span(position, start, stop, start, stop) for position in range(self._positions)]
