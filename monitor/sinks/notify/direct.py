"""Messages that go without the outbox: a test, and word that railmon itself, or its store, has failed."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, MutableMapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.sinks.destination import Undelivered
from monitor.sinks.notify.addresses import Address, read_usable_addresses
from monitor.sinks.notify.courier import unfailing
from monitor.sinks.notify.message import Letter, page_link
from monitor.sinks.notify.sending import MOST_COPIES, Habits, SendFailure, Tries, try_to_send

if TYPE_CHECKING:
    from monitor.site import Site
    from monitor.store.tables import Row

log = logging.getLogger(__name__)

# About as long as a real message with several readings and notes, so that a limit on length shows in the test.
_TEST_PARAGRAPHS = [
    ["Nothing is wrong. Messages about this site's incidents will come the same way."],
    [
        "A real one opens with the level of the incident, what has changed and where. It then gives each reading, such "
        "as a layer whose wave speed has fallen by 5 %, and so its stiffness by 10 %, with the time of the train that "
        "showed it, and how far along the line the alerts reach.",
        "It goes on with what to do and the latest notes that people have made, says whether anybody has acknowledged "
        "the incident, and how to do so. You are told when an incident opens, worsens, spreads or closes, and are "
        "reminded of it until somebody acknowledges it.",
    ],
    [
        "A message about the ground has a picture of the change against time, and so has this one, with made-up "
        "values. If you see no picture, this service does not take them, and the status page has the same figure.",
    ],
]


def _notice(occasion: str, title: str, paragraphs: list[list[str]]) -> Row:
    unknown = dict.fromkeys(("incident", "position_m", "change_percent"))
    return unknown | {"occasion": occasion, "level": "warning", "title": title, "paragraphs": paragraphs}


def _side_by_side(jobs: Sequence[Callable[[], None]]) -> None:
    threads = [threading.Thread(target=job, name="message", daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def send_test(addresses: Sequence[Address], site: Site, file_name: str) -> str:
    """Send each address what a real alert would, and say how it went. Raises Undelivered if any got nothing."""
    from monitor.sinks.notify.picture import draw_test_picture

    picture = draw_test_picture(site)
    notice = _notice("test", "Test from railmon check", _TEST_PARAGRAPHS)
    letter = Letter(notice, site.site.name, page_link(site, None), lambda: picture)
    troubles, remarks = [""] * len(addresses), [""] * len(addresses)

    def send(index: int, address: Address) -> None:
        tries = Tries()
        if failure := unfailing(partial(try_to_send, address, letter, tries, Habits())):
            troubles[index] = f"{address} of {file_name} did not take a message: {failure.cause}."
        elif tries.form == "short":
            remarks[index] = f"{address} took it only when it was cut to one line."
        elif tries.form == "whole" and address.service.attachment_support:
            remarks[index] = f"{address} took it only without its picture."

    _side_by_side([partial(send, *numbered) for numbered in enumerate(addresses)])
    said = " ".join(filter(None, dict.fromkeys([*troubles, *remarks])))
    if any(troubles):
        raise Undelivered(f"{said} {troubles.count('')} of {len(addresses)} recipients got the test.")
    return f"A test message went to {', '.join(dict.fromkeys(map(str, addresses)))}. {said}".rstrip()


class Alarm:
    """Tells of a trouble once, however often it is raised, and once more when it is over.

    It goes to the addresses that take news of the equipment, or to all if there is none such. Its methods block while
    they send, and raise nothing. An address that could not be reached is tried again at the next call.

    Args:
        url_file: The file of addresses, which is read each time.
        timeout_s: How long to wait for each service.
        told: Where to keep how many copies each address may have had, under keys that are fit for a file's name.
    """

    def __init__(self, url_file: Path, timeout_s: float, told: MutableMapping[str, int]) -> None:
        self._url_file = url_file
        self._timeout_s = timeout_s
        self._told = told

    def sound(self, subject: str, name: str, title: str, lines: list[str], link: str | None = None) -> None:
        """`subject` is one word for the trouble, and `name` is the site's."""
        letter = Letter(_notice("opened", title, [lines]), name, link)
        _side_by_side(
            [partial(self._tell, address, f"{subject}-{address.key}", letter) for address in self._addresses()]
        )

    def stand_down(self, subject: str, name: str, title: str, lines: list[str], link: str | None = None) -> None:
        """Tell those who heard of a trouble that it is over."""
        if not (told := {key for key in self._told if key.startswith(f"{subject}-")}):
            return
        letter, by_key = Letter(_notice("closed", title, [lines]), name, link), {a.key: a for a in self._addresses()}

        def tell(key: str) -> None:
            address, tries = by_key.get(key.removeprefix(f"{subject}-")), Tries()
            if address is None or not self._told.get(key) or not self._send(address, letter, tries) or tries.copies:
                self._told.pop(key, None)

        _side_by_side([partial(tell, key) for key in told])

    def tell_week(self, name: str, title: str, paragraphs: list[list[str]]) -> None:
        """Send a weekly message to those of its addresses that have not had one since `told` was cleared."""
        letter = Letter(_notice("weekly", title, paragraphs), name, None)
        addresses, _ = read_usable_addresses(self._url_file, self._timeout_s)
        _side_by_side([partial(self._tell, a, f"weekly-{a.key}", letter) for a in addresses if a.weekly])

    def _addresses(self) -> list[Address]:
        addresses, _ = read_usable_addresses(self._url_file, self._timeout_s)
        return [a for a in addresses if a.wants("equipment", "warning") and not a.escalation] or addresses

    def _tell(self, address: Address, key: str, letter: Letter) -> None:
        self._told[key] = copies = self._told.get(key, 0)
        # What cannot be remembered is not sent, or it would be at every restart.
        if key in self._told and copies < MOST_COPIES:
            tries = Tries(rounds=1)
            failure = self._send(address, letter, tries)
            self._told[key] = copies + tries.copies if failure else MOST_COPIES

    def _send(self, address: Address, letter: Letter, tries: Tries) -> SendFailure | None:
        if failure := unfailing(partial(try_to_send, address, letter, tries, Habits())):
            log.warning("%s of %s did not take a message: %s.", address, self._url_file.name, failure.cause)
        return failure
