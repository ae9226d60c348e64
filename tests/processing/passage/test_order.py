"""Sound cabling is never called out of order, however little the waves can show."""

import threading

import numpy as np
import pytest

from drivers.base import Block
from drivers.sources import open_source
from monitor.site import parse_site
from tests.support.passages import line, passages


@pytest.mark.parametrize(("rate_hz", "spacing_m", "noise_db"), [(100, 0.5, -60), (100, 1, -60), (250, 0.25, -30)])
def test_a_narrow_band_or_loud_noise_puts_no_channel_out_of_order(rate_hz, spacing_m, noise_db):
    source = {"kind": "simulator", "stream": "continuous", "passages": 4, "every_s": 60}
    source |= {"rate_hz": rate_hz, "noise_db": noise_db}
    site = parse_site({"site": {"name": "t"}, "array": {"channels": 48, "spacing_m": spacing_m}, "source": source})
    events = open_source(site.source, site.array.line()).read({}, threading.Event())
    samples = np.hstack([event.samples for event in events if isinstance(event, Block)], dtype=np.float32)
    found = passages(samples, line(48, spacing_m, rate_hz))
    assert len(found) == 4
    assert "out of order" not in {fault for passage in found for fault in passage.faults.values()}
