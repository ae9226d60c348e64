"""From map coordinates to distance along a line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from processing.errors import InputError

# The WGS 84 ellipsoid.
EQUATORIAL_RADIUS_M = 6_378_137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3

# How far a sensor may lie to the side. A wave that runs 10 degrees off the line reaches one that is 2 % of the line's
# length aside 0.35 % of the whole travel time early or late.
MOST_ASIDE_STEPS, MOST_ASIDE_FRACTION, MOST_ASIDE_M = 0.5, 0.02, 2.0
# Main lines keep to 150 m or more. At this radius, 50 m of arc are 1 % longer than the chord that the waves take.
TIGHTEST_RADIUS_M = 100.0
_SHORTEST_BEND_M, _HIGHEST_DEGREE = 50.0, 200  # of the polynomial that follows a curved line


@dataclass(frozen=True, eq=False)
class Projection:
    """Each point's distance `along_m` the line from its start, and `aside_m` of it. Both are (point,)."""

    along_m: np.ndarray
    aside_m: np.ndarray


def east_north_m(latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> np.ndarray:
    """(point, 2) metres east and north of the first point, in the plane that touches the ellipsoid there.

    Lengths are true to 5 parts in a million within 20 km of that point, at any latitude and across the date line.
    """
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg - longitude_deg[0])
    normal_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    outwards_m = normal_m * np.cos(latitude) * np.cos(longitude)
    polar_m = normal_m * (1 - ECCENTRICITY_SQUARED) * np.sin(latitude)
    east_m = normal_m * np.cos(latitude) * np.sin(longitude)
    north_m = (polar_m - polar_m[0]) * np.cos(latitude[0]) - (outwards_m - outwards_m[0]) * np.sin(latitude[0])
    return np.column_stack([east_m, north_m])


def project(points_m: np.ndarray, first: int = 0) -> Projection:
    """Projects points on the straight line that fits them best, or on a gentle curve if none does.

    Args:
        points_m: (point, 2) coordinates on any flat grid, in metres and in any order.
        first: The line starts at the end that is nearer to this point.

    Raises:
        InputError: The points follow neither a straight line nor a curve such as a railway's.
    """
    centred_m = points_m - points_m.mean(axis=0)
    along_m, aside_m = np.linalg.svd(centred_m, full_matrices=False)[2] @ centred_m.T
    if not (length_m := float(np.ptp(along_m))):
        raise InputError("all the points are in one place.")
    if along_m[first] > along_m.min() + length_m / 2:
        along_m, aside_m = -along_m, -aside_m
    step_m = length_m / (len(along_m) - 1)
    allowed_m = max(MOST_ASIDE_STEPS * step_m, min(MOST_ASIDE_FRACTION * length_m, MOST_ASIDE_M))
    if np.abs(aside_m).max() <= allowed_m:
        return Projection(along_m - along_m.min(), aside_m)
    # Through evenly spaced points, a polynomial of over twice the root of their number swings wildly at the ends.
    places = len(np.unique(along_m.round(3)))
    highest = int(min(2 + length_m / _SHORTEST_BEND_M, places / 4, 2 * places**0.5, _HIGHEST_DEGREE))
    for degree in np.unique(np.geomspace(2, highest, 10).round().astype(int)) if highest >= 2 else ():
        if (curved := _on_curve(along_m, aside_m, degree)) and np.abs(curved.aside_m).max() <= allowed_m:
            return curved
    worst = int(np.abs(aside_m).argmax())
    raise InputError(
        f"the line is too crooked to use. Point {worst + 1} lies {abs(aside_m[worst]):.3g} m off the best straight "
        f"line, where {allowed_m:.2g} m is allowed, and no curve of over {TIGHTEST_RADIUS_M:g} m radius fits."
    )


def _on_curve(along_m: np.ndarray, aside_m: np.ndarray, degree: int) -> Projection | None:
    """On the polynomial of this degree through the points. None if it bends more tightly than a railway does."""
    curve, _ = Chebyshev.fit(along_m, aside_m, degree, full=True)  # `full`, or a poor fit would warn
    slope = curve.deriv()
    grid_m = np.linspace(along_m.min(), along_m.max(), 4096)
    stretch = np.hypot(1, slope(grid_m))
    if (np.abs(slope.deriv()(grid_m)) / stretch**3).max() > 1 / TIGHTEST_RADIUS_M:
        return None
    arc_m = np.r_[0, np.cumsum((stretch[1:] + stretch[:-1]) / 2 * np.diff(grid_m))]
    off_m = (aside_m - curve(along_m)) / np.hypot(1, slope(along_m))
    places_m = np.interp(along_m, grid_m, arc_m) + off_m * slope(along_m)
    return Projection(places_m - places_m.min(), off_m)
