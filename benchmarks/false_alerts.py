"""Simulated passages over unchanged ground, with mixed speeds, lengths and directions: how many alerts?"""

from __future__ import annotations

import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

from monitor.store import Reader
from tests.support.simulated import LAYERS, simulate

TRAINS = [*["passenger"] * 9, "freight", *["passenger"] * 9, "crossing"]


@click.command()
@click.option("--passages", default=2000)
@click.option("--seed", default=0)
def main(passages: int, seed: int) -> None:
    source = {"passages": passages, "seed": seed, "every_s": 900, "trains": TRAINS}
    source |= {"speed_m_s": (25, 90), "length_m": (50, 400)}
    began = time.process_time()
    with TemporaryDirectory() as folder:
        simulate(Path(folder), source, layer=LAYERS)
        with Reader(Path(folder)) as reader:
            statuses = Counter(row["status"] for row in reader.rows("passages"))
            print(f"{passages} simulated passages, in {time.process_time() - began:.0f} s of CPU: {dict(statuses)}")
            series = {"dv/v": reader.query("SELECT dvv_percent, sigma_percent FROM dvv")}
            for layer in LAYERS:
                sql = "SELECT change_percent, change_sigma_percent FROM layers WHERE resolved AND layer = ?"
                series[layer["name"]] = reader.query(sql, (layer["name"],))
            alerts = list(reader.rows("alerts"))
    for name, rows in series.items():
        if not rows:
            print(f"{name}: not resolved")
            continue
        change, sigma = np.array(rows, float).T
        print(
            f"{name}: {len(rows)} results, scatter {np.nanstd(change):.2f} %, lowest {np.nanmin(change):.2f} %, "
            f"{100 * np.mean(np.abs(change) <= 2 * sigma):.1f} % within two sigma of zero"
        )
    print(f"alerts: {len(alerts)}", *(alert["message"] for alert in alerts), sep="\n")


if __name__ == "__main__":
    main()
