"""Tracking and alerts on the hard simulated fibre: two tracks, a road, a slack loop, and 60 m of softer subgrade."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from drivers.sources import open_source
from monitor.daemon import scheduler
from monitor.pipeline.engine import Engine
from monitor.store import Store
from tests.support import fibres
from tests.support.simulated import LAYERS

KINDS = ("passenger", "freight", "passenger", "crossing", "passenger", "passenger", "stopping")
LOOPS_M = ((300, 340),)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--channels", type=int, default=200)
    parser.add_argument("--trains", type=int, default=42, help="the ground softens for the last third of them")
    parser.add_argument("--at", type=float, default=610, help="the middle of the soft zone, in metres along the track")
    parser.add_argument("--layers", action="store_true", help="invert for layers too")
    parser.add_argument("--state", type=Path, help="keep the results here")
    options = parser.parse_args()
    middle_m = fibres.CHAINAGE_M + options.at
    change = {"layer": "subgrade", "percent": -5, "passage": 2 * options.trains // 3}
    source = {"passages": options.trains, "trains": KINDS, "seed": options.seed}
    source["change"] = [change | {"zone_m": (middle_m - 30, middle_m + 30)}]
    with tempfile.TemporaryDirectory() as scratch, Store(options.state or Path(scratch), durable=False) as store:
        site = fibres.hard_site(store.state, options.channels, LOOPS_M, source, layer=LAYERS * options.layers)
        scheduler.run(Engine(site, store, live=False), open_source(site.source, site.array.line()))
        rows, trains = list(store.rows("trains")), fibres.true_trains(site)
        print("Passages:", dict(Counter(row["status"] for row in store.rows("passages"))))
        alerts, incidents = list(store.rows("alerts")), list(store.rows("incidents"))
    found = [(train, fibres.rows_of_train(train, rows)) for train in trains]
    errors = [abs(own[0]["speed_m_s"] / train.speed_m_s - 1) for train, own in found if own and not train.idling_s]
    strays = sum(row["kind"] == "train" for row in rows) - sum(len(own) for _, own in found)
    print(f"{sum(len(own) == 1 for _, own in found)} of {len(trains)} trains tracked once, and {strays} other trains")
    print(f"Of those that do not stop, {sum(e < 0.03 for e in errors)} of {len(errors)} have their speed within 3 %")
    print(f"The worst is {100 * max(errors):.1f} % off. The soft zone is {middle_m - 30:g} to {middle_m + 30:g} m.")
    for name, table in (("Alert", alerts), ("Incident", incidents)):
        for row in table:
            print(f"{name}: {row['kind']}, {row['subject']}, {row['level']}, {row['from_m']} to {row['to_m']} m")


if __name__ == "__main__":
    main()
