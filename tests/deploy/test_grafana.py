"""No Grafana is started here. Its queries are filled in as it would, and run on a real InfluxDB.

One database holds the demo. Each example site has another, with made-up results for its own positions and layers that
have been through the real alert rule, incidents and InfluxDB client.
"""

import json
import operator
import re
import time

import pytest
import urllib3
import yaml
from click.testing import CliRunner
from monitor.alerts.watches import Watches

from monitor.alerts.incidents.desk import IncidentDesk
from monitor.alerts.incidents.standing import standing_columns
from monitor.cli import main
from monitor.sinks import open_sinks
from monitor.site import load_site
from monitor.site.notation import PLAIN
from monitor.site.outputs import InfluxSettings
from monitor.site.positions import lay_out
from monitor.store import Reader, Store
from monitor.store.baseline_steps import with_change_since_first
from monitor.store.baselines import start_baseline
from monitor.store.reader import EARLIEST
from tests.support.demo import demo_state
from tests.support.grafana import RuleStates
from tests.support.influxdb import Influx
from tests.support.reference import ROOT
from tests.support.sinks import assert_same_rows, drain, site_tables, write_site

GRAFANA = ROOT / "deploy" / "grafana"
DASHBOARDS = [json.loads(path.read_text()) for path in sorted((GRAFANA / "dashboards").glob("*.json"))]
(SOURCE,) = yaml.safe_load((GRAFANA / "provisioning" / "datasources" / "influxdb.yaml").read_text())["datasources"]
(GROUP,) = yaml.safe_load((GRAFANA / "provisioning" / "alerting" / "railmon.yaml").read_text())["groups"]
RULES = {rule["uid"].removeprefix("railmon-"): rule for rule in GROUP["rules"]}
EXAMPLES = sorted(path.stem for path in (ROOT / "deploy" / "sites").glob("*.toml"))
S, HOUR, DAY = 10**9, 3600 * 10**9, 86_400 * 10**9
FIRST_NS, YEAR = 1_700_000_400 * S, 365 * 1440  # the latter in minutes
CORE_LIMIT_S = 432 * 600  # InfluxDB 3 Core reads at most 432 files, each of ten minutes' writes

# An hour apart: the drop in percent, or None with no baseline yet; and whether the feed has failed.
STAGES = {"learning": (None, False), "sound": (0, False), "warning": (4, False), "critical": (9, False)}
STAGES |= {"no feed": (9, True)}


class Filled:
    def __init__(self, server, database):
        self.server, self.database = server, database

    def ask(self, query, start_ns=0, end_ns=0, **variables):
        query = query.replace("$timeFilter", f"time >= {start_ns} AND time <= {end_ns}").replace("$__interval", "1m")
        for name, value in variables.items():
            query = query.replace(f"${{{name}:regex}}", re.sub(r"([\\^$*+?.()|\[\]{}/])", r"\\\1", value))
        return self.server.series(query, self.database)

    def answer(self, name, now_ns):
        """Whether the rule's condition holds, by the labels of each series."""
        query, reduce, threshold = RULES[name]["data"]
        assert (reduce["model"]["reducer"], reduce["model"]["expression"]) == ("last", query["refId"])
        assert (threshold["model"]["expression"], threshold["refId"]) == (reduce["refId"], RULES[name]["condition"])
        evaluator = threshold["model"]["conditions"][0]["evaluator"]
        holds, answer = getattr(operator, evaluator["type"]), {}
        for series in self.ask(query["model"]["query"], now_ns - query["relativeTimeRange"]["from"] * S, now_ns):
            tags = series.get("tags", {})
            assert set(re.findall(r"\.Labels\.(\w+)", RULES[name]["annotations"]["summary"])) <= set(tags)
            answer[frozenset(tags.items())] = holds(series["values"][-1][1], *evaluator["params"])
        return answer

    def rule(self, name, now_ns):
        """Whether any series fires, as Grafana would find it at that time. None if there is no series."""
        return any(answer.values()) if (answer := self.answer(name, now_ns)) else None

    def check_dashboard(self, dashboard, now_ns, may_be_empty):
        """Every panel has data over the dashboard's own range. False if the dashboard does not offer this site."""
        days = int(re.fullmatch(r"now-(\d+)d", dashboard["time"]["from"])[1])
        chosen = {}
        for variable in dashboard["templating"]["list"]:  # each is looked up with the ones before it
            # With no time range, InfluxDB 3 looks back one day. 2 has Grafana ask again when the range changes.
            assert "$timeFilter" in variable["query"] and variable["refresh"] == 2
            found = self.ask(variable["query"], now_ns - days * DAY, now_ns, **chosen)
            offered = [value for series in found for _, value in series["values"]]
            if not offered:
                assert variable["name"] == "site"
                return False
            chosen[variable["name"]] = "capping" if "capping" in offered else offered[0]
        assert days * 86_400 < CORE_LIMIT_S
        for panel in (panel for panel in dashboard["panels"] if panel["type"] != "row"):
            names = {"Time"}
            for target in panel["targets"]:
                assert target["datasource"]["uid"] == SOURCE["uid"] and target["rawQuery"]
                assert "$timeFilter" in target["query"]
                found = self.ask(target["query"], now_ns - days * DAY, now_ns, **chosen)
                if (
                    not found
                    and (columns := set(re.findall(r'AS "([^"]+)"', target["query"])))
                    and columns <= may_be_empty
                ):
                    names |= columns
                    continue
                assert found, panel["title"]
                for series in found:
                    columns = zip(series["columns"], zip(*series["values"], strict=True), strict=True)
                    assert {name for name, values in columns if set(values) == {None}} <= may_be_empty, panel["title"]
                    assert set(re.findall(r"\$tag_(\w+)", target.get("alias", ""))) <= set(series.get("tags", ()))
                    names |= {*series["columns"], *series.get("tags", ()), target.get("alias")}
            assert set(re.findall(r'"id": "byName", "options": "([^"]+)"', json.dumps(panel))) <= names
        return True


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("grafana")) as server:
        yield server


