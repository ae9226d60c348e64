"""Values as the store keeps them: plain Python ones, with None for unknown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

# Measurements are kept to far finer than their errors. The digits beyond are the arithmetic's own noise.
DIGITS = "%.6g"
EXACT = ("position_m", "value")


def plain(values: Sequence[Any] | np.ndarray, name: str, kind: type) -> list[Any]:
    """Of the column with this name and type."""
    if kind is not float or name in EXACT:
        return [None if value is None else kind(value) for value in values]
    if not isinstance(values, Sequence) and (rounded := _rounded(values)) is not None:
        return rounded
    return [None if value is None or not math.isfinite(value) else float(DIGITS % value) for value in values]


def _rounded(values: np.ndarray) -> list[float] | None:
    """What DIGITS gives, without going through text. None where that is not certain."""
    import numpy as np

    values = values.astype(float)
    if not (values.size and values.min() > 1e-9 and values.max() < 1e6):
        return None
    scales = 10 ** (5 - np.floor(np.log10(values)).astype(np.int64).clip(max=5))
    scaled = values * scales
    whole = np.rint(scaled)
    return None if np.abs(scaled - whole).max() > 0.499_999 else list((whole / scales).tolist())
