"""Who is asking: someone with a session, with a name and password, or whom a trusted proxy names."""

from __future__ import annotations

import base64
import hashlib
import hmac
import ipaddress
import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from urllib.parse import urlsplit

from itsdangerous import BadData, URLSafeTimedSerializer
from starlette.requests import Request
from starlette.responses import Response

from drivers.common.text import warn_once
from monitor.alerts.incidents.typed import MAX_AUTHOR, one_line
from monitor.site.web import WebSettings
from monitor.store import Reader
from monitor.store.signing import signing_key
from monitor.web.users import PageUser, name_key, password_fits, read_users
from processing.errors import InputError

log = logging.getLogger(__name__)

_SESSION_S = 7 * 86_400  # a week on call
_PAUSE_S = 900.0
# Wrong passwords within the pause. All who come through one proxy share its address, so that is allowed more.
_MOST_FOR_A_NAME, _MOST_FROM_AN_ADDRESS = 5, 30


class Denied(Exception):
    """A request that is turned down, with its HTTP status and a sentence for the person."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


@dataclass(frozen=True)
class Visitor:
    """Someone who has signed in. `proof` goes in their forms, and no other web site can know it."""

    name: str
    role: str
    may_act: bool
    has_session: bool
    proof: str = field(repr=False)


class Throttle:
    """Counts wrong passwords, by name and by address. The counts are lost at a restart."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # held through the hash too, or guesses side by side would outrun the count
        self._failures: dict[tuple[str, str], list[float]] = {}

    def verify(self, user: PageUser | None, name: str, password: str, address: str) -> bool:
        """Whether the password is the user's. Raises Denied after too many wrong ones, even if it is."""
        by_name = "name", name_key(name)[:MAX_AUTHOR]
        limits = {by_name: _MOST_FOR_A_NAME, ("address", address): _MOST_FROM_AN_ADDRESS}
        with self._lock:
            now = time.monotonic()
            recent = ((key, [at for at in times if at > now - _PAUSE_S]) for key, times in self._failures.items())
            self._failures = {key: times for key, times in recent if times}
            for key, most in limits.items():
                if len(times := self._failures.get(key, [])) >= most:
                    minutes = math.ceil((times[0] + _PAUSE_S - now) / 60)
                    raise Denied(429, f"There have been too many wrong passwords. Try again in {minutes} min.")
            if password_fits(user, password):
                self._failures.pop(by_name, None)
                return True
            for key in limits:
                self._failures.setdefault(key, []).append(now)
        # An unknown name may be a password that was typed in the wrong field.
        log.warning("A wrong password for %s came from %s.", user.name if user else "an unknown name", address)
        return False


class Door:
    """One request, and the rules of the site that it is for."""

    def __init__(self, request: Request, reader: Reader, throttle: Throttle, *, read_only: bool = False) -> None:
        self._request = request
        self._reader = reader
        self._throttle = throttle
        self._address = request.client.host if request.client else ""
        site = None if read_only or reader.meta("settings") is None else reader.site()
        self.web = WebSettings() if site is None else site.web
        self.site_name = "" if site is None else site.site.name
        self._public = urlsplit((site and site.notify and site.notify.page_url) or "")

    def refuse_other_sites(self) -> None:
        """Raise Denied if a browser says that another web site made it send this. A script says nothing, and passes."""
        headers = self._request.headers
        if (relation := headers.get("sec-fetch-site")) is not None:
            own = relation in ("same-origin", "none")
        elif (origin := headers.get("origin") or headers.get("referer")) is not None:  # all there is without TLS
            hosts = {headers.get("host", "").lower(), self._public.netloc.lower()} - {""}
            own = origin.partition("://")[2].partition("/")[0].lower() in hosts
        else:
            own = True
        if not own:
            raise Denied(403, "This came from another web site, and nothing was changed.")

    @cached_property
    def visitor(self) -> Visitor | None:
        """None for someone who has not signed in."""
        if self.web.user_header is not None:
            return self._named_by_proxy(self.web.user_header)
        if self.web.users_file is None:
            return None
        if (user := self._in_session()) is not None:
            return self._visitor(user.name, user.role, user.hashed, has_session=True)
        scheme, _, login = self._request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "basic":
            with suppress(ValueError):
                name, _, password = base64.b64decode(login).decode().partition(":")
                if (user := self.check_password(name, password)) is not None:
                    return self._visitor(user.name, user.role, user.hashed)
        return None

    def check_password(self, name: str, password: str) -> PageUser | None:
        """The user, if both are right."""
        user = self._users.get(name_key(name))
        return user if self._throttle.verify(user, name, password, self._address) else None

    def open_session(self, response: Response, user: PageUser) -> None:
        """Give the browser its cookie. A new password, or the user's removal, makes it void."""
        value = self._sessions.dumps([name_key(user.name), self._mark("session", user.hashed)])
        headers = self._request.headers
        scheme = self._public.scheme if headers.get("host") == self._public.netloc else ""
        secure = "https" in (scheme, headers.get("x-forwarded-proto"), headers.get("origin", "").partition(":")[0])
        response.set_cookie(self._cookie, value, _SESSION_S, httponly=True, samesite="lax", secure=secure)

    def close_session(self, response: Response) -> None:
        """Take the cookie back."""
        response.delete_cookie(self._cookie)

    def _in_session(self) -> PageUser | None:
        try:
            name, mark = self._sessions.loads(self._request.cookies.get(self._cookie, ""), _SESSION_S)
        except BadData:
            return None
        user = self._users.get(name)
        return user if user and mark == self._mark("session", user.hashed) else None

    def _named_by_proxy(self, header: str) -> Visitor | None:
        try:
            peer = ipaddress.ip_address(self._address)
            (given,) = self._request.headers.getlist(header)  # of two, one may be the visitor's own
            with suppress(UnicodeError):  # headers are read as Latin-1, and proxies write UTF-8
                given = given.encode("latin-1").decode()
            name = one_line(given, header, MAX_AUTHOR, required=True)
        except (ValueError, InputError):
            return None
        proxies = self.web.trusted_proxies
        if not (any(peer in network for network in proxies) if proxies else peer.is_loopback):
            return None
        return self._visitor(name, "operator" if name_key(name) in map(name_key, self.web.operators) else "viewer", "")

    def _visitor(self, name: str, role: str, secret: str, *, has_session: bool = False) -> Visitor:
        may_act = role == "operator" and self.web.actions
        return Visitor(name, role, may_act, has_session, self._mark("form", name, secret) if may_act else "")

    @cached_property
    def _users(self) -> dict[str, PageUser]:
        """A file that cannot be read lets nobody in."""
        assert self.web.users_file is not None
        try:
            users, faults = read_users(self.web.users_file)
        except InputError as error:
            warn_once(str(error))
            raise Denied(503, "Nobody can sign in, as the users file cannot be read. The log says why.") from None
        for fault in faults:
            warn_once(fault)
        return users

    @cached_property
    def _key(self) -> bytes:
        return signing_key(self._reader.state)

    @property
    def _sessions(self) -> URLSafeTimedSerializer:
        return URLSafeTimedSerializer(self._key, "session", signer_kwargs={"digest_method": hashlib.sha256})

    @property
    def _cookie(self) -> str:
        """Each site has its own, since a browser shares cookies between the ports of one computer."""
        return f"railmon-{self._mark('cookie')[:8]}"

    def _mark(self, *parts: str) -> str:
        return hmac.new(self._key, "\n".join(parts).encode(), "sha256").hexdigest()[:32]
