"""The alert rule on six real daily series, corrected for the water table and uncorrected, with the default settings.

The series are from Cunha Teixeira (JoseCunhaTeixeira/GWT_prediction). The rule was developed on these same series.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import click

from monitor.alerts.backtest import Outcome, Trials, backtest
from monitor.alerts.history import History, Sheet
from monitor.site.alerts import AlertSettings, SeasonSettings
from processing.seasons import DAY_NS

SERIES = Path(__file__).resolve().parents[2] / "shared" / "data" / "daily" / "velocity.csv"
DECLINE_PERCENT_A_DAY = 0.05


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


@click.command()
@click.argument("path", default=SERIES, type=click.Path(exists=True, path_type=Path))
def main(path: Path) -> None:
    sheet, alerts = Sheet(path), AlertSettings()
    seasons = sheet.seasons(())
    if seasons is None:
        raise click.UsageError(f"{path} has no outside series.")
    histories, learn_days = sheet.histories((), seasons, baseline_rows=16, sigma_percent=0), seasons.learn_days

    def run(rule: SeasonSettings | None) -> str:
        return summary([backtest(history, alerts, rule, Trials(8, 5), learn_days) for history in histories])

    print(f"After {learn_days} days of learning:")
    for name, rule in (("corrected", seasons), ("uncorrected", None)):
        print(f"{name}: {run(rule)}")
        lost = []
        for history in histories:
            raised = backtest(declining(history, learn_days), alerts, rule, None, learn_days).raised
            days = [(time_ns - history.results[0].time_ns) / DAY_NS - learn_days for time_ns in raised]
            lost.append(f"{days[0] * DECLINE_PERCENT_A_DAY:.1f} %" if days else "never")
        print(f"  a decline of {DECLINE_PERCENT_A_DAY} % a day is alerted at: {', '.join(lost)}")
    for significance in (1.75, 2.0, 2.5, 3.0):
        print(
            f"corrected, significance {significance}: {run(seasons.model_copy(update={'significance': significance}))}"
        )


if __name__ == "__main__":
    main()
