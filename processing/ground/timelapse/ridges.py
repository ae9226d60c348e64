"""The baseline's ridges: where a train shows them, and where a changed ground would put them.

The constants are ours, and were tuned on simulated records.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from processing.change.correlation import lags_of
from processing.dispersion.image import fourier
from processing.ground import wavefield as waves
from processing.ground.inversion import fit
from processing.ground.model import VP, VS, Posterior, Sensor
from processing.ground.timelapse.peaks import measured_peaks, modelled_peaks
from processing.recipe import Recipe
from processing.stack import Sums

_NUDGE = 0.015  # of ln(velocity), for the finite differences: wide enough to ride over a peak's small wobbles
# The heights, against 1 for a lone plane wave, that a peak needs in the baseline, in one train, and in the model.
_BASELINE_HEIGHT, _TRAIN_HEIGHT, _MODEL_HEIGHT = 0.25, 0.15, 0.05
_FARTHEST = 0.6  # peak widths from where a peak was expected, beyond which it is another one
_FLOOR = 0.03  # of the unexplained share, as one train is noisy
_STEEPEST = 3.5  # d ln k / d ln V; beyond it a peak has jumped to another mode


@dataclass(frozen=True, eq=False)
class Ridges:
    """Arrays by peak. Sources on the left and on the right give peaks of their own, as real ground is lopsided."""

    side: np.ndarray
    frequency: np.ndarray  # index
    width_rad_m: np.ndarray
    seen_rad_m: np.ndarray
    height: np.ndarray
    modelled_rad_m: np.ndarray
    slopes: np.ndarray  # the Jacobian, as (peak, layer): d wavenumber / d ln(velocity)

    def only(self, chosen: np.ndarray) -> Ridges:
        """The peaks that a mask or an index chooses."""
        return Ridges(*(getattr(self, field.name)[chosen] for field in fields(self)))


def explained(cost: float) -> float:
    """The share of a train's energy that goes with a `RidgeModel.cost`."""
    return float(1 + _FLOOR - np.exp(cost))


