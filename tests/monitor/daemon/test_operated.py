"""benchmarks/operators.py runs the same trial for longer, on more seeds."""

from tests.support.operators import OperatedDaemon


def test_page_views_commands_backups_and_kills_in_any_order_lose_nothing(tmp_path):
    trial = OperatedDaemon(tmp_path, seed=0).run()
    assert len(trial.promised) >= 5 and trial.backups
    assert len(trial.dead_man.requests) >= 2  # a daemon that was killed beats again once it is back
