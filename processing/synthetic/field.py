"""The wavefield along a line of sensors: every blow of a train, convolved with the ground's response.

The convolution is done by FFT, in blocks of time and tiles of the line, so that neither a long train nor a long fibre
needs more memory than a short one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from processing.ground.model import Ground
from processing.synthetic.trains import Train
from processing.synthetic.waves import MODES, REACH_M, Modes, Sensing, modes_of, response

_TILE_M = 400.0
_BATCH = 32  # frequencies at a time, which stay in the cache
_BAND_LIMITED_M = 0.25  # a grid this fine holds the shortest wave, so the field can be read between its points

Patch = tuple[slice, np.ndarray]
"""Some channels, and their samples as (channel, time)."""


@dataclass(frozen=True, eq=False)
class Zone:
    """A stretch of the line with another ground. Waves cross it at its speed, and are not scattered by its edges."""

    from_m: float
    to_m: float
    ground: Ground


@dataclass(frozen=True, eq=False)
class _Tile:
    channels: slice
    first_sleeper: int
    sleepers: int
    points: np.ndarray  # where its channels are on the tile's grid; fractions for an uneven line
    # Responses as (frequency, wavenumber), each with a (channel, frequency) factor if the channels differ in it.
    terms: list[tuple[np.ndarray, np.ndarray | None]]


class Field:
    """Positions are in metres from the first channel, and rise."""

    def __init__(self, ground: Ground, positions_m: np.ndarray, sensing: Sensing, zone: Zone | None = None) -> None:
        self.sensing = sensing
        self._positions_m = positions_m
        self._step_m, self._on_grid = _grid(positions_m)
        self._stride = max(1, round(0.75 / self._step_m - 0.25))
        self._pitch_m = self._stride * self._step_m
        self._modes = modes_of(ground, sensing)
        self._tiles = list(self._lay_out(zone))
        self._sleepers = range(self._tiles[0].first_sleeper, max(t.first_sleeper + t.sleepers for t in self._tiles))

    def loudness(self) -> float:
        """About the root-mean-square of a channel while an ordinary passenger train is alongside."""
        along_m = np.arange(-50, 50, self._pitch_m)
        spectra = response(self._modes, self.sensing, along_m) * _wheel_spectrum(self.sensing.block_hz, 75.0)
        blows_per_sample = 10 / self.sensing.rate_hz  # on each sleeper: an axle every 6 m, at 60 m/s
        return float(np.sqrt(2 * np.sum(np.abs(spectra.astype(complex)) ** 2) / self.sensing.block * blows_per_sample))

    def audible(self, train: Train) -> range:
        """The samples in which this train can be heard."""
        return audible(train, self._positions_m[-1], self.sensing)

    def block(self, train: Train, number: int) -> list[Patch]:
        """What one hop's blows give: `sensing.block` samples, from `number` hops after the train becomes audible."""
        sensing = self.sensing
        start_s = (self.audible(train).start + sensing.lead + number * sensing.hop) / sensing.rate_hz
        rng = np.random.default_rng([train.seed, number])
        blows = train.blows(start_s, start_s + sensing.hop / sensing.rate_hz, self._pitch_m, self._sleepers, rng)
        bins = sensing.block_hz.size
        length = fft.next_fast_len(2 * bins, real=True)
        moments = np.rint((blows.time_s - start_s) * (length * sensing.rate_hz / sensing.block)).astype(np.int64)
        wheels = _wheel_spectrum(sensing.block_hz, train.corner_hz)
        patches = []
        for tile in self._tiles:
            rows = blows.sleeper - tile.first_sleeper
            near = (rows >= 0) & (rows < tile.sleepers)
            if not near.any():
                continue
            rows = rows[near]
            low, high = rows.min(), rows.max() + 1
            load = np.zeros((high - low, length), np.float32)
            np.add.at(load, (rows - low, moments[near]), blows.force[near].astype(np.float32))
            spectra = np.zeros((bins, tile.sleepers), np.complex64)
            spectra[:, low:high] = fft.rfft(load)[:, :bins].T
            spectra = fft.fft(spectra, overwrite_x=True)
            heard = sum(self._convolve(spectra, tile.points, *term) for term in tile.terms)
            patches.append((tile.channels, fft.irfft(heard * wheels, sensing.block)))
        return patches

    def _convolve(
        self, load: np.ndarray, points: np.ndarray, kernel: np.ndarray, factor: np.ndarray | None
    ) -> np.ndarray:
        bins, size = kernel.shape
        heard = np.empty((points.size, bins), np.complex64)
        if self._on_grid:
            columns = np.rint(points).astype(int)
        else:
            basis = (np.exp(2j * np.pi * np.outer(points, fft.fftfreq(size))) / size).astype(np.complex64)
        for first in range(0, bins, _BATCH):
            rows = slice(first, first + _BATCH)
            # Sleepers lie on every few grid points, so their spectrum repeats that many times.
            product = (kernel[rows].reshape(-1, self._stride, load.shape[1]) * load[rows, None]).reshape(-1, size)
            heard[:, rows] = fft.ifft(product, overwrite_x=True)[:, columns].T if self._on_grid else basis @ product.T
        return heard if factor is None else heard * factor

    def _lay_out(self, zone: Zone | None) -> Iterator[_Tile]:
        positions_m = self._positions_m
        edges = [0, 0] if zone is None else np.searchsorted(positions_m, [zone.from_m, zone.to_m]).tolist()
        inside, extra = (
            (self._modes, None) if zone is None else _contrast(self._modes, modes_of(zone.ground, self.sensing))
        )
        for side, (start, stop) in zip((-1, 0, 1), ((0, edges[0]), edges, (edges[1], positions_m.size)), strict=True):
            if start == stop:
                continue
            span_m = positions_m[stop - 1] - positions_m[start]
            count = max(1, int(np.ceil(span_m / _TILE_M)))
            sleepers = fft.next_fast_len(int((span_m / count + 2 * REACH_M) / self._pitch_m) + 3, real=True)
            along_m = fft.fftfreq(sleepers * self._stride, 1 / (sleepers * self._stride)) * self._step_m
            if zone is None or extra is None:
                kernels = [self._kernel(self._modes, along_m)]
            elif side:
                kernels = [self._kernel_beyond(along_m, side, extra * (zone.to_m - zone.from_m))]
            else:
                kernels = [
                    self._kernel(inside, along_m, [mode], (1 + heading * np.sign(along_m)) / 2)
                    for mode in range(MODES)
                    for heading in (1, -1)
                    if inside.amplitude[mode].any()
                ]
            cuts = np.searchsorted(positions_m, positions_m[start] + span_m / count * np.arange(count)).tolist()
            for first, last in zip(cuts, [*cuts[1:], stop], strict=True):
                if first == last:
                    continue
                places_m = positions_m[first:last]
                factors: list[np.ndarray | None] = [None]
                if zone is not None and extra is not None and not side:
                    factors = [
                        np.exp(-1j * np.outer(crossed_m, self._on_block(extra[mode]))).astype(np.complex64)
                        for mode in range(MODES)
                        for crossed_m in (places_m - zone.from_m, zone.to_m - places_m)
                        if inside.amplitude[mode].any()
                    ]
                first_sleeper = int(np.floor((places_m[0] - REACH_M) / self._pitch_m))
                points = places_m / self._step_m - first_sleeper * self._stride
                yield _Tile(
                    slice(first, last), first_sleeper, sleepers, points, list(zip(kernels, factors, strict=True))
                )

    def _kernel(
        self, modes: Modes, along_m: np.ndarray, which: list[int] | None = None, weight: np.ndarray | None = None
    ) -> np.ndarray:
        distances_m, back = np.unique(np.abs(along_m), return_inverse=True)
        spectra = response(modes, self.sensing, distances_m, which or range(MODES))[back]
        if weight is not None:
            spectra *= weight.astype(np.float32)[:, None]
        return fft.fft(np.ascontiguousarray(spectra.T), overwrite_x=True)

    def _kernel_beyond(self, along_m: np.ndarray, side: int, turn: np.ndarray) -> np.ndarray:
        """For channels on one side of the zone: the waves that travel away from it have crossed all of it."""
        spectra = response(self._modes, self.sensing, along_m)
        away = side * along_m > 0
        spectra[away] = response(self._modes, self.sensing, along_m[away], turn=turn)
        return fft.fft(np.ascontiguousarray(spectra.T), overwrite_x=True)

    def _on_block(self, values: np.ndarray) -> np.ndarray:
        return np.interp(self.sensing.block_hz, self.sensing.ring_hz, values)


