"""An overview's weekly message, which covers all its sites."""

from __future__ import annotations

import logging
import threading
import time
from pathlib import Path

from monitor.sinks.notify.direct import Alarm
from monitor.site.weekly import last_week_ns
from monitor.status import words
from monitor.status.overview import Overview, tally
from monitor.status.period import Period
from processing.durations import DAY_NS

log = logging.getLogger(__name__)

_TIMEOUT_S, _LOOK_S = 20.0, 60.0
_TRIED_FOR_NS = DAY_NS


class WeeklyRound:
    """It keeps nothing on disk, so a week that ends while it is not running goes untold.

    Args:
        overview: The sites.
        url_file: A file of Apprise URLs.
        weekly: The day and time, on this computer's clock.
    """

    def __init__(self, overview: Overview, url_file: Path, weekly: str) -> None:
        self._overview = overview
        self._weekly = weekly
        self._told: dict[str, int] = {}
        self._alarm = Alarm(url_file, _TIMEOUT_S, self._told)
        self._end_ns = last_week_ns(weekly, time.time_ns(), None)[1]
        self._message: tuple[str, list[list[str]]] | None = None

    def start(self) -> None:
        """Keep looking, in a thread that ends with the process."""
        threading.Thread(target=self._keep_looking, name="weekly message", daemon=True).start()

    def _keep_looking(self) -> None:
        while True:
            time.sleep(_LOOK_S)
            try:
                self.look(time.time_ns())
            except Exception:  # next week's must still go
                log.exception("The weekly message could not be sent.")

    def look(self, now_ns: int) -> None:
        """Write the message if a week has ended, and send it to whoever has not had it."""
        week = Period(*last_week_ns(self._weekly, now_ns, None))
        if week.end_ns > self._end_ns:
            self._message = self._write(week)
            self._told.clear()
        self._end_ns = week.end_ns
        if self._message is not None and now_ns < week.end_ns + _TRIED_FOR_NS:
            self._alarm.tell_week("railmon", *self._message)

    def _write(self, week: Period) -> tuple[str, list[list[str]]]:
        facts = self._overview.facts(week)
        sites = self._overview.lines()
        paragraphs = [[f"From {words.when(week.start_ns)} to {words.when(week.end_ns)}, worst first."]]
        for site in sites:
            simulated = " (simulated trains)" * bool(site.report and site.report.simulated)
            lines = [site.name + simulated, f"The ground now: {words.sentence(site.ground[1])}"]
            lines.append(f"The equipment now: {'Not reporting. ' * site.silent}{words.sentence(site.equipment[1])}")
            lines += [f"Incidents now: {site.incidents}."] * bool(site.incidents)
            paragraphs.append(lines + (facts.get(site.number) or ["It gave no account of the week."]))
        return f"Weekly summary of {tally(sites)}", paragraphs
