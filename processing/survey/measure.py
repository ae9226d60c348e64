"""From hammer records to a dispersion curve with errors. Start reading this package here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from processing.dispersion.image import frequency_grid
from processing.dispersion.picks import Picks, pick
from processing.dispersion.quality import FEWEST_PICKS, Quality, assess
from processing.errors import InputError
from processing.recipe import Recipe
from processing.stack import Sums, phase_weighted
from processing.survey.following import follow_ridges, in_order
from processing.survey.records import Shot
from processing.survey.scatter import with_scatter
from processing.survey.shots import Spread, correlate, stack_shots

FINE_STEPS = 4  # To each step of the recipe's frequencies, in the search for steep ridges.
PROBE_FLOOR_M_S = 15.0  # About the velocity of the softest peat.
PROBE_SHOTS = 12
LONGEST_CROSSING_S = 5.0  # Hammer records are not longer than this, so they cannot hold slower waves.
BAND_MARGIN = 1.04  # An inversion keeps clear of the top 3 % of its band, where a taper may begin.
FLOOR_MARGIN = 0.75  # A floor must lie this far under the slowest pick, since the group velocity is lower still.


@dataclass(frozen=True, eq=False)
class SurveyDispersion:
    """What a hammer survey measured, before any inversion.

    Attributes:
        spreads: The stacked blows at each place of the source.
        sums: Their correlations, whose image is the sum of the spreads' images.
        picks: The ridges of that image. There may be none.
        quality: The wavelengths reached, and whether the two ends agree.
        notes: Sentences on doubtful records and wrong headers.
    """

    spreads: list[Spread]
    sums: Sums
    picks: Picks
    quality: Quality
    notes: list[str]


def measure_survey(shots: Sequence[Shot], recipe: Recipe) -> SurveyDispersion:
    """Stack the blows, image them, pick the ridges, follow those to one spacing, and give each pick its error.

    Raises:
        InputError: If no record shows a blow.
    """
    spreads, notes = stack_shots(shots, recipe)
    sums = correlate(spreads, recipe)
    picks = _pick(sums, recipe)
    picks = follow_ridges(picks, spreads, recipe)
    picks = with_scatter(picks, spreads, recipe)
    return SurveyDispersion(spreads, sums, picks, assess(sums, recipe, picks), notes)


def needed_floor(shots: Sequence[Shot], recipe: Recipe) -> float | None:
    """The `min_velocity_m_s` that this ground needs, if the recipe's own would cut a ridge; otherwise None.

    The floor also mutes the records, so slower waves leave no trace in the result. They are sought in a trial on a few
    of the shots with a much lower floor.
    """
    floor_m_s = max(PROBE_FLOOR_M_S, recipe.aperture_m / LONGEST_CROSSING_S)
    if floor_m_s >= recipe.min_velocity_m_s:
        return None
    probe = replace(recipe, min_velocity_m_s=floor_m_s, max_lag_s=max(recipe.max_lag_s, recipe.aperture_m / floor_m_s))
    try:
        spreads, _ = stack_shots(shots[:: math.ceil(len(shots) / PROBE_SHOTS)], probe)
    except InputError:
        return None
    velocity_m_s = follow_ridges(_pick(correlate(spreads, probe), probe), spreads, probe).velocity_m_s
    if np.count_nonzero(velocity_m_s < recipe.min_velocity_m_s) < FEWEST_PICKS:
        return None
    return float(math.floor(FLOOR_MARGIN * velocity_m_s.min()))


def within_picks(recipe: Recipe, picks: Picks) -> Recipe:
    """The recipe for an inversion, whose band ends just above the highest of `picks`.

    Above it, a hammer leaves only noise and aliases. Their chance peaks can be fitted by a thin, stiff lid, which
    then widens the errors of the top layers tenfold.
    """
    return replace(recipe, max_hz=min(recipe.max_hz, BAND_MARGIN * float(picks.frequency_hz.max())))


def _pick(sums: Sums, recipe: Recipe) -> Picks:
    """The picks that trains would give, and those of a fundamental mode that falls too steeply for their grid.

    On soft ground a ridge can move by more than its own width from one frequency to the next. A finer grid joins it
    up, but joins up aliases too. Those are fast, so a pick that only the fine grid gives must be slower than all at
    lower frequencies.
    """
    gather, hz = phase_weighted(sums, 0), frequency_grid(recipe)
    coarse = pick(gather, recipe)
    fine = pick(gather, recipe, np.linspace(hz[0], hz[-1], FINE_STEPS * (hz.size - 1) + 1))
    same = coarse.frequency_hz == fine.frequency_hz[:, None]
    same &= np.isclose(coarse.velocity_m_s, fine.velocity_m_s[:, None], rtol=1e-3)
    earlier = coarse.frequency_hz <= fine.frequency_hz[:, None]
    slowest_m_s = np.where(earlier, coarse.velocity_m_s, np.inf).min(axis=1, initial=np.inf)
    steep = np.isin(fine.frequency_hz, hz) & (fine.ridge == 0) & (fine.velocity_m_s < slowest_m_s - fine.sigma_m_s)
    return in_order({field.name: getattr(fine, field.name)[same.any(axis=1) | steep] for field in fields(Picks)})
