"""Values as the store keeps them: plain Python ones, with None for unknown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

# Measurements are kept to far finer than their errors. The digits beyond are the arithmetic's own noise.
DIGITS = "%.6g"
EXACT = ("position_m", "along_m", "from_m", "to_m", "value")


def plain(values: Sequence[Any] | np.ndarray, name: str, kind: type) -> list[Any]:
    """Of the column with this name and type."""
    measured = kind is float and name not in EXACT
    if not isinstance(values, Sequence):
        if measured and (rounded := _rounded(values)) is not None:
            return rounded
        values = list(values.tolist())
    if not measured:
        return [None if value is None else kind(value) for value in values]
    return [None if value is None or not math.isfinite(value) else float(DIGITS % value) for value in values]


def _rounded(values: np.ndarray) -> list[float] | None:
    """What DIGITS gives, without going through text. None where that is not certain."""
    bounds, by_decade = _decades()
    scales = by_decade[bounds.searchsorted(values, "right")]
    scaled = values * scales
    whole = scaled.round()
    return list((whole / scales).tolist()) if abs(scaled - whole).max(initial=0) < 0.499_999 else None


@cache
def _decades() -> tuple[np.ndarray, np.ndarray]:
    """Powers of ten, and for what lies between them the factor that makes six digits whole. NaN beyond them."""
    import numpy as np

    return np.array([10.0**n for n in range(-9, 7)]), np.array([np.nan, *(10 ** (5 - n) for n in range(-9, 6)), np.nan])
