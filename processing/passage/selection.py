"""Which side a segment's waves come from: the FK selection of Cunha Teixeira et al. (2025), section 3."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from processing.jit import jit
from processing.passage.segments import make_plan
from processing.recipe import Recipe
from processing.stack import SIDES

SIGNIFICANCE = 5.0  # standard deviations by which one side must exceed what noise gives
PARTS = (3, 6)  # of the array; the one nearest the source must see the waves run the same way as the whole
SMOOTHING_HZ = 5.0

_SPACING_TOLERANCE = 0.35  # neighbours are linked if their gap is within this share of the median gap
# The phase step between neighbours has passed a quarter of a cycle where its cosine is clearly negative: beyond a fixed
# margin, and beyond so many deviations of noise. Aliasing sets in at twice that frequency, or less with dispersion.
_COSINE_MARGIN, _COSINE_SIGMAS = 0.25, 1.5
_UNALIASED_RATIO = 1.6
_FIRST_GUESS_SIGMAS = 2
_CLEAR_SHARE = 0.5  # a one-way share this large is significant, however few the channels
_NEAREST_FLUX_SHARE = 0.4  # of the mean flux. With less in the part nearest the source, the source is alongside.


@dataclass(frozen=True, eq=False)
class Flow:
    """How the phase advances along the array, by (segment, frequency). Its size is the neighbours' coherence."""

    steps: np.ndarray  # over one nominal spacing
    wavenumbers: np.ndarray  # radians a metre, negative for waves from the left
    parts: np.ndarray  # (segment, part, frequency): the steps within each part of the array; NaN if it is silent
    unaliased: np.ndarray  # by frequency: where the sign of the advance can be trusted
    sides: np.ndarray  # by segment: a first guess, -1 where there is none
    coherent: np.ndarray  # by segment: neighbours agree more than noise would


