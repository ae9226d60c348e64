"""What the alert rule would have done with a history, and with drops added to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.legacy.results import History, Result
from monitor.legacy.softening import WHAT
from monitor.legacy.unreadable import UnreadableWatch
from monitor.legacy.watch import LEVELS, Alert, Watch
from monitor.legacy.watches import rule_for
from monitor.site.alerts import AlertSettings, SeasonSettings
from processing.durations import DAY_NS


@dataclass(frozen=True)
class Trials:
    """A lasting drop is added from each day in turn."""

    drop_percent: float
    within_days: float = 5.0


@dataclass(frozen=True)
class Outcome:
    """`raised` holds when each alert began: going from warning to critical is not another.

    A trial's drop is `found` if the level rises in time. If it does not, but an alert already stood, it is `masked`.
    """

    alerts: tuple[tuple[int, Alert], ...]
    raised: tuple[int, ...]
    results: int
    corrected: int  # how many of the results
    trials: int
    found: int
    masked: int


def backtest(
    history: History,
    alerts: AlertSettings,
    seasons: SeasonSettings | None,
    trials: Trials | None = None,
    after_days: float = 0.0,
) -> Outcome:
    """Alerts are counted as raised, and trials made, from `after_days` into the history on."""
    if history.subject == "unreadable":
        return _unreadable(history, alerts, after_days)
    results = history.results if history.derive is None else history.derive(alerts, seasons)
    what = None if history.subject is None else WHAT[history.subject]
    alerts = rule_for(history.subject or "", alerts, history.window_passages)
    trials = None if history.subject == "spot" else trials  # a drop of the whole line is no spot
    watch = Watch(alerts, seasons, history.where, history.layer, None, what)
    fired, raised, found = [], [], []
    corrected = masked = 0
    tried_day = None
    for index, result in enumerate(results):
        day, standing = result.time_ns // DAY_NS, watch.level != "cleared"
        counted = result.time_ns - results[0].time_ns >= after_days * DAY_NS
        left_days = (results[-1].time_ns - result.time_ns) / DAY_NS
        if trials is not None and counted and day != tried_day and left_days >= trials.within_days:
            tried_day = day
            twin = Watch(alerts, seasons, history.where, history.layer, watch.state(), what)
            found.append(_finds(twin, results, index, trials))
            masked += standing and not found[-1]
        verdict = watch.step(*result)
        corrected += verdict.corrected_percent is not None
        if verdict.alert is not None:
            fired.append((result.time_ns, verdict.alert))
            if counted and not standing:
                raised.append(result.time_ns)
    return Outcome(tuple(fired), tuple(raised), len(results), corrected, len(found), sum(found), masked)


def _unreadable(history: History, alerts: AlertSettings, after_days: float) -> Outcome:
    watch = UnreadableWatch(alerts, history.where)
    steps = ((result.time_ns, watch.step(result.time_ns, result.finding, result.held)) for result in history.results)
    fired = tuple((time_ns, alert) for time_ns, alert in steps if alert is not None)
    counted_ns = history.results[0].time_ns + after_days * DAY_NS
    raised = tuple(time_ns for time_ns, alert in fired if alert.level != "cleared" and time_ns >= counted_ns)
    return Outcome(fired, raised, len(history.results), 0, 0, 0, 0)


def _finds(watch: Watch, results: Sequence[Result], first: int, trials: Trials) -> bool:
    """Only a rise of level counts, since an alert that already stood says nothing of the added drop."""
    last_ns = results[first].time_ns + trials.within_days * DAY_NS
    for index in range(first, len(results)):
        result = results[index]
        if result.time_ns > last_ns:
            break
        if result.percent is not None:
            result = result._replace(percent=(100 + result.percent) * (1 - trials.drop_percent / 100) - 100)
        before = LEVELS.index(watch.level)
        watch.step(*result)
        if LEVELS.index(watch.level) > before:
            return True
    return False
