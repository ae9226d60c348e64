"""Brings channels whose clock runs a little fast or slow to the time grid of the rest of the line.

At 28 ppm such a channel slips by a millisecond in one passage, which is 2 % of the time that a wave takes over 10 m.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from drivers.base import Block
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.acquisition.resampler import keep_rails

HALF_LENGTH = 6  # of the Lanczos kernel, in samples. It is true to 1 % up to 0.35 of the sampling rate.


def retime(block: Block, grid: Grid) -> list[Block]:
    """The block interpolated at the grid's instants, or nothing if it covers none.

    Blocks that adjoin give blocks that adjoin. Each is mirrored at its ends, so that none waits for the next.
    """
    first, stop = grid.locate(block.start_ns)[0], grid.locate(block.end_ns)[0]
    if stop <= first:
        return []
    # The grid's instants, counted in the block's own samples.
    lead_s = (grid.time_ns(first) - block.start_ns) / 1e9
    instants = (lead_s + np.arange(stop - first) / grid.rate_hz) * block.rate_hz
    nearest = np.clip(np.rint(instants).astype(int), 0, block.samples.shape[1] - 1)
    lags = np.arange(-HALF_LENGTH, HALF_LENGTH + 1)
    distances = lags[:, np.newaxis] - (instants - nearest)
    weights = np.sinc(distances) * np.sinc(np.clip(distances / HALF_LENGTH, -1, 1))
    weights = (weights / weights.sum(axis=0)).astype(np.float32)  # or a recorder's offset would waver

    samples = block.samples.astype(np.float32, copy=False)
    made = np.zeros((len(samples), len(nearest)), np.float32)
    with np.errstate(all="ignore"):  # what is not finite is counted later
        mirrored = np.pad(samples, [(0, 0), (HALF_LENGTH, HALF_LENGTH)], "reflect", reflect_type="odd")
        for shift, weight in enumerate(weights):
            made += weight * mirrored[:, nearest + shift]
    keep_rails(made, samples, nearest)
    return [replace(block, samples=made, start_ns=grid.time_ns(first), rate_hz=grid.rate_hz)]
