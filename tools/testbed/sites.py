"""The three kinds of site, the things that can happen to one, and the records of its trains."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from tools.testbed import flat, shots
from tools.testbed.ground import LAYERS, PAPER, Profile, random_profile
from tools.testbed.line import CHANNELS, DAMPING, POSITIONS_M, SPACING_M, geophones
from tools.testbed.trains import SLEEPERS_M, Train, record

WORLDS = {"layered": ("A", "B"), "graded": ("soft", "stiff"), "rough": ("soft", "stiff"), "measured": ("A", "B")}
NEAR_TRACK_M = 2.0
# Nobody knows the layers under the real shots. A change is laid on them as on uniform ground of the shots' own velocity
# at 30 to 45 Hz, cut at these depths.
_MEASURED_VS_M_S, _MEASURED_THICKNESS_M = {"A": 200.0, "B": 260.0}, (0.25, 0.55, 5.2, 0.0)

Recorder = Callable[[np.random.Generator], tuple[Train, np.ndarray]]


@dataclass(frozen=True)
class Condition:
    """How a site differs from its first state. `vs` multiplies layers' velocities, in `stretch_m` or everywhere."""

    vs: Mapping[str, float] = field(default_factory=dict)
    stretch_m: tuple[float, float] | None = None
    more_damping: float = 0.0
    water_rise_m: float = 0.0
    replanted: bool = False
    track_m: float = NEAR_TRACK_M
    freight: bool = False
    joint: bool = False

    def factors(self) -> np.ndarray:
        """By layer and channel."""
        first_m, last_m = self.stretch_m or (-np.inf, np.inf)
        inside = (first_m <= POSITIONS_M) & (last_m >= POSITIONS_M)
        return np.where(inside, [[self.vs.get(name, 1.0)] for name in LAYERS], 1.0)


HARMLESS = {
    "none": Condition(),
    "wet": Condition(more_damping=DAMPING),
    "frost": Condition({"sub_ballast": 1.4}),
    "water-table": Condition(water_rise_m=1.2),
    "coupling": Condition(replanted=True),
    "far-track": Condition(track_m=NEAR_TRACK_M + 4.5),
    "freight": Condition(freight=True),
    "joint": Condition(joint=True),
}
HARMFUL = {
    "capping": Condition({"capping": 0.95}),
    "capping-15": Condition({"capping": 0.85}),
    "subgrade": Condition({"subgrade": 0.95}),
    "patch": Condition({"capping": 0.8}, (7.0, 11.0)),
}
EVENTS = HARMLESS | HARMFUL


