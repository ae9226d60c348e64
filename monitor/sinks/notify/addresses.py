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
from processing.errors import InputError

MAX_BYTES = 64 << 10
MOST_ADDRESSES = 100
KINDS = ("ground", "equipment")

_LINE = re.compile(r"(?P<words>(?:[A-Za-z]+[\s,;=:]+?)*?)\s*(?P<url>[\"'“”<]?[A-Za-z][A-Za-z0-9]*://.*)")

# Apprise logs URLs, hosts, recipients and servers' replies, so its log goes nowhere. Only at the level of debugging
# does it give the cause of a failure, which `delivery` looks for.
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

    def __str__(self) -> str:
        return f"{self.service.service_name} on line {self.line}"

    def wants(self, kind: str, level: str) -> bool:
        """Whether this address is to hear of incidents of this kind and level."""
        return kind in self.kinds and RANKS[level] >= RANKS[self.least_level]


def read_addresses(path: Path, timeout_s: float) -> list[Address]:
    """Every recipient in the file. Raises InputError for a line that cannot be used, or if there is no recipient."""
    addresses: list[Address] = []
    alike: Counter[str] = Counter()
    for number, line in enumerate(_read(path).splitlines(), 1):
        if not (line := line.strip()) or line.startswith(("#", ";", "//")):
            continue
        where = f"[notify] url_file {path}, line {number},"
        if not (found := _LINE.fullmatch(line)):
            raise InputError(f"{where} is not an Apprise URL such as mailtos://..., nor a comment that starts with #.")
        words = set(re.findall(r"[a-z]+", found["words"].lower()))
        if words - {*RANKS, *KINDS}:
            raise InputError(f"{where} has an unknown word before its URL. Known: {', '.join([*RANKS, *KINDS])}.")
        least_level = min(words & set(RANKS) or RANKS, key=RANKS.__getitem__)
        kinds = tuple(kind for kind in KINDS if kind in words) or KINDS
        if least_level == "critical" and kinds == ("equipment",):
            raise InputError(f"{where} would get nothing, as incidents of the equipment are warnings. Drop `critical`.")
        url = re.sub(r"\s+#.*", "", found["url"]).strip("\"'“”<>")
        if re.search(r"\s[A-Za-z0-9]+://", url):
            raise InputError(f"{where} has several URLs. Give each a line of its own.")
        for service in _services(url, where):
            masked = service.url(privacy=True)
            alike[masked] += 1
            key = hashlib.sha256(f"{masked} {alike[masked]}".encode()).hexdigest()[:12]
            service.socket_connect_timeout = service.socket_read_timeout = timeout_s
            addresses.append(Address(number, key, least_level, kinds, service))
        if len(addresses) > MOST_ADDRESSES:
            raise InputError(f"[notify] url_file {path} has over {MOST_ADDRESSES} recipients. Use a mailing list.")
    if not addresses:
        raise InputError(f"[notify] url_file {path} has no address. Put an Apprise URL in it, such as mailtos://...")
    return addresses


def _read(path: Path) -> str:
    name = f"[notify] url_file {path}"
    too_large = f"is over {MAX_BYTES >> 10} KiB. It holds only Apprise URLs."
    advice = "The daemon's user must be able to read it."
    return decode_text(read_limited(path, MAX_BYTES, too_large=too_large, name=name, advice=advice), name)


def _services(url: str, where: str) -> list[apprise.NotifyBase]:
    """One for each recipient of a URL, or a mailbox that is refused would have the others written to at each retry."""

    def made() -> apprise.NotifyBase:
        asset = apprise.AppriseAsset(app_id="railmon", app_desc="railmon", async_mode=False)
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None or not service.enabled:
            raise InputError(f"{where} is not a URL that Apprise can use. `apprise --details` lists the forms.")
        return service

    first = made()
    targets = getattr(first, "targets", None)
    copied = getattr(first, "cc", None) or getattr(first, "bcc", None)
    if not isinstance(targets, list) or len(targets) < 2 or copied:
        return [first]
    services = [made() for _ in targets[: MOST_ADDRESSES + 1]]
    for service, target in zip(services, targets, strict=False):
        service.targets = [target]  # type: ignore[attr-defined]
    return services
