"""Made-up years of a position's results, to try the detector on. It shares no code with the detector's own model.

The ground follows the year and a reservoir that random rain fills, more in its top layers than below, and unevenly.
"""

import numpy as np
from scipy import signal

from processing.detector.detector import GroundDetector
from processing.detector.memory import DetectorMemory
from processing.detector.terms import Observation, Rule, Sight

DAY_NS = 86_400 * 10**9
START_NS = 20_000 * DAY_NS
HZ = np.geomspace(15, 140, 10)
ALONG_M = np.arange(1.5, 23)
SUB_BALLAST, CAPPING, SUBGRADE, SUBSTRATUM = range(4)
# Each band's sensitivity falls off over a third of its wavelength.
_ABOVE = 1 - np.exp(-np.outer(3 * HZ / 200, [0, 0.15, 0.8, 6, np.inf]))
KERNELS = np.diff(_ABOVE, axis=1)
LINE_WEIGHTS = HZ**2 / (HZ @ HZ)
SIGHT = Sight(HZ, KERNELS[None], ALONG_M, (0.0, 24.0), 2.0, LINE_WEIGHTS, 1)


def weather(days, seed, first_day=0):
    """Each day's rain, and the change of the whole ground in percent, which swings by about 8 %."""
    rng = np.random.default_rng(seed)
    rain = rng.exponential(6, days + 200) * (rng.random(days + 200) < 0.3)
    stored = signal.lfilter([1], [1, -0.96], rain - rain.mean())[200:]
    percent = 3 * np.sin(2 * np.pi * (first_day + np.arange(days)) / 365.25) - 0.08 * stored
    return rain[200:], percent - percent[0]


def results(days, seed=0, first_day=0, damage=(), seasons=1.0):
    """One result a day. Each `damage` is (layer, drop in percent by day, from_m, to_m)."""
    rng = np.random.default_rng([seed, 1])
    rain, common = weather(days, seed, first_day)
    wander = signal.lfilter([0.15], [1, -0.95], rng.normal(size=(days, 6)), axis=0)
    for day in range(days):
        layers = seasons * (common[day] * np.array([1.15, 1.1, 1.0, 0.8]) + wander[day, 0] * np.array([1, 1, 0, 0]))
        uneven = seasons * np.interp(ALONG_M, np.linspace(0, 24, 5), wander[day, 1:])
        local = layers + uneven[:, None]
        for layer, drop, from_m, to_m in damage:
            inside = np.clip(np.minimum(ALONG_M + 1, to_m) - np.maximum(ALONG_M - 1, from_m), 0, 2) / 2
            local[:, layer] += 100 * np.log1p(-drop(day) / 100) * inside
        by_band = local @ KERNELS.T
        bands = 100 * np.expm1(by_band.mean(axis=0) / 100) + rng.normal(0, 0.15, HZ.size)
        places = 100 * np.expm1(by_band @ LINE_WEIGHTS / 100) + rng.normal(0, 0.2, ALONG_M.size)
        errors = np.full(HZ.size, 0.15), 0.0, places, np.full(ALONG_M.size, 0.2)
        yield Observation(START_NS + (day + 1) * DAY_NS, bands.mean(), bands, *errors, outside={"rain": rain[day]})


def drop(layer, percent, day, days=1, stretch=(-np.inf, np.inf), until=np.inf):
    """Damage that starts on `day`, takes `days` to grow, and is repaired on the day `until`."""
    return layer, lambda now: percent * np.clip((now + 1 - day) / days, 0, 1) * (now < until), *stretch


def watch(observations, rule=None, memory=None, sight=SIGHT):
    """Each change of level as (day, level, finding, the alert's number), and the memory at the end."""
    detector, memory, changes = GroundDetector(sight, rule or Rule()), memory or DetectorMemory(START_NS), []
    for seen in observations:
        day = (seen.time_ns - START_NS) // DAY_NS - 1
        changes += [(day, c.level, c.finding, c.number) for c, *_ in detector.step(memory, seen).changes]
    return changes, memory
