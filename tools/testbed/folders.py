"""Folders of miniSEED records, each with a site file for railmon and the truth beside it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import obspy

from tools.testbed.ground import LAYERS
from tools.testbed.line import CHANNELS, MAINS_HZ, RATE_HZ, SPACING_M
from tools.testbed.seasons import Damage, Seasons
from tools.testbed.sites import Condition, MeasuredSite, Recorder, Site
from tools.testbed.trains import RECORD_S

START = datetime(2026, 3, 2, 6, tzinfo=UTC)
TRAINS_A_DAY = 4


def stream(samples: np.ndarray, start: datetime, rate_hz: float = RATE_HZ, code: str = "DPZ") -> obspy.Stream:
    header = {"network": "XX", "channel": code, "sampling_rate": rate_hz, "starttime": obspy.UTCDateTime(start)}
    return obspy.Stream([obspy.Trace(row, header | {"station": f"G{n:03}"}) for n, row in enumerate(samples, 1)])


def save(traces: obspy.Stream, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    traces.write(path, "MSEED", encoding="STEIM2", reclen=512)


def site_file(site: Site) -> str:
    """As an engineer would write it from the drawings: four uniform layers, with wide bounds."""
    text = f'[site]\nname = "testbed"\nmains_hz = {MAINS_HZ:g}\n'
    text += f"\n[array]\nchannels = {CHANNELS}\nspacing_m = {SPACING_M}\n"
    if gauge_m := getattr(site, "gauge_m", 0):
        text += f'sensor = "das"\ngauge_length_m = {gauge_m}\n'
    for name, (thickness_m, _, _, density) in zip(LAYERS, site.profile.table(), strict=True):
        text += f'\n[[layer]]\nname = "{name}"\ndensity_kg_m3 = {round(density, -2):.0f}\n'
        bounds = f"[80, 750]\nthickness_m = [{0.72 * thickness_m:.2f}, {1.33 * thickness_m:.2f}]"
        text += f"vs_m_s = {bounds if thickness_m else '[80, 1500]'}\n"
    return text


def _passages(folder: Path, recorder: Recorder, seed: int, numbers: Iterable[int], every_s: float) -> list[dict]:
    """A train depends only on the seed and its number, so every future of a site has the same trains."""
    found = []
    for number in numbers:
        start = START + timedelta(seconds=number * every_s)
        train, samples = recorder(np.random.default_rng([seed, 5, number]))
        save(stream(samples, start), folder / f"{number:04}.mseed")
        middle = start + timedelta(seconds=RECORD_S / 2)
        found.append({"time": middle.isoformat(), "direction": train.direction, **asdict(train)})
    return found


def _describe(folder: Path, site: Site, settings: str = "", **truth: object) -> None:
    """The truth is written last, and so marks a folder that is whole."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "site.toml").write_text(site_file(site) + settings)
    model = None if isinstance(site, MeasuredSite) else site.profile.table()
    (folder / "truth.json").write_text(json.dumps({"start": START.isoformat(), "model": model, **truth}, indent=1))


def write_records(
    folder: Path,
    site: Site,
    seed: int,
    before: int,
    after: int = 0,
    change: Condition | None = None,
    every_s: float = 1800,
) -> None:
    """`records/` has trains before a change and after it. The site file has short windows, to suit so few."""
    passages = _passages(folder / "records", site.recorder(Condition()), seed, range(before), every_s)
    if change is not None:
        passages += _passages(folder / "records", site.recorder(change), seed, range(before, before + after), every_s)
    settings = "\n[stack]\npassages = 4\n\n[baseline]\npassages = 8\n\n[alerts]\nwarning_percent = 3\n"
    _describe(folder, site, settings, change=change and asdict(change), passages=passages)


def write_futures(
    folder: Path, site: Site, seed: int, events: Mapping[str, Condition], before: int = 16, after: int = 12
) -> None:
    """`baseline/` has the first trains, and each event's folder has the trains that follow if that event happens."""
    _passages(folder / "baseline", site.recorder(Condition()), seed, range(before), 1800)
    for name, condition in events.items():
        _passages(folder / name, site.recorder(condition), seed, range(before, before + after), 1800)
    _describe(folder, site, events={name: asdict(condition) for name, condition in events.items()})


def write_days(
    folder: Path,
    site: Site,
    seed: int,
    seasons: Seasons,
    days: range,
    damage: Damage | None = None,
    damaged_day: int = 0,
    uneven: float = 1.0,
) -> None:
    """Adds these days to `records/`. `site-piezometer.toml` has the water table as an outside series."""
    for day in days:
        factors = seasons.factors(day, uneven) * (damage.factors(day - damaged_day) if damage else 1)
        numbers = range(TRAINS_A_DAY * day, TRAINS_A_DAY * (day + 1))
        _passages(folder / "records", site.recorder(Condition(), factors), seed, numbers, 86_400 / TRAINS_A_DAY)
    _describe(folder, site, damage=damage and asdict(damage), damaged_day=damaged_day)
    depths = (f"{(START + timedelta(day)).isoformat()},{m:.3f}\n" for day, m in enumerate(seasons.water_table_m))
    (folder / "piezometer.csv").write_text("time,depth_m\n" + "".join(depths))
    series = '\n[[seasons.series]]\nname = "water table"\npath = "piezometer.csv"\ncolumn = "depth_m"\n'
    (folder / "site-piezometer.toml").write_text(site_file(site) + series)
