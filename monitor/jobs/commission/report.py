"""A commissioning report, for the terminal and as one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
import textwrap
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from drivers.common.printable import printable
from monitor.alerts.sentences import SIMULATED
from monitor.jobs.commission.checks import CheckLine, conclusion
from monitor.jobs.commission.evidence import Evidence
from monitor.web import page
from monitor.web.figures import canvas
from monitor.web.figures.waves import FREQUENCY, ORANGE, VELOCITY
from processing.dispersion.image import phase_shift
from processing.recipe import Recipe
from processing.stack import Gather, phase_weighted

_COLUMNS = 100
_FIGURE_PX = (460, 340)


def report_lines(evidence: Evidence, lines: list[CheckLine]) -> Iterator[str]:
    """The report as plain text, which ends on its conclusion."""
    facts = evidence.facts
    yield printable(f"{facts.name}, at {facts.place}")
    if facts.simulated:
        yield SIMULATED
    for line in lines:
        yield f"\n{line.result.upper():<12} {line.title}"
        for text in filter(None, (line.seen, line.advice and f"To do: {line.advice}")):
            yield textwrap.indent(textwrap.fill(printable(text), _COLUMNS - 13, break_on_hyphens=False), " " * 13)
    for note in facts.survey_notes:
        yield "\n" + textwrap.fill(printable(f"Note on the survey: {note}"), _COLUMNS)
    yield f"\n{conclusion(lines)[1]}"


def report_html(evidence: Evidence, lines: list[CheckLine]) -> str:
    """The same, with the trains' dispersion image beside the survey's."""
    style = (page.FOLDER / "static" / "style.css").read_text(encoding="utf-8")
    images = {}
    if evidence.stack is not None:
        name = "Trains" if evidence.trains else "Pooled vehicles"
        images[name] = _image(evidence, evidence.gather(evidence.stack), evidence.recipe)
    if (survey := evidence.survey) is not None:
        images["Hammer survey"] = _image(evidence, phase_weighted(survey.sums, survey.recipe.power), survey.recipe)
    return page.render(
        "commission.html",
        facts=evidence.facts,
        notice=SIMULATED * evidence.facts.simulated,
        lines=lines,
        conclusion=conclusion(lines),
        images=images,
        picked=bool(evidence.picks),
        surveyed=evidence.survey is not None,
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
    )


def _image(evidence: Evidence, gather: Gather, recipe: Recipe) -> str:
    """One dispersion image as a data address. Both images have the same axes, and both sets of picks."""
    ours, theirs = evidence.picks, None if evidence.survey is None else evidence.survey.picks
    slowest, fastest = evidence.recipe.min_velocity_m_s, evidence.recipe.max_velocity_m_s
    if picked := [picks.velocity_m_s for picks in (ours, theirs) if picks is not None and len(picks)]:
        slowest = 0.6 * min(float(one.min()) for one in picked)
        fastest = 1.4 * max(float(np.percentile(one, 95)) for one in picked)

    def paint(figure: Figure, _: Any) -> None:
        (axes,) = canvas.panels(figure, FREQUENCY, [VELOCITY])
        hz = np.linspace(max(recipe.min_hz, recipe.max_hz / 200), recipe.max_hz, 160)
        image = phase_shift(gather, recipe, hz, np.linspace(slowest, fastest, 200))
        extent = (hz[0], hz[-1], slowest, fastest)
        axes.imshow(image.power.T, "Blues", vmin=0, vmax=1, origin="lower", extent=extent, aspect="auto")
        if theirs is not None:
            axes.plot(theirs.frequency_hz, theirs.velocity_m_s, "o", ms=5.5, color=ORANGE, mew=0)
        if ours is not None:
            axes.plot(ours.frequency_hz, ours.velocity_m_s, "o", ms=3, mfc="white", mec=canvas.INK, mew=0.4)
        axes.set(xlim=(evidence.recipe.min_hz, evidence.recipe.max_hz), ylim=(slowest, fastest))
        axes.grid(False)

    return "data:image/svg+xml;base64," + base64.b64encode(canvas.render(paint, cast(Any, None), *_FIGURE_PX)).decode()
