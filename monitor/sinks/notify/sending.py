"""One round of tries to get one message to one address, in ever plainer forms, and what came of it."""

from __future__ import annotations

import copy
import logging
import re
import time
from dataclasses import dataclass
from typing import Literal

import apprise
from apprise.attachment.memory import AttachMemory

from monitor.sinks.destination import longer_wait_s
from monitor.sinks.notify.addresses import Address
from monitor.sinks.notify.message import Letter
from monitor.sinks.notify.urls import is_smtp

log = logging.getLogger(__name__)

Form = Literal["picture", "whole", "short"]

# A message that may have arrived, though nothing confirmed it, is sent once more.
MOST_COPIES = 2
_PICTURES_REST_S = 86_400.0

_LOGIN, _SILENCE = "it refused the login or token", "it did not answer in time"
_BUSY, _REFUSAL = "it is busy or down", "it refused the message or its recipient"
# What a failure's log says -> what is reported. The log itself is never repeated, as it may quote the address.
_CAUSES = {
    r"[=(]\s*(401|403|530|534|535)\b|authenticat|unauthori|forbidden": _LOGIN,
    r"timed out|timeouterror": _SILENCE,
    r"certificate|ssl|starttls": "a secure connection could not be made",
    r"connection refused": "the connection was refused",
    r"not known|name resolution|resolve": "its host name could not be found",
    r"[=(]\s*(408|429|421|45\d|50[0234])\b": _BUSY,
    r"[=(]\s*(200|4\d\d|5\d\d)\b": _REFUSAL,
    r"connection": "the connection failed",
}
# The other lines give the URL and the payload, in which any number or word may stand.
_ABOUT_FAILURE = re.compile(r"Socket Exception|Failed|.{0,40}error", re.IGNORECASE)
_BEFORE_THE_MESSAGE = re.compile(r"while submitting email|Max retries exceeded|ConnectTimeout")


@dataclass(frozen=True)
class SendFailure:
    """Why a try failed. Without `reached`, the service never saw the message, so no other would have done better."""

    cause: str
    reached: bool = True
    may_have_arrived: bool = False

    @property
    def lasting(self) -> bool:
        """Whether it will take a person, and not just time."""
        return self.cause in (_LOGIN, _REFUSAL)

    @property
    def about_the_message(self) -> bool:
        """Whether the service turned down this message, or its recipient."""
        return self.reached and self.cause == _REFUSAL


@dataclass
class Habits:
    """What tries have shown of an address, so that its next message need not find the same out again."""

    slow: bool = False
    no_picture_until: float = 0.0  # on the monotonic clock


@dataclass
class Tries:
    """How one message to one address has gone. `form` is the one that it took, if it has taken any."""

    rounds: int = 0
    copies: int = 0  # that may have arrived, though they were not confirmed
    form: Form | None = None


def try_to_send(address: Address, letter: Letter, tries: Tries, habits: Habits) -> SendFailure | None:
    """Send a message with its picture, or else without, or else in one line. It blocks, and updates its arguments."""
    forms: list[Form] = ["short"] if tries.copies >= MOST_COPIES else ["whole", "short"]
    wants_picture = address.service.attachment_support and time.monotonic() >= habits.no_picture_until
    picture = letter.picture() if wants_picture and not tries.copies else None
    if picture:
        forms.insert(0, "picture")
    tries.rounds += 1
    failure, picture_refused = None, False
    for form in forms:
        failure = _send(address, letter, form, picture if form == "picture" else None, tries, habits)
        if failure is None:
            tries.form = form
            if picture_refused:
                habits.no_picture_until = time.monotonic() + _PICTURES_REST_S
            if form != forms[0]:
                log.warning("%s took a message only %s.", address, "in one line" if form == "short" else "as text")
            break
        tries.copies += failure.may_have_arrived
        if failure.may_have_arrived and tries.copies >= MOST_COPIES:
            break
        if form == "picture" and (failure.reached or not is_smtp(address.service)):  # pictures may go to another host
            picture_refused = failure.cause != _BUSY
        elif not failure.reached or failure.cause == _SILENCE or (failure.cause == _BUSY and tries.rounds == 1):
            break
    return failure


def _send(
    address: Address, letter: Letter, form: Form, picture: bytes | None, tries: Tries, habits: Habits
) -> SendFailure | None:
    service, notice = copy.copy(address.service), letter.notice  # another message may be on its way to it
    timeout_s = service.socket_read_timeout
    if habits.slow or tries.copies:
        service.socket_read_timeout = longer_wait_s(timeout_s)
        if is_smtp(service):  # which has the one limit for every step
            service.socket_connect_timeout = service.socket_read_timeout
    title, body = letter.text_for(service, short=form == "short")
    if notice["occasion"] in ("closed", "test", "weekly"):
        look = apprise.NotifyType.INFO
    else:
        look = apprise.NotifyType.FAILURE if notice["level"] == "critical" else apprise.NotifyType.WARNING
    attachment = picture and AttachMemory(picture, f"incident-{notice['incident'] or 'test'}.png", "image/png")
    began = time.monotonic()
    with apprise.Apprise(service, asset=service.asset).notify(
        body, title, look, apprise.NotifyFormat.TEXT, attach=attachment, log_level=logging.DEBUG
    ) as result:
        failure = None if result else _read_failure([entry.message for entry in result.logs()])
    if failure is None:
        habits.slow = time.monotonic() - began > timeout_s
    elif failure.cause == _SILENCE:
        habits.slow = True
    return failure


def _read_failure(lines: list[str]) -> SendFailure:
    said = re.sub(r"port=\d+", "", " ".join(filter(_ABOUT_FAILURE.match, lines)))  # which is no status code
    cause = next((cause for sign, cause in _CAUSES.items() if re.search(sign, said, re.IGNORECASE)), None)
    reached = not _BEFORE_THE_MESSAGE.search(said)
    # Slack and Discord post the text first, and fail only then if they refuse the picture.
    partly_sent = any(line.startswith("Sent ") for line in lines)
    return SendFailure(cause or "it gave no reason", reached, partly_sent or (reached and cause == _SILENCE))