def audible(train: Train, length_m: float, sensing: Sensing) -> range:
    """The samples in which a train can be heard on a line of that length."""
    enters_s, leaves_s = train.presence_s(-REACH_M, length_m + REACH_M)
    return range(
        int(np.floor(enters_s * sensing.rate_hz)) - sensing.lead, int(leaves_s * sensing.rate_hz) + sensing.ring
    )


def _contrast(around: Modes, zone: Modes) -> tuple[Modes, np.ndarray]:
    """The zone's modes with the phase that they arrive with, and the phase that each then gains a metre (WKB)."""
    both = (around.amplitude != 0) & (zone.amplitude != 0)
    extra = np.where(both, zone.wavenumber.real - around.wavenumber.real, 0)
    return replace(zone, wavenumber=zone.wavenumber - extra), extra


def _grid(positions_m: np.ndarray) -> tuple[float, bool]:
    """The step of the grid that the sleepers lie on, and whether every channel lies on it too."""
    gaps_m = np.diff(positions_m)
    step_m = float(gaps_m.min()) if gaps_m.size else 1.0
    step_m /= np.ceil(step_m / 1.1)
    if step_m >= 0.1 and np.allclose(positions_m / step_m, np.rint(positions_m / step_m), rtol=0, atol=1e-3):
        return step_m, True
    return _BAND_LIMITED_M, False


def _wheel_spectrum(hz: np.ndarray, corner_hz: float) -> np.ndarray:
    """Track is rougher at long wavelengths, and a wheel on its contact spring passes little above its resonance."""
    return (1 / (1 + 1j * hz / 15) / (1 + 1.4j * hz / corner_hz - (hz / corner_hz) ** 2)).astype(np.complex64)
