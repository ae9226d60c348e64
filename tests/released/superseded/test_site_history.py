"""Significance from a site's own history, and the seasonal correction of the bands."""

import numpy as np
import pytest
from monitor.alerts.backtest import backtest
from monitor.alerts.band_series import bands_history
from monitor.alerts.watch import Watch

from monitor.site.alerts import AlertSettings, SeasonSettings
from processing.durations import DAY_NS

WATER = SeasonSettings(series=[{"name": "water", "path": "water.csv"}])


@pytest.mark.parametrize(("daily_percent", "alerted"), [(0.2, True), (1.8, False)])
def test_the_same_drop_is_significant_on_still_ground_and_not_on_restless_ground(daily_percent, alerted):
    watch, rng = Watch(AlertSettings(), None, "here", None), np.random.default_rng(0)
    for day in range(60):
        assert watch.step(day * DAY_NS, rng.normal(0, daily_percent), 0.05, True, {}).alert is None
    steps = [watch.step(60 * DAY_NS + train, -3.5, 0.05, True, {}) for train in range(2)]
    assert (steps[-1].alert is not None, steps[-1].significant) == (alerted, alerted)


def seasonal_bands(drop_from_day):
    """Long waves that swing by 6 % with the water table, and a 5 % drop of the short ones."""
    rng, lengths_m = np.random.default_rng(1), np.geomspace(15, 1.5, 9)
    water = np.sin(2 * np.pi * np.arange(330) / 365)
    percent = np.outer(6 * water, lengths_m / 15) + rng.normal(0, 0.3, (330, 9))
    percent[drop_from_day:, -3:] -= 5
    windows = [
        [
            {"time": day * DAY_NS, "wavelength_m": length_m, "dvv_percent": value, "sigma_percent": 0.1}
            for length_m, value in zip(lengths_m, values, strict=True)
        ]
        for day, values in enumerate(percent)
    ]
    return bands_history("bands", "here", windows, lambda time_ns: {"water": water[time_ns // DAY_NS]}, None)


def test_the_bands_are_corrected_for_the_seasons():
    sound, softened = seasonal_bands(330), seasonal_bands(150)
    assert backtest(sound, AlertSettings(), None).raised and not backtest(sound, AlertSettings(), WATER).raised
    ((time_ns, alert),) = backtest(softened, AlertSettings(), WATER).alerts
    assert time_ns == 151 * DAY_NS and alert.change_percent == pytest.approx(-5, abs=0.7)


def test_a_drop_in_the_first_week_does_not_become_an_error_that_its_alert_can_never_clear():
    watch, rng, levels = Watch(AlertSettings(), None, "here", None), np.random.default_rng(0), []
    for day, train in np.ndindex(30, 3):
        found = watch.step(day * DAY_NS + train, -12 * (3 <= day < 20) + rng.normal(0, 0.2), 0.1, True, {})
        levels += [(day, found.alert.level)] if found.alert else []
    assert levels == [(3, "critical"), (20, "cleared")]
