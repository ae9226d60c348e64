"""Writing to InfluxDB 1.x, 2.x and 3.x. Only the route differs between them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from monitor.sinks.destination import Destination, Refusal, Sender, Undelivered
from monitor.sinks.http import Http, Reply
from monitor.sinks.influx_routes import BucketRoute, DatabaseRoute, credentials
from monitor.sinks.lines import encode
from monitor.site.outputs import InfluxSettings, origin

if TYPE_CHECKING:
    from monitor.store.outbox import Entry
    from monitor.store.tables import Row

MOST_ROWS, FEWEST_ROWS = 5000, 50
TOO_LARGE = 413
REJECTED = (400, 422)
_ABOUT_POINTS = re.compile(r"partial write|unable to parse|parsing failed|line protocol|type conflict", re.IGNORECASE)
# InfluxDB 3 answers 400 for faults of its own write buffer too, and takes an empty write all the while.
_ABOUT_THE_SERVER = re.compile(r"\bwal\b|buffer|catalog|shut(ting )?down|out of memory|no space", re.IGNORECASE)
_ABOUT_NO_POINTS = re.compile(r"requires points|(write|body|request) (was|is) empty|empty (write|body)", re.IGNORECASE)
_NO_SUCH_PLACE = re.compile(r"(retention policy|database) not found")


class InfluxDb(Destination):
    """An InfluxDB server, which gets each table as a measurement."""

    name = "influxdb"

    def __init__(self, settings: InfluxSettings, sender: Sender) -> None:
        self.batch_rows = MOST_ROWS
        self._most_lines = MOST_ROWS  # lowered for good by a server that limits the size of a request
        self._last_good: list[str] = []  # a line that the server took, to test it with
        self._settings = settings
        self._sender = sender
        self._http = Http("InfluxDB", settings.timeout_s, settings.ca_file)
        self._where = f"InfluxDB at {origin(settings.url)}"
        self._route = (BucketRoute if settings.database is None else DatabaseRoute)(settings, self._http)
        self._place = self._route.place
        credentials(settings)

    def send(self, entries: Sequence[Entry]) -> list[Refusal]:
        """Write the entries' rows, and return those that the server will never take."""
        # By table, so that a fault in one measurement is cornered in a few halvings. Within one, the order is kept.
        ordered = sorted(entries, key=lambda entry: entry.table)
        lines = [line for entry in ordered for line in encode(entry.table, entry.rows, self._sender)]
        try:
            refusals = self._write(lines)
        except Undelivered as failure:
            if failure.slow:  # the link may carry a smaller batch in time
                self.batch_rows = max(min(self.batch_rows, len(lines)) // 4, FEWEST_ROWS)
            raise
        self.batch_rows = min(self.batch_rows + self.batch_rows // 8, MOST_ROWS)
        return refusals

    def check(self, test_alert: Row | None = None) -> str:
        """A write with no points meets every check of name and right that a real one does."""
        version = self._write_nothing().headers.get("X-Influxdb-Version", "")
        known = f" (version {version})" if re.fullmatch(r"[\w.~+-]{1,40}", version) else ""
        return f"{self._where}{known} takes writes to {self._place}.{self._route.confirm()}"

    def delete(self, table: str, tags: Mapping[str, str], first_ns: int, last_ns: int) -> None:
        """Delete this site's points that have all these tags, between two times inclusive."""
        reply = self._route.delete(table, {"site": self._sender.site, **tags}, first_ns, last_ns)
        if not reply.ok:
            raise Undelivered(f"{self._where} answered {reply} when asked to delete.", set_up=not reply.busy)

    def close(self) -> None:
        """Close the connection."""
        self._http.close()

    def _write(self, lines: list[str]) -> list[Refusal]:
        """Halve a rejected batch until the bad lines stand alone. A good line that is written twice is stored once."""
        if len(lines) <= self._most_lines:
            reply = self._post(lines)
            if reply.ok:
                self._last_good = lines[-1:] or self._last_good
                return []
            if (
                reply.status not in (TOO_LARGE, *REJECTED)
                or _NO_SUCH_PLACE.search(reply.text)
                or _is_servers_fault(reply)
            ):
                raise self._failure(reply)
            if not _ABOUT_POINTS.search(reply.text):
                self._write_nothing()  # a server or proxy that rejects everything must not cost the data
                if reply.status != TOO_LARGE and not self._blames_rows(lines):
                    raise self._failure(reply)
            if len(lines) == 1 or _dropped(reply) == len(lines):
                return [Refusal(line, str(reply)) for line in lines]
            if reply.status == TOO_LARGE:
                self._most_lines = max(len(lines) * 3 // 4, FEWEST_ROWS)
        half = len(lines) // 2
        return self._write(lines[:half]) + self._write(lines[half:])

    def _blames_rows(self, lines: list[str]) -> bool:
        """A rejection in unknown words is about the rows only if the server takes another row, and still not these."""
        for trial in self._last_good + lines[:1] + lines[-1:]:
            if self._post([trial]).ok:
                self._last_good = [trial]
                return len(lines) > 1 or not self._post(lines).ok
        return False

    def _write_nothing(self) -> Reply:
        reply = self._post([])
        # 2.x and 3.x may object to the emptiness itself.
        if not (reply.ok or (reply.status in REJECTED and _ABOUT_NO_POINTS.search(reply.text))):
            raise self._failure(reply)
        return reply

    def _post(self, lines: list[str]) -> Reply:
        reply = self._route.write("\n".join(lines).encode(errors="replace"))
        # InfluxDB acknowledges with no content. A page is a login form or a mobile operator's portal.
        if reply.ok and reply.status != 204 and "html" in reply.headers.get("Content-Type", ""):
            raise Undelivered(f"{self._where} answered with a web page, so it is not InfluxDB. Check url.", set_up=True)
        return reply

    def _failure(self, reply: Reply) -> Undelivered:
        said = f"{self._where} answered {reply}."
        if (reply.busy or _is_servers_fault(reply)) and not _NO_SUCH_PLACE.search(reply.text):
            return Undelivered(said, retry_after_s=reply.retry_after_s)
        if reply.status in (401, 403):
            advice = f"Check the token, or the username and password, and their right to write to {self._place}."
        elif "retention policy" in reply.text:
            advice = "Create it, or correct retention_policy."
        elif reply.status == 404 and self._settings.bucket is not None:
            advice = "Check url, bucket and org. For InfluxDB 1.x, give database instead."
        elif reply.status == 404:
            advice = f"Create the {self._place}, or check url."
        else:
            advice = "Check url, and any proxy in between."
        return Undelivered(f"{said} {advice}", set_up=True, retry_after_s=reply.retry_after_s)


def _dropped(reply: Reply) -> int | None:
    """How many points a partial write left out. From 1.12 and 2.7.12 on, the database's name follows the count."""
    found = re.search(r"dropped=(\d{1,9})( for database: .*)?$", reply.text)
    return int(found[1]) if found else None


def _is_servers_fault(reply: Reply) -> bool:
    """A message about the points may quote them, and so hold any word."""
    return (
        reply.status in REJECTED and not _ABOUT_POINTS.search(reply.text) and bool(_ABOUT_THE_SERVER.search(reply.text))
    )
