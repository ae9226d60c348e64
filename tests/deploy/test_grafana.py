"""No Grafana is started here. Its queries are filled in as it would, and run on a real InfluxDB that holds the demo."""

import json
import operator
import re
import time

import pytest
import yaml
from click.testing import CliRunner

from monitor.cli import main
from monitor.store import Reader
from tests.support.demo import demo_state
from tests.support.influxdb import Influx
from tests.support.reference import ROOT
from tests.support.sinks import assert_same_rows, site_tables, write_site

GRAFANA = ROOT / "deploy" / "grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards" / "railmon.json").read_text())
(SOURCE,) = yaml.safe_load((GRAFANA / "provisioning" / "datasources" / "influxdb.yaml").read_text())["datasources"]
(GROUP,) = yaml.safe_load((GRAFANA / "provisioning" / "alerting" / "railmon.yaml").read_text())["groups"]
RULES = {rule["uid"]: rule for rule in GROUP["rules"]}
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
S = 10**9


class Filled:
    def __init__(self, server, database, reader):
        self.server, self.database, self.reader = server, database, reader

    def times(self, table, where="1"):
        return [time_ns for (time_ns,) in self.reader.query(f"SELECT time FROM {table} WHERE {where} ORDER BY time")]

    def ask(self, query, start_ns=0, end_ns=0, **variables):
        query = query.replace("$timeFilter", f"time >= {start_ns} AND time <= {end_ns}").replace("$__interval", "1m")
        for name, value in variables.items():
            query = query.replace(f"${{{name}:regex}}", re.sub(r"([\\^$*+?.()|\[\]{}/])", r"\\\1", value))
        return self.server.series(query, self.database)

    def rule(self, uid, now_ns):
        """The condition of each series, as Grafana would find it at that time."""
        query, reduce, threshold = RULES[uid]["data"]
        assert (reduce["model"]["reducer"], reduce["model"]["expression"]) == ("last", query["refId"])
        assert (threshold["model"]["expression"], threshold["refId"]) == (reduce["refId"], RULES[uid]["condition"])
        evaluator = threshold["model"]["conditions"][0]["evaluator"]
        found = self.ask(query["model"]["query"], now_ns - query["relativeTimeRange"]["from"] * S, now_ns)
        for series in found:
            assert set(re.findall(r"\.Labels\.(\w+)", RULES[uid]["annotations"]["summary"])) <= set(series["tags"])
        return [getattr(operator, evaluator["type"])(series["values"][-1][1], *evaluator["params"]) for series in found]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grafana")
    with Influx(folder) as server, Reader(demo_state()) as reader:
        settings = {"url": server.url, "database": server.new_database()}
        site_file = write_site(folder / "site.toml", site_tables(reader.site().site.name, influxdb=settings))
        result = CliRunner().invoke(main, ["resend", str(site_file), "--state", str(reader.state)])
        assert result.exit_code == 0, result.output
        yield Filled(server, settings["database"], reader)


@pytest.fixture(scope="module")
def variables(demo):
    """Each is looked up with the ones before it, as the dashboard does."""
    chosen = {}
    for variable in DASHBOARD["templating"]["list"]:
        offered = [value for series in demo.ask(variable["query"], **chosen) for _, value in series["values"]]
        chosen[variable["name"]] = "capping" if "capping" in offered else offered[0]
    return chosen


def test_the_database_holds_what_the_demo_stored(demo):
    assert_same_rows(demo.reader, demo.server, demo.database)


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_a_panel_gets_data_for_every_column_it_names(demo, variables, panel):
    names = {"Time"}
    for target in panel["targets"]:
        assert target["datasource"]["uid"] == SOURCE["uid"] and target["rawQuery"]
        times = demo.times(re.search(r'FROM "(\w+)"', target["query"])[1])
        found = demo.ask(target["query"], times[0], times[-1], **variables)
        assert found
        for series in found:
            columns = zip(series["columns"], zip(*series["values"], strict=True), strict=True)
            empty = {name for name, values in columns if set(values) == {None}}
            assert empty <= {"corrected for season"}  # the demo has no outside series
            assert set(re.findall(r"\$tag_(\w+)", target.get("alias", ""))) <= set(series.get("tags", ()))
            names |= {*series["columns"], target.get("alias")}
    assert set(re.findall(r'"id": "byName", "options": "([^"]+)"', json.dumps(panel))) <= names


def test_the_capping_rule_is_false_before_the_drop_and_true_after(demo):
    # The simulator numbers its passages from 0, so this is the first train on softened ground.
    (change,) = demo.reader.site().source.change
    drop_ns = demo.times("passages")[change.passage]
    results_ns = sorted(set(demo.times("layers")))
    before = [demo.rule("railmon-capping-drop", time_ns) for time_ns in results_ns if time_ns < drop_ns]
    assert before and all(conditions == [False] for conditions in before)
    assert demo.rule("railmon-capping-drop", demo.times("alerts", "layer = 'capping'")[0]) == [True]
    assert demo.rule("railmon-capping-drop", results_ns[-1] + 86_400 * S) == [True]


def test_the_silent_site_rule_is_true_only_once_reports_stop(demo):
    last_ns = demo.times("health")[-1]
    assert demo.rule("railmon-silent-site", last_ns) == [False]
    assert demo.rule("railmon-silent-site", last_ns + 1200 * S) == [True]
    assert demo.rule("railmon-silent-site", last_ns + 6 * 86_400 * S) == [True]


def test_the_no_data_rule_is_true_only_after_a_long_silence(demo):
    assert demo.rule("railmon-no-data", demo.times("health")[-1]) == [False]
    other = Filled(demo.server, demo.server.new_database(), demo.reader)
    now_ns = time.time_ns()
    demo.server.write(other.database, [f"health,site=a,stretch=0..1 silent_s=50000 {now_ns}"])
    assert other.rule("railmon-no-data", now_ns) == [True]


def test_the_rules_have_what_provisioning_needs():
    assert GROUP["name"] and GROUP["folder"] and GROUP["interval"] == "1m"
    assert set(RULES) == {"railmon-capping-drop", "railmon-silent-site", "railmon-no-data"}
    for rule in RULES.values():
        assert rule["title"] and re.fullmatch(r"\d+[sm]", rule["for"])
        assert [step["datasourceUid"] for step in rule["data"]] == [SOURCE["uid"], "__expr__", "__expr__"]
        assert "$" not in json.dumps([rule["labels"], rule["annotations"]])  # it would be read as a variable
