import json

import numpy as np
import pytest
from processing.change.day_to_day import LEAST_DAYS, DayToDay

from processing.durations import DAY_NS


def history(days, calm=lambda day: True):
    found = DayToDay(days.shape[1])
    for day, values in enumerate(days):
        found = DayToDay(days.shape[1], json.loads(json.dumps(found.state(), allow_nan=False)))
        found.turn_to(day * DAY_NS)
        found.add(values, calm(day))
    return found


def test_it_learns_the_size_and_the_correlation_of_daily_movement_but_not_a_trend():
    noise = np.random.default_rng(0).normal(size=(200, 2)) @ [[1, 1.6], [0, 1.2]]
    found = history(noise - 0.5 * np.arange(200)[:, None]).covariance
    assert np.sqrt(found.diagonal()) == pytest.approx([1.1, 2.2], rel=0.2)
    assert 0.4 < found[0, 1] / np.sqrt(found.diagonal().prod()) < 0.8
    assert not history(noise[:LEAST_DAYS]).covariance.any()


def test_an_event_or_a_gap_does_not_set_the_scale():
    quiet = np.random.default_rng(1).normal(0, 0.5, (80, 1))
    days = np.arange(80)[:, None]
    eventful = np.where(days == 20, np.nan, quiet - 10 * (days >= 60))
    assert history(eventful, lambda day: day < 60).covariance == pytest.approx(history(quiet[:61]).covariance, rel=0.1)
    assert history(quiet + 30 * (days == 40)).covariance < 3 * history(quiet).covariance
