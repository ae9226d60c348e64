"""From segments' samples to their spectra, with the array's faults undone and each segment's class decided."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from processing.passage.clocks import level_jumps, out_of_time
from processing.passage.envelope import Envelope
from processing.passage.gathers import Gathers, all_pairs, end_pairs
from processing.passage.health import WIDEST_LINK, Wiring, check_wiring, find_rails, name_silent_fault, silent_channels
from processing.passage.neighbours import neighbour_spectra
from processing.passage.order import out_of_order
from processing.passage.segments import make_plan, whitened_spectra
from processing.passage.selection import Flow, fk_spectra, measure_flow, select, unit
from processing.passage.sums import sum_gathers
from processing.passage.turned import turned_channels
from processing.recipe import FEWEST_CHANNELS, Recipe
from processing.stack import SIDES, Sums

# Part of an array stands on other ground than the whole. Without a fifth at one end, real ones read 0.6 % differently.
LEAST_APERTURE = 0.8
# From each side, to judge the channels' order where trains cross. With fewer, simulated crossings seemed miswired.
_FEWEST_ONE_WAY = 5


@dataclass(frozen=True, eq=False)
class SegmentSpectra:
    """Every array's first axis is the segment, but for `usable`, which is by channel."""

    spectra: np.ndarray  # (segment, channel, frequency), whitened
    present: np.ndarray  # (segment, channel)
    power: np.ndarray  # (segment, wavenumber, frequency)
    weights: np.ndarray  # (segment, frequency)
    classes: np.ndarray  # "left", "right", or why the segment is rejected
    coherent: np.ndarray
    usable: np.ndarray
    faults: dict[int, str]
    desynchronised: bool  # the array has parts whose clocks are too far apart to mend

    def gathers(self, classes: np.ndarray, recipe: Recipe) -> Gathers:
        """The gathers of the segments whose class is a side, of which there must be one."""
        sides = side_numbers(classes)
        if recipe.pairs == "ends":
            return end_pairs(self.spectra, self.present, sides, recipe)
        return all_pairs(self.power, self.present, self.weights, sides, recipe)

    def sums(self, classes: np.ndarray, recipe: Recipe) -> Sums:
        """What those segments add to a stack."""
        neighbours = neighbour_spectra(self.spectra, self.present, self.weights, side_numbers(classes), recipe)
        return replace(sum_gathers(self.gathers(classes, recipe)), neighbours=neighbours)


def side_numbers(classes: np.ndarray) -> np.ndarray:
    """For each segment's class: 0 for a source on the left, 1 for one on the right, and -1 if it is rejected."""
    return np.where(classes == SIDES[0], 0, np.where(classes == SIDES[1], 1, -1))


