"""Many sites at once: state folders here, and daemons elsewhere. One that hangs is reported, and holds up no other."""

from __future__ import annotations

import json
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import unquote, urlencode, urlsplit

from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from monitor.site.outputs import check_http_url, origin
from monitor.status import words
from monitor.status.period import Period, period_facts
from monitor.status.summary import read_status
from monitor.status.verdict import LEVELS, Level
from monitor.store import Reader
from monitor.times import iso
from processing.errors import InputError, RailmonError

MOST_SITES = 500
WAIT_S = 0.8
# A request goes on for this long after the overview has stopped waiting, so that a slow link shows at the next look.
REQUEST_TIMEOUT_S = 15.0
# An answer this recent stands in for one that is still on its way.
FRESH_S = 90.0
# Folders that are being read, as opposed to hanging, use the processor. They are waited for this long at most.
BUSY_WAIT_S, BUSY_STEP_S, BUSY_CPU_S = 20.0, 0.25, 0.003
MAX_REPLY_BYTES = 32 << 20
_FACTS_WAIT_S = 120.0


class _Finding(BaseModel):
    level: Level
    headline: str


class _OpenIncident(BaseModel):
    id: int
    acknowledged: str | None = None
    silenced: bool = False


class _PeriodReport(BaseModel):
    facts: list[str]


class SiteReport(BaseModel):
    """What the overview needs of `/api/status`. An older daemon gives none of the keys that have a default."""

    site: str
    running: bool
    simulated: bool
    newest_result: AwareDatetime | None
    ground: _Finding
    equipment: _Finding
    silent: bool = False
    stretch: str = ""
    incidents: list[_OpenIncident] = []
    location: tuple[Annotated[float, Field(ge=-180, le=180)], Annotated[float, Field(ge=-90, le=90)]] | None = None


@dataclass(frozen=True)
class SiteLine:
    """One site in the overview. With `trouble`, it did not answer, and `report` is the last that it gave, if any."""

    number: int
    source: str
    url: str | None
    report: SiteReport | None
    trouble: str | None

    @property
    def name(self) -> str:
        """The site's name, or where it was looked for if it has not answered."""
        return self.source if self.report is None else self.report.site

    @property
    def silent(self) -> bool:
        """Whether nothing new can be learnt of its ground."""
        return self.report is None or bool(self.trouble) or self.report.silent or not self.report.running

    @property
    def ground(self) -> tuple[Level, str]:
        """Level and headline. An alert outlasts lost contact, and good news does not."""
        if self.report is None or (self.trouble and self.report.ground.level not in ("critical", "warning")):
            return "unknown", "Not known"
        return self.report.ground.level, self.report.ground.headline + " (when last heard)" * bool(self.trouble)

    @property
    def equipment(self) -> tuple[Level, str]:
        """The level and headline for the equipment. A site that cannot be reached is a warning."""
        if self.report is None or self.trouble:
            return "warning", self.trouble or ""
        return "warning" if self.silent else self.report.equipment.level, self.report.equipment.headline

    @property
    def waiting(self) -> int:
        """Open incidents that nobody has acknowledged or silenced."""
        return sum(not (i.acknowledged or i.silenced) for i in self.report.incidents) if self.report else 0

    @property
    def incidents(self) -> str:
        """How many incidents are open, unacknowledged and silenced, in words. Empty if none is open."""
        found = self.report.incidents if self.report else []
        counts = {
            "open": len(found),
            "not acknowledged": sum(not incident.acknowledged for incident in found),
            "silenced": sum(incident.silenced for incident in found),
        }
        return ", ".join(f"{count} {what}" for what, count in counts.items() if count)

    def age(self, now_ns: int) -> str:
        """How old its newest result is, in words. Simulated trains have dates of their own, and so no age."""
        newest = self.report.newest_result if self.report and not self.report.simulated else None
        return "" if newest is None else f"measured {words.span(now_ns / 1e9 - newest.timestamp())} ago"

    @property
    def urgency(self) -> tuple[Any, ...]:
        """Alerts on the ground come first, then silent sites, then faulty equipment, and then the rest by verdict."""
        ground = LEVELS.index(self.ground[0])
        alerting = min(ground, LEVELS.index("unconfirmed"))
        return alerting, not self.silent, self.equipment[0] != "warning", ground, not self.waiting, self.number

    def to_json(self) -> dict[str, Any]:
        """The line for scripts."""
        found = {"site": self.name} if self.report is None else self.report.model_dump(mode="json")
        verdicts = {
            name: dict(zip(("level", "headline"), getattr(self, name), strict=True)) for name in ("ground", "equipment")
        }
        return found | verdicts | {"source": self.source, "silent": self.silent, "trouble": self.trouble}


@dataclass
class _Watched:
    """One site, and how asking it has gone. Times are monotonic."""

    place: Path | str
    asked_at: float = 0.0
    answered: threading.Event | None = None
    heard_at: float = 0.0
    report: SiteReport | None = field(default=None, repr=False)
    trouble: str | None = None

    def ask(self) -> threading.Event:
        """In a thread of its own, unless one is still at it. A hung disk may never give that thread back."""
        if self.answered is None or self.answered.is_set():
            self.asked_at, self.answered = time.monotonic(), threading.Event()
            threading.Thread(target=self._fetch, args=(self.answered,), name="overview", daemon=True).start()
        return self.answered

    def _fetch(self, answered: threading.Event) -> None:
        try:
            found = _read_folder(self.place) if isinstance(self.place, Path) else _ask_daemon(self.place)
            self.report, self.trouble, self.heard_at = SiteReport.model_validate(found), None, time.monotonic()
        except RailmonError as error:
            self.trouble = str(error)
        except (ValidationError, ValueError, RecursionError):
            self.trouble = "What it answered is not a railmon status."
        except Exception as error:  # one site's fault must not leave its old answer standing
            self.trouble = f"It could not be read ({type(error).__name__})."
        finally:
            answered.set()


