import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from monitor.alerts.watch import Watch
from pydantic import ValidationError

from monitor.site.alerts import AlertSettings, SeasonSettings

HOUR_NS = 3600 * 10**9
DAY_NS = 24 * HOUR_NS


def levels(percents, sigma=0.3, resolved=True, **settings):
    watch = Watch(AlertSettings(**settings), None, "here", "capping")
    verdicts = [watch.step(i * HOUR_NS, percent, sigma, resolved, {}) for i, percent in enumerate(percents)]
    return [(i, verdict.alert.level) for i, verdict in enumerate(verdicts) if verdict.alert]


@pytest.mark.parametrize(
    ("percents", "wanted"),
    [
        ([0, -4, 0, -4, 0, -9, 0], []),
        ([-2.9] * 9, []),
        ([30] * 9, []),
        ([0, -4, -4, -4, -4], [(2, "warning")]),
        ([-9, -9, -9], [(1, "critical")]),
        ([-4, -7, -7], [(1, "warning"), (2, "critical")]),
        ([-4, -4, -2, -2, -4, -4, -2, -2], [(1, "warning")]),
        ([-4, -4, 0, -4, 0, 0], [(1, "warning"), (5, "cleared")]),
        ([-9, -9, -5, -5, -3, -3, -1, -1], [(1, "critical"), (5, "warning"), (7, "cleared")]),
        ([-9, -9, 0, 0], [(1, "critical"), (3, "cleared")]),
        ([-4, math.nan, -4, None, math.inf, math.nan], [(2, "warning")]),
    ],
)
def test_size_persistence_and_hysteresis(percents, wanted):
    assert levels(percents) == wanted


def test_a_drop_must_be_significant_and_resolved():
    assert levels([-5] * 9, sigma=1.6) == [(1, "warning")]
    assert levels([-5] * 9, sigma=1.7) == []
    assert levels([-5] * 9, sigma=math.nan) == []
    assert levels([-50] * 9, resolved=False) == []


def test_an_alert_is_not_cleared_by_results_that_cannot_tell():
    watch = Watch(AlertSettings(persistence=1), None, "here", None)
    watch.step(0, -5, 0.3, True, {})
    for sigma, resolved in ((10, True), (0.3, False)):
        watch.step(1, 0, sigma, resolved, {})
        assert watch.level == "warning"
    assert watch.step(2, 0, 0.3, True, {}).alert.level == watch.level == "cleared"


def test_a_five_percent_step_read_low_through_a_window_of_four_alerts_within_six_trains():
    assert levels([-4.2 * min(train, 4) / 4 for train in range(1, 7)], sigma=0.9) == [(3, "warning")]


def test_the_message_says_where_what_how_much_since_when_and_how_sure():
    watch = Watch(AlertSettings(), None, "Km 12 at 40.0 m", "capping")
    *_, last = (watch.step(i * HOUR_NS, percent, 0.5, True, {}) for i, percent in enumerate([-1, -4, -5]))
    assert last.significant
    assert last.alert.change_percent == -5
    for words in (
        "Km 12 at 40.0 m",
        "capping",
        "5.0 ± 0.5 % below",
        "modulus down 10 %",
        "1970-01-01T01:00Z",
        "10.0 times",
    ):
        assert words in last.alert.message


def test_critical_follows_from_warning_and_may_not_be_under_it():
    assert AlertSettings(warning_percent=8).thresholds_percent == (8, 16)
    with pytest.raises(ValidationError, match="at least warning_percent"):
        AlertSettings(warning_percent=8, critical_percent=5)


def seasons(*names, **keys):
    return SeasonSettings(series=[{"name": name, "path": "unused.csv"} for name in names or ["water"]], **keys)


