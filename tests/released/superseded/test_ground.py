"""A position's watches together, on made-up windows: what ends an alert, and what must not."""

import numpy as np
import pytest
from monitor.alerts.ground import GroundWatches

from monitor.alerts.incidents.desk import IncidentDesk
from monitor.pipeline import rows
from monitor.pipeline.plan import resume_plan
from monitor.store.incidents import newest_incidents
from processing.change.bands import BandChanges
from processing.change.stretch import VelocityChange
from processing.change.window import WindowChange
from processing.ground.timelapse.layers import LayerChanges
from processing.ground.timelapse.sensitivity import BandSensitivity
from tests.support.states import HOUR_NS, NAMES, make_posterior, make_site, running_site

HZ, ONES = np.linspace(20, 120, 6), np.ones(6)
KERNELS = np.array([[0, 0, 0, 0.02, 0.04, 0.08], [0, 0, 0.1, 0.3, 0.6, 0.8], [0.4, 0.8, 0.9, 0.6, 0.3, 0.1], 0.5**HZ]).T
SENSITIVITY = BandSensitivity(KERNELS[None], 0.01 * ONES, 0.01 * ONES, 0.0)
SOFT_CAPPING = -5 * KERNELS[:, 1]


@pytest.fixture
def store(tmp_path):
    with running_site(tmp_path, passages=4, age_h=100) as store:
        yield store


def windows(store, names, percent, coherence=1.0, capping_resolved=False, sigma=0.1):
    """Two more results, under a site file with these layers. Returns the subjects of the alerts that then stand."""
    site = make_site(names=names)
    (position,) = resume_plan(site, store).positions
    baseline, watches = store.baseline(position.position_m), GroundWatches(site, store)
    bands = BandChanges(HZ, 180 / HZ, percent, sigma * ONES, coherence * ONES, 0 * ONES)
    layers = LayerChanges(np.array([0, -5.0, 0, 0]), np.full(4, 0.3), np.array([0, capping_resolved, 0, 0], bool))
    for _ in range(2):
        time_ns = list(store.rows("dvv"))[-1]["time"] + HOUR_NS
        with store.transaction():
            store.use_settings(site)
            dvv = rows.dvv(time_ns, baseline, VelocityChange(-1.0, 0.1, 1.0))
            watches.add_change(position, dvv, rows.bands(time_ns, baseline, bands), WindowChange(bands))
            if names:
                watches.add_layers(position, rows.layers(time_ns, baseline, make_posterior(), layers), SENSITIVITY)
            IncidentDesk(site, store).review(final=True)
    return [alert["subject"] for alert in store.active_alerts()]


@pytest.mark.parametrize(("before", "after", "subject"), [((), NAMES, "bands"), (NAMES, (), "group")])
def test_an_alert_whose_watch_ends_with_an_edit_of_the_layers_is_closed(store, before, after, subject):
    assert windows(store, before, SOFT_CAPPING) == [subject]
    assert windows(store, after, 0 * ONES) == []
    assert [incident.closed is None for incident in newest_incidents(store, 9)] == [False]


@pytest.mark.parametrize(("percent", "left"), [(SOFT_CAPPING, ["group"]), (0 * ONES, [])])
def test_a_layer_that_a_new_inversion_does_not_resolve_hands_its_alert_over(store, percent, left):
    assert windows(store, NAMES, SOFT_CAPPING, capping_resolved=True) == ["layer"]
    assert windows(store, NAMES, percent) == left
    assert [incident.closed is None for incident in newest_incidents(store, 9)] == [bool(left)]


def test_bands_that_are_all_unknown_do_not_clear_an_unreadable_change(store):
    assert windows(store, (), 0 * ONES, coherence=0.2) == ["unreadable"]
    assert windows(store, (), np.nan * ONES) == ["unreadable"]
    assert windows(store, (), 0 * ONES) == []


def test_bands_too_noisy_to_show_the_alerted_drop_do_not_clear_it(store):
    assert windows(store, NAMES, SOFT_CAPPING) == ["group"]
    assert windows(store, NAMES, 0 * ONES, sigma=2.5) == ["group"]
    assert windows(store, NAMES, 0 * ONES) == []
