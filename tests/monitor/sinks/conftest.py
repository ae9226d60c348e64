import pytest

from monitor.sinks import sink
from tests.support.influxdb import Influx


@pytest.fixture(scope="session")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """It wants a login, and takes only small requests."""
    with Influx(tmp_path_factory.mktemp("guarded"), admin=("admin", "adm1n-secret"), max_body_bytes=4000) as server:
        yield server


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(sink, "POLL_S", 0.02)
    monkeypatch.setattr(sink, "OUTAGE_PAUSE_S", (0.02, 0.1))
    monkeypatch.setattr(sink, "SET_UP_PAUSE_S", (0.1, 0.2))
