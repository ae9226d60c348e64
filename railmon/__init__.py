"""railmon's public API. Each name is loaded when it is first used, so the import is quick.

A state folder holds all that a site has measured. This follows one layer through it:

>>> import railmon
>>> with railmon.Study("state") as study:
...     layers = study.table("layers", position_m=12)
>>> capping = layers["layer"] == "capping"
>>> times, change = layers["time"][capping], layers["change_percent"][capping]
>>> print(f"{change[-1]:+.0f} %")
-5 %

The steps from a stack to its dispersion curve can be taken by hand, here with the mean in place of the site's stack:

>>> with railmon.Study("state") as study:
...     recipe, sums = study.recipe(), railmon.merge([study.sums(baseline=True), study.sums()])
>>> gather = railmon.phase_weighted(sums, power=0)
>>> image, picks = railmon.phase_shift(gather, recipe), railmon.pick(gather, recipe)
>>> image.power.shape == (len(image.frequencies_hz), len(image.velocities_m_s))
True
>>> wavelengths_m = picks.velocity_m_s / picks.frequency_hz
>>> print(railmon.assess(sums, recipe).depth_m <= wavelengths_m.max())
True

So can those from a ground to its waves. This one is a Poisson solid, whose Rayleigh wave travels at 0.9194 of Vs:

>>> import numpy as np
>>> layer = [2.0, 200 * 3**0.5, 200.0, 1900.0]  # thickness, Vp, Vs and density
>>> ground = railmon.Ground.from_table(np.array([layer, [0.0, *layer[1:]]]))
>>> print(railmon.modes(ground, np.array([30.0]), count=1).round(1))
[[183.9]]
>>> waves = railmon.strengths(ground, np.array([30.0]), count=1)
>>> print(waves.group_velocity_m_s.round(1))  # uniform ground has no dispersion
[[183.9]]
>>> felt = railmon.kernels(ground, np.array([30.0]), count=1)
>>> print((felt.vs + felt.vp).sum().round(2))  # 1 % on every velocity is 1 % on the wave's
1.0
>>> print(railmon.time_averaged_vs(np.array([10.0, 0.0]), np.array([100.0, 400.0]), depth_m=30).round())
200.0

An inversion takes some seconds. `invert_gather` does for hammer shots what this does for trains:

>>> top = railmon.LayerBounds("top", density_kg_m3=2000, vs_m_s=(80, 400), thickness_m=(1, 3))
>>> below = railmon.LayerBounds("below", density_kg_m3=2000, vs_m_s=(150, 600), thickness_m=None)
>>> posterior = railmon.invert([sums], recipe, [top, below])
>>> print(posterior.vs_mean_m_s[0] < posterior.vs_mean_m_s[1])
True
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.site import Site as Site
    from monitor.site import load_site as load_site
    from monitor.study import Study as Study
    from monitor.study.section import Section as Section
    from processing.dispersion.image import Image as Image
    from processing.dispersion.image import phase_shift as phase_shift
    from processing.dispersion.picks import Picks as Picks
    from processing.dispersion.picks import pick as pick
    from processing.dispersion.quality import Quality as Quality
    from processing.dispersion.quality import assess as assess
    from processing.dispersion.quality import time_averaged_vs as time_averaged_vs
    from processing.errors import InputError as InputError
    from processing.errors import RailmonError as RailmonError
    from processing.ground.forward.rayleigh import kernels as kernels
    from processing.ground.forward.rayleigh import modes as modes
    from processing.ground.forward.rayleigh import strengths as strengths
    from processing.ground.inversion.invert import invert as invert
    from processing.ground.inversion.invert import invert_gather as invert_gather
    from processing.ground.model import Ground as Ground
    from processing.ground.model import LayerBounds as LayerBounds
    from processing.ground.model import Posterior as Posterior
    from processing.recipe import Recipe as Recipe
    from processing.stack import Gather as Gather
    from processing.stack import Sums as Sums
    from processing.stack import merge as merge
    from processing.stack import phase_weighted as phase_weighted
    from railmon.jobs import replay as replay

    __version__: str

_NAMES_BY_MODULE = {
    "monitor.site": ("Site", "load_site"),
    "monitor.study": ("Study",),
    "monitor.study.section": ("Section",),
    "processing.dispersion.image": ("Image", "phase_shift"),
    "processing.dispersion.picks": ("Picks", "pick"),
    "processing.dispersion.quality": ("Quality", "assess", "time_averaged_vs"),
    "processing.errors": ("InputError", "RailmonError"),
    "processing.ground.forward.rayleigh": ("kernels", "modes", "strengths"),
    "processing.ground.inversion.invert": ("invert", "invert_gather"),
    "processing.ground.model": ("Ground", "LayerBounds", "Posterior"),
    "processing.recipe": ("Recipe",),
    "processing.stack": ("Gather", "Sums", "merge", "phase_weighted"),
    "railmon.jobs": ("replay",),
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:  # or a type checker would pass any misspelt name
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("railmon")
        if name not in _HOMES:
            raise AttributeError(f"module 'railmon' has no attribute {name!r}")
        import_module("monitor")  # which first finds Numba a folder to cache in
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
