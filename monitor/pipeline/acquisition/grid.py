"""The time grid: every sample has an absolute index, in exact integer arithmetic."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

# miniSEED 2 stamps to 0.1 ms, so less than half of that off the grid is rounding and not a late channel.
STAMP_NS = 60_000


@dataclass(frozen=True)
class Grid:
    """Sample 0 falls `phase_ns` after 1970. A page is about a second of samples, and page 0 starts at sample 0."""

    rate_hz: float
    phase_ns: int

    @classmethod
    def through(cls, time_ns: int, rate_hz: float) -> Grid:
        """The grid that has a sample at this time."""
        plain = cls(rate_hz, 0)
        return cls(rate_hz, time_ns - plain.time_ns(plain.locate(time_ns)[0]))

    @cached_property
    def _period_ns(self) -> tuple[int, int]:
        return (10**9 / Fraction(self.rate_hz).limit_denominator(10_000)).as_integer_ratio()

    @cached_property
    def page_samples(self) -> int:
        """Samples in a page: about a second's, in four equal frames."""
        return 4 * max(1, round(self.rate_hz / 4))

    def time_ns(self, sample: int) -> int:
        """The time of a sample of the grid, to the nearest nanosecond."""
        numerator, denominator = self._period_ns
        return self.phase_ns + (2 * sample * numerator + denominator) // (2 * denominator)

    def page_ns(self, page: int) -> int:
        """The time of a page's first sample."""
        return self.time_ns(page * self.page_samples)

    def locate(self, time_ns: int) -> tuple[int, float]:
        """The nearest sample, and by how many seconds the time is later than that sample's."""
        numerator, denominator = self._period_ns
        sample = (2 * (time_ns - self.phase_ns) * denominator + numerator) // (2 * numerator)
        skew_ns = time_ns - self.time_ns(sample)
        return sample, 0.0 if abs(skew_ns) < STAMP_NS else skew_ns / 1e9
