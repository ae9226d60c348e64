"""What a reader of a posterior should be told, in plain sentences.

The thresholds are ours, chosen by judgement on simulated records. They decide only what is said, never a result.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from processing.ground.model import LayerBounds, Posterior

POOR_FIT = 0.12
"""The unexplained share of the wavefield above which a fit is called poor."""

NO_DATA = "No clear surface wave was found, so these figures only repeat the site file's bounds."

_BOUND_ZONE = 0.05  # of the logarithmic range between the bounds
_SHARE_AT_BOUND = 0.4  # of the samples, within that zone
_BARELY_CONSTRAINED = 0.2  # the standard deviation of ln(Vs)
_BIMODAL_VARIANCE = 0.82  # the share of the variance that lies between two groups. An even spread gives 3/4.
_FAMILY_RATIO = 1.1  # of their velocities
_SMALLEST_FAMILY = 0.1  # of the samples

# How each note on a single layer opens. Notes are stored as text, and this is what ties one to its layer.
_AGAINST_BOUND = {"vs_m_s": "The Vs of {} is against its", "thickness_m": "The thickness of {} is against its"}
_TWO_FAMILIES = "Ambiguous: {} fits with Vs near"
_UNCONSTRAINED = "Ambiguous: the data barely constrain {}, which fits from"
_LAYER_OPENINGS = (*_AGAINST_BOUND.values(), _TWO_FAMILIES, _UNCONSTRAINED)


def diagnose(posterior: Posterior, bounds: Sequence[LayerBounds]) -> tuple[str, ...]:
    """Sentences on a poor fit, on values that pile up at a bound, and on layers that the data leave open.

    Args:
        posterior: The result of an inversion.
        bounds: The bounds that it was given.
    """
    if np.isnan(posterior.misfit):
        return (NO_DATA,)
    notes = []
    if posterior.misfit > POOR_FIT:
        notes.append(
            f"Poor fit: the best layered ground leaves {100 * posterior.misfit:.0f} % of the wavefield unexplained, "
            "and the errors are widened for it. The ground may vary along the line, or lie outside the bounds."
        )
    for layer, vs, thickness in zip(bounds, posterior.vs_m_s.T, posterior.thickness_m.T, strict=True):
        notes += _against_bound(layer.name, "vs_m_s", "m/s", vs, layer.vs_m_s)
        if layer is not bounds[-1] and layer.thickness_m:
            notes += _against_bound(layer.name, "thickness_m", "m", thickness, layer.thickness_m)
        if families := _two_families(vs):
            notes.append(
                f"{_TWO_FAMILIES.format(layer.name)} {families[0]:.0f} m/s or near {families[1]:.0f} m/s. "
                "Its error covers both; narrower bounds from a borehole would settle it."
            )
        elif np.log(vs).std() > _BARELY_CONSTRAINED:
            low, high = np.percentile(vs, [5, 95])
            notes.append(f"{_UNCONSTRAINED.format(layer.name)} {low:.0f} to {high:.0f} m/s.")
    return tuple(notes)


def notes_on_layer(posterior: Posterior, name: str) -> list[str]:
    """The posterior's notes on the layer of this name, and those on the whole ground."""
    others = tuple(opening.format(other) for other in posterior.names if other != name for opening in _LAYER_OPENINGS)
    return [note for note in posterior.notes if not note.startswith(others)]


def _against_bound(name: str, key: str, unit: str, values: np.ndarray, limits: tuple[float, float]) -> list[str]:
    if limits[0] == limits[1]:
        return []
    place = np.log(values / limits[0]) / np.log(limits[1] / limits[0])
    sides = (("lower", limits[0], place < _BOUND_ZONE), ("upper", limits[1], place > 1 - _BOUND_ZONE))
    return [
        f"{_AGAINST_BOUND[key].format(name)} {side} bound of {limit:g} {unit}; widen {key} unless that is certain."
        for side, limit, near in sides
        if near.mean() > _SHARE_AT_BOUND
    ]


def _two_families(vs_m_s: np.ndarray) -> tuple[float, float] | None:
    """The medians of two groups of samples, if they stand well apart.

    The samples are cut where that leaves the most variance between the groups (Otsu, 1979).
    """
    values = np.sort(np.log(vs_m_s))
    size = np.arange(1, values.size)
    below = np.cumsum(values - values.mean())[:-1]
    between = below**2 / (size * (values.size - size))
    cut = int(between.argmax()) + 1
    low, high = np.exp(np.median(values[:cut])), np.exp(np.median(values[cut:]))
    apart = between.max() > _BIMODAL_VARIANCE * values.var() and high > _FAMILY_RATIO * low
    return (low, high) if apart and min(cut, values.size - cut) / values.size >= _SMALLEST_FAMILY else None
