"""`python -m tools.manual.figures` draws the method's figures, from the daemon's results for simulated trains."""

from __future__ import annotations

import io
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from drivers.base import Block
from drivers.sources import open_source
from monitor.study import Study
from processing.ground.forward.rayleigh import modes
from processing.ground.model import Ground
from tools.manual.pages import DOCS, ROOT

SITE = Path(__file__).with_name("site.toml")
SIZE_IN, DPI, COLOURS = (7.6, 3.4), 100, 128  # few colours keep the files small
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#888888"


def passage(study: Study) -> Figure:
    """The last train's record, and its level with the segments that were stacked."""
    site = study.site
    middle_ns, picture = study.reader.latest_passage(study.position())
    events = open_source(site.source, site.array.line()).read({}, threading.Event())
    blocks = [event for event in events if isinstance(event, Block) and abs(event.start_ns - middle_ns) < 60e9]
    samples = np.hstack([block.samples for block in blocks])
    times_s = (blocks[0].start_ns - middle_ns) / 1e9 + np.arange(samples.shape[1]) / blocks[0].rate_hz

    figure = Figure(SIZE_IN, layout="constrained")
    record, level = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    record.plot(times_s, samples[0] - samples[0].mean(), color="black", linewidth=0.4)
    record.set(yticks=[], ylabel="Channel 1")
    level.plot(picture["level_s"], picture["level_db"], color="black")
    for side, colour in (("left", BLUE), ("right", ORANGE)):
        starts_s = picture["segment_s"][picture["segment_fate"] == side]
        rows = -4 - 1.5 * (np.arange(starts_s.size) % 4)
        level.hlines(rows, starts_s, starts_s + picture["segment_length_s"], colour, label=f"Segments, train {side}")
    level.set(xlabel="Time from the middle of the train (s)", ylabel="Level over noise (dB)")
    level.set_xlim(picture["level_s"][[0, -1]])
    level.legend(frameon=False)
    return figure


def gather(study: Study) -> Figure:
    """The baseline's stack as a plain mean, and weighted by phase."""
    figure = Figure(SIZE_IN, layout="constrained")
    for axes, power in zip(figure.subplots(1, 2, sharey=True), (0, 2), strict=True):
        stack = study.gather(baseline=True, power=power)
        for offset_m, trace in zip(stack.offsets_m[::4], stack.traces[::4], strict=True):
            axes.plot(stack.lags_s, offset_m + trace / np.abs(trace).max(), color="black", linewidth=0.6)
        axes.set(xlabel="Lag (s)", title=f"Stack with ν = {power}", xlim=(stack.lags_s[0], 0.35))
    figure.axes[0].set_ylabel("Offset (m)")
    return figure


def dispersion(study: Study) -> Figure:
    """The image and its picks before the ground changes, under the true modes."""
    times, (drop,) = _passage_times(study), study.site.source.change
    start_ns, end_ns = times[drop.passage - study.site.stack.passages], times[drop.passage]
    image, picks = study.image(study.gather(start=start_ns, end=end_ns)), study.picks(end=end_ns)
    figure = Figure(SIZE_IN, layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(image.frequencies_hz, image.velocities_m_s, image.power.T, cmap="Greys", vmin=0, vmax=1.3)
    figure.colorbar(mesh, label="Image", boundaries=np.linspace(0, 1, 21), ticks=(0, 0.5, 1))
    curves = axes.plot(image.frequencies_hz, modes(_truth(study), image.frequencies_hz, 6), color=BLUE, linewidth=0.8)
    curves[0].set_label("True modes")
    points = [[row[column] for row in picks] for column in ("frequency_hz", "velocity_m_s")]
    axes.plot(*points, ".", color=ORANGE, markersize=4, label="Picks")
    axes.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)", ylim=(100, 400))
    axes.legend(loc="lower left", ncols=2)
    return figure


def inversion(study: Study) -> Figure:
    """Samples of the baseline's posterior and the true ground, whole and near the surface."""
    posterior = study.posterior()
    figure = Figure(SIZE_IN, layout="constrained")
    for axes, depth_m, fastest_m_s in zip(figure.subplots(1, 2), (8, 1.5), (1500, 400), strict=True):
        for sample in range(0, len(posterior.vs_m_s), 4):
            (line,) = axes.plot(*_staircase(posterior.ground(sample)), color=BLUE, linewidth=0.6, alpha=0.25)
        line.set(label="Posterior samples", alpha=0.6)
        axes.plot(*_staircase(_truth(study)), color=ORANGE, label="True ground")
        axes.set(xlabel="Vs (m/s)", ylabel="Depth (m)", xlim=(0, fastest_m_s), ylim=(depth_m, 0))
    figure.axes[0].legend(frameon=False)
    return figure


def change(study: Study) -> Figure:
    """dv/v and two layers' changes, with two errors, through the simulated drop and its alert."""
    times, (drop,) = _passage_times(study), study.site.source.change
    dvv, layers, alerts = study.table("dvv"), study.table("layers"), study.table("alerts")
    series = [("dv/v", GREY, dvv["time"], dvv["dvv_percent"], dvv["sigma_percent"])]
    for name, colour in (("capping", ORANGE), ("subgrade", BLUE)):
        columns = (layers[key][layers["layer"] == name] for key in ("time", "change_percent", "change_sigma_percent"))
        series.append((f"Vs of the {name}", colour, *columns))

    figure = Figure(SIZE_IN, layout="constrained")
    axes = figure.subplots()
    for label, colour, at, percent, sigma in series:
        trains = np.searchsorted(times, at.astype(np.int64)) + 1
        axes.plot(trains, percent, ".-", color=colour, label=label)
        axes.fill_between(trains, percent - 2 * sigma, percent + 2 * sigma, color=colour, alpha=0.2, linewidth=0)
    truth = np.where(trains > drop.passage, drop.percent, 0)
    axes.step(trains, truth, "k--", where="mid", linewidth=0.8, label=f"True change of the {drop.layer}")
    for at in alerts["time"][alerts["kind"] == "ground"][:1].astype(np.int64):
        axes.axvline(np.searchsorted(times, at) + 1, color="black", linestyle=":", label="Alert")
    axes.set(xlabel="Train", ylabel="Change against the baseline (%)")
    axes.legend(frameon=False, loc="lower left")
    return figure


def _passage_times(study: Study) -> list[int]:
    return [row["time"] for row in study.rows("passages")]


def _truth(study: Study) -> Ground:
    columns = ("thickness_m", "vp_m_s", "vs_m_s", "density_kg_m3")
    return Ground(*(np.array([getattr(layer, name) for layer in study.site.source.ground]) for name in columns))


def _staircase(ground: Ground) -> tuple[np.ndarray, np.ndarray]:
    """Vs and depth at the corners of a profile, whose half-space runs off the plot."""
    edges_m = np.r_[0, np.cumsum(ground.thickness_m[:-1]), 100]
    return np.repeat(ground.vs_m_s, 2), np.repeat(edges_m, 2)[1:-1]


def draw_all(state: Path) -> None:
    with Study(state) as study:
        for draw in (passage, gather, dispersion, inversion, change):
            picture = io.BytesIO()
            draw(study).savefig(picture, dpi=DPI)
            small = Image.open(picture).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(DOCS / "images" / f"{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "monitor", "run", SITE, "--state", folder], cwd=ROOT, check=True)
        draw_all(Path(folder))
