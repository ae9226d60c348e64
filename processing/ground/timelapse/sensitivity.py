"""How far each band's dv/v moves when one layer's Vs changes, on the grounds that this site might have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from processing.change.bands import BandTracker, surface_velocity_m_s
from processing.ground.inversion import fit
from processing.ground.inversion.prior import Prior
from processing.ground.model import THICKNESS, VP, VS, LayerBounds, Posterior

GROUNDS = 16
_NUDGE = 1e-4  # the relative step of the finite differences
_WITHIN_BAND = np.array([0.96, 1.04])  # each band's kernel is the mean over these multiples of its middle frequency
_KERNEL_RANGE = (-0.2, 1.1)  # a share of the wave's energy is between 0 and 1; far outside, two modes have crossed
_SOIL_VP_VS, _RAYLEIGH_OVER_VS = 2.1, 0.935  # of a half-space with a Poisson's ratio of 0.35
_HALVING_MISFIT = 0.2  # real ground leaves about this much unexplained, and its inversion is then trusted half as far
# Waves are deep if the half-space holds this much of their sensitivity. A stiff one turns back that share of it.
_DEEP_WAVES, _TURNED_BACK = 0.25, 0.9
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class BandSensitivity:
    """How one baseline's bands feel its layers, and how well they are measured.

    Attributes:
        kernels: (ground, band, layer), from `band_kernels`.
        train_variance: (band,), the scatter of one train, in percent squared.
        baseline_variance: (band,), the baseline's own error, which no length of window removes.
        shared_sigma_percent: The error that all bands have in common.
        answers: A cache for old programs, which railmon itself no longer fills.
    """

    kernels: np.ndarray
    train_variance: np.ndarray
    baseline_variance: np.ndarray
    shared_sigma_percent: float
    answers: dict[object, np.ndarray] = field(default_factory=dict)

    def usual_covariance(self, trains: int) -> np.ndarray:
        """(band, band), in percent squared, for a window of so many trains like the baseline's."""
        return np.diag(self.train_variance / trains + self.baseline_variance) + self.shared_sigma_percent**2


def band_sensitivity(posterior: Posterior, bands: BandTracker) -> BandSensitivity | None:
    """The sensitivity of a baseline's bands, or None if its trains agree in none."""
    if not bands.frequency_hz.size:
        return None
    return BandSensitivity(band_kernels(posterior, bands.frequency_hz, bands.wavelength_m), *bands.usual_errors())


def band_kernels(posterior: Posterior, frequency_hz: np.ndarray, wavelength_m: np.ndarray) -> np.ndarray:
    """(ground, band, layer): equally likely cases of d ln(dv/v factor) / d ln(Vs).

    Flat layers fit real ground poorly, so the inversion is only half trusted. Each case is a blend of two kernels: that
    of one ground of the posterior, and that of a uniform ground with the same interfaces and the measured velocity,
    which knows nothing but that a wave feels the ground to about a third of its length. On simulated rough ground the
    true sensitivity to the capping lay between the two.

    Args:
        posterior: the baseline's. If it saw no surface wave, only its layers' thicknesses are used.
        frequency_hz: the middle of each band.
        wavelength_m: of the baseline's strongest wave in each band.
    """
    hz = np.outer(frequency_hz, _WITHIN_BAND).ravel()
    samples = np.linspace(0, len(posterior.vs_m_s) - 1, GROUNDS).astype(int)
    trust = (np.arange(GROUNDS) * _GOLDEN_RATIO + 0.5) % 1  # evenly spread from 0 to 1
    trust /= 1 + (np.nan_to_num(posterior.misfit, nan=np.inf) / _HALVING_MISFIT) ** 2
    cases = []
    for sample, share in zip(samples, trust, strict=True):
        layered = posterior.ground(sample).table
        uniform = layered.copy()
        uniform[:, VS] = surface_velocity_m_s(frequency_hz, wavelength_m) / _RAYLEIGH_OVER_VS
        uniform[:, VP] = _SOIL_VP_VS * uniform[:, VS]
        both = [_kernel(table, posterior, sample, hz) for table in (layered, uniform)]
        blend = share * both[0] + (1 - share) * _over_a_stiff_base(both[1], uniform[:-1, THICKNESS])
        cases.append(blend.reshape(frequency_hz.size, _WITHIN_BAND.size, -1).mean(axis=1))
    return np.array(cases)


def design_kernels(bounds: Sequence[LayerBounds], frequency_hz: np.ndarray, wavelength_m: np.ndarray) -> np.ndarray:
    """As `band_kernels`, before any inversion: from the thicknesses that the site file allows, and nothing else."""
    prior = Prior(bounds, float(wavelength_m.max()))
    tables, nuisance = prior.grounds(np.random.default_rng(0).standard_normal((GROUNDS, prior.dimensions)))
    names = tuple(layer.name for layer in bounds)
    vs, vp, thickness = (tables[..., column] for column in (VS, VP, THICKNESS))
    unknown = Posterior(names, prior.density_kg_m3, vs, vp, thickness, nuisance, np.nan)
    return band_kernels(unknown, frequency_hz, wavelength_m)


def _over_a_stiff_base(kernel: np.ndarray, thickness_m: np.ndarray) -> np.ndarray:
    """A uniform ground's (frequency, layer) kernel, mended if most of its waves reach far into the half-space.

    That is so on a coarse fibre. A real half-space is stiffer than the bank and turns such waves back, so the layers
    above share most of what it would hold, by their thickness. Without this, a drop of the subgrade was sized at nearly
    three times the truth.
    """
    if not thickness_m.size or np.median(kernel[:, -1]) < _DEEP_WAVES:
        return kernel
    return kernel + _TURNED_BACK * kernel[:, -1:] * np.append(thickness_m / thickness_m.sum(), -1)


def _kernel(table: np.ndarray, posterior: Posterior, sample: int, hz: np.ndarray) -> np.ndarray:
    """(frequency, layer). Stretching measures how a mode's frequency moves at a fixed wavenumber k, which is

        d ln f / d ln Vs = -(dk / d ln Vs) / (dk / d ln f).

    The modes are averaged as a correlation weighs them, by their power squared and their travel time.
    """
    nuisance, sensor = posterior.nuisance[sample], posterior.seen_by
    lines = fit.modal_spectrum(table, nuisance, hz, sensor)

    def derivative(nudged: np.ndarray, at_hz: np.ndarray) -> np.ndarray:
        moved = fit.modal_spectrum(nudged, nuisance, at_hz, sensor)[:, None]
        same = (moved[..., fit.MODE] == lines[:, :, None, fit.MODE]) & (moved[..., fit.SHARE] > 0)
        slope = ((same * moved[..., fit.WAVENUMBER]).sum(axis=2) - lines[..., fit.WAVENUMBER]) / _NUDGE
        return np.where(same.any(axis=2), slope, np.nan)

    by_frequency, by_layer = derivative(table, hz * (1 + _NUDGE)), []
    for layer in range(len(table)):
        faster = table.copy()
        faster[layer, VS] *= 1 + _NUDGE
        by_layer.append(derivative(faster, hz))
    power = np.where(np.isfinite(by_layer).all(axis=0) & (by_frequency > 0), lines[..., fit.SHARE] ** 2, 0)
    total = (power * np.nan_to_num(by_frequency)).sum(axis=1)
    kernel = -(power * np.nan_to_num(by_layer)).sum(axis=2) / np.where(total > 0, total, np.inf)
    return kernel.T.clip(*_KERNEL_RANGE)
