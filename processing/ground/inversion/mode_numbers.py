"""Which mode each pick lies on, by a vote of the grounds that the inversion could not tell apart.

The same ridge can be the second mode of one such ground and the third of another, since faint modes count too. A pick
is numbered only where nearly all of them agree. The rule is ours, and its constants were tuned on simulated records.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from processing.ground.inversion import fit
from processing.ground.model import Posterior

if TYPE_CHECKING:
    from processing.dispersion.picks import Picks

VOTERS = 16  # grounds of the posterior
AGREEMENT = 0.8  # of those that have a mode near the pick
QUORUM = 0.5  # of all of them, that must have one
_STRONGEST_LINES = 4
_MODEL_ERROR = 0.04  # of a predicted wavenumber
_LEAST_MATCH = 0.01
_MOST_FREQUENCIES = 512  # that are remembered; an image has fewer


class ModeNumbers:
    """Numbers picks against one posterior. The modes at each frequency are worked out once."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self._samples = np.unique(np.linspace(0, len(posterior.vs_m_s) - 1, VOTERS).astype(int))
        self._lines: dict[float, np.ndarray] = {}

    def __call__(self, picks: Picks) -> np.ndarray:
        """A number for each pick: 0 for the fundamental, or -1 where no mode is near it or the grounds disagree.

        Of the modes near a pick, the one that is stronger at the surface is preferred.
        """
        if not picks.frequency_hz.size or np.isnan(self._posterior.misfit):
            return np.full(picks.frequency_hz.size, -1)
        lines = self._modal_spectra(picks.frequency_hz.tolist())  # (pick, ground, line, 3)
        wavenumber = (2 * np.pi * picks.frequency_hz / picks.velocity_m_s)[:, None, None]
        tolerance = np.hypot(_MODEL_ERROR, picks.resolution_m_s / picks.velocity_m_s)[:, None, None]
        distance = (lines[..., fit.WAVENUMBER] / wavenumber - 1) / tolerance
        match = np.sqrt(lines[..., fit.SHARE]) * np.exp(-(distance**2))
        votes = np.take_along_axis(lines[..., fit.MODE], match.argmax(axis=2)[..., None], 2)[..., 0].astype(int)
        voted = match.max(axis=2) > _LEAST_MATCH
        support = ((votes[:, :, None] == votes[:, None]) & voted[:, None]).sum(axis=2)
        winner = votes[np.arange(len(votes)), support.argmax(axis=1)]
        agreed = (support.max(axis=1) >= AGREEMENT * voted.sum(axis=1)) & (voted.mean(axis=1) >= QUORUM)
        return np.where(agreed, winner, -1)

    def _modal_spectra(self, frequencies_hz: list[float]) -> np.ndarray:
        if len(self._lines) > _MOST_FREQUENCIES:
            self._lines.clear()
        if new_hz := sorted(set(frequencies_hz) - self._lines.keys()):
            posterior, hz = self._posterior, np.array(new_hz)
            by_ground = [
                fit.modal_spectrum(posterior.ground(sample).table, posterior.nuisance[sample], hz, posterior.seen_by)
                for sample in self._samples
            ]
            lines = np.stack(by_ground, axis=1)[:, :, :_STRONGEST_LINES].astype(np.float32)
            self._lines.update(zip(new_hz, lines, strict=True))
        return np.array([self._lines[hz] for hz in frequencies_hz])
