"""State folders written straight to the store, with made-up results, for testing what reads them."""

import time
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np

from monitor.site import parse_site
from monitor.store import Store
from monitor.store.arrays import pack, pack_sums
from monitor.store.reader import EARLIEST
from processing.ground.model import Posterior
from processing.stack import Sums

HOUR_NS = 3600 * 10**9
NAMES = ("ballast", "capping", "subgrade", "substratum")
VS_M_S, THICKNESS_M, DENSITY_KG_M3 = (220.0, 120.0, 210.0, 400.0), (0.2, 0.6, 5.0), 2000.0
CHANNELS, SPACING_M, RATE_HZ, FIRST_LAG_S = 48, 0.5, 375.0, -0.096
BASELINE = 4


def phase_velocity_m_s(frequency_hz):
    return 170 + 120 * np.exp(-np.asarray(frequency_hz) / 25)


def make_sums(percent=0.0):
    """One dispersive wave, at `phase_velocity_m_s` changed by `percent`."""
    samples = 224
    hz = np.fft.fftfreq(samples, 1 / RATE_HZ)
    velocity_m_s = phase_velocity_m_s(np.abs(hz)) * (1 + percent / 100)
    delays_s = SPACING_M * np.arange(CHANNELS)[:, None] / velocity_m_s - FIRST_LAG_S
    band = np.where((hz > 0) & (hz < 160), np.sin(np.pi * hz / 160) ** 2, 0)
    analytic = np.stack([np.fft.ifft(band * np.exp(-2j * np.pi * hz * delays_s))] * 2)
    phasors = (analytic / np.abs(analytic)).astype(np.complex64)
    return Sums(analytic.real.astype(np.float32), phasors, np.ones((2, CHANNELS), int), SPACING_M, RATE_HZ, FIRST_LAG_S)


def make_posterior(names=NAMES, notes=()):
    random = np.random.default_rng(1)
    vs = np.array(VS_M_S) * (1 + 0.03 * random.standard_normal((200, 4)))
    thickness = np.array([*THICKNESS_M, 0]) * (1 + 0.05 * random.standard_normal((200, 4)))
    density, path = np.full(4, DENSITY_KG_M3), np.ones((200, 3))
    return Posterior(tuple(names), density, vs, 2 * vs, thickness, path, misfit=0.08, notes=tuple(notes))


def make_site(name="Test embankment", names=NAMES, **tables):
    layers = [
        {"name": layer, "density_kg_m3": DENSITY_KG_M3, "vs_m_s": [80, 750]}
        | ({"thickness_m": [0.8 * thickness, 1.2 * thickness]} if thickness else {})
        for layer, thickness in zip(names, [*THICKNESS_M, None], strict=False)
    ]
    fixed = {"site": {"name": name}, "array": {"channels": CHANNELS, "spacing_m": SPACING_M}, "layer": layers}
    return parse_site(fixed | {"stack": {"passages": 2}, "baseline": {"passages": BASELINE}} | tables)


def add_health(store, **changes):
    row = {"time": time.time_ns(), "feed": "ok", "data_time": time.time_ns(), "channels": CHANNELS}
    row |= {"used_channels": CHANNELS, "outbox": 0, "pending_inversions": 0, "disk_free_mb": 9000, "state_mb": 12}
    store.add("health", [row | changes])


def add_alert(store, time_ns, at, layer, level="warning", message=None):
    message = message or f"{store.site().site.name} at {at:.1f} m: Vs of {layer} is 5.0 % below the baseline."
    row = {"time": time_ns, "position_m": at, "layer": layer, "level": level, "change_percent": -5.0}
    store.add("alerts", [row | {"message": message, "kind": "ground", "subject": "layer" if layer else "dvv"}])


