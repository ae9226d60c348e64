"""The last minute of a tracked fibre's samples, from which passages are cut.

It is apart from the ring buffer so that a Dask worker can keep its own stretch alone, and so that a long fibre can be
kept in 16 bits a sample. Each second of each channel then has its own offset and scale, which leaves 96 dB.
"""

from __future__ import annotations

import numpy as np

from processing.jit import jit

EXACT_BYTES = 512 << 20  # a whole line that takes no more than this is kept as it came
_MISSING, _FULL_SCALE = -32768, 32767


class KeptPages:
    """A fixed number of the latest pages, which must be put in one after another.

    Args:
        rows: The channels to keep.
        page_samples: The length of a page.
        pages: How many to keep.
        line_channels: How many channels the whole line has. Its size alone decides the precision, so that results do
            not depend on how the line is shared out.
    """

    def __init__(self, rows: slice, page_samples: int, pages: int, line_channels: int) -> None:
        self._rows = rows
        self._packed = 4 * pages * line_channels * page_samples > EXACT_BYTES
        shape = (pages, rows.stop - rows.start)
        self._samples = np.empty((*shape, page_samples), np.int16 if self._packed else np.float32)
        self._scales = np.empty((*shape, 2), np.float32)
        self._held = range(0)

    def put(self, page: int, samples: np.ndarray, first_row: int = 0) -> None:
        """Keep the next page, given the line's (channel, time) samples from the channel `first_row` on."""
        samples = samples[self._rows.start - first_row : self._rows.stop - first_row]
        slots = len(self._samples)
        self._held = range(self._held.start if self._held.stop == page else page, page + 1)[-slots:]
        if self._packed:
            _pack(samples, self._samples[page % slots], self._scales[page % slots])
        else:
            self._samples[page % slots] = samples

    def forget(self) -> None:
        """Drop every page."""
        self._held = range(0)

    def read(self, rows: slice, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """A copy of the samples [start, stop), and each channel's lateness, which on a fibre's one clock is none."""
        slots, _, size = self._samples.shape
        rows = slice(rows.start - self._rows.start, rows.stop - self._rows.start)
        # One unbroken array, which goes to another process without being copied again.
        samples = np.empty((rows.stop - rows.start, stop - start), np.float32)
        for page in range(start // size, -(-stop // size)):
            first, last = max(start, page * size), min(stop, (page + 1) * size)
            held, wanted = self._samples[page % slots, rows], slice(first - start, last - start)
            if page not in self._held:
                samples[:, wanted] = np.nan
            elif self._packed:
                _unpack(held, self._scales[page % slots, rows], first % size, samples, wanted.start, wanted.stop)
            else:
                samples[:, wanted] = held[:, first % size :][:, : last - first]
        return samples, np.zeros(len(samples), np.float32)


@jit(fastmath={"reassoc", "contract", "nsz"})
def _pack(samples: np.ndarray, packed: np.ndarray, scales: np.ndarray) -> None:
    """Fill in `packed`, and each channel's offset and step in `scales`."""
    size = samples.shape[1]
    sizes = np.empty(size, np.float32)
    bits = sizes.view(np.int32)  # positive floats are in the order of their bits, whose maximum vectorises
    for channel in range(samples.shape[0]):
        row, out = samples[channel], packed[channel]
        offset = np.float32(0)
        for i in range(size):
            if row[i] == row[i]:
                offset = row[i]
                break
        for i in range(size):
            sizes[i] = abs(row[i] - offset) if row[i] == row[i] else np.float32(0)
        largest = np.int32(0)
        for i in range(size):
            largest = max(largest, bits[i])
        bits[0] = largest
        step = sizes[0] / np.float32(_FULL_SCALE)
        per_step = np.float32(1) / step if step > np.float32(1e-37) else np.float32(0)
        for i in range(size):
            value = np.rint((row[i] - offset) * per_step)
            out[i] = np.int32(value if value == value else np.float32(_MISSING))
        scales[channel, 0], scales[channel, 1] = offset, step


@jit(fastmath={"contract"})
def _unpack(packed: np.ndarray, scales: np.ndarray, first: int, samples: np.ndarray, start: int, stop: int) -> None:
    """Fill in the times [start, stop) of (channel, time) samples, from a page's sample `first` on."""
    for channel in range(packed.shape[0]):
        row, out = packed[channel, first : first + stop - start], samples[channel, start:stop]
        offset, step = scales[channel, 0], scales[channel, 1]
        for i in range(row.size):
            out[i] = np.float32(np.nan) if row[i] == _MISSING else offset + step * np.float32(row[i])
