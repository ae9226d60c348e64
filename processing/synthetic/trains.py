"""Trains: how they move, and the blows that their wheels deal the sleepers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

Kind = Literal["passenger", "freight", "long_freight", "crossing", "stopping"]

_FAR_M = 1e6
_USUAL_SPEED_M_S = 60.0
_BRAKING_M_S2 = 0.8
_DWELL_S = 45.0
_IDLE_BLOWS_HZ, _IDLE_FORCE = 40.0, 0.05
ROAD_SPEEDS_M_S = (12.0, 25.0)
_CAR, _LORRY = (2.7, 0.3), (8.0, 1.2)  # wheelbase in metres, and an axle's blows against those of a train's
_TYRE_CORNER_HZ = 30.0


@dataclass(frozen=True, eq=False)
class Blows:
    """Vertical impulses, each on the sleeper of that number."""

    sleeper: np.ndarray
    time_s: np.ndarray
    force: np.ndarray


@dataclass(frozen=True, eq=False)
class Train:
    """Its middle is at `origin_m + heading * run_m[i]` at `times_s[i]`, and moves evenly in between."""

    heading: int  # +1 is rightward
    origin_m: float
    times_s: np.ndarray
    run_m: np.ndarray  # strictly rising
    axles_m: np.ndarray  # ahead of the middle
    corner_hz: float  # of the wheels' force spectrum
    weight: float
    seed: int
    idling_s: tuple[float, float] | None = None
    beyond_m: float = 0.0  # how much farther from the sensors it runs than the nearest track does

    @property
    def length_m(self) -> float:
        """From the first axle to the last."""
        return float(np.ptp(self.axles_m))

    @property
    def speed_m_s(self) -> float:
        """When not braking."""
        return float((self.run_m[1] - self.run_m[0]) / (self.times_s[1] - self.times_s[0]))

    def time_at(self, position_m: float) -> float:
        """When its middle passes that place."""
        return float(np.interp(self.heading * (position_m - self.origin_m), self.run_m, self.times_s))

    def presence_s(self, from_m: float, to_m: float) -> tuple[float, float]:
        """When its head enters that stretch, and when its tail leaves."""
        times = self.time_at(from_m - self.length_m / 2), self.time_at(to_m + self.length_m / 2)
        return min(times), max(times)

    def blows(self, start_s: float, stop_s: float, pitch_m: float, sleepers: range, rng: np.random.Generator) -> Blows:
        """One for each axle on each sleeper, of random size: rough wheels on uneven track. Sleeper 0 is at 0 m."""
        run_from, run_to = np.interp([start_s, stop_s], self.times_s, self.run_m)
        ahead_m = self.axles_m + self.heading * self.origin_m
        first = np.floor((run_from + ahead_m) / pitch_m).astype(np.int64)
        onward = first[:, None] + np.arange(int((run_to - run_from) / pitch_m) + 3)
        run_m = onward * pitch_m - ahead_m[:, None]
        sleeper = self.heading * onward
        kept = (run_m >= run_from) & (run_m < run_to) & (sleeper >= sleepers.start) & (sleeper < sleepers.stop)
        sleeper, run_m = sleeper[kept], run_m[kept]
        time_s = np.interp(run_m, self.run_m, self.times_s)
        speed_m_s = (np.diff(self.run_m) / np.diff(self.times_s))[np.searchsorted(self.run_m, run_m, "right") - 1]
        force = np.sqrt(speed_m_s / _USUAL_SPEED_M_S)

        if self.idling_s is not None:
            idle_from, idle_to = max(start_s, self.idling_s[0]), min(stop_s, self.idling_s[1])
            engine = round((self.origin_m + self.heading * self.axles_m.max()) / pitch_m)
            if idle_to > idle_from and engine in sleepers:
                count = round((idle_to - idle_from) * _IDLE_BLOWS_HZ)
                sleeper = np.append(sleeper, np.full(count, engine))
                time_s = np.append(time_s, rng.uniform(idle_from, idle_to, count))
                force = np.append(force, np.full(count, _IDLE_FORCE))
        return Blows(sleeper, time_s, self.weight * force * rng.standard_normal(force.size))


def passing(
    time_s: float, at_m: float, heading: int, speed_m_s: float, length_m: float, rng: np.random.Generator
) -> Train:
    """A train at a steady speed, whose middle is at `at_m` at `time_s`."""
    run_m = np.array([-_FAR_M, _FAR_M])
    return _train(heading, at_m, time_s + run_m / speed_m_s, run_m, length_m, rng)


def stopping(
    time_s: float, at_m: float, heading: int, speed_m_s: float, length_m: float, rng: np.random.Generator
) -> Train:
    """A train that brakes, stands with its middle at `at_m` and its engine running, and pulls away."""
    since_s = np.linspace(0, speed_m_s / _BRAKING_M_S2, 40)
    gone_m = 1e-3 + _BRAKING_M_S2 * since_s**2 / 2
    since_s = _DWELL_S / 2 + np.append(since_s, since_s[-1] + _FAR_M / speed_m_s)
    gone_m = np.append(gone_m, gone_m[-1] + _FAR_M)
    times_s, run_m = time_s + np.append(-since_s[::-1], since_s), np.append(-gone_m[::-1], gone_m)
    return _train(heading, at_m, times_s, run_m, length_m, rng, (time_s - _DWELL_S / 2, time_s + _DWELL_S / 2))


def road_vehicle(time_s: float, at_m: float, beyond_m: float, rng: np.random.Generator) -> Train:
    """A car or, one time in five, a lorry, which is at `at_m` at `time_s` on a road `beyond_m` past the track."""
    heading, speed_m_s = int(rng.choice([-1, 1])), rng.uniform(*ROAD_SPEEDS_M_S)
    wheelbase_m, weight = _LORRY if rng.random() < 0.2 else _CAR
    run_m, axles_m = np.array([-_FAR_M, _FAR_M]), np.array([-0.5, 0.5]) * wheelbase_m
    times_s, seed = time_s + run_m / speed_m_s, int(rng.integers(2**63))
    return Train(heading, at_m, times_s, run_m, axles_m, _TYRE_CORNER_HZ, weight, seed, beyond_m=beyond_m)


def draw(
    kind: Kind,
    time_s: float,
    at_m: float,
    rng: np.random.Generator,
    speeds_m_s: tuple[float, float],
    lengths_m: tuple[float, float],
) -> tuple[Train, ...]:
    """One passage's trains. The ranges are those of passenger trains."""
    heading = int(rng.choice([-1, 1]))
    speed_m_s, length_m = rng.uniform(*speeds_m_s), rng.uniform(*lengths_m)
    if kind == "freight":
        speed_m_s, length_m = rng.uniform(20, 30), rng.uniform(400, 750)
    elif kind == "long_freight":
        speed_m_s, length_m = 10.0, 3000.0
    elif kind == "stopping":
        return (stopping(time_s, at_m, heading, speed_m_s, length_m, rng),)
    train = passing(time_s, at_m, heading, speed_m_s, length_m, rng)
    if kind != "crossing":
        return (train,)
    other = (time_s + rng.uniform(-1, 1), at_m, -heading, rng.uniform(*speeds_m_s), rng.uniform(*lengths_m))
    return train, passing(*other, rng)


def _train(
    heading: int,
    origin_m: float,
    times_s: np.ndarray,
    run_m: np.ndarray,
    length_m: float,
    rng: np.random.Generator,
    idling_s: tuple[float, float] | None = None,
) -> Train:
    """Cars of about 24 m, each on two bogies of two axles."""
    cars = max(1, round(length_m / 24))
    car_m = length_m / cars
    centres_m = (np.arange(cars) - (cars - 1) / 2) * car_m
    axles_m = (centres_m[:, None] + car_m * np.array([-0.41, -0.31, 0.31, 0.41])).ravel()
    corner_hz, weight, seed = rng.uniform(45, 110), rng.uniform(0.7, 1.4), int(rng.integers(2**63))
    return Train(heading, origin_m, times_s, run_m, axles_m, corner_hz, weight, seed, idling_s)
