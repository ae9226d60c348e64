"""The series that the daemon derives from the bands, worked out again from past rows for another rule."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter

from monitor.legacy import precedence, softening
from monitor.legacy.band_history import BandHistory, column
from monitor.legacy.results import History, Result
from monitor.legacy.watch import Watch
from monitor.legacy.watches import evidence_of
from monitor.site.alerts import AlertSettings, SeasonSettings
from monitor.store import Baseline, Reader
from monitor.store.tables import Row

OutsideAt = Callable[[int], Mapping[str, float]]
Windows = Sequence[Sequence[Row]]
"""For each time, oldest first, its rows of `bands`."""

_NAMES = {"group": "group of layers", "bands": "bands", "spot": "soft spot", "unreadable": "unreadable change"}


def stored_histories(
    reader: Reader, baseline: Baseline, where: str, label: str, outside: OutsideAt
) -> Iterator[History]:
    """One baseline's series of the `watches` table. `label` ends each one's name."""
    at, window = baseline.position_m, reader.site().stack.passages

    def own(table: str) -> Iterator[Row]:
        return (row for row in reader.rows(table, baseline.start, None, at) if row["baseline"] == baseline.id)

    by_subject: dict[str, list[Result]] = defaultdict(list)
    for row in own("watches"):
        result = Result(row["time"], *evidence_of(row), True, {}, row["held"] is not None, row["finding"])
        by_subject[row["subject"]].append(result)
    for subject, results in by_subject.items():
        derive = None
        if subject == "bands" or (subject == "group" and baseline.inverted):
            windows = by_time(own("bands"))
            read = _bands_reader if subject == "bands" else _group_reader(reader, baseline, windows[0])
            held = {result.time_ns: result.held for result in results}
            derive = partial(_derive, [rows for rows in windows if rows[0]["time"] in held], read, held, outside)
        yield History(_NAMES[subject] + label, where, None, results, subject, derive, window)


def bands_history(name: str, where: str, windows: Windows, outside: OutsideAt, overall: History | None) -> History:
    """The watch on the bands of a site with no layers. It gives way to that on `overall`, as in the daemon."""

    def derive(alerts: AlertSettings, seasons: SeasonSettings | None) -> list[Result]:
        results = _derive(windows, _bands_reader, {}, outside, alerts, seasons)
        if overall is None:
            return results
        watch, earlier = Watch(alerts, seasons, where, None), 0.0
        for index, (result, whole) in enumerate(zip(results, overall.results, strict=True)):
            found = watch.step(*whole)
            row = {"significant": found.significant, "corrected_percent": found.corrected_percent}
            drop = precedence.judged_drop(row | {"dvv_percent": whole.percent})
            holds = precedence.settle({"change_percent": result.percent}, None, [drop], [earlier], alerts)
            results[index], earlier = result._replace(held=holds.group is not None), drop
        return results

    return History(name, where, None, (), "bands", derive)


def by_time(rows: Iterable[Row]) -> list[list[Row]]:
    """Rows that are in time order, grouped by their time."""
    return [list(group) for _, group in groupby(rows, itemgetter("time"))]


def _derive(
    windows: Windows,
    read: Callable[[Sequence[Row], BandHistory], Row],
    held: Mapping[int, bool],
    outside: OutsideAt,
    alerts: AlertSettings,
    seasons: SeasonSettings | None,
) -> list[Result]:
    results = []
    for bands, alike in groupby(windows, len):  # a history of other bands means nothing for these
        history = BandHistory(bands, alerts, seasons)
        for rows in alike:
            time_ns = rows[0]["time"]
            row = read(history.step(rows, outside(time_ns)), history)
            results.append(Result(time_ns, *evidence_of(row), True, {}, held.get(time_ns, False), row.get("finding")))
    return results


def _bands_reader(rows: Sequence[Row], history: BandHistory) -> Row:
    return softening.bands_row(column(rows, "wavelength_m"), *history.evidence(rows))


def _group_reader(
    reader: Reader, baseline: Baseline, first: Sequence[Row]
) -> Callable[[Sequence[Row], BandHistory], Row]:
    from monitor.legacy.suspects import Suspects
    from processing.ground.timelapse.sensitivity import band_kernels

    posterior = reader.posterior(baseline)
    assert posterior is not None
    suspects = Suspects(band_kernels(posterior, column(first, "frequency_hz"), column(first, "wavelength_m")))
    strata = softening.Strata(
        posterior.names, (posterior.thickness_mean_m.cumsum() - posterior.thickness_mean_m).tolist()
    )
    return lambda rows, history: softening.group_row(suspects.weigh(*history.evidence(rows)), strata)
