"""The street fibre of Poznań and a hard simulated fibre, each with the truth that results are held against."""

import csv
import math
from collections import defaultdict
from datetime import datetime

import numpy as np

from drivers.simulator.driver import make_scene
from monitor.site import parse_site

STREET = {"channels": 52, "spacing_m": 5.1065, "sensor": "das", "gauge_length_m": 10}
START_S = datetime.fromisoformat("2024-01-01T00:00Z").timestamp()
CHAINAGE_M = 12_000.0
FLAWS = {
    "stream": "continuous",
    "rate_hz": 125,
    "every_s": 120,
    "speed_m_s": (25, 85),
    "length_m": (75, 400),
    "far_track_m": 4,
    "road_every_s": 30,
    "coupling_db": 6,
    "fading_percent": 3,
    "common_mode_db": -40,
    "noise_db": -45,
}


def labelled_crossings(tracks_csv, positions_m):
    """(position, time in s, velocity) of each labelled vehicle at each position that its track reaches."""
    points = defaultdict(list)
    with tracks_csv.open(newline="") as file:
        for row in csv.DictReader(file):
            points[row["vehicle"]].append((float(row["position_m"]), datetime.fromisoformat(row["time"]).timestamp()))
    for track in points.values():
        places_m, times_s = np.array(sorted(track)).T
        velocity_m_s = 1 / np.polyfit(places_m, times_s - times_s[0], 1)[0]
        for at in positions_m:
            if places_m[0] <= at <= places_m[-1]:
                yield at, float(np.interp(at, places_m, times_s)), float(velocity_m_s)


def velocity_m_s(row):
    return row["speed_m_s"] * (1 if row["direction"] == "rightward" else -1)


def is_found(passages, at, time_s, true_m_s):
    """Within 3 s, the right way, and within 15 % of the speed."""
    near = [row for row in passages if row["position_m"] == at and abs(row["time"] / 1e9 - time_s) < 3]
    return any(abs(velocity_m_s(row) / true_m_s - 1) < 0.15 for row in near)


def hard_site(folder, channels, loops_m=(), source=(), **tables):
    """A fibre of 5 m channels with every flaw, and a route table for its slack loops. It runs east along 52 N."""
    length_m = 5.0 * (channels - 1)
    lines = ["fibre_m,chainage_m,latitude,longitude"]
    for fibre_m in sorted({0.0, length_m, *(end for loop in loops_m for end in loop)}):
        along_m = fibre_m - sum(to_m - from_m for from_m, to_m in loops_m if to_m <= fibre_m)
        lines.append(f"{fibre_m},{CHAINAGE_M + along_m},52,{17 + along_m / (111_320 * math.cos(math.radians(52)))}")
    (folder / "route.csv").write_text("\n".join(lines))
    array = {"channels": channels, "spacing_m": 5, "sensor": "das", "gauge_length_m": 10}
    return parse_site(
        {
            "site": {"name": "hard fibre"},
            "array": array | {"route_file": str(folder / "route.csv")},
            "source": {"kind": "simulator", **FLAWS, "slack_m": loops_m, **dict(source)},
            **tables,
        }
    )


def true_trains(site):
    scene = make_scene(site.source, site.array.line())
    return [train for passage in range(site.source.passages) for train in scene.trains(passage)]


def rows_of_train(train, rows):
    """The rows of `trains` that are trains, run this one's way, and start or end where and when it was."""

    def is_on_it(at, time_ns):
        return abs(time_ns / 1e9 - START_S - train.time_at(at - CHAINAGE_M)) < 5 + train.length_m / train.speed_m_s

    return [
        row
        for row in rows
        if row["kind"] == "train" and velocity_m_s(row) * train.heading > 0
        if is_on_it(row["from_m"], row["time"]) or is_on_it(row["to_m"], row["until"])
    ]
