"""The page with one message of each kind, written by railmon itself from made-up results, on a made-up clock."""

from __future__ import annotations

import tempfile
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import apprise

from monitor.alerts import equipment
from monitor.daemon.lifeline import Lifeline
from monitor.daemon.weekly import tell_week_if_due
from monitor.sinks.notify.message import Letter, ack_link, page_link
from monitor.sinks.notify.silent_sites import SilenceWatch
from monitor.status.overview import Overview
from monitor.times import parse_time
from tests.support.daemon import railmon
from tests.support.judged import JudgedLine, judged_line, judged_site
from tests.support.states import HOUR_NS, add_health
from tools.manual.pages import page

_START_NS = parse_time("2026-03-03T07:00Z")
_MAIL = "mailto://127.0.0.1?from=railmon@example.org&to=duty@example.org"
_ZONE, _WIDER, _SPOT = (12_400, 12_430), (12_400, 12_466), (12_416, 12_420)

_INTRODUCTION = """\
These are the mails of one short fibre, whose results are made up. Its site file has `[web] actions`, a `page_url`,
escalation, the weekly message and [levels of its own for one stretch](../method/alerts.md#levels-by-stretch). "What to
do" is in railmon's own words, which [a site should replace](incidents.md#what-to-do-and-who-is-next). A mail about the
ground also has a picture of the change against time and along the line, with its levels.

| In a message | Means |
|---|---|
| Wave speed | How fast the trains' vibrations run through the ground. The levels are set on this |
| Stiffness | The ground's shear modulus at small strain, which falls about twice as far as wave speed |
| "If it is the capping" | The layers named cannot be told apart, and the size is for the likeliest |
| "About" | The size is known to about a third |
| Baseline | The ground as it was when monitoring began, or when it was last begun afresh |
| Acknowledge | Say that you have taken it up. That stops reminders and escalation, but not news |"""


class _Story:
    """The line, its wall clock, and the page's parts so far."""

    def __init__(self, line: JudgedLine, clock: mock.Mock) -> None:
        self.line, self._clock, self.parts = line, clock, [_INTRODUCTION]

    def trains(self, count: int, *zones: tuple[float, float, float], unreadable: str | None = None) -> None:
        for _ in range(count):
            self._clock.return_value = self.line.time_ns + HOUR_NS // 6
            self.line.trains(1, *zones, unreadable=unreadable)

    def wait(self, hours: float) -> None:
        self._clock.return_value = self.line.time_ns = self.line.time_ns + round(hours * HOUR_NS)
        self.line.trains(0)

    def operate(self, *arguments: str) -> None:
        result = railmon(*arguments, "--by", "Duty engineer", "--state", self.line.store.state)
        assert result.exit_code == 0, result.output
        self.line.trains(0)

    def newest(self, occasion: str) -> Letter:
        site = self.line.site
        notice = [notice for notice in self.line.notices() if notice["occasion"] == occasion][-1]
        to_acknowledge = ack_link(site, "TOKEN") if occasion not in ("closed", "weekly") else None
        return Letter(notice, site.site.name, page_link(site, notice["position_m"]), ack_link=to_acknowledge)

    def show(self, heading: str, remark: str, letter: Letter | str, *, short: bool = False) -> None:
        letter = self.newest(letter) if isinstance(letter, str) else letter
        _, body = letter.text_for(apprise.Apprise.instantiate(_MAIL), short=short)
        wrapped = (textwrap.fill(line, 100, break_on_hyphens=False) for line in body.splitlines())
        self.parts += [f"## {heading}", textwrap.fill(remark, 120), "\n".join(["```text", *wrapped, "```"])]


def render() -> str:
    """The whole page."""
    with tempfile.TemporaryDirectory() as folder, mock.patch("time.time_ns", return_value=_START_NS) as clock:
        addresses = Path(folder, "addresses.txt")
        addresses.write_text(_MAIL)
        notify = {"url_file": str(addresses), "page_url": "https://rail.example.org/km12/"}
        stretch = {"name": "Bridge approach", "from_m": "12+400", "to_m": "12+430", "warning_percent": 2.5}
        site = judged_site(
            notify=notify | {"escalate_after_min": 30, "weekly": "Monday 07:00"},
            web={"actions": True},
            alerts={"critical_percent": 10, "stretch": [stretch | {"critical_percent": 8}]},
        )
        with judged_line(Path(folder, "state"), site, age_h=1) as line:
            story = _Story(line, clock)
            tell_week_if_due(site, line.store, time.time_ns())
            _of_the_ground(story)
            _of_the_monitoring(story)
        _of_the_dead(story, addresses)
    return page("One message of each kind", "railmon's own messages, by `tools/manual/messages.py`", story.parts)