@pytest.fixture(scope="module", params=EXAMPLES)
def example(request, server, tmp_path_factory):
    """Its `ends` say when each stage was over."""
    filled = Filled(server, server.new_database())
    outputs = {"influxdb": InfluxSettings(url=server.url, database=filled.database), "mqtt": None, "notify": None}
    site = filled.site = load_site(ROOT / "deploy" / "sites" / f"{request.param}.toml").model_copy(update=outputs)
    positions = [position.position_m for position in lay_out(site, site.array.line())][:2]
    time_ns, filled.ends = time.time_ns() // HOUR * HOUR - 10 * HOUR, {}
    with Store(tmp_path_factory.mktemp("state"), durable=False) as store:
        store.use_settings(site)
        store.set_meta("positions", positions)
        for stage, (drop, failed) in STAGES.items():
            if stage == "sound":
                for at in positions:
                    start_baseline(store, at, EARLIEST, "first", [])
            for _ in range(4):
                time_ns += HOUR // 4
                for at in positions:
                    add_train(store, site, time_ns, at, drop)
            add_health(store, site, time_ns, failed)
            filled.ends[stage] = time_ns
        assert drain(*open_sinks(site, store))
    return filled


def add_train(store, site, time_ns, at, drop):
    """The layer above the subgrade softens, whatever the site calls it."""
    common = {"time": time_ns, "position_m": at}
    passage = {"direction": "leftward", "speed_m_s": 40, "segments": 9, "used_channels": 48, "status": "stacked"}
    store.add("passages", [common | passage])
    store.add("picks", [common | {"frequency_hz": 30, "velocity_m_s": 200, "ridge": 0}])
    if drop is None:
        return
    common["baseline"] = store.baseline(at).id
    store.add("bands", [common | {"frequency_hz": 60, "dvv_percent": -drop / 2}])
    layer = {"resolved": True, "vs_m_s": 150, "vs_sigma_m_s": 5, "shear_modulus_mpa": 45, "shear_modulus_sigma_mpa": 3}
    layers = [
        common
        | layer
        | {"layer": settings.name, "layer_index": index, "change_sigma_percent": 0.2}
        | {"change_percent": -drop * (index == len(site.layers) - 3)}
        for index, settings in enumerate(site.layers)
    ]
    dvv = common | {"dvv_percent": -drop / (4 if layers else 1), "sigma_percent": 0.05, "coherence": 0.98}
    for table, rows in (("dvv", [dvv]), ("layers", layers)):
        if rows:
            judged, alerts = Watches(site, store).judge(rows)
            if table == "layers":
                levels = [int(row["change_percent"] < -3) + int(row["change_percent"] < -6) for row in rows]
                judged = [
                    row | {"alert_level": level, "alert_percent": -drop if level else None, "detectable_percent": 3}
                    for row, level in zip(judged, levels, strict=True)
                ]
            store.add(table, with_change_since_first(store, judged))
            store.add("alerts", alerts)


