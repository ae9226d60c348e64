"""The whole product, from files to tables, on the testbed's records."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.files import read_file
from monitor.site import load_site
from monitor.times import parse_time
from tests.support.daemon import feed, piece, railmon, table
from tests.support.reference import records, truth


def test_a_capping_drop_is_measured_and_alerted_on_that_layer_alone(tmp_path):
    folder, known = records("layered B"), truth("layered B")
    assert railmon("replay", folder / "site.toml", folder / "records", "--state", tmp_path).exit_code == 0
    passages = table(tmp_path, "passages")
    assert [row["direction"] for row in passages] == [train["direction"] for train in known["passages"]]
    assert [row["time"] for row in passages] == pytest.approx(
        [parse_time(t["time"]) for t in known["passages"]], abs=2e9
    )
    rows = table(tmp_path, "layers")
    first, last = ({row["layer"]: row for row in four} for four in (rows[:4], rows[-4:]))
    assert first["capping"]["vs_m_s"] == pytest.approx(known["model"][1][2], rel=0.1)
    assert first["subgrade"]["vs_m_s"] == pytest.approx(known["model"][2][2], rel=0.05)
    assert last["capping"]["change_percent"] == pytest.approx(-5, abs=1)
    assert last["capping"]["shear_modulus_mpa"] == pytest.approx(2200e-6 * last["capping"]["vs_m_s"] ** 2, rel=0.01)
    alerts = [row for row in table(tmp_path, "alerts") if row["layer"]]
    assert {row["layer"] for row in alerts} == {"capping"}
    assert passages[12]["time"] <= alerts[0]["time"] <= passages[17]["time"]


def measured(name):
    folder = records(name)
    site = load_site(folder / "site.toml").model_copy(update={"layers": ()})
    blocks = [block for path in sorted((folder / "records").iterdir()) for block in read_file(path).blocks]
    return site, [replace(block, samples=block.samples.astype(np.float32), complete=True) for block in blocks]


@pytest.mark.parametrize("name", ["measured A", "measured B"])
def test_faults_of_the_line_neither_hide_a_small_drop_nor_raise_a_ground_alert(tmp_path, name):
    site, blocks = measured(name)
    for number, block in enumerate(blocks[9:], 9):
        block.samples[[0, 1, 17, 40, 41, 66, 95]] = 0
        block.samples[[30, 71, 94]] = np.nan
        block.samples[55] *= -1
        block.samples[:, 700 * number : 700 * number + 150] = np.nan
    blocks[15] = piece(blocks[15], 0, 13_000, complete=True)
    feed(site, tmp_path, [*blocks[:11], blocks[10], *blocks[11:]])
    assert len(table(tmp_path, "passages")) == len(blocks) and not table(tmp_path, "alerts")
    assert table(tmp_path, "dvv")[-1]["dvv_percent"] == pytest.approx(-1, abs=0.25)
    assert {row["fault"] for row in table(tmp_path, "channels")} >= {"dead", "missing", "reversed"}


def test_a_late_recorder_is_an_equipment_alert_and_no_change_of_the_ground(tmp_path):
    site, blocks = measured("measured A")
    events = blocks[:9]
    for block in blocks[9:13]:
        left, right = (piece(block, 0, None, rows) for rows in (slice(48), slice(48, None)))
        events += [left, replace(right, start_ns=right.start_ns + 2_000_000)]
    feed(site, tmp_path, events)
    (alert,) = table(tmp_path, "alerts")
    assert (alert["kind"], alert["subject"]) == ("equipment", "clock")
    assert table(tmp_path, "dvv")[-1]["dvv_percent"] == pytest.approx(0, abs=0.1)
