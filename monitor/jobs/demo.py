"""The demo: the whole daemon on simulated trains, through a softening of the capping layer and its alert."""

from __future__ import annotations

import logging
import time
import tomllib
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from drivers.simulator.settings import EMBANKMENT
from drivers.sources import open_source
from monitor.daemon import scheduler
from monitor.pipeline.engine import Engine
from monitor.site import Site, parse_site
from monitor.store import Store, database
from monitor.store.tables import NewRows, Row
from monitor.times import iso
from processing.errors import InputError, RailmonError

PASSAGES, EVERY_S = 30, 600
DROP_LAYER, DROP_PERCENT, DROP_PASSAGE = "capping", 5, 20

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
change = [{{ layer = "{layer}", percent = -{percent}, passage = {passage} }}]

[stack]
passages = 4

[baseline]
passages = 12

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

_STYLES = {"warning": "bold yellow", "critical": "bold red", "cleared": "bold green"}
_CELL = 12


def site_text(now: datetime) -> str:
    """The last train is just before `now`, so that a dashboard's last six hours show them all."""
    start = now.replace(second=0, microsecond=0) - timedelta(seconds=PASSAGES * EVERY_S)
    drop = {"layer": DROP_LAYER, "percent": DROP_PERCENT, "passage": DROP_PASSAGE}
    return SITE.format(passages=PASSAGES, every_s=EVERY_S, start=start.isoformat(), **drop)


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
        story = _Story(site, console)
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


class _Story:
    """Tells what the daemon finds, a line for each train."""

    def __init__(self, site: Site, console: Console) -> None:
        self._site = site
        self._console = console
        self._began = time.monotonic()
        self._trains = self._stacked = 0
        self._found: dict[str, list[Row]] = defaultdict(list)
        self._last: list[Row] = []
        self._alerts: list[tuple[int, Row]] = []
        self._say("railmon demo", "bold", gap=False)
        self._say(
            f"Simulated trains pass {site.array.channels} geophones on a simulated embankment. "
            f"From train {DROP_PASSAGE + 1} on, its {DROP_LAYER} layer is {DROP_PERCENT} % slower. "
            "railmon sees only the samples. A first run also compiles its numerics.",
            gap=False,
        )
        self._say("train  time UTC  direction  km/h  segments", "bold")

    def hear(self, news: NewRows) -> None:
        for table, row in news:
            self._found[table].append(row)
        found = self._found
        if not any(table == "layers" for table, _ in news) and found["dvv"]:
            if found["baselines"]:
                self._train(found["passages"].pop())
                self._say(f"The baseline is complete, with {self._stacked} trains. Inverting it for the layers...")
                found.clear()
            return
        if found["layers"] and not self._last:
            self._profile(found["layers"])
        self._last = found["layers"] or self._last
        for passage in found["passages"]:
            self._train(passage)
        for alert in found["alerts"]:
            self._alerts.append((self._trains, alert))
            label = (alert["level"].upper(), _STYLES[alert["level"]])
            self._say(Text.assemble(label, "  ", alert["message"], "\n"))
        found.clear()

    def end(self, whole: bool) -> None:
        if not whole:
            self._say("Stopped.")
            return
        for train, alert in self._alerts:
            if alert["layer"] == DROP_LAYER:
                now = next(row for row in self._last if row["layer"] == DROP_LAYER)
                self._say(
                    f"The {DROP_LAYER} alert came {train - DROP_PASSAGE} trains into the change. The layer now reads "
                    f"{now['change_percent']:+.1f} ± {now['change_sigma_percent']:.1f} %, truly -{DROP_PERCENT} %."
                )
                break
        else:
            self._say(f"No {DROP_LAYER} alert was raised.")
        self._say(f"{self._trains} simulated trains took {time.monotonic() - self._began:.0f} s.", gap=False)

    def _train(self, passage: Row) -> None:
        if self._trains == DROP_PASSAGE:
            self._say(f"-- the simulator makes the {DROP_LAYER} layer {DROP_PERCENT} % slower --", "cyan", gap=False)
        self._trains += 1
        self._stacked += passage["status"] == "stacked"
        clock = iso(passage["time"], "seconds")[11:19]
        if passage["status"] != "stacked":
            line = Text(f"{self._trains:5}  {clock}  not stacked: {passage['status']}")
        elif self._last:
            line = Text(f"{self._trains:5}  {clock}")
            line.append(_change(self._found["dvv"][0], "dvv_percent", "sigma_percent"))
            for row in self._last:
                line.append(_change(row, "change_percent", "change_sigma_percent"))
        else:
            speed_m_s = passage["speed_m_s"]
            speed = f"{3.6 * speed_m_s:.0f}" if speed_m_s and speed_m_s > 0 else "?"
            line = Text(f"{self._trains:5}  {clock}  {passage['direction']:9}  {speed:>4}  {passage['segments']:8}")
            line.append(f"  baseline {self._stacked} of {self._site.baseline.passages}", "dim")
        self._console.print(line, soft_wrap=True)

    def _profile(self, layers: list[Row]) -> None:
        table = Table("layer", "Vs m/s", "true Vs", "shear modulus MPa", "change is", box=None, padding=(0, 2))
        for row, truth in zip(layers, EMBANKMENT, strict=True):
            table.add_row(
                row["layer"],
                f"{row['vs_m_s']:.0f} ± {row['vs_sigma_m_s']:.0f}",
                f"{truth.vs_m_s:.0f}",
                f"{row['shear_modulus_mpa']:.1f} ± {row['shear_modulus_sigma_mpa']:.1f}",
                "resolved" if row["resolved"] else "not resolved",
            )
        self._console.print()
        self._console.print(table)
        self._say(f"Change of Vs against the baseline, in %, over the last {self._site.stack.passages} trains:")
        names = "".join(f" {name:>{_CELL}}" for name in ["dv/v", *(row["layer"] for row in layers)])
        self._console.print(f"train  time UTC{names}", style="bold", soft_wrap=True)

    def _say(self, text: str | Text, style: str = "", *, gap: bool = True) -> None:
        """In a pipe, a message stays on one line."""
        self._console.print(Text.assemble("\n" * gap, text), style=style, soft_wrap=not self._console.is_terminal)


def _change(row: Row, value: str, sigma: str) -> Text:
    if not row.get("resolved", True):
        return Text(f" {'unresolved':>{_CELL}}", "dim")
    digits = 1 if "layer" in row else 2
    cell = f"{row[value]:+z.{digits}f} ± {row[sigma]:.{digits}f}"
    return Text(f" {cell:>{_CELL}}", "bold" if row["significant"] else "")
