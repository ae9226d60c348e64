import numpy as np
import pytest
from monitor.alerts.precedence import BY_DVV, BY_LAYER, Holds, settle
from processing.ground.timelapse.suspects import Softening

from monitor.site.alerts import AlertSettings

CAPPING = Softening((0, 1), 1, -5.0, 0.7, np.array([0.1, 0.9, 0.0]))
GROUP = {"change_percent": -5.0, "sigma_percent": 0.7}


@pytest.mark.parametrize(
    ("drops", "earlier", "expected"),
    [
        ([0, 4.8, 0, 1.5], [0, 4.8, 0, 1.5], Holds(BY_LAYER)),
        ([0, 2.8, 0, 1.5], [0, 2.2, 0, 1.2], Holds(BY_LAYER)),
        ([0, 2.8, 0, 1.5], [0, 2.8, 0, 1.5], Holds()),
        ([0, 0, 0, 3.2], [0, 0, 0, 3.2], Holds()),
        ([0, 0, 0, 4.9], [0, 0, 0, 4.9], Holds(BY_DVV)),
        ([12, 0, 0, 1.5], [12, 0, 0, 1.5], Holds(None, [0])),
        ([4, 3.5, 0, 1.5], [4, 3.5, 0, 1.5], Holds(BY_LAYER, [0])),
    ],
    ids=[
        "the layer alerts by itself",
        "the layer is about to",
        "the layer has settled short of the level",
        "dv/v is diluted",
        "dv/v is the whole of it",
        "the layer's watch blames another",
        "the drop leaks into the layer above",
    ],
)
def test_the_group_speaks_unless_a_more_exact_watch_does(drops, earlier, expected):
    assert settle(GROUP, CAPPING, drops, earlier, AlertSettings()) == expected


def test_a_layer_that_has_settled_at_a_warning_does_not_hold_a_group_that_is_surely_critical():
    drops = [0, 5, 0, 2]
    assert settle(GROUP | {"change_percent": -9.5}, CAPPING, drops, drops, AlertSettings()) == Holds()
