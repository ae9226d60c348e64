from dataclasses import replace

import pytest

from drivers.base import Idle
from monitor.daemon.health import Health
from monitor.pipeline.engine import Engine
from monitor.status.summary import read_status
from monitor.store import Store
from monitor.store.raw import raw_files
from tests.support.daemon import SITE, railmon, simulated, small_site, table


@pytest.mark.parametrize("form", ["{}", "géophone_{}", "XX.G{}", "XX.G_{}.00.Z"])
def test_passages_are_kept_and_can_be_replayed_whatever_the_channels_are_called(tmp_path, form):
    block = replace(simulated()[0], channels=tuple(form.format(number) for number in range(1, 25)))
    with Store(tmp_path / "state", durable=False) as store:
        engine = Engine(small_site(), store, live=True)
        engine.take([block])
        engine.finish()
    assert not engine.skips.counts and len(list(raw_files(tmp_path / "state/raw"))) == 1
    (tmp_path / "site.toml").write_text(SITE)
    result = railmon("replay", tmp_path / "site.toml", tmp_path / "state/raw", "--state", tmp_path / "again")
    assert result.exit_code == 0, result.output
    (first,), (again,) = (table(tmp_path / name, "passages") for name in ("state", "again"))
    assert (again["direction"], again["used_channels"], again["status"]) == (first["direction"], 24, "stacked")


def test_passages_that_cannot_be_kept_are_an_alert_until_one_is(tmp_path):
    (tmp_path / "raw").touch()
    with Store(tmp_path, durable=False) as store:
        engine = Engine(small_site(), store, live=True)
        health = Health(engine, None, [])
        engine.take([*simulated()[:2], *[Idle()] * 15])
        health.check()
        verdict = read_status(store).equipment
        assert verdict.level == "warning" and "raw passages are not being kept" in verdict.details[0]
        (tmp_path / "raw").unlink()
        engine.take([*simulated()[2:4], *[Idle()] * 15])
        health.check()
        assert read_status(store).equipment.level == "ok"