def measure_flow(spectra: np.ndarray, present: np.ndarray, recipe: Recipe) -> Flow:
    """How the phase advances from channel to channel, from the mean cross-spectrum of neighbours.

    Args:
        spectra: (segment, channel, frequency), whitened.
        present: (segment, channel), whether each has data.
        recipe: The array and the processing settings.
    """
    plan = make_plan(recipe)
    gaps_m = np.diff(recipe.positions_m)
    gap_m = np.sort(gaps_m)[gaps_m.size // 2]
    links = np.flatnonzero(np.abs(gaps_m / gap_m - 1) < _SPACING_TOLERANCE)
    count = int(np.clip(links.size // 4, *PARTS))
    owners = np.arange(links.size) * count // links.size
    parts = np.zeros((spectra.shape[0], count, spectra.shape[2]), np.complex64)
    _sum_steps(spectra.view(np.float32), links, owners, parts.view(np.float32))
    counts = (present[:, links] & present[:, links + 1]).astype(np.float32) @ np.eye(count, dtype=np.float32)[owners]
    total = np.maximum(counts.sum(axis=1), 1)
    steps = parts.sum(axis=1) / total[:, None]
    parts /= np.maximum(counts, 1)[:, :, None]
    parts[counts == 0] = complex(np.nan, np.nan)

    # A quarter of a cycle between neighbours is the last landmark before half a cycle, where left and right swap.
    possible = plan.hz > recipe.min_velocity_m_s / (4 * gap_m)
    cosines = smoothed(steps.real, recipe)
    threshold = -(_COSINE_MARGIN**3) - (_COSINE_SIGMAS / np.sqrt(total.max(initial=1))) ** 3
    turned = possible & ((cosines**3).sum(axis=0) < threshold)
    unaliased = plan.band * (plan.hz < (_UNALIASED_RATIO * plan.hz[turned.argmax()] if turned.any() else np.inf))
    size = np.abs(steps)
    drift = (steps.imag * size) @ unaliased
    noise = np.sqrt(2 * unaliased.sum()) / total
    sides = np.where(np.abs(drift) > _FIRST_GUESS_SIGMAS * noise, drift > 0, -1)
    coherent = (size * size - 1 / total[:, None]) @ plan.band > 2 * SIGNIFICANCE * np.sqrt(2 * plan.band.sum()) / total

    onward = np.where(drift > 0, 1, -1).astype(np.float32)[:, None]
    angles = onward * (
        (onward * np.angle(steps) + np.float32(np.pi / 2)) % np.float32(2 * np.pi) - np.float32(np.pi / 2)
    )
    wavenumbers = angles / np.float32(gaps_m[links].mean())
    return Flow(size * unit(wavenumbers * np.float32(recipe.spacing_m)), wavenumbers, parts, unaliased, sides, coherent)


def unit(angles: np.ndarray) -> np.ndarray:
    """exp(i angle) in single precision, where NumPy's real functions are several times quicker than its complex one."""
    angles = angles.astype(np.float32, copy=False)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def smoothed(values: np.ndarray, recipe: Recipe) -> np.ndarray:
    """The running mean of (segment, frequency) values along frequency."""
    reach = max(1, round(SMOOTHING_HZ / 2 / make_plan(recipe).hz[1]))
    totals = np.zeros((values.shape[0], values.shape[1] + 2 * reach + 1), np.float32)
    totals[:, reach + 1 : -reach] = values
    totals = totals.cumsum(axis=1)
    return (totals[:, 2 * reach + 1 :] - totals[:, : -2 * reach - 1]) / (2 * reach + 1)


@jit(fastmath=True)
def _sum_steps(spectra: np.ndarray, links: np.ndarray, owners: np.ndarray, parts: np.ndarray) -> None:
    """Add up next x conj(this) by part. Real and imaginary parts alternate along each row."""
    for segment in range(spectra.shape[0]):
        for index in range(links.size):
            a, b = spectra[segment, links[index]], spectra[segment, links[index] + 1]
            out = parts[segment, owners[index]]
            for i in range(a.size // 2):
                out[2 * i] += b[2 * i] * a[2 * i] + b[2 * i + 1] * a[2 * i + 1]
                out[2 * i + 1] += b[2 * i + 1] * a[2 * i] - b[2 * i] * a[2 * i + 1]


@lru_cache(maxsize=16)
def _cones(recipe: Recipe) -> np.ndarray:
    """The (wavenumber, frequency) cells in which a surface wave from the right can lie."""
    plan = make_plan(recipe)
    index = np.arange(plan.wavenumbers)[:, None]
    per_m = index / (plan.wavenumbers * recipe.spacing_m)
    inside = (per_m >= plan.hz / recipe.max_velocity_m_s) & (
        per_m <= plan.hz / recipe.min_velocity_m_s + 1 / recipe.aperture_m
    )
    return (inside & (index > 0) & (index < plan.wavenumbers // 2)).astype(np.float32)


def fk_spectra(spectra: np.ndarray, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    """The (segment, wavenumber, frequency) power of spectra that stand on the even grid, and its moments.

    The moments are (segment, 5, frequency): the total, the sums over the left and right cones, and the same of squares.
    """
    plan = make_plan(recipe)
    power = np.empty((spectra.shape[0], plan.wavenumbers, plan.hz.size), np.float32)
    moments = np.zeros((spectra.shape[0], 5, plan.hz.size), np.float32)
    grid = np.empty((plan.wavenumbers, plan.hz.size), np.complex64)
    channels = spectra.shape[1]
    regular = np.array_equal(plan.cells, np.arange(channels))
    for index, segment in enumerate(spectra):
        if regular:
            grid[:channels], grid[channels:] = segment, 0
        else:
            grid[:] = 0
            np.add.at(grid, plan.cells, segment)
        _square(fft.fft(grid, axis=0, overwrite_x=True).view(np.float32), _cones(recipe), power[index], moments[index])
    return power, moments


@jit(fastmath=True)
def _square(spectrum: np.ndarray, cones: np.ndarray, power: np.ndarray, moments: np.ndarray) -> None:
    count = power.shape[0]
    for k in range(count):
        row, out, total = spectrum[k], power[k], moments[0]
        for i in range(out.size):
            out[i] = row[2 * i] * row[2 * i] + row[2 * i + 1] * row[2 * i + 1]
        side = int(k <= count // 2)
        cone, sums, squares = cones[k if side else count - k], moments[1 + side], moments[3 + side]
        for i in range(out.size):
            total[i] += out[i]
            sums[i] += out[i] * cone[i]
            squares[i] += out[i] * out[i] * cone[i]


def select(moments: np.ndarray, flow: Flow, channels: np.ndarray, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    """Class each segment by the side that its waves come from, or say why it is rejected.

    Args:
        moments: (segment, 5, frequency), from `fk_spectra`.
        flow: From `measure_flow`.
        channels: (segment,), how many channels have data.
        recipe: The array and the processing settings.

    Returns:
        Each segment's class ("left", "right", "noise", "both sides" or "alongside"), and the (segment, frequency)
        share of one-way waves.
    """
    plan = make_plan(recipe)
    total = moments[:, 0] + np.float32(1e-12)
    excess = (moments[:, 1] - moments[:, 2]) / total
    lead = excess @ flow.unaliased
    sides = (lead < 0).astype(int)
    onward = (1 - 2 * sides).astype(np.float32)
    # Under noise each independent cell holds an exponential share; the taper makes bins alike in pairs.
    share = _cones(recipe).sum(axis=0) / plan.wavenumbers
    noise = np.sqrt(4 * (share @ flow.unaliased) / np.maximum(channels, 1))
    # Squares weigh the peaks, so that frequencies with nothing but noise do not even out the ratio.
    peaks = np.sqrt((moments[:, 3:] / (total * total)[:, None]) @ flow.unaliased)
    rows = np.arange(sides.size)
    one_sided = peaks[rows, sides] > (1 + recipe.direction_threshold) * peaks[rows, 1 - sides]
    clear = np.abs(lead) > np.minimum(SIGNIFICANCE * noise, _CLEAR_SHARE * flow.unaliased.sum())

    weights = np.clip(smoothed(excess * onward[:, None], recipe), 0, 1)
    # With a source beside the array, waves run both ways at the end that is nearest to it.
    flux = -onward[:, None] * np.einsum("spf,sf->sp", flow.parts.imag, weights * flow.unaliased)
    heard = ~np.isnan(flux)
    nearest = np.where(sides, flux.shape[1] - 1 - heard[:, ::-1].argmax(axis=1), heard.argmax(axis=1))
    beside = flux[rows, nearest] < _NEAREST_FLUX_SHARE * np.nansum(flux, axis=1) / np.maximum(heard.sum(axis=1), 1)

    aliased = (flow.unaliased == 0) & (plan.band > 0)
    if aliased.any():
        coherence = np.sqrt(np.maximum(np.abs(flow.steps) ** 2 - 1 / np.maximum(channels, 1)[:, None], 0))
        weights[:, aliased] = np.minimum(smoothed(coherence, recipe)[:, aliased], 1)
    classes = np.select(
        [~clear & ~flow.coherent, ~clear | ~one_sided, beside],
        ["noise", "both sides", "alongside"],
        np.array(SIDES)[sides],
    )
    return classes.astype("U16"), weights