@contextmanager
def running_site(
    folder,
    *,
    site=None,
    passages=12,
    positions_m=(11.75,),
    drop_percent=0.0,
    soft_m=(-np.inf, np.inf),
    alert=False,
    unresolved=(),
    inverted=True,
    notes=(),
    note="first",
    age_h=0.0,
    every_h=1.0,
    layer_columns=None,
):
    """Yields the open Store, which is what makes a site look as if its daemon were running.

    Over the last third of the passages, the second layer is `drop_percent` slower at the positions within `soft_m`.
    """
    site = site or make_site()
    names = [layer.name for layer in site.layers]
    last_ns = (time.time_ns() - round(age_h * HOUR_NS)) // 10**9 * 10**9
    times = [last_ns - round(back * every_h * HOUR_NS) for back in reversed(range(passages))]
    recipe = site.recipe(tuple(SPACING_M * np.arange(CHANNELS)), 500.0)
    with Store(folder, durable=False) as store:
        with store.transaction():
            store.use_settings(site)
            store.set_meta("positions", list(positions_m))
            add_health(store, feed="ok" if passages else "silent")
            if passages:
                store.set_meta("recipes", {"distinct": [asdict(recipe)], "by_position": [0] * len(positions_m)})
            model = pack(make_posterior(names, notes).to_arrays()) if names and inverted else None
            for at in positions_m if passages else ():
                drop = drop_percent if soft_m[0] <= at <= soft_m[1] else 0.0
                drops = [drop if 3 * n >= 2 * passages else 0.0 for n in range(passages)]
                _add_passages(store, at, times, drops)
                baseline = _add_baseline(store, at, times[:BASELINE], note, model)
                rows = {"unresolved": unresolved, "extra": {"note": " ".join(notes) or None} | (layer_columns or {})}
                results = list(zip(times, drops, strict=True))[BASELINE - 1 :]
                _add_results(store, at, baseline, results, names if inverted else [], **rows)
                if alert and drop:
                    add_alert(store, times[-2], at, names[1] if names else None)
        yield store


def _add_passages(store, at, times, drops):
    common = {"position_m": at, "direction": "rightward", "speed_m_s": 44.0, "segments": 12, "status": "stacked"}
    store.add("passages", [common | {"time": t, "used_channels": CHANNELS} for t in times])
    hz = np.arange(20.0, 100, 2)
    for time_ns, drop in list(zip(times, drops, strict=True))[-2:]:
        store.execute("INSERT INTO passage_sums VALUES (?, ?, ?)", (at, time_ns, pack_sums(make_sums(-drop / 5))))
        row = {"time": time_ns, "position_m": at, "mode": 0, "ridge": 0, "sigma_m_s": 0.5, "resolution_m_s": 4.0}
        velocities = phase_velocity_m_s(hz) * (1 - drop / 500)
        store.add("picks", [row | {"frequency_hz": f, "velocity_m_s": v} for f, v in zip(hz, velocities, strict=True)])
    seconds, starts = np.arange(-15, 15, 0.25), np.arange(-12, 12, 0.5)
    fates = np.select([np.abs(starts + 0.5) < 5, starts < 0], ["train alongside", "left"], "right")
    picture = {"level_s": seconds, "level_db": 40 * np.exp(-((seconds / 6) ** 2)), "segment_s": starts}
    picture |= {"segment_length_s": np.array(1.0), "segment_fate": fates}
    store.execute("INSERT INTO latest_passage VALUES (?, ?, ?)", (at, times[-1], pack(picture)))


def _add_baseline(store, at, times, note, model):
    complete = times[-1] if len(times) == BASELINE else None
    values = (at, EARLIEST, complete, note, complete and model)
    sql = "INSERT INTO baselines (position_m, start, complete, note, model) VALUES (?, ?, ?, ?, ?)"
    number, blob = store.execute(sql, values).lastrowid, pack_sums(make_sums())
    store.execute_many("INSERT INTO baseline_sums VALUES (?, ?, ?)", [(number, t, blob) for t in times])
    return number


def _add_results(store, at, baseline, results, names, unresolved, extra):
    noise = 0.15 * np.random.default_rng(round(at)).standard_normal((len(results), 5))
    tops_m = np.cumsum([0, *THICKNESS_M])
    for (time_ns, drop), errors in zip(results, noise.tolist(), strict=True):
        common = {"time": time_ns, "position_m": at, "baseline": baseline}
        change = {"dvv_percent": errors[4] / 3 - drop / 5, "sigma_percent": 0.05, "significant": drop != 0}
        store.add("dvv", [common | change | {"coherence": 0.98}])
        rows = []
        for index, name in enumerate(names):
            percent = errors[index] - drop * (index == 1)
            vs = VS_M_S[index] * (1 + percent / 100)
            modulus = DENSITY_KG_M3 * vs**2 / 1e6
            row = {"layer": name, "layer_index": index, "vs_m_s": vs, "vs_sigma_m_s": 0.03 * vs, "top_m": tops_m[index]}
            row |= {"shear_modulus_mpa": modulus, "shear_modulus_sigma_mpa": 0.06 * modulus, "change_percent": percent}
            row |= {"change_sigma_percent": 0.2, "resolved": name not in unresolved, "significant": abs(percent) > 1}
            rows.append(common | row | {"thickness_m": [*THICKNESS_M, None][index]} | extra)
        store.add("layers", rows)
