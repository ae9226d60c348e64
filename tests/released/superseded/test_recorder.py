"""Programs that drove the recorder, the look-ahead or a Dask worker's tasks themselves get the engine's results."""

import pytest

from drivers.files.plan import plan_files
from monitor.jobs.cluster.chunks import split
from monitor.pipeline.engine import Engine
from monitor.pipeline.measuring import Measuring
from monitor.store import Store
from tests.support.daemon import feed, ground_tables, simulated, small_site, write_files


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    state = tmp_path_factory.mktemp("engine")
    feed(small_site(), state, simulated()[:5])
    return ground_tables(state)


def test_the_look_ahead_and_the_recorders_four_steps(tmp_path, expected):
    with pytest.warns(DeprecationWarning, match="monitor.pipeline.runner does its job"):
        from monitor.pipeline.ahead import Lookahead

    with Store(tmp_path) as store, pytest.warns(DeprecationWarning, match="Engine.ledger does its job"):
        engine = Engine(small_site(), store, live=False)
        intake, ahead = engine.intake, Lookahead(engine.intake, 1)
        for cuts in (intake.take(simulated()[:5]), intake.finish()):
            for _, outcome in ahead.measured((Measuring.of(cut, engine.plan, intake.layout) for cut in cuts), False):
                (time_ns, passage), recorder = outcome()[0], engine.recorder
                with store.transaction():
                    _, sums = recorder.store_passage(0, time_ns, passage, intake.layout.channels.expected)
                    baseline, _ = recorder.stack(0, time_ns, sums)
                    recorder.add_findings(0, baseline, time_ns, recorder.study_window(0, baseline))
    assert ground_tables(tmp_path) == expected and len(expected["dvv"]) == 2


def test_a_workers_harvest_and_forecast(tmp_path, expected):
    from monitor.jobs.cluster.analysis import PositionState, analyse

    from monitor.jobs.cluster.worker import work

    site, records = small_site(), write_files(simulated()[:5], tmp_path / "records")
    engine = feed(site, tmp_path / "state", simulated()[:1])
    plan, layout = engine.plan, engine.intake.layout
    (chunk,) = split(plan_files([records], site.file_options()).groups, layout.grid, 60, 3, 24, 1)
    arrivals = [
        (one.number, one.time_ns, one.passage.sums) for one in work(plan, layout, None, chunk, (0, 1), None).found
    ]
    findings = analyse("a run", plan, layout.grid.rate_hz, {0: PositionState()}, arrivals).forecast.findings
    changes = [found.dvv.percent for found in findings.values() if found.dvv]
    assert changes == pytest.approx([row["dvv_percent"] for row in expected["dvv"]], rel=1e-5)
