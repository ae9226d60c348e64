"""The gather, the dispersion images and their picks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from monitor.web.figures import canvas
from monitor.web.figures.canvas import BLUE, MUTED

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from monitor.web.scene import PlaceView
    from processing.ground.model import Ground
    from processing.stack import Gather

FREQUENCY, VELOCITY = "Frequency (Hz)", "Phase velocity (m/s)"
ORANGE = "#e8590c"
MODES = 6
UPSAMPLING = 4


def gather(figure: Figure, scene: PlaceView) -> None:
    """Draw the stacked gather of the present window."""
    (axes,) = canvas.panels(figure, "Offset (m)", ["Lag (ms)"])
    found = scene.gather_now
    samples = found.traces.shape[1]
    traces = np.fft.irfft(np.fft.rfft(found.traces), samples * UPSAMPLING)  # stored with few samples a cycle
    traces /= np.maximum(np.abs(traces).max(axis=1, keepdims=True), 1e-30)
    lags_ms = 1e3 * (found.first_lag_s + np.arange(traces.shape[1]) / (found.rate_hz * UPSAMPLING))
    half_m = (found.offsets_m[1] - found.offsets_m[0]) / 2
    extent = (-half_m, found.offsets_m[-1] + half_m, lags_ms[-1], lags_ms[0])
    axes.imshow(traces.T, "RdBu_r", vmin=-1, vmax=1, extent=extent, aspect="auto", interpolation="bilinear")
    energy = np.cumsum(np.square(traces).sum(axis=0))
    last_ms = min(lags_ms[-1], max(1.5 * lags_ms[np.searchsorted(energy, 0.98 * energy[-1])], lags_ms[-1] / 4))
    axes.set_ylim(last_ms, max(lags_ms[0], -last_ms / 10))
    axes.grid(False)


def image_now(figure: Figure, scene: PlaceView) -> None:
    """Draw the dispersion image of the present window."""
    _image(figure, scene, scene.gather_now)


def image_baseline(figure: Figure, scene: PlaceView) -> None:
    """Draw the dispersion image of the baseline."""
    _image(figure, scene, scene.gather_baseline)


def image_survey(figure: Figure, scene: PlaceView) -> None:
    """With the stored picks, since a survey's reach further than those of a stack of trains."""
    from processing.ground.model import Ground

    ground = Ground.from_table(scene.survey["ground"]) if scene.survey.get("ground") else None
    hz, velocity_m_s = ([row[name] for row in scene.picks] for name in ("frequency_hz", "velocity_m_s"))
    _draw_image(figure, scene, scene.gather_now, ground, hz, velocity_m_s)


def _image(figure: Figure, scene: PlaceView, stack: Gather) -> None:
    from processing.dispersion.picks import pick

    picks = pick(stack, scene.recipe)
    ground = None if scene.posterior is None else scene.posterior.best
    _draw_image(figure, scene, stack, ground, picks.frequency_hz, picks.velocity_m_s)


def _draw_image(
    figure: Figure, scene: PlaceView, stack: Gather, ground: Ground | None, picked_hz: ArrayLike, picked_m_s: ArrayLike
) -> None:
    from processing.dispersion.image import phase_shift
    from processing.ground.forward.rayleigh import modes

    (axes,) = canvas.panels(figure, FREQUENCY, [VELOCITY])
    recipe = scene.recipe
    slowest, fastest = recipe.min_velocity_m_s, recipe.max_velocity_m_s
    if picked := [row["velocity_m_s"] for row in scene.picks]:  # the same axes now and for the baseline
        slowest, fastest = max(slowest, 0.6 * min(picked)), min(fastest, 1.5 * float(np.percentile(picked, 95)))
    frequencies_hz = np.linspace(max(recipe.min_hz, recipe.max_hz / 200), recipe.max_hz, 160)
    image = phase_shift(stack, recipe, frequencies_hz, np.linspace(slowest, fastest, 200))
    extent = (frequencies_hz[0], frequencies_hz[-1], slowest, fastest)
    axes.imshow(
        image.power.T, "Blues", vmin=0, vmax=1, origin="lower", extent=extent, aspect="auto", interpolation="none"
    )
    if ground is not None:
        axes.plot(frequencies_hz, modes(ground, frequencies_hz, MODES), color=ORANGE, linewidth=1.1)
    size = 3.4 if figure.bbox.width > 400 else 2.4
    axes.plot(picked_hz, picked_m_s, "o", ms=size, mfc="white", mec=canvas.INK, mew=0.2)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.grid(False)


def shift(figure: Figure, scene: PlaceView) -> None:
    """Picks are paired only where each is the other's nearest, and close, so that a jump of mode is not a change."""
    from processing.dispersion.picks import pick

    (axes,) = canvas.panels(figure, FREQUENCY, ["Change of phase velocity (%)"])
    now, before = pick(scene.gather_now, scene.recipe), pick(scene.gather_baseline, scene.recipe)
    percent = 100 * (now.velocity_m_s[:, None] / before.velocity_m_s - 1)
    reach = 10 + 2 * abs((scene.here.dvv or {}).get("dvv_percent") or 0)
    gaps = np.where(now.frequency_hz[:, None] == before.frequency_hz, np.abs(percent), np.inf)
    nearest = (gaps == gaps.min(axis=0, initial=np.inf)) & (gaps == gaps.min(axis=1, initial=np.inf, keepdims=True))
    ours, theirs = np.nonzero(nearest & (gaps < reach))
    hz, change = now.frequency_hz[ours], percent[ours, theirs]
    spread = 200 * np.hypot(now.sigma_m_s[ours], before.sigma_m_s[theirs]) / before.velocity_m_s[theirs]
    axes.axhline(0, color=MUTED, linewidth=1)
    axes.vlines(hz, change - spread, change + spread, BLUE, alpha=0.2, linewidth=2)
    axes.plot(hz, change, "o", color=BLUE, markersize=3.2)
    top = 1.15 * np.abs(change).max(initial=scene.alerts.warning_percent)
    axes.set(xlim=(scene.recipe.min_hz, scene.recipe.max_hz), ylim=(-top, top))
    if not hz.size:
        canvas.remark(axes, "No picks in common")


def curves(figure: Figure, scene: PlaceView) -> None:
    """The stored picks alone, for where no stack is kept."""
    (axes,) = canvas.panels(figure, FREQUENCY, [VELOCITY])
    names = ("frequency_hz", "velocity_m_s", "sigma_m_s", "mode")
    hz, velocity, sigma, mode = np.array([[row[name] for name in names] for row in scene.picks], float).reshape(-1, 4).T
    axes.vlines(hz, velocity - 2 * sigma, velocity + 2 * sigma, BLUE, alpha=0.2, linewidth=2)
    for chosen, colour in ((mode == 0, BLUE), (mode > 0, canvas.VIOLET), (np.isnan(mode), MUTED)):
        axes.plot(hz[chosen], velocity[chosen], "o", color=colour, markersize=3.2)
    if scene.survey.get("ground") and hz.size:
        from processing.ground.forward.rayleigh import modes
        from processing.ground.model import Ground

        frequencies_hz = np.linspace(0.8 * hz.min(), 1.05 * hz.max(), 160)
        predicted = modes(Ground.from_table(scene.survey["ground"]), frequencies_hz, MODES)
        axes.plot(frequencies_hz, predicted, color=ORANGE, linewidth=1.1, zorder=1)
    axes.set_ylim(0, 1.25 * velocity.max(initial=1))
