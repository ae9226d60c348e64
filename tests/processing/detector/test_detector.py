"""The detector on made-up seasons: what raises an alert, what ends one, and what must do neither."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from monitor.store.arrays import pack, unpack
from processing.detector.detector import GroundDetector
from processing.detector.expectation import YEAR, Expectation
from processing.detector.keeping import memory_from_arrays, memory_to_arrays
from processing.detector.memory import DetectorMemory
from processing.detector.terms import Observation, Rule, Sight
from tests.support.years import (
    CAPPING,
    DAY_NS,
    SIGHT,
    START_NS,
    SUB_BALLAST,
    SUBGRADE,
    drop,
    results,
    watch,
    weather,
)

SEASONS = [0, 90, 180, 270]
ONE_SERIES = Sight(np.ones(1))


def series(percent, outside=None):
    return [
        Observation(START_NS + (day + 1) * DAY_NS, value, np.array([value]), np.zeros(1), outside=outside(day))
        if outside
        else Observation(START_NS + (day + 1) * DAY_NS, value, np.array([value]), np.zeros(1))
        for day, value in enumerate(percent)
    ]


@pytest.mark.parametrize("first_day", SEASONS)
def test_the_seasons_alone_raise_nothing_from_any_start(first_day):
    assert watch(results(200, first_day, first_day))[0] == []


@pytest.mark.parametrize("first_day", SEASONS)
def test_a_sudden_capping_drop_is_critical_at_once_in_any_season_and_stands_through_the_next(first_day):
    changes, memory = watch(results(220, 1, first_day, [drop(CAPPING, 15, 60)]))
    assert [change[:2] for change in changes] == [(61, 2)]
    found = changes[0][2]
    assert CAPPING in found.suspects and SUBGRADE not in found.suspects and "sudden" in found.evidence
    assert found.percent == pytest.approx(-15, rel=1 / 3)
    assert memory.expectation.days <= 60, "nothing is learnt under an alert"


@pytest.mark.parametrize(("layer", "percent"), [(CAPPING, 25), (SUBGRADE, 20)])
def test_a_slow_decline_of_one_layer_is_found_before_it_is_complete(layer, percent):
    changes, _ = watch(results(140, 2, 90, [drop(layer, percent, 50, 60)]))
    day, _, found, _ = changes[0]
    assert 50 < day < 105 and layer in found.suspects and "sudden" not in found.evidence
    assert {(level > 0, number) for _, level, _, number in changes} == {(True, 1)}


def test_each_spot_has_an_alert_of_its_own_which_only_its_own_repair_ends():
    damage = [drop(CAPPING, 25, 20, stretch=(3, 7), until=50), drop(CAPPING, 25, 23, stretch=(16, 20))]
    changes, memory = watch(results(80, 3, damage=damage))
    assert [(day, level, number) for day, level, _, number in changes] == [(21, 2, 1), (24, 2, 2), (51, 0, 1)]
    for (_, _, found, _), stretch in zip(changes, [(3, 7), (16, 20)], strict=False):
        assert (found.subject, found.from_m, found.to_m) == ("spot", *(pytest.approx(m, abs=1) for m in stretch))
        assert found.percent == pytest.approx(-25, rel=0.25)
    assert [concern.number for concern in memory.concerns] == [2]


def test_an_overnight_spot_is_told_as_sudden_though_an_older_day_shows_it_better():
    observations = list(results(24, seasons=0, damage=[drop(CAPPING, 20, 20, stretch=(10, 14))]))
    drift = -0.2 * np.clip(np.arange(24) - 2, 0, 12)[:, None] * (abs(SIGHT.along_m - 12) < 2)
    changes, _ = watch(
        replace(seen, places=seen.places + drift[n], time_ns=START_NS + (n + 1) * 2 * DAY_NS)
        for n, seen in enumerate(observations)
    )
    assert "sudden" in changes[0][2].evidence and changes[0][2].percent == pytest.approx(-20, abs=2)


def test_the_ground_between_two_sharp_spots_is_no_third():
    inside = (abs(SIGHT.along_m - 5) < 2) | (abs(SIGHT.along_m - 18) < 2)
    bands, sigma = np.zeros(SIGHT.frequency_hz.size), np.full(inside.size, 0.1)
    changes, _ = watch(
        Observation(START_NS + n * DAY_NS // 144, 0.0, bands, bands + 0.1, 0.0, -14.0 * inside * (n > 4), sigma)
        for n in range(1, 10)
    )
    assert sorted(found.stretch for _, _, found, _ in changes) == [(3, 7), (16, 20)]


def test_a_spot_does_not_clear_when_the_rest_of_the_line_softens_to_meet_it():
    rest = [drop(CAPPING, 25, 30, stretch=stretch) for stretch in ((-9, 10), (14, 99))]
    changes, memory = watch(results(60, 4, damage=[drop(CAPPING, 25, 20, stretch=(10, 14)), *rest]))
    assert all(level for _, level, _, _ in changes)
    assert {concern.finding.subject for concern in memory.concerns} == {"spot", "group"}


@pytest.mark.parametrize("stretch", [(-9, 9), (9, 15)])
@pytest.mark.parametrize("per_day", [1, 48])
def test_stiffening_one_stretch_does_not_make_spots_of_the_others(stretch, per_day):
    grouted = results(45, 3, damage=[drop(CAPPING, -25, 20, stretch=stretch)], seasons=1 / per_day)
    assert watch(replace(seen, time_ns=START_NS + n * DAY_NS // per_day) for n, seen in enumerate(grouted, 1))[0] == []


def test_one_wild_result_does_not_make_a_spot_of_the_sound_ones_after_it():
    observations = [
        replace(seen, time_ns=START_NS + n * DAY_NS // 8) for n, seen in enumerate(results(20, seasons=0), 1)
    ]
    observations[10] = replace(observations[10], places=observations[10].places + 8 * (SIGHT.along_m < 4))
    assert watch(observations)[0] == []


def test_a_further_step_of_all_depths_is_told_while_one_layer_is_under_alert():
    everything = [drop(layer, 8, 40) for layer in range(4)]
    changes, _ = watch(results(45, 5, damage=[drop(CAPPING, 15, 20), *everything]))
    assert [(day, number) for day, _, _, number in changes] == [(21, 1), (41, 2)]


@pytest.mark.parametrize(("percent", "days"), [(15, 1), (25, 40)])
def test_a_warning_on_all_depths_hides_no_later_capping_drop(percent, days):
    storm = [drop(layer, 5, 10) for layer in range(4)]
    changes, _ = watch(results(75, damage=[*storm, drop(CAPPING, percent, 35, days)], seasons=0))
    (_, level, first, _), (day, _, second, number), *_ = changes
    assert (level, number) == (1, 2) and SUBGRADE in first.suspects and 35 < day <= 35 + days
    assert second.prime == CAPPING and -second.percent > 10


def test_a_small_drop_soon_after_the_repair_of_a_large_one_is_found():
    damage = [drop(CAPPING, 14, 10, until=30), drop(CAPPING, 30, 20, stretch=(16, 20), until=30), drop(CAPPING, 5, 34)]
    busy = enumerate(results(38, damage=damage, seasons=0), 1)
    _, memory = watch(replace(seen, time_ns=START_NS + n * DAY_NS // 144) for n, seen in busy)
    assert [(c.level, c.number, round(c.finding.percent)) for c in memory.concerns] == [(1, 3, -5)]


def test_a_second_fault_at_another_depth_has_its_own_alert():
    changes, _ = watch(results(60, 5, damage=[drop(CAPPING, 15, 20), drop(SUBGRADE, 12, 40)]))
    first, second = (next(found for _, _, found, number in changes if number == wanted) for wanted in (1, 2))
    assert CAPPING in first.suspects and SUBGRADE in second.suspects and all(change[1] for change in changes)


def test_a_thaw_is_no_drop_and_the_limit_admits_the_frost_meanwhile():
    observations = list(results(90, 6, damage=[drop(SUB_BALLAST, -60, 20, until=70)]))
    detector, memory, limits = GroundDetector(SIGHT, Rule()), DetectorMemory(START_NS), []
    for seen in observations:
        ruling = detector.step(memory, seen)
        assert not ruling.changes
        limits.append(detector.reach(memory, seen, ruling.stiffened)[0, CAPPING])
    assert limits[60] > 1.5 * limits[15] and limits[89] == pytest.approx(limits[15], rel=0.3)


def test_one_band_that_strays_during_a_drop_is_not_taken_for_frost():
    thin_top = SIGHT.kernels.copy()
    thin_top[0, :, SUB_BALLAST] = 0.15 * (SIGHT.frequency_hz / 140) ** 6
    detector, memory = GroundDetector(replace(SIGHT, kernels=thin_top), Rule()), DetectorMemory(START_NS)
    for number in range(1, 13):
        bands = -10.0 * (number > 8) * SIGHT.kernels[0, :, CAPPING]
        bands[-1] *= -0.1
        seen = Observation(START_NS + number * DAY_NS // 144, 0.0, bands, np.full(bands.size, 0.1))
        assert not detector.step(memory, seen).stiffened


@pytest.mark.parametrize("layer", [CAPPING, SUBGRADE])
@pytest.mark.parametrize("days", [1, 45])
def test_a_drop_of_the_stated_limit_raises_an_alert(layer, days):
    before = list(results(40, 7, 200))
    limit = GroundDetector(SIGHT, Rule()).reach(watch(before)[1], before[-1])[int(days > 1), layer]
    assert 4 < limit < 30
    assert watch(results(43 + days, 7, 200, [drop(layer, limit, 40, days)]))[0]
    assert not watch(results(43 + days, 7, 200, [drop(layer, limit / 5, 40, days)]))[0]


def test_the_outer_limit_alerts_on_a_creep_that_nothing_else_would_see():
    creeping = series(np.linspace(0, -12, 300))
    assert watch(creeping, sight=ONE_SERIES)[0] == []
    (day, level, found, _), *_ = watch(creeping, Rule(outer_percent=10), sight=ONE_SERIES)[0]
    assert (day, level, found.evidence) == (251, 2, ("past the limit",))


def test_a_plain_limit_is_held_against_the_baseline_whatever_the_season():
    changes, _ = watch(series(-7 * np.sin(np.linspace(0, np.pi, 200))), Rule(plain=True), sight=ONE_SERIES)
    assert [(level, round(found.percent)) for _, level, found, _ in changes] == [(1, -3), (2, -6), (1, -3), (0, -2)]


def test_restless_ground_is_learnt():
    rng, steps = np.random.default_rng(0), np.where(np.arange(125) >= 120, -5.0, 0)
    for noise, alerted in ((0.3, True), (2.0, False)):
        changes, _ = watch(
            series(steps + noise * np.minimum(np.arange(125) / 40, 1) * rng.normal(size=125)), sight=ONE_SERIES
        )
        assert any(day >= 120 for day, *_ in changes) == alerted


def test_only_sources_that_have_predicted_unseen_days_are_used():
    rain, percent = weather(800, 8)
    junk = np.cumsum(np.random.default_rng(9).normal(size=800))
    memory = DetectorMemory(START_NS, expectation=Expectation(("rain", "junk")))
    observations = series(percent, lambda day: {"rain": rain[day], "junk": junk[day]})
    watch(observations[:100], memory=memory, sight=ONE_SERIES)
    assert memory.expectation.trusted == {}
    assert watch(observations[100:], memory=memory, sight=ONE_SERIES)[0] == []
    trusted = memory.expectation.trusted
    assert trusted["rain"] > 0.6 and trusted[YEAR] > 0.4
    causes = memory.past.fields["causes"]
    junk_alone = np.where(np.arange(causes.shape[1]) >= 8, causes[0], causes[-1])
    assert abs(memory.expectation.change(causes[-1], junk_alone[None])[0]) < 0.5, "over two years of its wandering"

    # A gauge that goes wrong foretells a rise that does not come. That is no drop.
    faulty = [
        replace(seen, time_ns=seen.time_ns + 800 * DAY_NS, outside={"rain": -200.0})
        for seen in series([percent[-1]] * 20)
    ]
    assert watch(faulty, memory=memory, sight=ONE_SERIES)[0] == []


def test_unknown_results_neither_raise_nor_clear_and_an_unreadable_change_is_a_warning():
    sound = list(results(12, seasons=0))
    lost = [replace(seen, unreadable="the waves are unlike") for seen in sound[4:6]]
    unknown = [replace(seen, bands=np.nan * seen.bands) for seen in sound[6:10]]
    changes, _ = watch([*sound[:4], *lost, *unknown, *sound[10:]])
    assert [(day, level, found.subject) for day, level, found, _ in changes] == [
        (5, 1, "unreadable"),
        (11, 0, "unreadable"),
    ]
    assert watch([*sound[:4], *(replace(seen, channels_lost=True) for seen in lost)])[0] == []


def test_a_memory_that_is_stored_after_every_result_goes_on_as_one_that_is_not():
    damage = [drop(CAPPING, 25, 35, stretch=(3, 7), until=45), drop(SUBGRADE, 10, 38)]
    observations = list(results(50, 9, damage=damage))
    fresh = DetectorMemory(START_NS, expectation=Expectation(("rain",), learn_days=20))
    whole, changes, memory = watch(observations, memory=deepcopy(fresh))[0], [], fresh
    for seen in observations:
        found, memory = watch([seen], memory=memory)
        changes += found
        memory = memory_from_arrays(unpack(pack(memory_to_arrays(memory)), Path()))
    assert len(whole) >= 3 and changes == whole


def test_the_past_stays_small_however_long_it_grows():
    times_ns = START_NS + np.cumsum(np.geomspace(600e9, 10 * DAY_NS, 1500)).astype(np.int64)
    _, memory = watch((Observation(int(t), 0.0, np.zeros(1), np.zeros(1)) for t in times_ns), sight=ONE_SERIES)
    assert 10 < memory.past.calm.size < 40 and memory.past.results.sum() == times_ns.size


def tilted_by_trains(count, seed, spot_from=np.inf):
    """A result every quarter of an hour. Some tilt the line, often twice running, by three times their own error."""
    rng, along_m, tilt = np.random.default_rng(seed), SIGHT.along_m, 0.0
    for number in range(count):
        tilt = tilt if rng.random() < 0.4 else rng.choice([0, 0, 0, -2.5, 2.5])
        sigma = np.full(along_m.size, 0.7 if tilt else 0.35)
        places = tilt * np.cos(np.pi * along_m / 24) + rng.normal(0, sigma)
        places -= 12 * (number >= spot_from) * (abs(along_m - 16) < 2)
        bands = rng.normal(0, 0.05, SIGHT.frequency_hz.size)
        time_ns = START_NS + (number + 1) * DAY_NS // 96
        yield Observation(time_ns, bands.mean(), bands, np.full(bands.size, 0.05), 0.0, places, sigma)


@pytest.mark.parametrize("seed", range(3))
def test_the_tilt_that_trains_give_the_line_is_no_spot_and_hides_none(seed):
    changes, _ = watch(tilted_by_trains(300, seed, spot_from=288))
    assert {(day, finding.subject) for day, _, finding, _ in changes} == {(2, "spot")}
    assert (changes[0][2].from_m, changes[0][2].to_m) == pytest.approx((14, 18), abs=1)


def on_a_busy_line(layer, percent, readings=None):
    """The findings after a sudden drop of one layer, with a result every half hour. `readings` are the layers' own."""
    bands, observations = SIGHT.kernels.mean(axis=0)[:, layer], []
    for number in range(1, 13):
        share = -percent * (number > 8)
        own = np.array(readings or [np.nan] * 4) * (number > 8)
        seen = Observation(START_NS + number * DAY_NS // 48, 0.0, share * bands, np.full(bands.size, 0.3))
        observations.append(replace(seen, layers=own, layer_sigma=np.full(4, 0.4)))
    return [finding for _, _, finding, _ in watch(observations)[0]]


def test_a_layer_that_has_surely_changed_is_named_without_the_fainter_ones_beside_it():
    (found,) = on_a_busy_line(SUBGRADE, 5)
    assert (found.subject, found.suspects) == ("group", (SUBGRADE,))


def test_a_resolved_layers_own_reading_adds_to_the_evidence_of_a_drop_and_cannot_deny_one():
    (alone,), (helped,) = on_a_busy_line(CAPPING, 5), on_a_busy_line(CAPPING, 5, [np.nan, -5, 0, np.nan])
    assert (helped.subject, helped.suspects) == ("layer", (CAPPING,)) and helped.errors > 1.1 * alone.errors
    (denied,) = on_a_busy_line(CAPPING, 15, [np.nan, 0, 0, np.nan])
    assert CAPPING in denied.suspects and denied.percent == pytest.approx(-15, rel=0.2)
