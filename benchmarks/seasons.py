"""The alert rule on real daily velocities, corrected for the water table and uncorrected.

The series are from Cunha Teixeira (JoseCunhaTeixeira/GWT_prediction). To show what the rule does on a series that it
was not tuned on, its two constants are chosen again with each series left out in turn, and that one is then scored.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from pathlib import Path
from unittest.mock import patch

import click

from monitor.alerts.backtest import Outcome, Trials, backtest
from monitor.alerts.history import Sheet
from monitor.alerts.results import History
from monitor.site.alerts import AlertSettings, SeasonSettings
from processing.durations import DAY_NS

DAILY = Path(__file__).resolve().parents[2] / "shared" / "data" / "daily"
DECLINE_PERCENT_A_DAY = 0.05
SIGNIFICANCES, SUDDENS = (2.25, 3.0, 3.5, 4.0), (3.0, 4.0, 5.0)
FALSE_ALERT_COST = 15  # in missed trials, of which a series has about 150


def declining(history: History, after_days: int) -> History:
    start_ns = history.results[0].time_ns + after_days * DAY_NS
    results = []
    for result in history.results:
        kept = 1 - DECLINE_PERCENT_A_DAY / 100 * max(result.time_ns - start_ns, 0) / DAY_NS
        results.append(result._replace(percent=None if result.percent is None else (100 + result.percent) * kept - 100))
    return replace(history, results=results)


def summary(outcomes: list[Outcome]) -> str:
    trials, found, masked = (sum(getattr(one, name) for one in outcomes) for name in ("trials", "found", "masked"))
    return (
        f"{sum(len(one.raised) for one in outcomes)} false alerts; 8 % drop found in {100 * found / trials:.1f} % "
        f"of {trials} trials, and {masked} more began under a standing alert"
    )


def left_out_in_turn(histories: list[History], seasons: SeasonSettings) -> list[Outcome]:
    """Each series' outcome under the constants that do best on all the others."""
    by_choice = []
    for significance, sudden in product(SIGNIFICANCES, SUDDENS):
        rule = seasons.model_copy(update={"significance": significance})
        with patch("monitor.alerts.watch.SUDDEN", sudden):
            by_choice.append([backtest(one, AlertSettings(), rule, Trials(8, 5), rule.learn_days) for one in histories])

    def cost(outcomes: list[Outcome], without: int) -> int:
        others = outcomes[:without] + outcomes[without + 1 :]
        return sum(FALSE_ALERT_COST * len(one.raised) + one.trials - one.found for one in others)

    return [min(by_choice, key=lambda outcomes: cost(outcomes, index))[index] for index in range(len(histories))]


@click.command()
@click.argument("path", default=DAILY / "velocity.csv", type=click.Path(exists=True, path_type=Path))
@click.argument("curves", default=DAILY / "curves.csv", type=click.Path(exists=True, path_type=Path))
def main(path: Path, curves: Path) -> None:
    sheet, alerts = Sheet(path), AlertSettings()
    seasons = sheet.seasons(())
    if seasons is None:
        raise click.UsageError(f"{path} has no outside series.")
    histories, learn_days = sheet.histories((), seasons, baseline_rows=16, sigma_percent=0), seasons.learn_days
    watches = Sheet(curves).histories((), seasons, baseline_rows=16, sigma_percent=0)

    print(f"After {learn_days} days of learning:")
    for name, rule in (("corrected", seasons), ("uncorrected", None)):
        print(f"{name}: {summary([backtest(one, alerts, rule, Trials(8, 5), learn_days) for one in histories])}")
        lost = []
        for history in histories:
            raised = backtest(declining(history, learn_days), alerts, rule, None, learn_days).raised
            days = [(time_ns - history.results[0].time_ns) / DAY_NS - learn_days for time_ns in raised]
            lost.append(f"{days[0] * DECLINE_PERCENT_A_DAY:.1f} %" if days else "never")
        print(f"  a decline of {DECLINE_PERCENT_A_DAY} % a day is alerted at: {', '.join(lost)}")
        false = sum(len(backtest(one, alerts, rule, None, learn_days).raised) for one in watches)
        print(f"  on the whole curves, the {len(watches)} watches together raise {false} false alerts")
    print(f"corrected, each series left out of the tuning: {summary(left_out_in_turn(histories, seasons))}")


if __name__ == "__main__":
    main()
