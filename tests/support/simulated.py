"""The whole daemon on simulated trains."""

import tomllib
from datetime import UTC, datetime

from monitor.daemon import scheduler
from monitor.jobs.demo import site_text
from monitor.pipeline.engine import Engine
from monitor.site import parse_site
from monitor.store import Store

LAYERS = tomllib.loads(site_text(datetime.now(UTC)))["layer"]
SPREAD = {"channels": 96, "spacing_m": 0.25}
FIBRE = {"channels": 500, "spacing_m": 1.0, "sensor": "das", "gauge_length_m": 2.0}
ZONE_M = (232.0, 262.0)


def simulate(state, source, array=SPREAD, window=4, baseline=8, **tables):
    """Returns the positions."""
    site = parse_site(
        {
            "site": {"name": "simulated"},
            "array": array,
            "source": {"kind": "simulator", **source},
            "stack": {"passages": window},
            "baseline": {"passages": baseline},
            **tables,
        }
    )
    with Store(state, durable=False) as store:
        engine = Engine(site, store, live=False)
        scheduler.run(engine, site.source.open(site.array.line()))
    return engine.plan.positions
