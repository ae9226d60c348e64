"""One ground's records through `railmon replay`, and what the store then says."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.accuracy.grounds import BASELINE, PERCENT, Case
from monitor.jobs.replay import replay
from monitor.site import parse_site
from monitor.store import Reader
from tools.testbed.ground import LAYERS


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays are by layer, in per cent: Vs at the baseline, and change in the last window."""

    case: Case
    channels: int
    vs_error: np.ndarray
    vs_sigma: np.ndarray
    change: np.ndarray
    change_sigma: np.ndarray
    resolved: np.ndarray
    dvv: tuple[float, float]
    alerts: dict[str, int]  # how many trains after the drop each first came

    @property
    def change_error(self) -> np.ndarray:
        return self.change - [PERCENT * (name == self.case.changed) for name in LAYERS]

    def __str__(self) -> str:
        vs = " ".join(f"{error:+5.1f}±{sigma:<4.1f}" for error, sigma in zip(self.vs_error, self.vs_sigma, strict=True))
        changes = zip(self.change, self.change_sigma, self.resolved, strict=True)
        change = " ".join(f"{value:+4.1f}±{sigma:.1f}{' ' if seen else '?'}" for value, sigma, seen in changes)
        alerts = ", ".join(f"{name} at {train}" for name, train in self.alerts.items()) or "none"
        return (
            f"{self.case.name:9} {self.channels} ch {self.case.changed:8} | Vs {vs} | change {change} | "
            f"dv/v {self.dvv[0]:+.1f}±{self.dvv[1]:.1f} | alerts: {alerts}"
        )


def replayed(case: Case, folder: Path, every: int = 1) -> Outcome:
    """With the testbed's own site file, but for the `[array]` if only every so many channels are kept."""
    settings = tomllib.loads((folder / "site.toml").read_text())
    array = settings["array"]
    if every > 1:
        ids = [f"XX.G{number:03}..DPZ" for number in range(1, array["channels"] + 1, every)]
        array |= {"channels": len(ids), "spacing_m": every * array["spacing_m"], "ids": ids}
    with TemporaryDirectory() as state:
        list(replay(parse_site(settings), [folder / "records"], Path(state)))
        with Reader(Path(state)) as reader:
            times = [row["time"] for row in reader.rows("passages")]
            layers, dvv, alerts = (list(reader.rows(table)) for table in ("layers", "dvv", "alerts"))
            posterior = reader.posterior(reader.baselines()[-1])
    if posterior is None or not layers:
        raise SystemExit(f"{case.name}: the replay of {folder} gave no layers")
    truth, last = np.array(case.table)[:, 2], layers[-len(LAYERS) :]
    return Outcome(
        case,
        array["channels"],
        100 * (posterior.vs_mean_m_s / truth - 1),
        100 * posterior.vs_sigma_m_s / truth,
        np.array([row["change_percent"] for row in last], float),
        np.array([row["change_sigma_percent"] for row in last], float),
        np.array([row["resolved"] for row in last]),
        tuple(np.array([dvv[-1]["dvv_percent"], dvv[-1]["sigma_percent"]], float)),
        {
            row["layer"] or ("dv/v" if row["subject"] == "dvv" else row["layers"]): times.index(row["time"])
            + 1
            - BASELINE
            for row in reversed(alerts)
            if row["kind"] == "ground" and row["level"] != "cleared"
        },
    )
