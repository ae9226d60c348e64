"""What a reader of a posterior should be told, in plain sentences."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from processing.ground.model import LayerBounds, Posterior

POOR_FIT = 0.12
NO_DATA = "No clear surface wave was found, so these figures only repeat the site file's bounds."

_EDGE = 0.05  # of the range between the bounds
_VAGUE = 0.2  # deviation of the logarithm


def remarks(posterior: Posterior, bounds: Sequence[LayerBounds]) -> tuple[str, ...]:
    if np.isnan(posterior.misfit):
        return (NO_DATA,)
    notes = []
    if posterior.misfit > POOR_FIT:
        notes.append(
            f"Poor fit: the best layered ground leaves {100 * posterior.misfit:.0f} % of the wavefield unexplained, "
            "and the errors are widened for it. The ground may vary along the line, or lie outside the bounds."
        )
    for layer, vs, thickness in zip(bounds, posterior.vs_m_s.T, posterior.thickness_m.T, strict=True):
        notes += _against_bound(layer.name, "Vs", "m/s", "vs_m_s", vs, layer.vs_m_s)
        if layer is not bounds[-1] and layer.thickness_m:
            notes += _against_bound(layer.name, "thickness", "m", "thickness_m", thickness, layer.thickness_m)
        if families := _two_families(vs):
            notes.append(
                f"Ambiguous: {layer.name} fits with Vs near {families[0]:.0f} m/s or near {families[1]:.0f} m/s. "
                "Its error covers both; narrower bounds from a borehole would settle it."
            )
        elif np.log(vs).std() > _VAGUE:
            low, high = np.percentile(vs, [5, 95])
            notes.append(
                f"Ambiguous: the data barely constrain {layer.name}, which fits from {low:.0f} to {high:.0f} m/s."
            )
    return tuple(notes)


def _against_bound(
    name: str, what: str, unit: str, key: str, values: np.ndarray, limits: tuple[float, float]
) -> list[str]:
    if limits[0] == limits[1]:
        return []
    place = np.log(values / limits[0]) / np.log(limits[1] / limits[0])
    return [
        f"The {what} of {name} is against its {side} bound of {limit:g} {unit}; widen {key} unless that is certain."
        for side, limit, near in (("lower", limits[0], place < _EDGE), ("upper", limits[1], place > 1 - _EDGE))
        if near.mean() > 0.4
    ]


def _two_families(vs_m_s: np.ndarray) -> tuple[float, float] | None:
    """The middles of two groups of samples, if each holds a tenth of them and they stand well apart."""
    values = np.sort(np.log(vs_m_s))
    size = np.arange(1, values.size)
    below = np.cumsum(values - values.mean())[:-1]
    # Otsu (1979): the cut that leaves the most variance between the groups. An even spread would leave 3/4.
    between = below**2 / (size * (values.size - size))
    cut = int(between.argmax()) + 1
    low, high = np.exp(np.median(values[:cut])), np.exp(np.median(values[cut:]))
    apart = between.max() > 0.82 * values.var() and high > 1.1 * low
    return (low, high) if apart and min(cut, values.size - cut) >= values.size / 10 else None
