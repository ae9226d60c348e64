"""Change by band and along the line: its figures, and its tables by every way out."""

import json
from urllib.request import urlopen

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from monitor.cli import main
from monitor.store.depth_and_place import bands_at
from monitor.study import Study
from monitor.web.figures import change
from monitor.web.page import render_page
from monitor.web.scene import PlaceView
from tests.support.pages import served
from tests.support.states import HOUR_NS, running_site
from tests.support.watched import SPOT_M, WAVELENGTHS_M, add_bands, add_watch


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spot")
    with running_site(folder, drop_percent=5, unresolved=["capping"]) as store:
        add_bands(store)
        add_watch(store, "spot", "critical")
    return folder


def drawn(painter, state):
    with Study(state) as study:
        painter(figure := Figure(), PlaceView(study, study.position()))
    return figure.axes[0]


def test_a_shallow_drop_is_red_at_short_wavelengths_and_late_times_alone(state):
    axes = drawn(change.bands, state)
    colours = axes.images[0].get_array()
    red = colours[..., 0] - colours[..., 2] > 0.2
    rows, columns = np.nonzero(red)
    longest, shortest = axes.get_ylim()
    assert rows.min() == 0 and np.exp(shortest + (longest - shortest) * rows.max() / len(red)) == pytest.approx(
        2.7, 0.1
    )
    assert columns.max() == red.shape[1] - 1 and columns.min() / red.shape[1] == pytest.approx(5 / 8.2, abs=0.01)


def test_a_result_is_not_shown_before_it_came_or_long_after(state):
    with Study(state) as study:
        first_ns, *_, last_ns = (row["time"] for row in study.rows("dvv"))
        found = bands_at(study.reader, study.position(), [first_ns, first_ns + 1, last_ns + 3 * HOUR_NS], HOUR_NS)
    assert [len(bands) for bands in found] == [0, WAVELENGTHS_M.size, 0]


def test_a_spot_is_shaded_where_it_lies(state):
    (shade,) = drawn(change.along, state).patches
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == SPOT_M


def test_the_page_says_why_it_shows_no_change_along_the_line(tmp_path):
    with running_site(tmp_path) as store, Study(tmp_path) as study:
        add_bands(store, line=False)
        page = render_page(study, None, "all")
    assert 'data-figure="bands"' in page and 'data-figure="along"' not in page
    assert "along the line cannot be measured" in page.partition('id="where"')[2]


@pytest.mark.parametrize("table", ["bands", "along_line", "watches"])
def test_the_tables_are_exported_served_and_studied_alike(state, table):
    exported = CliRunner().invoke(main, ["export", table, "--state", state]).output.splitlines()
    with served(state) as url, urlopen(f"{url}api/tables/{table}") as reply, Study(state) as study:
        rows, columns = json.load(reply)["rows"], study.table(table)
    assert exported[0].split(",") == list(rows[0]) == list(columns)
    assert len(exported) - 1 == len(rows) == len(columns["time"]) > 0
