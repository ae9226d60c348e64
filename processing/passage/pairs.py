"""Cross-spectra of pairs of channels, summed over the segments of each side."""

from __future__ import annotations

import numpy as np

from processing.jit import jit


def sum_pairs(
    spectra: np.ndarray,
    firsts: np.ndarray,
    seconds: np.ndarray,
    sides: np.ndarray,
    expected: np.ndarray | None = None,
    kinds: np.ndarray | None = None,
) -> np.ndarray:
    """(side, pair, frequency): the sums of second x conj(first) x conj(expected).

    Args:
        spectra: (segment, channel, frequency).
        firsts: By pair, one of its channels.
        seconds: By pair, the other.
        sides: (segment,): 0 for a source on the left, 1 on the right, and -1 to leave the segment out.
        expected: (kind, segment, frequency), a weight or a phase to take off. By default there is one kind, of ones.
        kinds: (segment, pair) or (pair,): which of `expected` applies, or -1 to leave the pair out. By default 0.
    """
    segments, _, bins = spectra.shape
    expected = np.ones((1, segments, bins), np.complex64) if expected is None else expected
    summed = np.zeros((2, firsts.size, bins), np.complex64)
    chosen = np.where(sides[:, None] >= 0, 0 if kinds is None else kinds, np.full(firsts.size, -1))
    floats = [np.ascontiguousarray(values, np.complex64).view(np.float32) for values in (spectra, expected)]
    numbers = [np.ascontiguousarray(values, np.intp) for values in (firsts, seconds, sides, chosen)]
    _sum_pairs(*floats, *numbers, summed.view(np.float32))
    return summed


@jit(fastmath=True)
def _sum_pairs(
    spectra: np.ndarray,
    expected: np.ndarray,
    firsts: np.ndarray,
    seconds: np.ndarray,
    sides: np.ndarray,
    kinds: np.ndarray,
    summed: np.ndarray,
) -> None:
    """Real and imaginary parts alternate along each row."""
    for segment in range(sides.size):
        for pair in range(firsts.size):
            if kinds[segment, pair] < 0:
                continue
            a, b = spectra[segment, firsts[pair]], spectra[segment, seconds[pair]]
            c, out = expected[kinds[segment, pair], segment], summed[sides[segment], pair]
            for i in range(a.size // 2):
                real = b[2 * i] * a[2 * i] + b[2 * i + 1] * a[2 * i + 1]
                imaginary = b[2 * i + 1] * a[2 * i] - b[2 * i] * a[2 * i + 1]
                out[2 * i] += real * c[2 * i] + imaginary * c[2 * i + 1]
                out[2 * i + 1] += imaginary * c[2 * i] - real * c[2 * i + 1]
