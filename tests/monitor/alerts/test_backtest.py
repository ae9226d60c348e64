import json

import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.store import Reader
from monitor.times import iso
from tests.support import reference
from tests.support.demo import demo_state
from tests.support.states import running_site


def railmon(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def series(*arguments):
    result = railmon("backtest", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["series"]


def fired(found):
    return [
        (alert["time"], alert["level"], alert["message"]) for one in found for alert in one["uncorrected"]["alerts"]
    ]


def test_on_real_daily_series_added_drops_are_found_with_and_without_the_water_table():
    found = series(reference.shared("data/daily/velocity.csv"), "--drop", 8, "--every-days", 7)
    assert len(found) == 6

    def share(rule):
        return sum(one[rule]["found"] for one in found) / sum(one[rule]["trials"] for one in found)

    assert sum(len(one["corrected"]["raised"]) for one in found) <= 2
    assert min(share("corrected"), share("uncorrected")) >= 0.95


def test_stored_history_gives_the_alerts_that_were_raised_and_others_with_other_levels(tmp_path):
    with Reader(demo_state()) as reader:
        stored = [(iso(a["time"]), a["level"], a["message"]) for a in reader.rows("alerts") if a["kind"] == "ground"]
    assert stored
    assert sorted(fired(series("--state", demo_state()))) == sorted(stored)
    levels = ("--warning-percent", 15, "--critical-percent", 50)
    ((_, level, message),) = fired(series("--state", demo_state(), *levels))
    assert level == "warning" and "than along the rest of the line" in message


def test_an_export_of_layers_is_tried_layer_by_layer(tmp_path):
    with running_site(tmp_path / "state", drop_percent=5):
        (tmp_path / "layers.csv").write_text(railmon("export", "layers", "--state", tmp_path / "state").stdout)
    ((_, level, message),) = fired(series(tmp_path / "layers.csv"))
    assert level == "warning" and "capping" in message


@pytest.mark.parametrize(
    "text",
    [
        "date,vs\n2026-03-12,200\n2026-03-13,190.5\n2026-03-14,\n2026-03-15,190.5\n",
        "\ufeffDate;Vs (m/s);Remark\n15/03/2026;190,5;wet\n13/03/2026;190,5;\n12/03/2026;200,0;dry\n",
        "date,change (%)\n2026-03-12,0\n2026-03-13,-4.75\n2026-03-15,-4.75\n",
    ],
)
def test_a_csv_of_velocities_or_changes(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    (found,) = series(tmp_path / "a.csv", "--baseline-rows", 1)
    (alert,) = found["uncorrected"]["alerts"]
    assert (alert["time"][:10], alert["change_percent"]) == ("2026-03-15", pytest.approx(-4.75))
    assert "2026-03-15T00:00Z  warning" in railmon("backtest", tmp_path / "a.csv", "--baseline-rows", 1).stdout


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("date,vs\n01/02/2026,200\n02/02/2026,200\n", [], "ambiguous"),
        ("date,vs\n2026-03-12,-1\n", [], "is not a velocity"),
        ("date,water\n2026-03-12,1\n", [], "no column of velocities"),
        ("date,vs\n2026-03-12,200\n", ["--outside", "rain"], "no column named rain"),
        ("date,vs\n2026-03-12,200\n", ["--critical-percent", 1], "at least warning_percent"),
        ("date,vs\n2026-03-12,200\n", ["--state", "."], "either"),
    ],
)
def test_unusable_input_names_the_cause(tmp_path, text, options, words):
    (tmp_path / "a.csv").write_text(text)
    result = railmon("backtest", tmp_path / "a.csv", *options)
    assert result.exit_code == 2
    assert words in result.stderr


@pytest.mark.parametrize(
    "column", ["vs_trains", "drain_side", "Attempt 2", "vs_interchange", "eastdown", "terror", "Vs below water"]
)
def test_a_velocity_is_watched_whatever_words_hide_in_its_name(tmp_path, column):
    (tmp_path / "a.csv").write_text(f"date,{column}\n2026-03-12,200\n2026-03-13,176\n2026-03-14,176\n")
    (found,) = series(tmp_path / "a.csv", "--baseline-rows", 1)
    assert found["name"] == column
    assert found["uncorrected"]["alerts"][-1]["change_percent"] == pytest.approx(-12)


@pytest.mark.parametrize("column", ["Rainfall (mm)", "AirTemp2", "GWT", "température", "groundwater_m", "vs_StdDev"])
def test_outside_series_and_errors_are_not_watched(tmp_path, column):
    (tmp_path / "a.csv").write_text(f"date,dV/V,{column}\n2026-03-12,0,2\n2026-03-13,-1,1\n")
    assert [one["name"] for one in series(tmp_path / "a.csv")] == ["dV/V"]


@pytest.mark.parametrize("options", [[], ["--column", "dvv_percent"]])
def test_an_export_keeps_its_baselines_and_positions_apart(tmp_path, options):
    """Two drops in a row would alert, but these belong to different baselines, or to different positions."""
    rows = [(12, 5.0, 0, 1), (13, 5.0, -9, 1), (14, 5.0, -9, 2), (15, 9.0, -9, 3), (16, 5.0, 0, 2)]
    text = "".join(f"2026-03-{day},{at},{percent},0.1,{baseline}\n" for day, at, percent, baseline in rows)
    (tmp_path / "dvv.csv").write_text("time,position_m,dvv_percent,sigma_percent,baseline\n" + text)
    found = series(tmp_path / "dvv.csv", *options)
    assert [one["name"].partition(" at ")[2] for one in found] == ["5.0 m, baseline 1", "5.0 m, baseline 2", "9.0 m"]
    assert fired(found) == []


@pytest.mark.parametrize(
    ("heading", "scale", "options"), [("dv,err,CC", 1, []), ("DVV,DVV_err,coh", 0.01, ["--fractions"])]
)
@pytest.mark.parametrize(("error", "levels"), [(0.1, ["critical"]), (6.0, [])])
def test_a_published_series_with_its_own_zero_errors_and_coherence(tmp_path, heading, scale, options, error, levels):
    """Its zero is 30 % up, its coherence halves on the 10th, and the ground drops by 9 % on the 25th."""
    rows = [(day, 30 - 11.7 * (day >= 25), 0.9 - 0.45 * (day >= 10)) for day in range(1, 29)]
    text = "".join(f"2026-03-{day:02},{scale * dv:.4f},{scale * error},{cc}\n" for day, dv, cc in rows)
    (tmp_path / "a.csv").write_text(f"date,{heading}\n{text}")
    (found,) = series(tmp_path / "a.csv", *options)
    alerts = found["uncorrected"]["alerts"]
    assert [(a["time"][:10], a["level"], round(a["change_percent"])) for a in alerts] == [
        ("2026-03-26", one, -9) for one in levels
    ]


def test_on_the_real_daily_curves_nothing_goes_critical():
    found = series(reference.shared("data/daily/curves.csv"))
    assert [one["name"] for one in found] == [f"bands at point {number}" for number in range(1, 7)]
    assert "critical" not in [level for _, level, _ in fired(found)]
