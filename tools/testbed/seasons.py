"""How a site's velocities move from day to day with no damage, by made-up weather or by a real record; and damage."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from scipy import interpolate, signal

from tools.testbed.ground import LAYERS
from tools.testbed.line import POSITIONS_M
from tools.testbed.sites import Condition

POINTS = 6  # along the line, each with a course of its own
_SETTLING_DAYS, _LONGEST_DAYS = 730, 7300


@dataclass(frozen=True, eq=False)
class Seasons:
    """`percent` is by day, layer and point. The other arrays are by day, and are what a site could log beside it."""

    percent: np.ndarray
    water_table_m: np.ndarray
    temperature_c: np.ndarray | None = None

    def factors(self, day: int, uneven: float = 1.0) -> np.ndarray:
        """By layer and channel, against the first day, with the differences along the line multiplied by `uneven`."""
        percent = self.percent[day] - self.percent[0]
        mean = percent.mean(axis=1, keepdims=True)
        points_m = np.linspace(POSITIONS_M[0], POSITIONS_M[-1], POINTS)
        along = interpolate.PchipInterpolator(points_m, mean + uneven * (percent - mean), axis=1)
        return np.exp(along(POSITIONS_M) / 100)


def made_up(days: int, seed: int, first_day: int = 0) -> Seasons:
    """A temperate climate, from that day of the year on. Soil is stiffer when it is dry.

    Rain fills a shallow store, which the summer dries within days, and a deep one, which drains over months. The sizes
    follow the real record of `recorded`: about 8 % from winter to summer, and points that drift nearly 1 % apart. It is
    twice as restless from one day to the next.
    """
    if days > _LONGEST_DAYS:
        raise ValueError(f"Made-up weather lasts {_LONGEST_DAYS} days at most.")
    rng = np.random.default_rng([seed, 4])
    count = _SETTLING_DAYS + _LONGEST_DAYS  # always as many, so that a day does not depend on how many are asked for
    summer = -np.cos(2 * np.pi * (first_day - _SETTLING_DAYS + np.arange(count) - 20) / 365.25)

    def wander(memory_days: float, *shape: int) -> np.ndarray:
        kept = np.exp(-1 / memory_days)
        return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(count, *shape)), axis=0)

    temperature_c = 11 + 8 * summer + 3 * wander(4)
    rain_mm = rng.gamma(0.8, 7, count) * (wander(2) + 0.3 * wander(60) > 0.4)
    shallow_mm, moisture, seepage_mm = 0.0, np.empty(count), np.empty(count)
    for day in range(count):
        shallow_mm = shallow_mm * np.exp(-max(temperature_c[day], 1) / 250) + rain_mm[day]
        seepage_mm[day] = 0.3 * max(shallow_mm - 45, 0)
        shallow_mm -= seepage_mm[day]
        moisture[day] = shallow_mm
    deep = signal.lfilter([1], [1, -np.exp(-1 / rng.uniform(50, 110))], seepage_mm)
    moisture, deep = ((store - store.mean()) / store.std() for store in (moisture, deep))

    # By layer, the percent for one deviation of each store. Each site has its own soil, and each point its drainage.
    by_moisture, by_deep = np.array([[2.0, 1.7, 0.7, 0.1], [1.3, 1.5, 2.2, 1.3]]) * rng.lognormal(0, 0.15, (2, 4))
    common = -np.outer(moisture, by_moisture) - np.outer(deep, by_deep)
    common += 0.25 * wander(1, 1) + 0.5 * wander(15, len(LAYERS))
    local = 0.7 * wander(40, 1, POINTS) + 0.4 * wander(10, len(LAYERS), POINTS)
    percent = common[..., None] * rng.lognormal(0, 0.12, POINTS) + local
    water_table_m = 3 - 0.6 * deep + rng.normal(0, 0.01, count)
    wanted = slice(_SETTLING_DAYS, _SETTLING_DAYS + days)
    return Seasons(percent[wanted], water_table_m[wanted], temperature_c[wanted])


def recorded(daily: Path, days: int, first_day: int = 0) -> Seasons:
    """The public `daily` record of a railway, from a wet December to a dry September, and then back and forth.

    Its six points are spread along the line. Its waves of 4 to 5 m stand for the two top layers, which they hardly tell
    apart, those of 5.5 to 11 m for the subgrade, and the longer ones for the substratum.
    """

    def filled(rows: list[list[str]], columns: slice) -> np.ndarray:
        numbers = np.array([date.fromisoformat(row[0]).toordinal() for row in rows])
        values = np.array([row[columns] for row in rows], float)
        return interpolate.make_interp_spline(numbers, values, k=1)(np.arange(numbers[0], numbers[-1] + 1))

    heading, *curves = csv.reader((daily / "curves.csv").read_text().splitlines())
    wavelength_m = np.array([name.split("_")[1].removesuffix("m") for name in heading[2:]], float)
    points = [filled([row for row in curves if int(row[1]) == n + 1], slice(2, None)) for n in range(POINTS)]
    bands = np.array(
        [wavelength_m <= 5, wavelength_m <= 5, (wavelength_m > 5) & (wavelength_m <= 11), wavelength_m > 11]
    )
    percent = 100 * np.einsum("pdw,lw->dlp", np.log(points), bands / bands.sum(axis=1, keepdims=True))
    water_table_m = filled(list(csv.reader((daily / "velocity.csv").read_text().splitlines()))[1:], slice(1, 2))[:, 0]
    last = len(percent) - 1
    order = last - np.abs((first_day + np.arange(days)) % (2 * last) - last)
    return Seasons(percent[order], water_table_m[order])


@dataclass(frozen=True)
class Damage:
    """A layer loses `percent` of its velocity, evenly over `days`: in these stretches, or else along the whole line."""

    layer: str
    percent: float
    days: int = 1
    stretches_m: tuple[tuple[float, float], ...] = ()

    def reached(self, day: int) -> float:
        """The percent lost by this day, which counts from 0 on the first day of damage."""
        return self.percent * min(max(day + 1, 0) / self.days, 1)

    def factors(self, day: int) -> np.ndarray:
        vs = {self.layer: 1 - self.reached(day) / 100}
        return np.prod([Condition(vs, stretch).factors() for stretch in self.stretches_m or (None,)], axis=0)


DAMAGE = {
    "capping-15": Damage("capping", 15),
    "capping-slow": Damage("capping", 25, 60),
    "subgrade-slow": Damage("subgrade", 20, 60),
    "spot": Damage("capping", 30, 60, ((14, 18),)),
    "two-spots": Damage("capping", 25, 1, ((3, 7), (16, 20))),
}
