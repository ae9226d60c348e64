import json

import pytest
from click.testing import CliRunner

from monitor.cli import main
from monitor.store import Reader
from monitor.times import iso
from tests.support import reference
from tests.support.demo import demo_state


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


def test_on_real_daily_series_the_correction_finds_drops_that_the_raw_rule_misses():
    found = series(reference.shared("data/daily/velocity.csv"), "--drop", 8)
    assert len(found) == 6

    def share(rule):
        return sum(one[rule]["found"] for one in found) / sum(one[rule]["trials"] for one in found)

    assert sum(len(one["corrected"]["raised"]) for one in found) <= 2
    assert share("corrected") >= 0.95 > share("uncorrected")


def test_stored_history_gives_the_alerts_that_were_raised_and_others_with_other_levels(tmp_path):
    with Reader(demo_state()) as reader:
        stored = [(iso(a["time"]), a["level"], a["message"]) for a in reader.rows("alerts") if a["kind"] == "ground"]
    assert stored
    assert sorted(fired(series("--state", demo_state()))) == sorted(stored)
    assert fired(series("--state", demo_state(), "--warning-percent", 9)) == []
    (tmp_path / "layers.csv").write_text(railmon("export", "layers", "--state", demo_state()).stdout)
    exported = fired(series(tmp_path / "layers.csv"))
    assert [alert[:2] for alert in exported] == [alert[:2] for alert in stored if "capping" in alert[2]]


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