class Site:
    """`profile` is the ground, or its mean. The geophones are alike, unless the site has a seed to draw them from."""

    CANNOT: tuple[str, ...] = ()  # the fields of a Condition that this kind of ground has no means to show
    beyond_m = 0.0  # from each end of the line to its shot

    def __init__(self, profile: Profile, seed: int | None) -> None:
        self.profile, self.seed = profile, seed

    def can_show(self, condition: Condition) -> bool:
        return all(getattr(condition, name) == getattr(Condition(), name) for name in self.CANNOT)

    def recorder(self, condition: Condition, laid_on: np.ndarray | None = None) -> Recorder:
        """Gives a train and its record at each call. `laid_on` is a further factor, by layer and channel."""
        if not self.can_show(condition):
            raise ValueError(f"This kind of ground cannot show a change of {' or '.join(self.CANNOT)}.")
        response = self._response(condition)
        if laid_on is not None:
            response = self._changed(response, laid_on)
        if self.seed is not None:
            response = response * geophones(np.random.default_rng([self.seed, 1, condition.replanted])).astype("c8")
        response = np.ascontiguousarray(response.T / np.abs(response).max(), np.complex64)

        def passage(rng: np.random.Generator) -> tuple[Train, np.ndarray]:
            train = Train.drawn(rng, condition.freight)
            return train, record(response, self._loudness(train, condition), train, rng)

        return passage

    def _response(self, condition: Condition) -> np.ndarray:
        """By source, channel and frequency."""
        raise NotImplementedError

    def _loudness(self, train: Train, condition: Condition) -> np.ndarray:
        return train.at_ends()

    def _changed(self, response: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return shots.changed(response, factors, self._kernels, self.beyond_m)

    @cached_property
    def _kernels(self) -> np.ndarray:
        return flat.sensitivity(self.profile)[1]


class FlatSite(Site):
    """Flat beds beside a track. With a seed, each geophone is also planted a little off its place."""

    CANNOT = ("stretch_m",)

    def __init__(self, profile: Profile, seed: int | None = None, gauge_m: float = 0.0) -> None:
        super().__init__(profile, seed)
        self.gauge_m, self._fields = gauge_m, {}
        off_m = 0 if seed is None else np.random.default_rng([seed, 2]).normal(0, 0.06 * SPACING_M, CHANNELS)
        self._positions_m = POSITIONS_M + off_m

    def _response(self, condition: Condition) -> np.ndarray:
        key = (tuple(condition.vs.items()), condition.water_rise_m, condition.more_damping)
        if key not in self._fields:
            ground = self.profile.scaled(condition.vs)
            ground = replace(ground, water_table_m=ground.water_table_m - condition.water_rise_m)
            self._fields[key] = flat.Wavefield(ground, DAMPING + condition.more_damping, self.gauge_m)
        return self._fields[key].response(SLEEPERS_M, condition.track_m, self._positions_m)

    def _loudness(self, train: Train, condition: Condition) -> np.ndarray:
        return train.on_sleepers(condition.joint)

    def _changed(self, response: np.ndarray, factors: np.ndarray) -> np.ndarray:
        raise ValueError("Seasons need rough or measured ground.")


class RoughSite(Site):
    """Ground that varies along the line. Each condition is solved anew, so that a patch scatters the waves."""

    CANNOT = ("track_m", "joint")

    def __init__(self, profile: Profile, seed: int) -> None:
        from tools.testbed.rough import SHOTS_M, Section  # which loads Numba

        super().__init__(profile, seed)
        self.beyond_m = -SHOTS_M[0]
        self._section, self._shots = Section(profile, np.random.default_rng([seed, 3])), {}

    def _response(self, condition: Condition) -> np.ndarray:
        key = (tuple(condition.vs.items()), condition.stretch_m, condition.water_rise_m)
        if key not in self._shots:
            self._shots[key] = self._section.shots(condition.vs, condition.stretch_m, condition.water_rise_m)
        return shots.spectra(self._shots[key], DAMPING + condition.more_damping)


class MeasuredSite(Site):
    """The real shots of site A or B of Cunha Teixeira et al. (2025), which bring their own geophones."""

    CANNOT = ("track_m", "joint", "water_rise_m")

    def __init__(self, hammer: Path, kind: str, seed: int) -> None:
        vs = _MEASURED_VS_M_S[kind]
        super().__init__(Profile.from_table([[h, 2 * vs, vs, 2200] for h in _MEASURED_THICKNESS_M]), None)
        self._shots = shots.read_shots(hammer / f"{kind}-forward.dat", hammer / f"{kind}-reverse.dat")
        self._replanted = geophones(np.random.default_rng([seed, 1])) + 1e-9

    def _response(self, condition: Condition) -> np.ndarray:
        factors = condition.factors()
        if np.ptp(factors) == 0:
            response = shots.spectra(self._shots, condition.more_damping, float(factors[0, 0]))
        else:
            response = self._changed(shots.spectra(self._shots, condition.more_damping), factors)
        # Only the geophones' differences are new, since the shots have been through a geophone already.
        return response * (self._replanted / self._replanted.mean(axis=0)) if condition.replanted else response


def seed_of(name: str) -> int:
    return int(name.rpartition("-")[2])


def named_site(name: str, hammer: Path | None = None) -> Site:
    """A site such as `rough-stiff-101`: its world, its kind and its seed. `hammer` is the folder of the real shots."""
    world, kind, seed = (*name.split("-", 2), "", "")[:3]
    if kind not in WORLDS.get(world, ()) or not seed.isdecimal():
        known = ", ".join(f"{world}-{kind}" for world, kinds in WORLDS.items() for kind in kinds)
        raise ValueError(f"No site is named {name}. A name is one of {known}, then a hyphen and a seed.")
    if world == "layered":
        return FlatSite(Profile.from_table(PAPER[kind]))
    if world == "measured":
        if hammer is None:
            raise FileNotFoundError(f"{name} needs the public hammer shots, which `make data` fetches.")
        return MeasuredSite(hammer, kind, int(seed))
    profile = random_profile(np.random.default_rng([int(seed), 0]), stiff=kind == "stiff")
    return (FlatSite if world == "graded" else RoughSite)(profile, int(seed))
