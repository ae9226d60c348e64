"""What the bands and the line show, as rows of `watches`: the size that a level is judged by, and its wording."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from monitor.alerts.sentences import Strata
from monitor.legacy.suspects import Softening
from monitor.legacy.wave_groups import softest_group
from monitor.store.tables import Row
from processing.change.along_line import Spot

WHAT = {"group": "the softening of a layer", "bands": "the drop in a group of bands", "spot": "the soft spot"}
"""Subject -> how a message names it when its level falls."""


def group_row(found: Softening, strata: Strata, also: Sequence[int] = ()) -> Row:
    """The softening of the layers, judged by its prime suspect. `also` are layers that other evidence suspects."""
    row = {"subject": "group", "change_percent": found.percent, "sigma_percent": found.sigma_percent}
    if not found.suspects:
        return row
    layers = sorted({*found.suspects, *also})
    finding = f"{strata.describe(layers)} is softer; {_size(strata, layers, found.prime, found.percent)}"
    return row | {"layers": strata.joined(layers), "suspect": strata.names[found.prime], "finding": finding}


def bands_row(wavelength_m: np.ndarray, percent: np.ndarray, covariance: np.ndarray) -> Row:
    """For a site with no layers: the group of bands that has dropped most, judged by its own dv/v."""
    if (group := softest_group(wavelength_m, percent, covariance)) is None:
        return {"subject": "bands"}
    row = {"subject": "bands", "change_percent": group.percent, "sigma_percent": group.sigma_percent}
    if group.percent >= 0:
        return row
    finding = (
        f"waves {group.shortest_m:.3g} to {group.longest_m:.3g} m long are {-group.percent:.1f} % slower, so the "
        f"ground within about {group.longest_m / 2:.2g} m of the surface is softer by at least that"
    )
    return row | {"finding": finding}


def spot_row(spot: Spot, start_m: float) -> Row:
    """A soft spot at a site with no layers, judged by its own dv/v. `start_m` is the position's first channel."""
    row = _stretch(spot, start_m) | {"change_percent": spot.percent, "sigma_percent": spot.sigma_percent}
    return row | {"finding": f"{_place(row)}, waves are {-spot.percent:.0f} % slower than along the rest of the line"}


def layered_spot_row(spot: Spot, start_m: float, strata: Strata, layers: Sequence[int], prime: int, felt: float) -> Row:
    """A soft spot in one of `layers`, judged by the drop that the `prime` suspect would need.

    `felt` is the change of the spot's dv/v for a change of that layer's Vs.
    """
    # Both are logarithms of velocity, and the error keeps its ratio to the size.
    percent = 100 * float(np.expm1(np.log1p(max(spot.percent, -99) / 100) / felt))
    row = _stretch(spot, start_m) | {
        "change_percent": percent,
        "sigma_percent": spot.sigma_percent * percent / spot.percent,
    }
    finding = (
        f"{_place(row)}, {strata.describe(layers)} is softer than along the rest of the line; "
        f"{_size(strata, layers, prime, percent)}"
    )
    return row | {"layers": strata.joined(layers), "suspect": strata.names[prime], "finding": finding}


def _stretch(spot: Spot, start_m: float) -> Row:
    return {"subject": "spot", "from_m": round(start_m + spot.from_m, 1), "to_m": round(start_m + spot.to_m, 1)}


def _place(row: Row) -> str:
    return f"from {row['from_m']:.1f} to {row['to_m']:.1f} m"


def _size(strata: Strata, layers: Sequence[int], prime: int, percent: float) -> str:
    size = f"by about {-percent:.0f} %"
    return f"its Vs is down {size}" if len(layers) == 1 else f"if it is the {strata.names[prime]}, {size}"
