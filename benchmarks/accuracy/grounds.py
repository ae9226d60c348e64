"""Random embankments around tables 2 and 3 of Cunha Teixeira et al. (2025), and their records."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tools.testbed import fingerprint, folders
from tools.testbed.ground import PAPER, Profile
from tools.testbed.sites import Condition, FlatSite

BASELINE, AFTER, PERCENT = 8, 6, -5.0


@dataclass(frozen=True)
class Case:
    """A ground, one of whose layers drops by 5 % just after the baseline."""

    name: str
    table: list[list[float]]
    changed: str
    seed: int

    @property
    def soft_capping(self) -> bool:
        return self.table[1][0] >= 0.5 and self.table[1][2] < self.table[2][2]

    def records(self, cache: Path) -> Path:
        """The folder with records/ and site.toml, made if it is not there yet."""
        name = json.dumps([fingerprint(), self.table, self.changed, self.seed])
        folder = cache / hashlib.sha1(name.encode()).hexdigest()[:12]
        if not (folder / "truth.json").exists():
            site, drop = FlatSite(Profile.from_table(self.table)), Condition({self.changed: 1 + PERCENT / 100})
            folders.write_records(folder, site, self.seed, BASELINE, AFTER, drop)
        return folder


def embankment(rng: np.random.Generator, soft_capping: bool) -> list[list[float]]:
    """A soft capping layer is thick and slower than the subgrade, as at sites B and C; any other is as it falls."""
    subgrade = rng.uniform(170, 310)
    capping = subgrade * rng.uniform(0.5, 0.9) if soft_capping else rng.uniform(110, 380)
    vs = [rng.uniform(180, 680), capping, subgrade, rng.uniform(max(380, 1.5 * subgrade), 980)]
    thickness = [
        rng.uniform(0.1, 0.4),
        rng.uniform(*((0.5, 0.9) if soft_capping else (0.15, 0.8))),
        rng.uniform(4, 6.5),
    ]
    vp = [max(1.8 * v, min(v * rng.uniform(1.8, 9.5), rng.uniform(1000, 1750))) for v in vs[:-1]]
    vp.append(vs[-1] * rng.uniform(1.8, 3))
    rows = zip([*thickness, 0.0], vp, vs, rng.uniform(2050, 2450, 4), strict=True)
    return [[round(h, 2), round(p), round(s), round(density)] for h, p, s, density in rows]


def random_case(seed: int) -> Case:
    table = embankment(np.random.default_rng(seed), soft_capping=seed % 3 != 2)
    return Case(f"seed {seed}", table, "subgrade" if seed % 4 == 3 else "capping", seed)


def paper_cases(seed: int) -> list[Case]:
    return [
        Case("site B", PAPER["B"], "capping", seed),
        Case("site B", PAPER["B"], "subgrade", seed + 1),
        Case("site A", PAPER["A"], "capping", seed + 2),
    ]
