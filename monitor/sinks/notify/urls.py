"""From one Apprise URL to a service for each of its recipients. Errors never repeat the URL, which holds a secret.

Apprise reads what it can of a URL and drops the rest without a word, so what people often mistype is looked for here.
"""

from __future__ import annotations

import copy
import logging
import re
import threading
from urllib.parse import unquote

import apprise

from processing.errors import InputError

# Most services keep their recipients in `targets`. These have other lists, and one bad name in them fails the call.
_RECIPIENT_LISTS = {
    "NotifyMatrix": ("rooms", "users"),
    "NotifyMQTT": ("topics",),
    "NotifyNtfy": ("topics",),
    "NotifyPushover": ("devices", "groups"),
    "NotifyRocketChat": ("channels", "rooms", "users"),
    "NotifySlack": ("channels",),
    "NotifySNS": ("phone", "topics"),
}
_RECIPIENTS = re.compile(r"(?<=[?&;])(to|cc|bcc)=((?:[^&;]|;(?![\w+:-]+=))*)", re.IGNORECASE)
_ENCODING = "In a user name or password, write @ as %40, : as %3A, / as %2F, # as %23, ? as %3F and ; as %3B."


class _Complaints(logging.Handler):
    """Whether Apprise has said, in this thread, that it leaves out part of a URL."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.dropped = False
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and re.search(r"dropp|ignor", record.getMessage(), re.IGNORECASE):
            self.dropped = True


def is_smtp(service: apprise.NotifyBase) -> bool:
    """Whether the service is a mail server's, as opposed to any other, which may also send mail."""
    return hasattr(service, "smtp_host")


def services_of(url: str, where: str) -> list[apprise.NotifyBase]:
    """One for each recipient, or one that is refused would have the others written to at each retry.

    Raises InputError, with a sentence that starts with `where`, for a URL that would not do what it seems to say.
    """
    # Mail programs part recipients by semicolons, at which Apprise would end the list.
    url = _RECIPIENTS.sub(lambda found: found[0].replace(";", ","), url)
    service = _instantiate(url, where)
    place, mark, query = url.partition("?")
    scheme, _, authority, path = [*place.split("/", 3), "", ""][:4]
    if ";" in path and _lists_of(service):
        url = f"{scheme}//{authority}/{path.replace(';', '/')}{mark}{query}"
        service = _instantiate(url, where)
    _check_login(service, authority, where)
    _check_query(service, mark + query, where)
    # railmon retries by itself, and must hear of every failure.
    service.retry, service.optional = 0, False
    return _split(service)


def _instantiate(url: str, where: str) -> apprise.NotifyBase:
    # Apprise's own deadline would report a failure while the message is still on its way.
    asset = apprise.AppriseAsset(app_id="railmon", app_desc="railmon", async_mode=False, service_timeout=0)
    complaints, log = _Complaints(), logging.getLogger("apprise")
    log.addHandler(complaints)
    try:
        service = apprise.Apprise.instantiate(url, asset=asset)
    finally:
        log.removeHandler(complaints)
    if service is None or not service.enabled:
        raise InputError(f"{where} is not a URL that Apprise can use. `apprise --details` lists the forms. {_ENCODING}")
    if complaints.dropped:
        raise InputError(f"{where} has a recipient or a setting that Apprise would leave out. {_ENCODING}")
    return service


def _check_login(service: apprise.NotifyBase, authority: str, where: str) -> None:
    """A sign that is not encoded cuts a password short, and its tail would be looked up as the host."""
    login, _, host = authority.rpartition("@")
    misread = "@" in login and (service.host or "").lower() != re.sub(r":\d+$", "", host).lower()
    if is_smtp(service):
        misread |= login.count(":") > 1 or (":" in authority and not service.host)
    if misread:
        raise InputError(f"{where} has a login that cannot be told from its host. {_ENCODING}")


def _check_query(service: apprise.NotifyBase, query: str, where: str) -> None:
    if re.search(r";(?![\w+:-]+=|$)", query):
        raise InputError(f"{where} has a ; that would cut a value short. Write it as %3B.")
    lists = _RECIPIENTS.findall(query)
    if len({key.lower() for key, _ in lists}) < len(lists):
        raise InputError(f"{where} gives to=, cc= or bcc= twice, and only the last would count. Write to=a,b.")
    if is_smtp(service):
        names = [name.strip() for _, value in lists for name in re.sub(r'"[^"]*"', "", unquote(value)).split(",")]
        if any(name and not re.search(r"\S@\w", name) for name in names):
            raise InputError(f"{where} has a recipient that is not a mail address, and would be left out.")
        if not getattr(service, "targets", None):
            raise InputError(f"{where} has no recipient. Add one as to=duty@example.org.")


def _lists_of(service: apprise.NotifyBase) -> dict[str, list[object]]:
    names = _RECIPIENT_LISTS.get(type(service).__name__, ("targets",))
    return {name: found for name in names if isinstance(found := getattr(service, name, None), list)}


def _split(service: apprise.NotifyBase) -> list[apprise.NotifyBase]:
    lists, emptied = _lists_of(service), dict[str, object]()
    if copied := sorted({*(getattr(service, "cc", None) or ()), *(getattr(service, "bcc", None) or ())}):
        if not is_smtp(service):  # the copies would go out with each recipient's message
            return [service]
        direct = {target[1] for target in service.targets}  # type: ignore[attr-defined]
        lists = {"targets": [*lists["targets"], *((False, name) for name in copied if name not in direct)]}
        emptied = {"cc": set(), "bcc": set()}
    recipients = [(name, recipient) for name, listed in lists.items() for recipient in listed]
    if len(recipients) < 2:
        return [service]
    services = []
    for name, recipient in recipients:
        services.append(copy.copy(service))
        for attribute, value in ({other: [] for other in lists} | emptied | {name: [recipient]}).items():
            setattr(services[-1], attribute, value)
    return services
