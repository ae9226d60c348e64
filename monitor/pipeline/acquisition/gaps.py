"""Whether gaps in the data are why a possible passage came to nothing."""

from __future__ import annotations

import numpy as np

GAPS = "a loud event with too many gaps to measure"
# Segments last a second or so and must be whole, so a few per cent of scattered gaps can leave none.
FEWEST_GAPS, LEAST_MISSING = 3, 0.02
MOSTLY_MISSING = 0.3  # in any number of gaps


def describe_gaps(samples: np.ndarray) -> str:
    """The gaps in (channel, time) samples as a phrase, or nothing if they are too few to matter.

    Channels that are wholly missing do not count, and nor does the time before a record starts or after it ends.
    """
    missing = np.isnan(samples)
    missing = missing[~missing.all(axis=1)]
    if not missing.any():
        return ""
    heard = np.flatnonzero(~missing.all(axis=0))
    missing = missing[:, heard[0] : heard[-1] + 1]
    share, gaps = float(np.median(missing.mean(axis=1))), np.median((missing[:, 1:] > missing[:, :-1]).sum(axis=1))
    if share < MOSTLY_MISSING and (gaps < FEWEST_GAPS or share < LEAST_MISSING):
        return ""
    return f"{100 * share:.0f} % of its samples are missing, in {gaps:.0f} gap(s) a channel"