def add_health(store, site, time_ns, failed):
    if failed:
        alert = {"time": time_ns, "kind": "equipment", "subject": "feed", "level": "warning", "message": "No data."}
        store.add("alerts", [alert])
    IncidentDesk(site, store).review()
    row = {"time": time_ns, "feed": "silent" if failed else "ok", "silent_s": 50_000 * failed, "channels": 48}
    row |= {"used_channels": 48, "queue": 0, "outbox": 0, "disk_free_mb": 9000, "state_mb": 10}
    store.add("health", [row | standing_columns(store, PLAIN, time_ns)])


@pytest.mark.parametrize("dashboard", DASHBOARDS, ids=lambda dashboard: dashboard["uid"])
def test_every_panel_has_data_for_each_example_site(example, dashboard):
    optional = {"corrected for season", "layers", "from_m", "to_m", "size of the alert (%)", "standing alert"}
    offered = example.check_dashboard(dashboard, example.ends["no feed"], optional)
    assert offered == bool(example.site.layers or dashboard["uid"] != "railmon-layers")


def test_each_rule_is_false_before_its_event_and_true_after(example):
    def firing(now_ns):
        return {name for name in RULES if example.rule(name, now_ns)}

    capping = {"capping-drop"} if any("capping" in layer.name for layer in example.site.layers) else set()
    critical = {"ground-warning", "ground-critical", *capping}
    assert {stage: firing(now_ns) for stage, now_ns in example.ends.items()} == {
        "learning": {"not-watched"},
        "sound": set(),
        "warning": {"ground-warning", *capping},
        "critical": critical,
        "no feed": {*critical, "equipment", "no-data"},
    }
    for silence_ns in (1200 * S, 47 * HOUR):
        assert firing(example.ends["no feed"] + silence_ns) == {*critical, "equipment", "no-data", "silent-site"}
    without_data = {name for name in RULES if example.rule(name, example.ends["sound"]) is None}
    assert without_data == {"capping-drop"} - capping


def test_the_demo_fills_every_panel_and_fires_the_ground_rules(server, tmp_path):
    demo = Filled(server, server.new_database())
    with Reader(demo_state()) as reader:
        settings = {"url": server.url, "database": demo.database}
        site_file = write_site(tmp_path / "site.toml", site_tables(reader.site().site.name, influxdb=settings))
        result = CliRunner().invoke(main, ["resend", str(site_file), "--state", str(reader.state)])
        assert result.exit_code == 0, result.output
        assert_same_rows(reader, server, demo.database)
        now_ns = max(row["time"] for row in reader.rows("health"))
        first_drop = min(change.passage for change in reader.site().source.change)
        before_ns = [row["time"] for row in reader.rows("passages")][first_drop - 1]
    optional = {"corrected for season", "layers", "from_m", "to_m", "alert"}
    optional |= {"size of the alert (%)"}  # which a sound layer has none of
    assert all(demo.check_dashboard(dashboard, now_ns, optional) for dashboard in DASHBOARDS)
    assert [bool(demo.rule("capping-drop", time_ns)) for time_ns in (before_ns, now_ns)] == [False, True]
    assert [demo.rule(name, now_ns) for name in ("ground-warning", "not-watched", "equipment")] == [True, False, False]


def test_the_rules_have_what_provisioning_needs():
    assert GROUP["name"] and GROUP["folder"] and GROUP["interval"] == "1m"
    for rule in RULES.values():
        assert rule["title"] and re.fullmatch(r"\d+[smh]", rule["for"])
        assert rule["data"][0]["relativeTimeRange"]["from"] < CORE_LIMIT_S
        assert [step["datasourceUid"] for step in rule["data"]] == [SOURCE["uid"], "__expr__", "__expr__"]
        assert "$" not in json.dumps([rule["labels"], rule["annotations"]])  # it would be read as a variable