def _of_the_ground(story: _Story) -> None:
    story.trains(2, (*_ZONE, 5))
    story.show("A warning", "The ground has softened. The first line is the mail's subject.", "opened")
    story.show("As a text message", "The same news in one line, with the drop of wave speed.", "opened", short=True)
    story.wait(0.5)
    story.show("Unanswered", "Nobody has acknowledged it, so it now also goes to the further addresses.", "escalated")
    story.trains(3, (*_WIDER, 5))
    story.show("Spreading", "It covers over twice the length that it did.", "spread")
    story.operate("ack", "--note", "Inspection is booked for Thursday")
    story.trains(3, (*_WIDER, 14))
    story.show("Worse", "It has turned critical. Bad news cancels an acknowledgement.", "worsened")
    story.wait(0.5)
    story.wait(24)
    story.show("A reminder", "It comes daily until somebody acknowledges the incident.", "reminder")
    story.operate("ack")
    story.trains(3, (*_WIDER, 14), (*_SPOT, 40))
    story.show("A soft spot", "A few metres are softer than the ground beside them. It is a new incident.", "opened")
    story.trains(3)
    story.show("Cleared", "The ground has been measured to recover. There is nothing to do.", "closed")
    story.trains(3, (*_WIDER, 5))
    story.show("Back again", "It has returned within a day, and so keeps its number.", "reopened")
    story.trains(3)
    story.wait(25)
    story.trains(2, unreadable="the waves keep only 41 % of their usual likeness to the baseline's")
    story.show("A change that cannot be read", "Treat it as a warning: a large change can look like this.", "opened")
    story.operate("baseline", "new", "--note", "Tamped")
    story.show("Closed without a recovery", "Somebody has begun afresh, as is right after a repair.", "closed")


def _of_the_monitoring(story: _Story) -> None:
    store, site = story.line.store, story.line.site
    with store.transaction():
        equipment.report(
            store, site.site.name, time.time_ns(), {"feed": "no data for 180 s. Check the digitiser and its link"}
        )
    story.wait(0.1)
    story.show("Trouble with the equipment", 'A message that starts with "Cleared" follows when it is over.', "opened")
    with store.transaction():
        equipment.report(store, site.site.name, time.time_ns(), {"feed": None})
    story.wait(96)
    add_health(store)
    (report,) = store.rows("health", time.time_ns())
    store.add("health", [report | {"time": time_ns} for time_ns in range(_START_NS + 1, time.time_ns(), HOUR_NS // 12)])
    tell_week_if_due(site, store, time.time_ns())
    story.show("The week", "It asks for nothing. If it does not come, find out why.", "weekly")


def _of_the_dead(story: _Story, addresses: Path) -> None:
    """The daemon has stopped."""
    site, state = story.line.site, story.line.store.state
    with _posted() as letters:
        Lifeline(site.notify, site.site.name, state).last_words("the disk cannot be written to.")
    story.show("railmon has stopped", "The daemon's last words, which need no store.", letters[0])
    watch = SilenceWatch(Overview([state]), addresses, 180)
    with _posted() as letters, mock.patch("monitor.sinks.notify.silent_sites.time") as clock:
        for seconds in (0, 180):
            clock.monotonic.return_value = seconds
            watch.look()
    story.show("A site is not reporting", "From an overview, which also notices a power cut.", letters[0])
    story.parts[-1] = story.parts[-1].replace(str(state), "/var/lib/railmon/km12")


@contextmanager
def _posted() -> Iterator[list[Letter]]:
    """Gathers the letters that go without the outbox, in place of sending them."""
    letters: list[Letter] = []
    with mock.patch("monitor.sinks.notify.direct.try_to_send", lambda _, letter, *rest: letters.append(letter)):
        yield letters
