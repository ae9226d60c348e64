"""No container is started here: these check that the files agree, and run the broker's own on the real mosquitto."""

import os
import re
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import yaml

from tests.support.influxdb import free_port
from tests.support.reference import ROOT, binary
from tests.support.sinks import Subscriber, alert, drain, opened, until

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def test_every_secret_must_be_given_and_none_has_a_default():
    required = set()
    for service in SERVICES.values():
        for name, value in service["environment"].items():
            if name == "GF_SMTP_PASSWORD":  # someone else's, and some mail servers need none
                assert value == "${SMTP_PASSWORD:-}"
            elif "PASSWORD" in name or "SECRET" in name:
                required.add(re.fullmatch(r"\$\{(\w+):\?.+\}", value)[1])
        assert all(port.startswith("${LISTEN_ADDRESS:-127.0.0.1}:") for port in service["ports"])
    example = dict(re.findall(r"^(\w+)=(.*)$", (DEPLOY / "env.example").read_text(), re.MULTILINE))
    assert example == dict.fromkeys(required, "") and len(required) == 7


def test_grafana_is_pointed_at_what_compose_makes():
    influx, grafana = SERVICES["influxdb"]["environment"], SERVICES["grafana"]
    provisioning = DEPLOY / "grafana" / "provisioning"
    (source,) = yaml.safe_load((provisioning / "datasources" / "influxdb.yaml").read_text())["datasources"]
    assert (source["user"], source["jsonData"]["dbName"]) == (influx["INFLUXDB_READ_USER"], influx["INFLUXDB_DB"])
    password = grafana["environment"][source["secureJsonData"]["password"].lstrip("$")]
    assert password == influx["INFLUXDB_READ_USER_PASSWORD"]
    mounts = {volume.split(":")[1]: DEPLOY / volume.split(":")[0] for volume in grafana["volumes"]}
    (provider,) = yaml.safe_load((provisioning / "dashboards" / "railmon.yaml").read_text())["providers"]
    assert (mounts[provider["options"]["path"]] / "railmon.json").exists()
    assert mounts["/etc/grafana/provisioning"] == provisioning


def test_grafanas_rules_reach_the_address_and_mail_server_of_the_env_file():
    environment = SERVICES["grafana"]["environment"]
    contacts = yaml.safe_load((DEPLOY / "grafana" / "provisioning" / "alerting" / "contacts.yaml").read_text())
    ((point,), (policy,)) = contacts["contactPoints"], contacts["policies"]
    assert policy["receiver"] == point["name"]
    names = [point["receivers"][0]["settings"]["addresses"].lstrip("$"), *(n for n in environment if "SMTP" in n)]
    offered = re.findall(r"^# (\w+)=", (DEPLOY / "env.example").read_text(), re.MULTILINE)
    assert len(names) == 6 and all(re.match(r"\$\{(\w+)", environment[name])[1] in offered for name in names)
    assert (DEPLOY / environment["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"].removeprefix("/etc/")).exists()


def test_the_broker_lets_railmon_write_and_others_only_read(tmp_path, monkeypatch):
    broker = SimpleNamespace(host="127.0.0.1", port=free_port())
    for folder in ("config", "data"):
        (tmp_path / folder).mkdir()
    for file in (DEPLOY / "mosquitto").iterdir():
        text = file.read_text().replace("/mosquitto/", f"{tmp_path}/").replace("1883", f"{broker.port} {broker.host}")
        # Only the image has a user named mosquitto that can reach these folders.
        text = text.replace("mosquitto:mosquitto", "root") + "user root\n" * file.name.endswith(".conf")
        (tmp_path / "config" / file.name).write_text(text)
    monkeypatch.setenv("MQTT_WRITE_PASSWORD", "write-word")
    monkeypatch.setenv("MQTT_READ_PASSWORD", "read-word")
    monkeypatch.setenv("PATH", str(Path(binary("mosquitto")).parent), prepend=os.pathsep)

    def listening():
        with socket.socket() as trial:
            return trial.connect_ex((broker.host, broker.port)) == 0

    process = subprocess.Popen(["sh", tmp_path / "config" / "start.sh"])
    try:
        until(listening)
        assert "write-word" not in (tmp_path / "data" / "passwords").read_text()
        with Subscriber(broker, login=("reader", "read-word")) as subscriber:
            for name, login, allowed in [
                ("anonymous", {}, False),
                ("reader", {"username": "reader", "password_env": "MQTT_READ_PASSWORD"}, False),
                ("railmon", {"username": "railmon", "password_env": "MQTT_WRITE_PASSWORD"}, True),
            ]:
                with opened(tmp_path / name, name, mqtt={"address": f"127.0.0.1:{broker.port}", **login}) as opening:
                    opening[0].add("alerts", [alert(0)])
                    assert drain(opening[1]) == allowed
            assert [message["site"] for message in until(lambda: subscriber.on("alerts"))] == ["railmon"]
    finally:
        process.kill()
        process.wait()
