"""The demo: the whole daemon on simulated trains, through a drop of the capping layer, a soft spot and their alerts."""

from __future__ import annotations

import logging
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from rich.console import Console

from drivers.sources import open_source
from monitor.daemon import scheduler
from monitor.jobs.demo_story import Story
from monitor.pipeline.engine import Engine
from monitor.site import Site, parse_site
from monitor.store import Store, database
from processing.errors import InputError, RailmonError

PASSAGES, EVERY_S = 27, 600
DROP_LAYER, DROP_PERCENT, DROP_PASSAGE = "capping", 5, 16
SPOT_M, SPOT_PERCENT, SPOT_PASSAGE = (14, 18), 30, 23

SITE = """\
# The demo's site. Its trains and its ground are simulated.
[site]
name = "Demo (simulated)"

[array]
channels = 96
spacing_m = 0.25

[source]
kind = "simulator"
passages = {passages}
every_s = {every_s}
start = {start}
change = [
  {{ layer = "{layer}", percent = -{percent}, passage = {passage} }},
  {{ layer = "{layer}", percent = -{spot_percent}, passage = {spot_passage}, zone_m = {spot_m} }},
]
# The truth, which the daemon is not told. The capping is stiffer than the ground just above and below it, as on real
# lines, and no uniform layer fits a gradient.
ground = [
  {{ name = "sub_ballast", thickness_m = 0.22, vs_m_s = 190, vp_m_s = 380, density_kg_m3 = 2200 }},
  {{ name = "capping", thickness_m = 0.6, vs_m_s = 245, vp_m_s = 465, density_kg_m3 = 2150, gradient_percent = 20 }},
  {{ name = "subgrade", thickness_m = 5.1, vs_m_s = 225, vp_m_s = 560, density_kg_m3 = 2350, gradient_percent = 20 }},
  {{ name = "substratum", vs_m_s = 520, vp_m_s = 1560, density_kg_m3 = 2250 }},
]

[stack]
passages = 4

[baseline]
passages = 12

[alerts]
warning_percent = 3
critical_percent = 10

# As on a real site, thicknesses are known roughly, from the drawings, and velocities hardly at all.
[[layer]]
name = "sub_ballast"
density_kg_m3 = 2200
vs_m_s = [80, 750]
thickness_m = [0.15, 0.3]

[[layer]]
name = "capping"
density_kg_m3 = 2150
vs_m_s = [80, 750]
thickness_m = [0.45, 0.8]

[[layer]]
name = "subgrade"
density_kg_m3 = 2350
vs_m_s = [80, 750]
thickness_m = [4, 7]

[[layer]]
name = "substratum"
density_kg_m3 = 2250
vs_m_s = [80, 1500]
"""


def site_text(now: datetime) -> str:
    """The last train is just before `now`, so that a dashboard's last six hours show them all."""
    start = now.replace(second=0, microsecond=0) - timedelta(seconds=PASSAGES * EVERY_S)
    drop = {"layer": DROP_LAYER, "percent": DROP_PERCENT, "passage": DROP_PASSAGE}
    spot = {"spot_percent": SPOT_PERCENT, "spot_passage": SPOT_PASSAGE, "spot_m": list(SPOT_M)}
    return SITE.format(passages=PASSAGES, every_s=EVERY_S, start=start.isoformat(), **drop, **spot)


def run_demo(state: Path, tables: dict[str, Any], *, serve: bool, kept: bool) -> None:
    """`tables` are added to the site file's."""
    if (state / database.FILE).exists():
        raise InputError(f"{state} already holds results. Give the demo a new folder.")
    text = site_text(datetime.now(UTC))
    site = parse_site(tomllib.loads(text) | tables, "the demo's options")
    assert site.source is not None
    console = Console(highlight=False, markup=False)
    with Store(state, durable=False) as store:
        if not (state / "site.toml").exists():
            (state / "site.toml").write_text(text)
        story = Story(site, store, console)
        engine = Engine(site, store, live=False, listener=story.hear)
        outcome = scheduler.run(engine, open_source(site.source, site.array.line()))
    story.end(whole=not outcome.stopped)
    if outcome.undelivered:
        raise RailmonError(f"The demo's results were not delivered: {'; '.join(outcome.undelivered)}")
    if outcome.stopped:
        return
    if kept:
        console.print(f"Next: railmon report --state {state} --out report.html", soft_wrap=True)
    if serve:
        _serve(state, site, console)
    elif not kept:
        console.print("Next: `railmon demo --serve` shows this on the status page.")


def _serve(state: Path, site: Site, console: Console) -> None:
    import asyncio
    import signal

    from monitor.web.server import address, listen, serve_on

    try:
        listener = listen(site.web)
    except RailmonError as error:
        logging.getLogger(__name__).warning("%s A free port is used instead.", error)
        listener = listen(site.web.model_copy(update={"port": 0}))

    async def until_stopped() -> None:
        serving = asyncio.create_task(serve_on(listener, state, site.web))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, serving.cancel)
        console.print(f"Status page at {address(listener)} (Ctrl-C ends the demo)", soft_wrap=True)
        await asyncio.wait([serving])
        if not serving.cancelled():
            serving.result()

    asyncio.run(until_stopped())
