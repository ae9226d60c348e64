"""All that commissioning judges, read from a state folder. A bundle holds this and no more, and so no secret."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from monitor.alerts.levels import alerts_at
from monitor.jobs.commission.hammer import Witness, read_witness
from monitor.site import Site
from monitor.site.notation import PLAIN, Notation
from monitor.status.diagnosis import Diagnosis, diagnose_passage, diagnose_position
from monitor.status.repicking import window_times
from monitor.status.stretches import grade_stretches
from monitor.store import Reader, places
from monitor.store.equipment import faulty_channels
from monitor.store.latest import latest
from monitor.store.passages import last_stacked_ns, recent_passages
from monitor.store.reader import EARLIEST
from monitor.store.vehicles import read_pool
from processing.dispersion.air import Air, find_air, ground_gather
from processing.dispersion.halves import compare_window
from processing.dispersion.picks import Picks, pick
from processing.errors import InputError
from processing.recipe import Recipe
from processing.stack import Gather, Sums, merge

FEWEST_TRAINS = 4  # two in each half, for a scatter between trains
_MOST_TRAINS = 16  # beyond the window's own, which keeps a bundle small
_RECENT_PASSAGES = 200


@dataclass(frozen=True)
class Rules:
    """The keys of the site file that the checks go by."""

    spacing_m: float
    reversed: bool
    placed_by: str  # the key of [array] that places the channels
    window: int
    baseline: int
    warning_percent: float
    significance: float
    min_channels_percent: float


@dataclass(frozen=True)
class Facts:
    """The evidence other than arrays. Passages are the newest at one position, and faults are of the whole line.

    `stretches` are (where, whether it gives results, in words), and `layers` are (name, the sudden drop that would be
    caught, the slow one), in percent. `stored_picks` are the (Hz, m/s) that the site itself made of the window.
    """

    name: str
    place: str
    period: str
    simulated: bool
    rules: Rules
    statuses: dict[str, int]
    directions: dict[str, int]
    stacked: int
    set_aside: Diagnosis | None
    no_picks: Diagnosis | None
    channels: int
    faults: dict[int, str]
    stretches: list[tuple[str, bool, str]]
    has_layers: bool
    layers: list[tuple[str, float, float | None]]
    survey_notes: list[str]
    window: list[int]
    stored_picks: list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Evidence:
    """`trains` are the newest stacked passages' sums by time. `pool` holds vehicles too weak to have been stacked.

    `air` is the trains' sound in air, if the site hears it and so leaves it out.
    """

    facts: Facts
    recipe: Recipe
    trains: dict[int, Sums]
    pool: Sums | None
    survey: Witness | None
    air: Air | None = None

    @cached_property
    def stack(self) -> Sums | None:
        """The newest window, or else the pool."""
        return merge(self.trains[time_ns] for time_ns in self.facts.window) if self.facts.window else self.pool

    @cached_property
    def picks(self) -> Picks | None:
        """The newest window, picked again as the daemon picks it."""
        if not self.facts.window or self.stack is None:
            return None
        if self.recipe.tracked:
            return compare_window(self.facts.window, self.trains.__getitem__, self.recipe).picks
        return pick(self.gather(self.stack), self.recipe)

    def gather(self, sums: Sums) -> Gather:
        """The trains' phase-weighted stack, without the sound in air."""
        return ground_gather(sums, self.recipe, self.air)


