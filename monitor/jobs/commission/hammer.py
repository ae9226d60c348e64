"""A hammer survey as an outside witness: it is placed by its own headers, and not by the site file under test."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from drivers.base import Skipped
from drivers.common.geometry import natural_key
from drivers.files.listing import require, walk
from drivers.files.recording import read_each
from monitor.jobs.blows import MAX_BLOWS
from monitor.jobs.survey import prepare_shots
from monitor.site import Site, parse_site
from monitor.site.positions import MIN_CHANNELS
from processing.dispersion.picks import Picks
from processing.errors import InputError
from processing.recipe import Recipe
from processing.stack import Sums
from processing.survey.comparison import survey_neighbours
from processing.survey.measure import measure_survey


@dataclass(frozen=True, eq=False)
class Witness:
    """What a survey measured.

    Attributes:
        recipe: Its own array and band.
        sums: Its correlations, for its image.
        picks: The ridges of that image.
        neighbours: Its cross-spectra along the line, on the pairs of the trains' position.
        independent: Whether its geometry is its own. With the site's, a wrong spacing would be wrong in both.
        time_ns: When its last blow was struck, if that is known.
    """

    recipe: Recipe
    sums: Sums
    picks: Picks
    neighbours: np.ndarray
    independent: bool
    time_ns: int | None = None


def read_witness(paths: Sequence[Path], own: Site | None, site: Site, trains: Recipe) -> tuple[Witness, list[str]]:
    """The survey, and the notes on its files. It lies on `own` array, or else its headers', or else the site's."""
    own = own or _site_in_headers(paths, site)
    if own is None and site.array.sensor == "das":
        raise InputError("the shots' headers do not place their geophones. Describe that spread with --survey-site.")
    _, records, recipe, notes = prepare_shots(own or site, paths)
    measured = measure_survey(records.shots, recipe)
    neighbours = survey_neighbours(measured.spreads, recipe, trains)
    witness = Witness(recipe, measured.sums, measured.picks, neighbours, own is not None, records.time_ns)
    return witness, [*records.notes, *measured.notes, *notes]


def _site_in_headers(paths: Sequence[Path], site: Site) -> Site | None:
    """The spread of the first readable record, if its headers give every channel a place of its own."""
    files = (Path(entry.path) for entry in islice(walk(require(paths)), MAX_BLOWS) if not isinstance(entry, Skipped))
    found = (one for file in files for _, one in read_each(file) if not isinstance(one, InputError))
    if (first := next(found, None)) is None:
        return None
    places_m = [first.positions_m[name] for name in sorted(first.positions_m, key=natural_key)]
    if not MIN_CHANNELS <= len(set(places_m)) == len(first.channels):
        return None
    spacing_m = round(statistics.median(b - a for a, b in pairwise(sorted(places_m))), 6)
    array = {"channels": len(places_m), "spacing_m": spacing_m, "positions_m": places_m}
    source = {"kind": "folder", "path": ".", "time_zone": "UTC"}  # the blows' day is all that is used
    tables = {"site": {"name": "survey", "mains_hz": site.site.mains_hz}, "array": array, "source": source}
    return parse_site(tables, "the shots' headers, for which --survey-site can stand in")
