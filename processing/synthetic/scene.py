"""A site under traffic, whose recording can be asked for one page at a time, in any order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from processing.ground.model import Ground
from processing.jit import jit
from processing.synthetic.fibre import FADE_DB, Flaws
from processing.synthetic.field import Field, Patch, Zone, audible
from processing.synthetic.trains import ROAD_SPEEDS_M_S, Kind, Train, draw, road_vehicle
from processing.synthetic.waves import REACH_M, Sensing

TRAIN_COUNTS = 1e5  # root-mean-square, with a train alongside
_NOISE_POOL = 1 << 20
_HARMONICS = np.array([1, 2, 3])
_HUM_WAVES = 2 * _HARMONICS.size + 1  # a cosine and a sine of each, and an offset
_TRAINS, _NOISE, _CHANNELS, _ROAD = range(4)  # streams of random numbers


@dataclass(frozen=True)
class Change:
    """From `passage` on (counted from 0), a layer's Vs and Vp, or every layer's, are `percent` off where they began."""

    passage: int
    percent: float
    layer: int | None = None
    zone_m: tuple[float, float] | None = None


@dataclass(frozen=True)
class Traffic:
    """Passage n is of `kinds[n % len(kinds)]`, and is at the middle of the line at about (n + 1/2) `every_s`.

    Leftward trains run `far_track_m` farther from the sensors than rightward ones. If `road_every_s` is given, a road
    `road_m` beyond the nearest track carries a vehicle that often.
    """

    every_s: float = 120.0
    passages: int | None = None
    kinds: tuple[Kind, ...] = ("passenger",)
    speeds_m_s: tuple[float, float] = (40.0, 85.0)
    lengths_m: tuple[float, float] = (100.0, 400.0)
    far_track_m: float = 0.0
    road_every_s: float | None = None
    road_m: float = 12.0


@dataclass(frozen=True)
class Noise:
    """Levels are in dB against a train alongside."""

    level_db: float = -60.0
    hum_db: float = -50.0
    mains_hz: float = 50.0


class Scene:
    """Time 0 is sample 0, and position 0 the first channel. Every sample follows from the seed and its own time.

    `positions_m` never falls, and the channels of a slack loop all have the same one.
    """

    def __init__(
        self,
        ground: Ground,
        positions_m: np.ndarray,
        sensing: Sensing,
        traffic: Traffic,
        noise: Noise,
        changes: tuple[Change, ...] = (),
        seed: int = 0,
        flaws: Flaws | None = None,
    ) -> None:
        self.page_samples = max(1, round(sensing.rate_hz))
        self.sensing = sensing
        self.traffic = traffic
        self._ground = ground
        self._positions_m = np.asarray(positions_m, float) - positions_m[0]
        self._noise = noise
        self._changes = sorted(changes, key=lambda change: change.passage)
        self._seed = seed
        self._blocks: dict[tuple[int, int], list[Patch]] = {}
        self._flaws = flaws
        self._places_m, self._place_of = np.unique(self._positions_m, return_inverse=True)
        self._sensitivity = (flaws or Flaws()).sensitivity(self._positions_m, seed)
        self._field = lru_cache(6)(self._make_field)
        self.road_vehicle = lru_cache(1024)(self._draw_road_vehicle)
        self.trains = lru_cache(256)(self._draw_trains)
        self._gain = np.float32(TRAIN_COUNTS / self._field(0, 0.0).loudness())

        rng = np.random.default_rng([seed, _CHANNELS])
        pool = rng.standard_normal(_NOISE_POOL + self.page_samples, np.float32)
        self._pool = pool * np.float32(_counts(noise.level_db))
        sizes = np.append(np.tile(_counts(noise.hum_db) * bool(noise.mains_hz) / _HARMONICS, 2), 0.01 * TRAIN_COUNTS)
        self._hum = (rng.standard_normal((self._positions_m.size, sizes.size)) * sizes).astype(np.float32)

        # No train is heard for longer than this before or after its time: the slowest, with its stop.
        slowest_m_s = min(traffic.speeds_m_s[0], 10.0 if "freight" in str(traffic.kinds) else np.inf)
        longest_m = max(traffic.lengths_m[1], 3000.0 if "freight" in str(traffic.kinds) else 0.0)
        self._horizon_s = ((self._positions_m[-1] + longest_m) / 2 + REACH_M) / slowest_m_s + 10
        self._horizon_s += 120 * ("stopping" in traffic.kinds)

    def audible(self, passage: int) -> range:
        """The samples in which a passage can be heard."""
        spans = [audible(train, self._positions_m[-1], self.sensing) for train in self.trains(passage)]
        return range(min(span.start for span in spans), max(span.stop for span in spans))

    def passages_near(self, start: int, stop: int) -> range:
        """Every passage that can be heard between these samples, and a few more."""
        traffic, rate_hz = self.traffic, self.sensing.rate_hz
        first = max(0, int((start / rate_hz - self._horizon_s) // traffic.every_s))
        last = int((stop / rate_hz + self._horizon_s) // traffic.every_s) + 1
        return range(first, last if traffic.passages is None else min(last, traffic.passages))

    def ground_at(self, passage: int, position_m: float = 0.0) -> Ground:
        """The truth under that place when that train passes."""
        begun = [change for change in self._changes if change.passage <= passage]
        return self._changed([c for c in begun if c.zone_m is None or c.zone_m[0] <= position_m < c.zone_m[1]])

    def page(self, index: int) -> np.ndarray:
        """(channel, time) in counts, for about one second from sample `index * page_samples`."""
        start, stop = index * self.page_samples, (index + 1) * self.page_samples
        samples = self._background(index)
        blocks = {}
        for passage, train, number, first in self._blocks_in(start, stop):
            key = (train.seed, number)
            blocks[key] = self._blocks[key] if key in self._blocks else self._render(passage, train, number)
            low, high = max(start, first), min(stop, first + self.sensing.block)
            for channels, patch in blocks[key]:
                samples[channels, low - start : high - start] += patch[:, low - first : high - first]
        self._blocks = blocks
        return samples

    def _blocks_in(self, start: int, stop: int) -> Iterator[tuple[int, Train, int, int]]:
        sensing = self.sensing
        for passage, train in self._vehicles_near(start, stop):
            heard = audible(train, self._positions_m[-1], sensing)
            firsts = range(heard.start, heard.stop - sensing.ring, sensing.hop)
            lowest = max(0, (start - heard.start - sensing.block) // sensing.hop + 1)
            for number in range(lowest, min(len(firsts), (stop - 1 - heard.start) // sensing.hop + 1)):
                yield passage, train, number, firsts[number]

    def _vehicles_near(self, start: int, stop: int) -> Iterator[tuple[int, Train]]:
        """The trains and road vehicles that may be heard, each with the passage whose ground it runs on."""
        for passage in self.passages_near(start, stop):
            yield from ((passage, train) for train in self.trains(passage))
        if every_s := self.traffic.road_every_s:
            horizon_s = (self._positions_m[-1] / 2 + REACH_M) / ROAD_SPEEDS_M_S[0] + 10
            start_s, stop_s = start / self.sensing.rate_hz - horizon_s, stop / self.sensing.rate_hz + horizon_s
            for number in range(max(0, int(start_s // every_s)), int(stop_s // every_s) + 1):
                yield int(number * every_s // self.traffic.every_s), self.road_vehicle(number)

    def _render(self, passage: int, train: Train, number: int) -> list[Patch]:
        field = self._field(sum(change.passage <= passage for change in self._changes), train.beyond_m)
        patches = []
        for places, patch in field.block(train, number):
            channels = slice(*np.searchsorted(self._place_of, [places.start, places.stop]).tolist())
            if channels.stop - channels.start > len(patch):
                patch = patch[self._place_of[channels] - places.start]
            patch *= self._gain * self._sensitivity[channels, None]
            patches.append((channels, patch))
        return patches

    def _background(self, index: int) -> np.ndarray:
        """Drawing each sample afresh would cost more than the trains do, so channels take random cuts of one pool."""
        rng = np.random.default_rng([self._seed, _NOISE, index])
        cuts = rng.integers(_NOISE_POOL, size=self._positions_m.size)
        time_s = (index * self.page_samples + np.arange(self.page_samples)) / self.sensing.rate_hz
        hz = self._noise.mains_hz * _HARMONICS[:, None]
        tones = np.exp(2j * np.pi * hz * time_s) * (hz < self.sensing.rate_hz / 2)
        waves = np.vstack([tones.real, tones.imag, np.ones(time_s.size)]).astype(np.float32)
        gains, common = np.ones(cuts.size, np.float32), np.zeros(self.page_samples, np.float32)
        if self._flaws is not None:
            gains[self._flaws.faded(cuts.size, time_s[0], self._seed)] = 10 ** (FADE_DB / 20)
            common = np.float32(TRAIN_COUNTS) * self._flaws.common_mode(index, self.page_samples, self._seed)
        samples = np.empty((cuts.size, self.page_samples), np.float32)
        _mix_noise(self._pool, cuts, gains, common, self._hum, waves, samples)
        return samples

    def _draw_trains(self, passage: int) -> tuple[Train, ...]:
        traffic, rng = self.traffic, np.random.default_rng([self._seed, _TRAINS, passage])
        time_s = (passage + 0.5 + rng.uniform(-0.05, 0.05)) * traffic.every_s
        kind = traffic.kinds[passage % len(traffic.kinds)]
        trains = draw(kind, time_s, self._positions_m[-1] / 2, rng, traffic.speeds_m_s, traffic.lengths_m)
        return tuple(replace(train, beyond_m=traffic.far_track_m * (train.heading < 0)) for train in trains)

    def _draw_road_vehicle(self, number: int) -> Train:
        rng = np.random.default_rng([self._seed, _ROAD, number])
        time_s = (number + rng.random()) * (self.traffic.road_every_s or 0.0)
        return road_vehicle(time_s, self._positions_m[-1] / 2, self.traffic.road_m, rng)

    def _make_field(self, changes: int, beyond_m: float) -> Field:
        begun = self._changes[:changes]
        zones = {change.zone_m for change in begun if change.zone_m is not None}
        if len(zones) > 1:
            raise ValueError("all changes with a zone must have the same one")
        zone = Zone(*zones.pop(), ground=self._changed(begun)) if zones else None
        ground = self._changed([change for change in begun if change.zone_m is None])
        return Field(ground, self._places_m, replace(self.sensing, offset_m=self.sensing.offset_m + beyond_m), zone)

    def _changed(self, changes: list[Change]) -> Ground:
        ground = self._ground
        factor = np.ones(ground.vs_m_s.size)
        for change in changes:
            factor[slice(None) if change.layer is None else change.layer] = 1 + change.percent / 100
        return Ground(ground.thickness_m, ground.vp_m_s * factor, ground.vs_m_s * factor, ground.density_kg_m3)


@jit
def _mix_noise(
    pool: np.ndarray,
    cuts: np.ndarray,
    gains: np.ndarray,
    common: np.ndarray,
    hum: np.ndarray,
    waves: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Fill in each channel with its cut of the pool times its gain, the common mode, and its (channel, wave) hum."""
    for channel in range(samples.shape[0]):
        noise, gain, out = pool[cuts[channel] :], gains[channel], samples[channel]
        amplitudes = hum[channel]
        for i in range(out.size):
            total = noise[i] * gain + common[i]
            for wave in range(_HUM_WAVES):
                total += amplitudes[wave] * waves[wave, i]
            out[i] = total


def _counts(level_db: float) -> float:
    return TRAIN_COUNTS * 10 ** (level_db / 20)