def gather_evidence(
    reader: Reader,
    position_m: float | None = None,
    shots: Sequence[Path] = (),
    survey_site: Site | None = None,
    *,
    anonymous: bool = False,
) -> Evidence:
    """Read one instant of a state folder, whose daemon may be running.

    With `anonymous`, nothing that a user named is kept, and places count from the line's left end.
    """
    reader.pin()
    site, at = reader.site(), _position(reader, position_m, bool(shots))
    if (recipe := reader.recipe(at)) is None:
        raise InputError(f"{reader.state} has had no samples yet. Try the source with `railmon check`.")
    baseline, window = reader.baseline(at), window_times(reader, at)
    since_ns = EARLIEST if baseline is None else baseline.start
    wanted = max(site.baseline.passages, FEWEST_TRAINS)
    since_baseline = reader.window_times(at, wanted, since_ns)
    times = sorted({*since_baseline[-_MOST_TRAINS:], *window})
    passages = recent_passages(reader, at, max(_RECENT_PASSAGES, wanted))
    statuses = Counter(row["status"] for row in passages)
    lost = [status for status, _ in statuses.most_common() if status not in ("stacked", "light vehicle")]
    survey, notes = read_witness(shots, survey_site, site, recipe) if shots else (None, [])
    say = PLAIN if anonymous else Notation.of(site)
    stretches = grade_stretches(reader) if len(reader.positions()) > 1 else []
    origin_m = (stretches[0].from_m if stretches else at - recipe.aperture_m / 2) if anonymous else 0.0
    picks = reader.rows("picks", window[-1], window[-1] + 1, at) if window else ()
    facts = Facts(
        name="Unnamed site" if anonymous else site.site.name,
        place=say.place(at - origin_m),
        period=f"{say.when(passages[-1]['time'])} to {say.when(passages[0]['time'])}" if passages else "",
        simulated=reader.holds_simulated_results(),
        rules=_rules(site, alerts_at(site, reader, at).warning_percent),
        statuses=dict(statuses.most_common()),
        directions=dict(Counter(row["direction"] for row in passages if row["status"] == "stacked")),
        stacked=len(since_baseline),
        set_aside=next((diagnose_passage(reader, row) for row in passages if [row["status"]] == lost[:1]), None),
        no_picks=diagnose_position(reader, at),
        channels=site.array.channels,
        faults={number: row["fault"] for number, row in sorted(faulty_channels(reader).items())},
        stretches=[
            (say.stretch(one.from_m - origin_m, one.to_m - origin_m), one.grade in ("good", "slow"), one.meaning)
            for one in stretches
            if one.grade not in ("left out", "no position")
        ],
        has_layers=bool(site.layers),
        layers=_layers(reader, at, anonymous),
        survey_notes=[] if anonymous else notes,  # which name files
        window=window,
        stored_picks=sorted((row["frequency_hz"], row["velocity_m_s"]) for row in picks),
    )
    halves = () if window else read_pool(reader, at).halves
    trains = {time_ns: reader.passage_sums(at, time_ns) for time_ns in times}
    # As in the daemon, the sound in air is sought in the baseline once there is one.
    complete = baseline is not None and baseline.complete is not None
    heard = reader.baseline_trains(baseline) if baseline and complete else [trains[time_ns] for time_ns in window]
    air = find_air(merge(heard), recipe) if heard else None
    return Evidence(facts, recipe, trains, merge(halves) if halves else None, survey, air)


def _position(reader: Reader, position_m: float | None, surveyed: bool) -> float:
    """The one that was asked for, or else the nearest to the middle of those that have stacked a train."""
    if not (positions := reader.positions()):
        raise InputError(f"{reader.state} has seen no trains. Fill it with `railmon run` or `railmon replay` first.")
    if position_m is not None:
        return places.nearest(positions, position_m)
    if surveyed and len(positions) > 1:
        raise InputError(f"this line has {len(positions)} positions. Give the middle of the survey as --position.")
    middle_m = (positions[0] + positions[-1]) / 2
    return min(positions, key=lambda at: (last_stacked_ns(reader, at) is None, abs(at - middle_m)))


def _rules(site: Site, warning_percent: float) -> Rules:
    array = site.array
    return Rules(
        spacing_m=array.spacing_m,
        reversed=array.reversed,
        placed_by=next((k for k in ("route_file", "geometry_file", "positions_m") if getattr(array, k)), "spacing_m"),
        window=site.stack.passages,
        baseline=site.baseline.passages,
        warning_percent=warning_percent,
        significance=site.alerts.significance,
        min_channels_percent=site.equipment.min_channels_percent,
    )


def _layers(reader: Reader, at: float, anonymous: bool) -> list[tuple[str, float, float | None]]:
    """A hammer survey's rows are left out, since they say what was planned and not what the trains give."""
    here = latest(reader, at)
    rows = [row for row in here.layers if here.baseline is not None and row["detectable_percent"] is not None]
    return [
        (
            f"layer {row['layer_index'] + 1}" if anonymous else row["layer"],
            row["detectable_percent"],
            row.get("detectable_slow_percent"),
        )
        for row in rows
    ]