class Overview:
    """`places` are state folders, as paths, and the addresses of daemons' pages, as text."""

    def __init__(self, places: Sequence[Path | str], wait_s: float = WAIT_S) -> None:
        self.places = list(dict.fromkeys(places))
        if len(self.places) > MOST_SITES:
            raise InputError(f"An overview takes at most {MOST_SITES} sites.")
        self._sites = [_Watched(place) for place in self.places]
        self._wait_s = wait_s
        self._asking = threading.Lock()

    def lines(self) -> list[SiteLine]:
        """Ask every site at once, and give what is known when the wait is over, worst first."""
        with self._asking:
            asked = [(site, site.ask()) for site in self._sites]
        for site, answered in asked:
            answered.wait(max(0.0, site.asked_at + self._wait_s - time.monotonic()))
        for site, answered in asked:
            while isinstance(site.place, Path) and time.monotonic() < site.asked_at + BUSY_WAIT_S:
                used_s = time.process_time()
                if answered.wait(BUSY_STEP_S) or time.process_time() - used_s < BUSY_CPU_S:
                    break
        lines = [_line(number, site, answered.is_set()) for number, (site, answered) in enumerate(asked, 1)]
        return sorted(lines, key=lambda line: line.urgency)

    def facts(self, period: Period) -> dict[int, list[str]]:
        """By site's number, its `period_facts`. A site that does not give them in good time is left out."""
        found: dict[int, list[str]] = {}

        def ask(number: int, place: Path | str) -> None:
            with suppress(RailmonError, ValueError, RecursionError):
                if isinstance(place, Path):
                    with Reader(place) as reader:
                        found[number] = period_facts(reader, period)
                else:
                    query = urlencode({"from": iso(period.start_ns), "to": iso(period.end_ns)})
                    found[number] = _PeriodReport.model_validate(_ask_daemon(place, f"api/period?{query}")).facts

        threads = [threading.Thread(target=ask, args=site, daemon=True) for site in enumerate(self.places, 1)]
        for thread in threads:
            thread.start()
        deadline = time.monotonic() + _FACTS_WAIT_S
        for site in self._sites:  # so that `lines` then has a fresh answer from a slow site too
            site.ask().wait(max(0.0, deadline - time.monotonic()))
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        return found.copy()


def tally(sites: Sequence[SiteLine]) -> str:
    """As "5 sites: 1 critical, 3 not reporting, 1 all right"."""
    levels = Counter(site.ground[0] for site in sites)
    counts = {
        "critical": levels["critical"],
        "with a warning": levels["warning"],
        "not reporting": sum(site.silent for site in sites),
        "all right": levels["ok"],
    }
    found = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    return words.counted(len(sites), "site") + (f": {found}" if found else "")


def _line(number: int, site: _Watched, answered: bool) -> SiteLine:
    now, trouble = time.monotonic(), site.trouble
    if not answered and not trouble and (site.report is None or now - site.heard_at > FRESH_S):
        trouble = f"It has not answered in {words.span(max(now - site.asked_at, 1))}."
    if trouble and site.report is not None:
        trouble += f" Last heard {words.span(now - site.heard_at)} ago."
    url = None if isinstance(site.place, Path) else _without_login(site.place)
    return SiteLine(number, url or str(site.place), url, site.report, trouble)


def parse_address(text: str) -> str:
    """A daemon's page, from "cabinet:8642" or a whole URL."""
    from monitor.site.web import DEFAULT_PORT

    bare = "://" not in text
    try:
        parts = urlsplit(check_http_url(f"http://{text.strip()}" if bare else text))
    except ValueError:
        raise InputError("A daemon's address is written as host:port, or as http://host:port/.") from None
    port = f":{DEFAULT_PORT}" if bare and parts.port is None else ""
    return f"{parts.scheme}://{parts.netloc}{port}{parts.path.rstrip('/')}/"


def _without_login(url: str) -> str:
    return origin(url) + urlsplit(url).path


def _read_folder(state: Path) -> Any:
    with Reader(state) as reader:
        return read_status(reader).to_json(brief=True)


def _ask_daemon(url: str, route: str = "api/status?brief=1") -> Any:
    import urllib3

    parts = urlsplit(url)
    login = None if parts.username is None else f"{unquote(parts.username)}:{unquote(parts.password or '')}"
    headers = urllib3.make_headers(accept_encoding=True, basic_auth=login, basic_auth_encoding="utf-8")
    try:
        with urllib3.PoolManager(timeout=REQUEST_TIMEOUT_S, retries=False) as pool:
            address = _without_login(url) + route
            with pool.request("GET", address, headers=headers, preload_content=False) as reply:
                if reply.status == 400:
                    raise RailmonError("It answered 400. Add this host name to its [web] names.")
                if reply.status == 401:
                    raise RailmonError("It wants a sign-in. Give a viewer's, as http://NAME:PASSWORD@host:port/.")
                if reply.status != 200:
                    raise RailmonError(f"It answered {reply.status}.")
                return json.loads(reply.read(MAX_REPLY_BYTES))
    except urllib3.exceptions.NewConnectionError:
        raise RailmonError("It cannot be reached.") from None
    except urllib3.exceptions.TimeoutError:
        raise RailmonError("It does not answer.") from None
    except urllib3.exceptions.SSLError:
        raise RailmonError("A secure connection to it could not be made.") from None
    except urllib3.exceptions.HTTPError:
        raise RailmonError("The connection to it broke.") from None
