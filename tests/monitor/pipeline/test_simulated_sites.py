import pytest

from monitor.store import Reader
from tests.support.simulated import FIBRE, ZONE_M, simulate


def test_a_soft_zone_on_a_long_fibre_is_alerted_at_its_place_and_nowhere_else(tmp_path):
    change = {"percent": -6, "passage": 4, "zone_m": ZONE_M}
    positions = simulate(tmp_path, {"passages": 7, "rate_hz": 250, "change": [change]}, FIBRE, window=2, baseline=4)
    with Reader(tmp_path) as reader:
        alerts, passages = list(reader.rows("alerts")), list(reader.rows("passages"))
    assert len(passages) == 7 * len(positions)
    touching = {p.position_m for p in positions if p.channels_m[0] < ZONE_M[1] and p.channels_m[-1] > ZONE_M[0]}
    assert alerts
    assert {alert["position_m"] for alert in alerts} <= touching
    assert len(touching) <= 4 < len(positions) / 5


def test_mixed_traffic_over_unchanged_ground_raises_no_alert(tmp_path):
    trains = ["passenger", "freight", "passenger", "crossing"]
    simulate(tmp_path, {"passages": 24, "every_s": 900, "trains": trains, "speed_m_s": (25, 90), "length_m": (50, 400)})
    with Reader(tmp_path) as reader:
        changes = [row["dvv_percent"] for row in reader.rows("dvv")]
        assert list(reader.rows("alerts")) == []
    assert len(changes) >= 10
    assert changes == pytest.approx([0] * len(changes), abs=0.5)
