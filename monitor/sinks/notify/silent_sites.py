"""An overview's watch on its sites, which tells people when one has gone silent and when it is back."""

from __future__ import annotations

import hashlib
import logging
import threading
import time
from pathlib import Path

from monitor.sinks.notify.addresses import read_addresses
from monitor.sinks.notify.direct import Alarm
from monitor.status import words
from monitor.status.overview import Overview, SiteLine

log = logging.getLogger(__name__)

_TIMEOUT_S, _LOOK_S = 20.0, 30.0


class SilenceWatch:
    """Raises InputError at once for a file of addresses that cannot be used.

    Args:
        overview: The sites.
        url_file: A file of Apprise URLs.
        after_s: How long a site must have been silent, or back, before that is told.
    """

    def __init__(self, overview: Overview, url_file: Path, after_s: float) -> None:
        read_addresses(url_file, _TIMEOUT_S)
        self._overview = overview
        self._after_s = after_s
        self._alarm = Alarm(url_file, _TIMEOUT_S, {})
        self._states: dict[int, tuple[bool, float]] = {}  # by site: whether it is silent, and since when

    def start(self) -> None:
        """Keep looking, in a thread that ends with the process."""
        threading.Thread(target=self._keep_looking, name="silence watch", daemon=True).start()

    def _keep_looking(self) -> None:
        while True:
            try:
                self.look()
            except Exception:  # a watch that died in silence would be worse than none
                log.exception("The sites could not be looked over.")
            time.sleep(min(_LOOK_S, self._after_s / 3))

    def look(self) -> None:
        """Ask every site, and send what is due."""
        for site in self._overview.lines():
            # A daemon that waits for its first record, as at night, is not at fault.
            silent = site.silent and not (
                site.report and not site.trouble and site.report.equipment.level == "learning"
            )
            was_silent, since = self._states.get(site.number, (not silent, 0.0))
            since = since if silent == was_silent else time.monotonic()
            self._states[site.number] = silent, since
            if time.monotonic() - since >= self._after_s:
                self._tell(site, silent, time.monotonic() - since)

    def _tell(self, site: SiteLine, silent: bool, for_s: float) -> None:
        subject = hashlib.sha256(site.source.encode(errors="replace")).hexdigest()[:12]
        ground = f"The ground: {words.sentence(site.ground[1])}"
        if silent:
            lines = [
                f"Nothing new has come from {site.source} for {words.span(for_s)}. {words.sentence(site.equipment[1])}",
                "No alert can come from it. Check the cabinet's power, its link and the service.",
                ground,
            ]
            self._alarm.sound(subject, site.name, "The site is not reporting", lines, site.url)
        else:
            self._alarm.stand_down(subject, site.name, "Cleared: the site reports again", [ground], site.url)
