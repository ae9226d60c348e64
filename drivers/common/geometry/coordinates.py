"""A route table's latitudes and longitudes, checked against its distances."""

from __future__ import annotations

import numpy as np

from drivers.common.geometry import columns
from drivers.common.geometry.columns import Column
from drivers.common.geometry.notices import warn_once
from drivers.common.tables import Table
from processing.errors import InputError

MEAN_RADIUS_M = 6_371_009.0  # of the Earth; lengths on that sphere are true to 0.6 %
# How far a distance on the map may differ from that along the track. The chord of a quarter circle is 10 % shorter
# than its arc, and a hand-held receiver beside the track may be 15 m off at each end.
AGREE_FRACTION, AGREE_M = 0.1, 30.0
ROUNDING_M = 150.0  # the most that coordinates of only three decimals can add to a distance

MapPoint = tuple[float, float, float]


def steps_m(latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> np.ndarray:
    """The great-circle distance from each point to the next, by the haversine formula."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    across = np.cos(latitude[:-1]) * np.cos(latitude[1:]) * np.sin(np.diff(longitude) / 2) ** 2
    haversine = np.sin(np.diff(latitude) / 2) ** 2 + across
    return np.asarray(2 * MEAN_RADIUS_M * np.arcsin(np.sqrt(haversine.clip(0, 1))))


def agree(map_m: np.ndarray, track_m: np.ndarray) -> np.ndarray:
    """Whether a straight line of each length on the map can stand for that length of track."""
    return np.asarray(np.abs(map_m - track_m) <= AGREE_FRACTION * track_m + AGREE_M)


def along_track_m(fibre_m: np.ndarray, chainage_m: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Each row's distance from the first. Across a jump of the chainage, only the fibre tells how long the track is."""
    return np.asarray(np.r_[0, np.cumsum(np.where(jumps, np.diff(fibre_m), np.abs(np.diff(chainage_m))))])


def given_points(table: Table, pair: tuple[Column, Column], chainage_m: np.ndarray) -> dict[int, MapPoint]:
    """By row, (chainage in m, longitude, latitude) where the `pair` of columns, latitude first, is filled in."""
    given = [row for row, cells in enumerate(table.rows) if not all(columns.is_blank(cells[c.number]) for c in pair)]
    known = columns.only_rows(table, given)
    latitude, longitude = columns.degrees(known, pair[0], 90), columns.degrees(known, pair[1], 180)
    for row in np.flatnonzero((latitude == 0) & (longitude == 0)).tolist():
        problem = "with a longitude of 0 is in the Atlantic. Leave both empty where the place is not known"
        raise known.error(row, pair[0].number, problem)
    return dict(
        zip(given, zip(chainage_m[given].tolist(), longitude.tolist(), latitude.tolist(), strict=True), strict=True)
    )


def map_points(
    table: Table, pair: tuple[Column, Column], fibre_m: np.ndarray, chainage_m: np.ndarray, jumps: np.ndarray
) -> tuple[MapPoint, ...]:
    """(chainage in m, longitude, latitude) in rising chainage, for the rows with coordinates and at the ends of jumps.

    Args:
        table: The route table, with its rows in the order of the fibre.
        pair: Its columns of latitude and longitude.
        fibre_m: Each row's distance along the fibre.
        chainage_m: Each row's chainage.
        jumps: Whether the chainage jumps between each row and the next.
    """
    found = given_points(table, pair, chainage_m)
    if not (given := list(found)):
        return ()
    known = columns.only_rows(table, given)
    _, longitude, latitude = np.array(list(found.values())).T
    track_m = along_track_m(fibre_m, chainage_m, jumps)
    longest_m = np.maximum(np.diff(fibre_m[given]), np.abs(np.diff(chainage_m[given])))
    _compare(known, latitude, longitude, np.diff(track_m[given]), longest_m)

    points = {row: (float(lon), float(lat)) for row, lon, lat in zip(given, longitude, latitude, strict=True)}
    # Interpolation by chainage would spread a jump over the track on both sides, so its ends are pinned.
    for row in {int(start) + end for start in np.flatnonzero(jumps) for end in (0, 1)} - points.keys():
        if given[0] < row < given[-1]:
            east = np.interp(track_m[row], track_m[given], np.unwrap(longitude, period=360))
            points[row] = (float(east + 180) % 360 - 180, float(np.interp(track_m[row], track_m[given], latitude)))
    by_chainage = {float(chainage_m[row]): place for row, place in sorted(points.items())}
    return tuple((at_m, *place) for at_m, place in sorted(by_chainage.items()))


def _compare(
    table: Table, latitude: np.ndarray, longitude: np.ndarray, track_m: np.ndarray, longest_m: np.ndarray
) -> None:
    """Refuses rows that lie farther apart than the fibre reaches. A curve or a jump may explain the other misfits."""
    map_m = steps_m(latitude, longitude)
    doubtful = ~agree(map_m, track_m)
    impossible = map_m > (1 + AGREE_FRACTION) * longest_m + ROUNDING_M
    if not doubtful.any():
        return
    step = int((impossible if impossible.any() else doubtful).argmax())
    # The first row is the odd one if the second fits the third.
    first_is_odd = step == 0 and len(map_m) > 1 and not doubtful[1]
    odd, other = (step, step + 1) if first_is_odd else (step + 1, step)
    problem = (
        f"{table.name}, line {table.lines[odd]}: latitude {latitude[odd]:.9g}, longitude {longitude[odd]:.9g} is "
        f"{map_m[step]:.0f} m from line {table.lines[other]} on the map, and {track_m[step]:.0f} m along the track."
    )
    if np.abs(longitude).max() <= 90 and agree(steps_m(longitude, latitude), track_m).all():
        problem += " All rows would fit with latitude and longitude swapped."
    if impossible.any():
        raise InputError(f"{problem} Correct the coordinates, or leave them empty.")
    others = f" Other pairs of rows that disagree: {doubtful.sum() - 1}." * int(doubtful.sum() > 1)
    warn_once(
        f"{problem} Nothing between them is put on the map. Correct the coordinates or, if the track curves or its "
        f"chainage jumps, add some in between.{others}"
    )