@given(st.integers(0, 10**6), st.lists(st.tuples(st.integers(0, 59), st.floats(width=32)), max_size=5))
def test_a_watch_restored_at_every_step_goes_on_exactly(seed, oddities):
    rng = np.random.default_rng(seed)
    percents = rng.normal(0, 1, 60) + np.repeat(rng.choice([0, 0, -4, -9], 12), 5)
    for index, value in oddities:
        percents[index] = value
    settings = (AlertSettings(), seasons(learn_days=20), "here", None)
    steady, state = Watch(*settings), None
    for index, percent in enumerate(percents):
        result = (index * 17 * HOUR_NS, percent, 0.3, True, {"water": rng.normal()} if index % 13 else {})
        restored = Watch(*settings, state)
        assert restored.step(*result) == steady.step(*result)
        text = json.dumps(restored.state(), allow_nan=False)
        state = json.loads(text)
        assert len(text) < 1000


def site_years(damage, days=1100, settings=None, seed=0):
    """Two results a day, swinging by ±7 % with the water table. Gives each day's last verdict, and the alerts."""
    rng = np.random.default_rng(seed)
    watch = Watch(AlertSettings(), settings or seasons(), "here", None)
    verdicts, alerts, weather, unexplained = [], [], 0.0, 0.0
    for day in range(days):
        weather, unexplained = 0.9 * weather + rng.normal(0, 0.05), 0.8 * unexplained + rng.normal(0, 0.3)
        depth_m = 0.7 * np.sin(2 * np.pi * day / 365) + weather
        for hour in (6, 18):
            percent = 100 * (np.exp((10 * depth_m + unexplained) / 100) * (1 + damage(day) / 100) - 1)
            outside = {"water": 2 + depth_m, "still": 1.0}
            verdict = watch.step(day * DAY_NS + hour * HOUR_NS, percent + rng.normal(0, 0.2), 0.2, True, outside)
            alerts += [(day, verdict.alert)] if verdict.alert else []
        verdicts.append(verdict)
    return verdicts, alerts


def test_seasons_are_taken_off_once_the_fit_is_sound():
    verdicts, alerts = site_years(lambda day: 0, settings=seasons("water", "still"))
    assert [verdict.corrected_percent is not None for verdict in verdicts] == [False] * 90 + [True] * 1010
    corrected, sigma = np.array([(v.corrected_percent, v.corrected_sigma_percent) for v in verdicts[90:]]).T
    assert corrected.std() < 0.7
    assert 0.9 < np.mean(np.abs(corrected) < 2 * sigma) < 1
    assert alerts == []
    assert site_years(lambda day: 0, settings=seasons("absent"))[1]


@pytest.mark.parametrize("start", [0, 90, 250, 500])
@pytest.mark.parametrize("percent_a_year", [4, 12])
def test_a_slow_decline_is_not_absorbed(start, percent_a_year):
    def damage(day):
        return -percent_a_year * max(day - start, 0) / 365

    verdicts, alerts = site_years(damage)
    assert damage(alerts[0][0]) > -5.5
    assert alerts[-1][1].level != "cleared"
    assert verdicts[-1].corrected_percent == pytest.approx(damage(1100), abs=1.5)


@pytest.mark.parametrize("day_of_drop", [3, 45, 150])
def test_a_lasting_drop_never_becomes_the_norm(day_of_drop):
    verdicts, _ = site_years(lambda day: -8 * (day >= day_of_drop), days=800)
    assert np.mean([verdict.corrected_percent for verdict in verdicts[-365:]]) < -5


def test_without_an_outside_value_the_raw_change_is_used_and_the_message_says_so():
    watch = Watch(AlertSettings(persistence=1), seasons(learn_days=20), "here", None)
    for day in range(30):
        watch.step(day * DAY_NS, day % 5, 0.2, True, {"water": day % 5})
    state = watch.state()
    assert watch.step(31 * DAY_NS, -5, 0.2, True, {"water": -4}).alert is None
    assert "no recent value of water" in watch.step(31 * DAY_NS, -5, 0.2, True, {}).alert.message
    assert watch.step(31 * DAY_NS, 0, 0.2, True, {"water": 500}).corrected_percent is None
    renamed = Watch(AlertSettings(), seasons("rain", learn_days=20), "here", None, state)
    assert renamed.step(31 * DAY_NS, 0, 0.2, True, {"rain": 1}).corrected_percent is None
