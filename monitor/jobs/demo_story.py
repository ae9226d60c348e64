"""What the demo prints: a line for each train, each alert, and at the end the truth beside what was found."""

from __future__ import annotations

import time
from collections import defaultdict

from rich.console import Console
from rich.table import Table
from rich.text import Text

from drivers.simulator.settings import SimulatedLayer, SimulatorSource
from monitor.alerts.detectable import drop_caught
from monitor.alerts.incidents.wording import suspects
from monitor.site import Site
from monitor.store import Reader
from monitor.store.tables import BY_SPOT, NewRows, Row
from monitor.times import iso

_STYLES = {"warning": "bold yellow", "critical": "bold red", "cleared": "bold green"}


class Story:
    """Tells what the daemon finds. The site's simulator must make one layer drop, and then a soft spot in it."""

    def __init__(self, site: Site, reader: Reader, console: Console) -> None:
        assert isinstance(site.source, SimulatorSource)
        self._site, self._reader, self._console = site, reader, console
        self._ground = site.source.ground
        self._drop, self._spot = site.source.change
        assert self._spot.zone_m is not None
        self._zone = "{:g} to {:g} m".format(*self._spot.zone_m)
        self._began = time.monotonic()
        self._trains = self._stacked = 0
        self._inverted = False
        self._found: dict[str, list[Row]] = defaultdict(list)
        self._alerts: list[tuple[int, Row]] = []
        self._say("railmon demo", "bold", gap=False)
        self._say(
            f"Simulated trains pass {site.array.channels} geophones on a simulated embankment. Its {self._drop.layer} "
            "is stiff, and the ground has gradients that the site file's uniform layers leave out. "
            f"From train {self._drop.passage + 1} on, the {self._drop.layer} is {-self._drop.percent:g} % slower, and "
            f"from train {self._spot.passage + 1} on it has a soft spot. "
            "railmon sees only the samples. A first run also compiles its numerics.",
            gap=False,
        )
        self._say("train  time UTC  direction  km/h  segments", "bold")

    def hear(self, news: NewRows) -> None:
        """Take the rows that the engine has just stored."""
        found = self._found
        for table, row in news:
            found[table].append(row)
        if not any(table == "layers" for table, _ in news) and found["dvv"]:
            if found["baselines"]:
                self._train(found["passages"].pop())
                self._say(f"The baseline is complete, with {self._stacked} trains. Inverting it for the layers...")
                found.clear()
            return
        if found["layers"] and not self._inverted:
            self._profile(found["layers"])
            self._inverted = True
        for passage in found["passages"]:
            self._train(passage)
        for alert in found["alerts"]:
            self._alerts.append((self._trains, alert))
            label = (alert["level"].upper(), _STYLES[alert["level"]])
            self._say(Text.assemble(label, "  ", alert["message"], "\n"))
        found.clear()

    def end(self, whole: bool) -> None:
        """Sum up, unless the demo was stopped before it was `whole`."""
        if not whole:
            self._say("Stopped.")
            return
        risen = [(train, alert) for train, alert in self._alerts if alert["level"] != "cleared"]
        self._say(self._drop_outcome([pair for pair in risen if pair[1]["subject"] in ("layer", "group")]))
        self._say(self._spot_outcome([pair for pair in risen if pair[1]["subject"] == "spot"]), gap=False)
        self._say(f"{self._trains} simulated trains took {time.monotonic() - self._began:.0f} s.", gap=False)

    def _drop_outcome(self, alerts: list[tuple[int, Row]]) -> str:
        drop = self._drop
        for train, alert in alerts:
            if drop.layer in alert["layers"].split("+") and drop.passage < train <= self._spot.passage:
                return (
                    f"The {drop.layer} alert came {train - drop.passage} trains into the change. It named "
                    f"{suspects(alert['layers'])}, at {alert['change_percent']:+.1f} %; "
                    f"truly {drop.layer}, at {drop.percent:+g} %."
                )
        return f"No {drop.layer} alert was raised."

    def _spot_outcome(self, alerts: list[tuple[int, Row]]) -> str:
        if not alerts:
            return "The soft spot raised no alert."
        train, alert = alerts[0]
        true_percent = 100 * (100 + self._spot.percent) / (100 + self._drop.percent) - 100
        return (
            f"The soft spot's alert came {train - self._spot.passage} trains into it. It named "
            f"{suspects(alert['layers'])}, from {_extent(alert)}, at {alert['change_percent']:+.0f} % against the rest "
            f"of the line; truly {self._spot.layer}, from {self._zone}, at {true_percent:+.0f} %."
        )

    def _train(self, passage: Row) -> None:
        for change, where in ((self._drop, ""), (self._spot, f" than at first, from {self._zone}")):
            if self._trains == change.passage:
                news = f"-- the simulator makes the {change.layer} layer {-change.percent:g} % slower{where} --"
                self._say(news, "cyan", gap=False)
        self._trains += 1
        self._stacked += passage["status"] == "stacked"
        line = Text(f"{self._trains:5}  {iso(passage['time'], 'seconds')[11:19]}  ")
        if passage["status"] != "stacked":
            line.append(f"not stacked: {passage['status']}")
        elif self._inverted:
            dvv = self._found["dvv"][0]
            cell = f"{dvv['dvv_percent']:+z.2f} ± {dvv['sigma_percent']:.2f}"
            line.append(f"{cell:>12}  ", "bold" if dvv["significant"] else "")
            line.append(self._finding(dvv["time"]))
        else:
            speed_m_s = passage["speed_m_s"]
            speed = f"{3.6 * speed_m_s:.0f}" if speed_m_s and speed_m_s > 0 else "?"
            line.append(f"{passage['direction']:9}  {speed:>4}  {passage['segments']:8}")
            line.append(f"  baseline {self._stacked} of {self._site.baseline.passages}", "dim")
        self._console.print(line, soft_wrap=True)

    def _finding(self, time_ns: int) -> Text:
        """What the watches on a spot and on a group of layers read in one result."""
        rows = {row["subject"]: row for row in self._reader.rows("watches", time_ns, time_ns + 1) if row["finding"]}
        spot, group = rows.get("spot"), rows.get("group")
        if spot and spot["significant"]:
            row, where = spot, f"a spot, {_extent(spot)}"
        elif group and group["held"] != BY_SPOT:
            row, where = group, suspects(group["layers"])
        else:
            return Text("nothing", "dim")
        size = f"{row['change_percent']:+.1f} ± {row['sigma_percent']:.1f}"
        return Text(f"{where}: {size}", "bold" if row["significant"] else "")

    def _profile(self, layers: list[Row]) -> None:
        table = Table("layer", "Vs m/s", "true Vs", "modulus MPa", "would catch", box=None, padding=(0, 2))
        for row, truth in zip(layers, self._ground, strict=True):
            table.add_row(
                row["layer"],
                f"{row['vs_m_s']:.0f} ± {row['vs_sigma_m_s']:.0f}",
                _true_vs(truth),
                f"{row['shear_modulus_mpa']:.0f} ± {row['shear_modulus_sigma_mpa']:.0f}",
                drop_caught(row["detectable_percent"]),
            )
        self._console.print()
        self._console.print(table)
        self._say(f"Change against the baseline, in %, over the last {self._site.stack.passages} trains:")
        self._console.print(f"train  time UTC  {'dv/v':>12}  what is softer, and its Vs", style="bold", soft_wrap=True)

    def _say(self, text: str | Text, style: str = "", *, gap: bool = True) -> None:
        """In a pipe, a message stays on one line."""
        self._console.print(Text.assemble("\n" * gap, text), style=style, soft_wrap=not self._console.is_terminal)


def _extent(row: Row) -> str:
    return f"{row['from_m']:.1f} to {row['to_m']:.1f} m"


def _true_vs(layer: SimulatedLayer) -> str:
    """From the top to the foot, where there is a gradient."""
    ends = dict.fromkeys(layer.vs_m_s * (1 + side * layer.gradient_percent / 200) for side in (-1, 1))
    return " to ".join(f"{vs_m_s:.0f}" for vs_m_s in ends)
