"""Whether this computer will keep up with a site, from a quick timing and the costs that the benchmarks measured.

Costs are counted in FFTs: the time that SciPy takes over one single-precision Fourier transform of the same samples.
That ratio differs far less between computers than the time itself does.
"""

from __future__ import annotations

import time
from dataclasses import dataclass
from statistics import median

import numpy as np

from monitor.pipeline.processes import CORES, FEWEST_POSITIONS
from monitor.site import Site
from monitor.site.positions import lay_out
from processing.errors import RailmonError

# Rounded up from the steady state of `python -m benchmarks.fibre` at 250 and at 1,000 Hz, with a train every three
# minutes. One part grows with the samples. The other is for each channel of each position, as so many samples a second.
_FFTS_PER_SAMPLE = 5.0
_POSITION_SAMPLES_PER_S = 3000.0
# From `python -m benchmarks.live` at two sizes of record: what a daemon takes with no data, and more for each sample
# that comes in a SeedLink record of 512 bytes.
_IDLE_SAMPLES_PER_S = 1e7
_SEEDLINK_FFTS = 130.0

_LONG_LINE_CORES = 2  # a long line's work is shared between processes, which was timed on no more cores than these
_AMPLE_LOAD = 0.5  # with more, catching up after an outage takes longer than the outage did
_TIMED_SHAPE = (64, 1000)  # channels and samples: about one segment of one position
_TIMINGS, _TRANSFORMS = 15, 40


def fft_s_per_sample() -> float:
    """The CPU time that one FFT takes here, for each of its samples. Waiting for other programs is not counted."""
    from scipy import fft

    samples = np.random.default_rng(0).standard_normal(_TIMED_SHAPE, np.float32)
    timings_s = []
    for _ in range(_TIMINGS):
        start_s = time.thread_time()
        for _ in range(_TRANSFORMS):
            fft.rfft(samples)
        timings_s.append(time.thread_time() - start_s)
    return median(timings_s) / _TRANSFORMS / samples.size


@dataclass(frozen=True)
class Demand:
    """What a site asks of a computer, once its baselines are inverted.

    Attributes:
        fft_samples_per_s: Its work in each second, as the samples that an FFT would get through in that time.
        most_cores: How many cores that work can be shared between.
    """

    fft_samples_per_s: float
    most_cores: int

    @classmethod
    def of(cls, site: Site, rate_hz: float) -> Demand:
        """At this sampling rate, with a train every three minutes."""
        line = site.array.line()
        positions = lay_out(site, line)
        ffts = _FFTS_PER_SAMPLE + _SEEDLINK_FFTS * (site.source is not None and site.source.kind == "seedlink")
        in_positions = sum(len(position.channels_m) for position in positions)
        work = _IDLE_SAMPLES_PER_S + ffts * line.channels * rate_hz + _POSITION_SAMPLES_PER_S * in_positions
        return cls(work, _LONG_LINE_CORES if len(positions) >= FEWEST_POSITIONS else 1)


def try_speed(site: Site, rate_hz: float) -> str:
    """A sentence on how much of this computer the site will take. Raises if that is more than there is."""
    demand, fft_s = Demand.of(site, rate_hz), fft_s_per_sample()
    cores = min(demand.most_cores, CORES)
    load = demand.fft_samples_per_s * fft_s / cores
    share = "under 1 %" if load < 0.01 else f"about {float(f'{100 * load:.2g}'):.0f} %"
    found = (
        f"With a train every three minutes, it needs {share} of {'one core' if cores == 1 else f'{cores} cores'} "
        f"(an FFT takes {1e9 * fft_s:.1f} ns a sample)."
    )
    remedy = "Lower the sampling rate, raise [positions] step_m, or share the line between several daemons."
    if load > 1:
        raise RailmonError(f"This computer will not keep up. {found} {remedy}")
    if load > _AMPLE_LOAD:
        return f"This computer will only just keep up, and will be slow to catch up after an outage. {found} {remedy}"
    return f"This computer will keep up. {found}"
