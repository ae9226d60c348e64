"""What the detector would have done with a history, and with drops added to it: the work of `railmon backtest`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

from monitor.alerts.observations import Model, Result, baseline_middle_ns, narrator_of, rule_of, use_seasons
from monitor.alerts.sentences import LEVEL_NAMES, Narrator
from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.store import Reader
from processing.detector.detector import GroundDetector
from processing.detector.memory import DetectorMemory
from processing.detector.terms import Observation, Sight
from processing.durations import DAY_NS
from processing.ground.timelapse.sensitivity import band_kernels


@dataclass(frozen=True, eq=False)
class PastResults:
    """One position's results against one baseline, or one series of a user's table, oldest first.

    `window_m` is the stretch under the position's channels. A table's series has none, and goes by the site's levels.
    """

    name: str
    sight: Sight
    narrator: Narrator
    baseline_ns: int
    results: Sequence[Observation]
    window_m: tuple[float, float] | None = None


@dataclass(frozen=True)
class AddedDrop:
    """A lasting drop of all depths that grows over `over_days`, added from one day in `every_days` in turn."""

    percent: float
    within_days: float = 5.0
    over_days: float = 0.0
    every_days: int = 1


@dataclass(frozen=True)
class Rehearsed:
    """What a history came to.

    Attributes:
        alerts: For each change of level: its time, the level, the change in percent, and the message.
        raised: When each alert began. Going from warning to critical is not another.
        corrected: How many of the results had a season's part taken off.
        under_alert: How many of them came while an alert stood.
        found: The trials in which a level rose in time.
        masked: Those in which none did, but an alert already stood.
    """

    alerts: tuple[tuple[int, str, float | None, str], ...]
    raised: tuple[int, ...]
    results: int
    corrected: int
    under_alert: int
    trials: int
    found: int
    masked: int


def rehearse(
    past: PastResults,
    alerts: AlertSettings,
    seasons: SeasonSettings | None = None,
    outside: Callable[[int], Mapping[str, float]] = lambda time_ns: {},
    drop: AddedDrop | None = None,
) -> Rehearsed:
    """Run the daemon's own detector over past results. `outside` gives the values of `seasons`' series at a time."""
    alerts = alerts if past.window_m is None else alerts.over(*past.window_m)
    detector, memory = GroundDetector(past.sight, rule_of(alerts, seasons)), DetectorMemory(past.baseline_ns)
    use_seasons(memory, seasons)
    results = [replace(seen, outside=outside(seen.time_ns)) for seen in past.results] if seasons else past.results
    fired, raised, found, masked, corrected, under_alert, next_day = [], [], [], 0, 0, 0, None
    for index, seen in enumerate(results):
        day, left_days = seen.time_ns // DAY_NS, (results[-1].time_ns - seen.time_ns) / DAY_NS
        # A drop from the very first result on could not be told from the baseline.
        if drop is not None and index and day >= (next_day or day) and left_days >= drop.within_days:
            next_day = day + drop.every_days
            found.append(_finds(detector, deepcopy(memory), results, index, drop))
            masked += not found[-1] and any(concern.level for concern in memory.concerns)
        ruling = detector.step(memory, seen)
        corrected += ruling.seasonal is not None
        under_alert += any(concern.level for concern in memory.concerns)
        for change in ruling.changes:
            finding, message = change.concern.finding, past.narrator.message(change, seen.time_ns, detector.rule)
            percent = None if finding.subject == "unreadable" else finding.percent
            fired.append((seen.time_ns, LEVEL_NAMES[change.concern.level], percent, message))
            raised += [] if change.before else [seen.time_ns]
    return Rehearsed(tuple(fired), tuple(raised), len(results), corrected, under_alert, len(found), sum(found), masked)


def _finds(
    detector: GroundDetector, memory: DetectorMemory, results: Sequence[Observation], first: int, drop: AddedDrop
) -> bool:
    """Only a rise of level counts, since an alert that already stood says nothing of the added drop."""
    for index in range(first, len(results)):
        seen = results[index]
        if (days := (seen.time_ns - results[first].time_ns) / DAY_NS) > drop.within_days:
            break
        kept = 1 - drop.percent / 100 * (min((days + 1) / drop.over_days, 1) if drop.over_days else 1)
        lowered = {name: (100 + getattr(seen, name)) * kept - 100 for name in ("overall", "bands", "places", "layers")}
        ruling = detector.step(memory, replace(seen, **lowered))
        if any(change.concern.level > change.before for change in ruling.changes):
            return True
    return False


def stored_results(reader: Reader) -> Iterator[PastResults]:
    """One position and one baseline at a time. Results of format 1, which have no bands, are a series of their own."""
    site = reader.site()
    for at in reader.positions():
        recipe, baselines = reader.recipe(at), reader.baselines(at)
        times = [(row["baseline"], row["time"]) for row in reader.rows("dvv", position_m=at)]
        for baseline in baselines if recipe else ():
            assert recipe is not None
            stored = [*map(partial(Result.stored, reader, at), (t for number, t in times if number == baseline.id))]
            label = f"at {at:.1f} m" + f", baseline {baseline.id}" * (len({number for number, _ in times}) > 1)
            for name, results in (
                ("dv/v", [r for r in stored if not r.bands]),
                ("ground", [r for r in stored if r.bands]),
            ):
                if not results:
                    continue
                shown, model = next((r for r in results if r.places is not None), results[0]), None
                posterior = reader.posterior(baseline)
                if shown.bands and posterior is not None and list(posterior.names) == [one.name for one in site.layers]:
                    model = Model(
                        posterior, band_kernels(posterior, *map(shown.by_band, ("frequency_hz", "wavelength_m")))
                    )
                sight = shown.sight(site, recipe, model)
                yield PastResults(
                    f"{name} {label}",
                    sight,
                    narrator_of(site, at, recipe, shown, sight, model),
                    baseline_middle_ns(reader, baseline, results[0].dvv["time"]),
                    [result.observation({}) for result in results],
                    (at - recipe.aperture_m / 2, at + recipe.aperture_m / 2),
                )