def covers_array(present: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Whether the channels marked along the last axis can stand for the whole array."""
    positions_m = np.array(recipe.positions_m)
    reach_m = positions_m[::-1][present[..., ::-1].argmax(axis=-1)] - positions_m[present.argmax(axis=-1)]
    count = present.sum(axis=-1)
    enough = count >= max(FEWEST_CHANNELS, (positions_m.size - recipe.retired) / 2)
    # One channel that works beyond a long dead stretch keeps the aperture, but not the middle.
    shift_m = present @ (positions_m - positions_m.mean()) / np.maximum(count, 1)
    lost_m = np.maximum(recipe.aperture_m - reach_m, 2 * np.abs(shift_m))
    retired_m = recipe.retired * recipe.spacing_m
    return enough & (lost_m.round(6) <= round(retired_m + (1 - LEAST_APERTURE) * (recipe.aperture_m - retired_m), 6))


def measure_wavefield(
    samples: np.ndarray,
    starts: np.ndarray,
    envelope: Envelope,
    beside: slice | None,
    skew_s: np.ndarray | None,
    recipe: Recipe,
) -> SegmentSpectra:
    """Whiten a passage's segments, find and mend the faulty channels, and class each segment.

    Args:
        samples: (channel, time), NaN where missing.
        starts: The first sample of each segment.
        envelope: Their levels.
        beside: The samples in which the train was alongside, or None in continuous noise.
        skew_s: (channel,), how much later than the grid says each channel's samples were taken.
        recipe: The array and the processing settings.
    """
    plan = make_plan(recipe)
    faults = silent_channels(samples, envelope, beside, recipe)
    usable = np.ones(samples.shape[0], bool)
    usable[list(faults)] = False
    rails = find_rails(samples[:, beside or slice(None)], envelope.gains_db, recipe.rate_hz)
    spectra, present = whitened_spectra(samples, starts, envelope, usable, rails, recipe)
    if skew_s is not None and np.ptp(skew_s) > 0:
        spectra *= unit(-2 * np.pi * np.outer(skew_s, plan.hz))

    flow = measure_flow(spectra, present, recipe)
    if np.abs(plan.astray_m).max() > 1e-3 * recipe.spacing_m:
        # Each channel slides to its place on the grid along the segment's own wave, so velocities are kept.
        gridded = spectra * unit(-plan.astray_m.astype(np.float32)[:, None] * flow.wavenumbers[:, None])
    else:
        gridded = spectra

    sides = flow.sides.copy()
    if beside is not None:
        sides[(starts < beside.stop) & (starts + plan.length > beside.start)] = -1
    heard = usable & present[sides >= 0].any(axis=0)
    misplaced, wiring = _connections(gridded, heard, flow, sides, envelope, recipe)
    if misplaced.any() or wiring.delays_s.any():
        # Where trains cross, their waves make a standing pattern, whose phase steps as at a late clock or a swapped
        # cable. Waves that still run both ways without the suspect channels are theirs, and say nothing of either.
        rest, rest_present = gridded * ~misplaced[:, None], present & ~misplaced
        moments, rest_flow = fk_spectra(rest, recipe)[1], measure_flow(rest, rest_present, recipe)
        crossed = select(moments, rest_flow, rest_present.sum(axis=1), recipe)[0] == "both sides"
        if (crossed & (sides >= 0)).any():
            one_way = np.where(crossed, -1, sides)
            misplaced, wiring = _connections(gridded, heard, flow, one_way, envelope, recipe)
            if np.bincount(one_way + 1, minlength=3)[1:].min() < _FEWEST_ONE_WAY:
                misplaced[:] = False
                misplaced[turned_channels(gridded, np.flatnonzero(heard), one_way, recipe)] = (
                    True  # no standing pattern
                )
                wiring = check_wiring(gridded, heard & ~misplaced, flow.steps, one_way, recipe)
    clipping = usable & np.isfinite(rails).any(axis=1)
    # A gain that clips every channel under the train harms no segment that is used, and is no channel's fault.
    if clipping.sum() < usable.sum() / 2 or not present[:, clipping].any():
        faults |= dict.fromkeys(np.flatnonzero(clipping).tolist(), "clipped")
    late, desynchronised = _far_out_of_time(envelope, wiring, usable, recipe)
    if not desynchronised:  # or else the link between the parts is noise, and so is what was read from it
        faults |= dict.fromkeys(np.flatnonzero(wiring.delays_s).tolist(), "mistimed")
        faults |= dict.fromkeys(np.flatnonzero(wiring.signs < 0).tolist(), "reversed")
        for channel in np.flatnonzero(wiring.incoherent).tolist():
            faults[channel] = name_silent_fault(samples[channel], recipe, "noise only")
    faults |= dict.fromkeys(np.flatnonzero(late).tolist(), "mistimed")
    faults |= dict.fromkeys(np.flatnonzero(misplaced).tolist(), "out of order")
    if present.any():
        for channel in np.flatnonzero(usable & ~present.any(axis=0)).tolist():
            faults.setdefault(channel, "clipped" if clipping[channel] else "missing")
    left_out = misplaced | (wiring.incoherent if desynchronised else wiring.incoherent | late)
    present &= ~left_out
    usable &= present.any(axis=0) if present.any() else usable

    wrong = np.flatnonzero(left_out | (wiring.signs < 0) | (wiring.delays_s != 0))
    if wrong.size:
        mend = (wiring.signs * ~left_out)[wrong, None] * unit(2 * np.pi * np.outer(wiring.delays_s[wrong], plan.hz))
        gridded[:, wrong] *= mend
        if gridded is not spectra:
            spectra[:, wrong] *= mend
        flow = measure_flow(spectra, present, recipe)

    channels = present.sum(axis=1)
    power, moments = fk_spectra(gridded, recipe)
    classes, weights = select(moments, flow, channels, recipe)
    # An array that is short of channels throughout stacks nothing, but can still tell which way the train went.
    thin = ~covers_array(present, recipe) if covers_array(usable, recipe) else channels < FEWEST_CHANNELS
    for index in np.flatnonzero(thin):
        whole = np.isfinite(samples[usable, starts[index] : starts[index] + plan.length]).all()
        classes[index] = "clipped" if whole and clipping.any() else "gap"
    return SegmentSpectra(
        gridded,
        present,
        power,
        weights,
        classes,
        flow.coherent & ~thin,
        usable,
        dict(sorted(faults.items())),
        desynchronised,
    )


def _connections(
    spectra: np.ndarray, heard: np.ndarray, flow: Flow, sides: np.ndarray, envelope: Envelope, recipe: Recipe
) -> tuple[np.ndarray, Wiring]:
    """Marks the channels that are out of order, and gives the wiring of the others."""
    misplaced = out_of_order(spectra, heard, flow.steps, sides, recipe)
    if misplaced.any() and level_jumps(envelope).any():  # a part that heard the train at another time has other waves
        misplaced[:] = False
    return misplaced, check_wiring(spectra, heard & ~misplaced, flow.steps, sides, recipe)


def _far_out_of_time(envelope: Envelope, wiring: Wiring, usable: np.ndarray, recipe: Recipe) -> tuple[np.ndarray, bool]:
    """The channels whose clock is beyond mending, and whether they are too many in a row to be merely left out.

    Across a long hole nothing shows whether the parts on its two sides agree with each other.
    """
    jumps = level_jumps(envelope) if recipe.sensor != "das" else wiring.jumps
    if jumps.any():  # the late part may have seemed incoherent, since it heard the train at another time
        late = out_of_time(jumps) & ~np.isnan(envelope.gains_db)
    else:
        late = out_of_time(wiring.jumps) & usable & ~wiring.incoherent
    runs = np.bincount(np.cumsum(jumps if jumps.any() else wiring.jumps), late)
    return late, bool(runs.max() >= WIDEST_LINK)