def test_the_pinned_grafana_reads_the_key_that_keeps_a_silent_sites_alerts():
    image = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]["grafana"]["image"]
    assert tuple(map(int, image.partition(":")[2].split("."))) >= (12, 1, 2)


@pytest.fixture(scope="module")
def two_sites(server):
    """One where everything is wrong for 26 hours, which then says nothing for a year, and one that is always well."""
    filled = Filled(server, server.new_database())
    ill = "unsilenced_ground_level=2i,unsilenced_equipment_level=1i,watched_positions=0i,silent_s=50000"
    well = "unsilenced_ground_level=0i,unsilenced_equipment_level=0i,watched_positions=1i,silent_s=0"
    lines = []
    for site, fields, level, minutes in [
        ("ill", ill, 2, range(0, 26 * 60 + 1)),
        ("well", well, 0, [*range(0, 27 * 60), *range(4 * 1440 - 9, 4 * 1440 + 1), *range(YEAR - 9, YEAR + 30)]),
        ("ill", well, 0, range(YEAR + 10, YEAR + 30)),
    ]:
        for time_ns in (FIRST_NS + minute * 60 * S - 20 * S for minute in minutes):
            lines.append(f'health,site={site},stretch=0..23 feed="ok",{fields} {time_ns}')
            lines.append(f"layers,site={site},position=11.5,layer=capping alert_level={level}i {time_ns}")
    assert urllib3.request("POST", f"{server.url}/write?db={filled.database}", body="\n".join(lines)).status == 204
    return filled


def live_through(filled, name, rule):
    """The sites for which a rule fires at the end of each stage, and those for which it was resolved in each."""
    states, firing, resolved = RuleStates(rule), {}, {}
    last = 26 * 60
    for stage, minutes in {
        "empty database": range(-60, -40),
        "reports": [0, 1, 2, 3, 1441, last],
        "short outage": range(last + 1, last + 4),
        "silent cabinet": range(last + 4, last + 15),
        "long outage": range(last + 15, last + 45),
        "silent for days": [last + 45, 4 * 1440 - 1, 4 * 1440],
        "every site silent": [*range(5 * 1440, 5 * 1440 + 9), *range(7 * 1440, 7 * 1440 + 9)],
        "silent for a year": [YEAR - 2, YEAR - 1, YEAR],
        "back and mended": [YEAR + 21, YEAR + 22],
    }.items():
        ended = set()
        for now_ns in (FIRST_NS + minute * 60 * S for minute in minutes):
            ended |= states.evaluate(now_ns / S, None if "outage" in stage else filled.answer(name, now_ns))
        firing[stage], resolved[stage] = ({dict(labels).get("site") for labels in s} for s in (states.firing, ended))
    return firing, resolved


@pytest.mark.parametrize("name", sorted(set(RULES) - {"no-reports"}))
def test_nothing_that_stands_is_resolved_by_an_outage_a_silent_site_or_an_empty_database(two_sites, name):
    firing, resolved = live_through(two_sites, name, RULES[name])
    quiet = ["empty database", "back and mended", *["reports", "short outage"] * (name == "silent-site")]
    expected = {stage: set() if stage in quiet else {"ill"} for stage in firing}
    ended = {stage: {"ill"} if stage == "back and mended" else set() for stage in firing}
    if name == "silent-site":
        expected["every site silent"], ended["silent for a year"] = {"ill", "well"}, {"well"}
    assert (firing, resolved) == (expected, ended)


def test_grafanas_own_defaults_would_resolve_a_standing_incident(two_sites):
    rule = {"for": "0s", "noDataState": "NoData", "execErrState": "Error"}
    assert live_through(two_sites, "ground-critical", rule)[1]["short outage"] >= {"ill"}
    rule |= {"noDataState": "KeepLast", "execErrState": "KeepLast"}
    assert live_through(two_sites, "ground-critical", rule)[1]["silent for days"] == {"ill"}


def test_an_outage_or_an_empty_database_is_told_of_and_that_ends_with_it(two_sites):
    firing, _ = live_through(two_sites, "no-reports", RULES["no-reports"])
    assert [stage for stage in firing if firing[stage]] == ["empty database", "long outage", "every site silent"]


def test_links_lead_to_dashboards():
    linked = set(re.findall(r'"url": "/d/([\w-]+)', json.dumps(DASHBOARDS)))
    assert linked == {dashboard["uid"] for dashboard in DASHBOARDS}
