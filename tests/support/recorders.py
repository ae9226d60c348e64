"""A recorder over unchanged, uneven ground, of which one setting changes part-way. Its data come as files or live."""

import threading
from dataclasses import dataclass, replace

import h5py
import numpy as np

from drivers.base import Block
from drivers.files import FilesDriver
from drivers.sources import open_source
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Store
from tests.support import asn_publisher, seedlink_server
from tests.support.listening import Listener

CHANNELS, FIRST_M = 24, 100.0
START_NS, EVERY_NS, RECORD_S = 1_750_000_000 * 10**9, 600 * 10**9, 10
BEFORE, AFTER = 4, 5  # records
WEEKS_1024_NS = 1024 * 7 * 86_400 * 10**9


@dataclass(frozen=True)
class Recorder:
    """`cabling` lists the sensor that each channel is wired to. The ground is `faster` by that factor throughout."""

    fibre: bool
    places_m: tuple = tuple(FIRST_M + np.arange(CHANNELS))
    gauge_m: float = 2.0
    rate_hz: int = 200
    gains: tuple = (2000.0,)
    derivatives: int = 0
    natural_hz: tuple = (4.5,)
    cabling: tuple | None = None
    behind_ns: int = 0
    faster: float = 1.0
    sides: tuple = (1, -1)

    def record(self, number, seed=0):
        """The start and the (channel, time) counts of waves from each of `sides` in turn. 1 is the left."""
        rng = np.random.default_rng([seed, number])
        hz = np.fft.rfftfreq(RECORD_S * self.rate_hz // 2, 1 / self.rate_hz)
        wavenumbers = 2 * np.pi * hz / self.faster / (170 + 200 * np.exp(-hz / self.faster / 12))
        x_m = np.array(self.places_m)[list(self.cabling or range(len(self.places_m))), None]
        # The slowness swings by a tenth over 30 m, so that no other stretch can pass for this one.
        path_m = x_m + 0.1 * 30 / (2 * np.pi) * np.sin(2 * np.pi * x_m / 30 + seed)
        s, natural = 2j * np.pi * hz, 2 * np.pi * np.array(self.natural_hz)[:, None]
        if self.fibre:
            response = np.sinc(wavenumbers * self.gauge_m / (2 * np.pi))
        else:
            response = s**2 / (s**2 + 1.4 * natural * s + natural**2)
        response = response * (s / (2 * np.pi * 40)) ** self.derivatives * ((hz > 4) & (hz < min(70, hz[-1] - 5)))
        halves = [
            np.fft.irfft(np.exp(1j * (rng.uniform(0, 2 * np.pi, hz.size) - side * wavenumbers * path_m)) * response)
            for side in self.sides
        ]
        waves = np.hstack(halves) / np.std(halves)
        counts = (waves + 0.1 * rng.normal(size=waves.shape)) * np.array(self.gains)[:, None]
        return START_NS + number * EVERY_NS - self.behind_ns, counts.round().astype("i4").astype("i2")


def _some(rng, odd, usual):
    """By channel: `odd` for a run of them, and `usual` for the rest."""
    count = rng.integers(3, 9)
    first = rng.integers(0, CHANNELS - count + 1)
    return tuple(odd if first <= channel < first + count else usual for channel in range(CHANNELS))


def _recabled(rng):
    """Two sensors swapped, a run of them plugged in back to front, or the whole spread."""
    cabling, (first, last) = list(range(CHANNELS)), sorted(rng.choice(CHANNELS, 2, replace=False))
    match rng.integers(4):
        case 0:
            cabling[first], cabling[last] = last, first
        case 1:
            cabling[first : first + 2] = first + 1, first
        case 2:
            cabling[first : last + 1] = cabling[first : last + 1][::-1]
        case _:
            cabling.reverse()
    return tuple(cabling)


def changed(recorder, what, rng):
    """The recorder with one thing changed, by an amount that `rng` draws."""
    places_m = np.array(recorder.places_m)
    match what:
        case "range":
            return replace(recorder, places_m=tuple(places_m + rng.choice([-1, 1]) * rng.integers(1, 30)))
        case "step":
            step_m = rng.choice([0.5, 0.95, 1.002, 1.05, 2])
            count = 2 * CHANNELS if step_m == 0.5 else CHANNELS
            return replace(recorder, places_m=tuple((round(FIRST_M / step_m) + np.arange(count)) * step_m))
        case "gauge":
            return replace(recorder, gauge_m=rng.choice([1.0, 2.1, 4.0, 10.0]))
        case "rate":
            return replace(recorder, rate_hz=int(rng.choice([100, 250, 400, 500])))
        case "gain":
            return replace(recorder, gains=(rng.choice([50, 400, 6000, 11_000, 16_000, 40_000]),))
        case "units":
            return replace(recorder, derivatives=1, gains=(rng.choice([100, 4000]),))
        case "polarity":
            return replace(recorder, gains=(-2000,) if rng.integers(2) else _some(rng, -2000, 2000))
        case "channel order" if recorder.fibre:
            return replace(recorder, places_m=tuple(places_m[::-1]))
        case "channel order":
            return replace(recorder, cabling=_recabled(rng))
        case "sensor type":
            natural_hz = rng.choice([10, 14, 28, 40])
            return replace(recorder, natural_hz=_some(rng, natural_hz, 4.5) if rng.integers(4) else (natural_hz,))
        case "date":
            return replace(recorder, behind_ns=WEEKS_1024_NS)
    raise ValueError(what)


def station(number):
    return f"XX.G{number + 1:02}..DPZ"


def write_optodas(path, recorder, start_ns, counts):
    """With the fields that DASCore reads, and counts that a factor turns into radians."""
    step_m = np.abs(np.diff(recorder.places_m)).min()
    with h5py.File(path, "w") as file:
        for group in ("acqSpec", "cableSpec"):
            file.create_group(group)
        file["fileVersion"], file["data"], header = 8, counts.T, file.create_group("header")
        header["channels"] = np.round(np.array(recorder.places_m) / step_m).astype("i4")
        header["time"], header["gaugeLength"], header["dataScale"] = start_ns / 1e9, recorder.gauge_m, 3e-4
        header["unit"] = ("rad/m", "rad/m/s")[recorder.derivatives]
        header["instrument"], header["experiment"] = "made up", "test"
        header["dimensionNames"], header["dimensionUnits"] = [b"time", b"distance"], [b"s", b"m"]
        for axis, (size, step) in enumerate([(counts.shape[1], 1 / recorder.rate_hz), (len(counts), step_m)]):
            extent = header.create_group(f"dimensionRanges/dimension{axis}")
            extent["min"], extent["max"], extent["unitScale"] = 0, size - 1, step


def _packets(recorder, start_ns, counts):
    names = map(station, range(len(counts)))
    return seedlink_server.interleave(names, counts.astype("i4"), start_ns, recorder.rate_hz)


def write_files(folder, recorders, seed=0, first=0):
    """One for each recorder in turn: OptoDAS for a fibre, and else miniSEED."""
    folder.mkdir(exist_ok=True)
    for number, recorder in enumerate(recorders, first):
        start_ns, counts = recorder.record(number, seed)
        if recorder.fibre:
            write_optodas(folder / f"{number}.hdf5", recorder, start_ns, counts)
        else:
            (folder / f"{number}.mseed").write_bytes(b"".join(p.data for p in _packets(recorder, start_ns, counts)))
    return folder


def site_of(fibre, source=None, **array):
    return parse_site(
        {
            "site": {"name": "t"},
            "array": {"channels": CHANNELS, "spacing_m": 1}
            | ({"sensor": "das", "gauge_length_m": 2} if fibre else {})
            | array,
            "detection": {"mode": "continuous", "interval_s": RECORD_S, "tracking": False},
            "positions": {"window_m": CHANNELS},
            "stack": {"passages": 2},
            "baseline": {"passages": BEFORE - 1},
            **({"source": source} if source else {}),
        }
    )


@dataclass(frozen=True)
class Outcome:
    """What a state folder holds."""

    alerts: list
    dvv: list
    statuses: list
    skipped: dict
    faults: set

    def of_kind(self, kind):
        return [alert for alert in self.alerts if alert["kind"] == kind]

    @property
    def said(self):
        """All that an operator is told of the equipment."""
        messages = [alert["message"] for alert in self.of_kind("equipment")]
        return " ".join([*messages, *self.skipped, *self.skipped.values(), *self.statuses, *self.faults])


def outcome(store):
    return Outcome(
        list(store.rows("alerts")),
        [row["dvv_percent"] for row in store.rows("dvv")],
        [row["status"] for row in store.rows("passages")],
        {row["reason"]: row["detail"] for row in store.rows("skipped")},
        {row["fault"] for row in store.rows("channels")},
    )


def _run(site, state, read, files):
    with Store(state, durable=False) as store:
        engine = Engine(site, store, live=False, files=files)
        for event in read(store.marks()):
            engine.take([event])
        engine.finish()
        return outcome(store)


def replayed(site, folder, state):
    driver = FilesDriver([folder], site.file_options(), site.array.line())
    return _run(site, state, lambda marks: driver.read(marks, threading.Event()), files=True)


def streamed(recorders, state, seed=0, first=0):
    """Through a server on loopback: ZeroMQ for a fibre, and else SeedLink."""
    records = [(recorder, *recorder.record(number, seed)) for number, recorder in enumerate(recorders, first)]
    fibre = recorders[0].fibre
    with asn_publisher.AsnPublisher(None) if fibre else seedlink_server.SeedLinkServer() as server:
        for recorder, start_ns, counts in records:
            if fibre:
                step_m, rate_hz = recorder.places_m[1] - recorder.places_m[0], recorder.rate_hz
                channel = round(recorder.places_m[0] / step_m)
                keys = {"gaugeLength": recorder.gauge_m}
                server.add([asn_publisher.header(len(counts), rate_hz, rate_hz, step_m, "int16", channel, **keys)])
                server.add(asn_publisher.messages(counts, start_ns, rate_hz, rate_hz))
            else:
                server.add(_packets(recorder, start_ns, counts))
        source = {"kind": "zeromq"} if fibre else {"kind": "seedlink", "streams": ["XX.G*"]}
        site = site_of(fibre, source | {"address": server.address})
        with Listener(open_source(site.source, site.array.line())) as heard:
            heard.wait(lambda: sum(b.samples.size for b in heard.of(Block)) >= sum(r[2].size for r in records))
    return _run(site, state, lambda marks: heard.events, files=False)


_BOTH = ("rate", "gain", "units", "polarity", "date")
CASES = [
    (what, fibre, live)
    for fibre, own in ((True, ("range", "step", "gauge", "channel order")), (False, ("channel order", "sensor type")))
    for what in (*own, *_BOTH)
    for live in (False, True)
    if (what, fibre, live) != ("channel order", True, True)  # the stream's header cannot count backwards
]
# For each change, the words of which one names it truly.
NAMED_BY = {
    "range": ("the channels now run from",),
    "step": ("in steps of",),
    "gauge": ("the gauge length is now",),
    "rate": ("another sampling rate",),
    "gain": ("overloaded", "clipped"),
    "units": (),
    "polarity": ("reversed",),
    "channel order": ("order",),
    "sensor type": ("sensors of another type",),
    "date": ("1024 weeks",),
}
HANDLED_PERCENT = 0.5


def try_change(folder, what, fibre, live, seed):
    """The recorder after the change, the outcome, and a verdict: "handled", "named", or else what is wrong."""
    before = Recorder(fibre)
    after = changed(before, what, np.random.default_rng([seed, list(NAMED_BY).index(what), live]))
    recorders = [before] * BEFORE + [after] * AFTER
    if live:
        found = streamed(recorders, folder / "state", seed)
    else:
        found = replayed(site_of(fibre), write_files(folder / "data", recorders, seed), folder / "state")
    named = any(words in found.said for words in NAMED_BY[what])
    if found.of_kind("ground"):
        verdict = "a ground alert"
    elif found.statuses[:BEFORE] != ["stacked"] * BEFORE or not found.dvv:
        verdict = "no baseline"
    elif named:
        verdict = "named"
    elif found.alerts:
        verdict = "blamed on something else"
    elif found.statuses != ["stacked"] * (BEFORE + AFTER):
        verdict = "data lost in silence"
    else:
        verdict = "handled" if np.abs(np.array(found.dvv, float)).max() < HANDLED_PERCENT else "dv/v is off"
    return after, found, verdict