class RidgeModel:
    """Changes are arrays by layer, in the logarithm of velocity, of Vp and Vs alike."""

    def __init__(self, baseline: Sums, field: waves.Wavefield, posterior: Posterior, recipe: Recipe) -> None:
        self._recipe, self._sensor = recipe, Sensor.of(recipe)
        self._hz, self._weights = field.frequencies_hz, field.weights
        self._response, self._step_rad_m = field.response, field.step_rad_m
        self._table, self._nuisance = posterior.best.table, posterior.nuisance[0]
        self._lags_s = lags_of(baseline)
        self.unchanged = self.lines(np.zeros(len(self._table)))
        self.ridges = self._find(self.spectrum(baseline), field.widths_rad_m)
        slopes = self.linearise(np.zeros(len(self._table)), central=True)[1]
        self.ridges = replace(self.ridges, slopes=slopes).only(np.isfinite(slopes[:, 0]))

    def spectrum(self, sums: Sums) -> np.ndarray:
        """(side, frequency, wavenumber); zero for a side with no segments."""
        transform = fourier(self._lags_s, self._hz)  # not kept, since a fibre has hundreds of these models
        correlations = np.nan_to_num(sums.traces.astype(np.float32, copy=False) @ transform, posinf=0, neginf=0)
        correlations /= np.maximum(sums.counts, 1).astype(np.float32)[..., None]
        by_frequency = waves.masked(correlations.view(np.complex64).transpose(0, 2, 1), self._hz, self._recipe)
        return waves.unit_spectrum(by_frequency, waves.normalised(self._weights * (sums.counts > 0)[:, None, :]))

    def lines(self, change: np.ndarray, table: np.ndarray | None = None, vs_only: bool = False) -> np.ndarray:
        """The modal spectrum after a change, of the best ground or of another `table`. `vs_only` leaves Vp alone."""
        changed = (self._table if table is None else table).copy()
        changed[:, VS if vs_only else VP : VS + 1] *= np.exp(change)[:, None]
        return fit.modal_spectrum(changed, self._nuisance, self._hz, self._sensor)

    def linearise(
        self, change: np.ndarray, central: bool = False, table: np.ndarray | None = None, vs_only: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each ridge's modelled wavenumber and its Jacobian after a change. NaN where the ridge would be gone."""
        ridges = self.ridges

        def peaks(change: np.ndarray, near: np.ndarray, doubt: np.ndarray) -> np.ndarray:
            return self._modelled(self.lines(change, table, vs_only), ridges.frequency, near, doubt, ridges.width_rad_m)

        shift, doubt = ridges.slopes @ change, ridges.width_rad_m / 2
        here = peaks(change, ridges.modelled_rad_m + shift, doubt + np.abs(shift) / 2)
        slopes = np.empty_like(ridges.slopes)
        for layer, nudge in enumerate(_NUDGE * np.eye(change.size)):
            before = peaks(change - nudge, here, doubt) if central else here
            slopes[:, layer] = (peaks(change + nudge, here, doubt) - before) / (_NUDGE * (1 + central))
        slopes[~(np.abs(slopes).sum(axis=1) < _STEEPEST * here)] = np.nan
        return here, slopes

    def shifts(self, spectrum: np.ndarray, modelled_rad_m: np.ndarray) -> np.ndarray:
        """How far each measured peak lies from a modelled one, less how far it lay in the baseline. NaN if unseen."""
        ridges = self.ridges
        expected = modelled_rad_m + ridges.seen_rad_m - ridges.modelled_rad_m
        found, height = self._measured(spectrum, ridges.side, ridges.frequency, expected, ridges.width_rad_m)
        near = (height > _TRAIN_HEIGHT) & (np.abs(found - expected) < _FARTHEST * ridges.width_rad_m)
        return np.where(near, found - expected, np.nan)

    def alignments(self, spectrum: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """How well each of several moderate changes would lay the baseline's peaks on a train's, about 1 at best."""
        ridges = self.ridges
        at = np.rint((ridges.seen_rad_m + changes @ ridges.slopes.T) / self._step_rad_m).astype(int)
        return spectrum[ridges.side, ridges.frequency, at % spectrum.shape[2]] @ (ridges.height / ridges.height.sum())

    def cost(self, spectrum: np.ndarray, lines: np.ndarray) -> float:
        """How badly the lines explain the whole of a train's spectrum, whichever ridges the baseline had."""
        mean = spectrum.sum(axis=0) / np.float32(max(int(spectrum[:, :, 0].any(axis=1).sum()), 1))
        return float(np.log(fit.unexplained(lines, mean, self._response, self._step_rad_m) + _FLOOR).mean())

    def _find(self, spectrum: np.ndarray, widths_rad_m: np.ndarray) -> Ridges:
        """The peaks that the baseline and its model both have."""
        clear = waves.peaks(spectrum, self._hz, self._step_rad_m, self._recipe) & (spectrum > _BASELINE_HEIGHT)
        side, frequency, at = np.array(np.nonzero(clear))
        width = widths_rad_m[frequency]
        seen, height = self._measured(spectrum, side, frequency, at * self._step_rad_m, width)
        modelled = self._modelled(self.unchanged, frequency, seen, width / 2, width)
        ridges = Ridges(side, frequency, width, seen, height, modelled, np.zeros((at.size, len(self._table))))
        return ridges.only(np.abs(modelled - seen) < width / 2)

    def _measured(
        self, spectrum: np.ndarray, side: np.ndarray, frequency: np.ndarray, near: np.ndarray, width: np.ndarray
    ) -> np.ndarray:
        rows = spectrum.reshape(-1, spectrum.shape[2])
        return measured_peaks(rows, side * self._hz.size + frequency, near, width, self._step_rad_m)

    def _modelled(
        self, lines: np.ndarray, frequency: np.ndarray, near: np.ndarray, doubt: np.ndarray, width: np.ndarray
    ) -> np.ndarray:
        found, height = modelled_peaks(lines, self._response, frequency, near, doubt, width, self._step_rad_m)
        return np.where(height > _MODEL_HEIGHT, found, np.nan)
