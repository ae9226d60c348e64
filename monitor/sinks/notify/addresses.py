"""The file of Apprise URLs. A URL holds a password or a token, so only its line number and service are ever named."""

from __future__ import annotations

import hashlib
import logging
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import apprise

from drivers.common.text import decode_text, read_limited
from monitor.alerts.incidents.symptoms import RANKS
from monitor.sinks.notify.urls import is_smtp, services_of
from monitor.store.tables import Row
from processing.errors import InputError

MAX_BYTES = 64 << 10
MOST_ADDRESSES = 100
KINDS = ("ground", "equipment")
_ESCALATION, _WEEKLY = "escalation", "weekly"
_WORDS = (*RANKS, *KINDS, _ESCALATION, _WEEKLY)
_MOST_FAULTS = 3

_LINE = re.compile(r"(?P<words>(?:[A-Za-z]+[\s,;=:]+?)*?)\s*(?P<url>[\"'“”<]?[A-Za-z][A-Za-z0-9]*://.*)")

# Apprise logs URLs, hosts, recipients and servers' replies, so its log goes nowhere. Only at the level of debugging
# does it give the cause of a failure, which `sending` looks for.
logging.getLogger("apprise").setLevel(logging.DEBUG)
logging.getLogger("apprise").propagate = False
logging.getLogger("apprise").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Address:
    """One recipient. `key` tells it from the others when lines move, and is made from nothing secret."""

    line: int
    key: str
    least_level: str
    kinds: tuple[str, ...]
    service: apprise.NotifyBase = field(repr=False)
    escalation: bool = False  # whether it hears only of incidents that were not acknowledged in time
    weekly: bool = True  # whether it gets the weekly message

    def __str__(self) -> str:
        return f"{self.service.service_name} on line {self.line}"

    @property
    def recipient(self) -> str | None:
        """Who it is, in a form that the history may keep: a mail's display name or mailbox, or a number's end."""
        target = next(iter(getattr(self.service, "targets", None) or ()), None)
        if is_smtp(self.service) and target:
            return str(target[0] or target[1].partition("@")[0])
        number = re.search(r"\d{4}(\d{3})\b", str(target))
        return number and f"the number ending in {number[1]}"

    def wants(self, kind: str, level: str) -> bool:
        """Whether this address is to hear of incidents of this kind and level."""
        return kind in self.kinds and RANKS[level] >= RANKS[self.least_level]

    def takes(self, notice: Row) -> bool:
        """Whether this address is to get a notice."""
        if notice["kind"] == _WEEKLY:
            return self.weekly
        if self.escalation and not (notice.get("escalated") and self.wants(notice["kind"], notice["escalated"])):
            return False
        return self.wants(notice["kind"], notice["level"])


def read_addresses(path: Path, timeout_s: float) -> list[Address]:
    """Every recipient in the file. Raises InputError for a line that cannot be used, or if there is no recipient."""
    addresses, faults = read_usable_addresses(path, timeout_s)
    if faults:
        raise InputError(faults[0])
    return addresses


def read_usable_addresses(path: Path, timeout_s: float) -> tuple[list[Address], list[str]]:
    """The recipients on the lines that can be used, and a sentence for each thing that is wrong with the file."""
    addresses: list[Address] = []
    faults: list[str] = []
    alike: Counter[str] = Counter()
    try:
        lines = [line.strip() for line in _read(path).splitlines()]
    except InputError as error:
        return [], [str(error)]
    for number, line in enumerate(lines, 1):
        if not line or line.startswith(("#", ";", "//")):
            continue
        try:
            least_level, kinds, words, services = _parse(line, f"[notify] url_file {path}, line {number},")
        except InputError as error:
            faults.append(str(error))
            continue
        for service in services:
            masked = service.url(privacy=True)
            alike[masked] += 1
            key = hashlib.sha256(f"{masked} {alike[masked]}".encode()).hexdigest()[:12]
            service.socket_connect_timeout = service.socket_read_timeout = timeout_s
            weekly = _WEEKLY in words or not words
            addresses.append(Address(number, key, least_level, kinds, service, _ESCALATION in words, weekly))
        if len(addresses) > MOST_ADDRESSES:
            faults.append(f"[notify] url_file {path} has over {MOST_ADDRESSES} recipients. Use a mailing list.")
            break
    if not addresses and not faults:
        faults.append(f"[notify] url_file {path} has no address. Put an Apprise URL in it, such as mailtos://...")
    return addresses[:MOST_ADDRESSES], faults[:_MOST_FAULTS]


def _parse(line: str, where: str) -> tuple[str, tuple[str, ...], set[str], list[apprise.NotifyBase]]:
    """A line's least level, its kinds of incident, all the words before its URL, and its recipients."""
    if not (found := _LINE.fullmatch(line)):
        raise InputError(f"{where} is not an Apprise URL such as mailtos://..., nor a comment that starts with #.")
    words = set(re.findall(r"[a-z]+", found["words"].lower()))
    if words - set(_WORDS):
        raise InputError(f"{where} has an unknown word before its URL. Known: {', '.join(_WORDS)}.")
    least_level = min(words & set(RANKS) or RANKS, key=RANKS.__getitem__)
    kinds = tuple(kind for kind in KINDS if kind in words) or (() if words == {_WEEKLY} else KINDS)
    if least_level == "critical" and kinds == ("equipment",):
        raise InputError(f"{where} would get nothing, as incidents of the equipment are warnings. Drop `critical`.")
    url = re.sub(r"\s+#.*", "", found["url"]).strip("\"'“”<>")
    if re.search(r"\s[A-Za-z0-9]+://", url):
        raise InputError(f"{where} has several URLs. Give each a line of its own.")
    return least_level, kinds, words, services_of(url, where)


def _read(path: Path) -> str:
    name = f"[notify] url_file {path}"
    too_large = f"is over {MAX_BYTES >> 10} KiB. It holds only Apprise URLs."
    advice = "The daemon's user must be able to read it."
    return decode_text(read_limited(path, MAX_BYTES, too_large=too_large, name=name, advice=advice), name)
