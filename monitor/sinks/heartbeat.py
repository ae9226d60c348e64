"""The request to a dead-man service, which tells a person when the requests stop."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import urlsplit

from drivers.common.text import decode_text, read_limited
from monitor.sinks.destination import Undelivered
from monitor.sinks.http import Http, login_in_url
from monitor.site.outputs import check_http_url, origin
from processing.errors import InputError

_MAX_BYTES = 16 << 10


class DeadManService:
    """The URL in a file, which is read anew each time. It is a secret, so only its scheme and host are ever named."""

    def __init__(self, url_file: Path, timeout_s: float) -> None:
        self._file = url_file
        self._http = Http("The heartbeat service", timeout_s, None)
        self._url()

    def beat(self) -> None:
        """Request the URL. Raises Undelivered if the service does not take it, and InputError for a wrong file."""
        url = self._url()
        parts, (login, secrets) = urlsplit(url), login_in_url(url)
        headers = {"Connection": "close"} | login
        reply = self._http.request("GET", url, None, headers, [parts.path.strip("/"), parts.query, *secrets])
        if not reply.ok:  # its words are left out, as they may repeat any part of the URL
            raise Undelivered(f"The heartbeat service at {origin(url)} answered {reply.status}. Check its URL.")

    def check(self, send: bool) -> str:
        """Only with `send` is the URL requested, since the service then takes the daemon for alive."""
        host = origin(self._url())
        if not send:
            return f"The heartbeat goes to {host}. Only --send-test requests it."
        self.beat()
        return f"The heartbeat service at {host} took a request, and will now expect one every minute."

    def _url(self) -> str:
        name = f"[notify] heartbeat_url_file {self._file}"
        advice = "The daemon's user must be able to read it."
        content = read_limited(self._file, _MAX_BYTES, too_large="is too large for one URL.", name=name, advice=advice)
        lines = [re.sub(r"(^|\s)#.*", "", line).strip() for line in decode_text(content, name).splitlines()]
        if len(urls := list(filter(None, lines))) != 1:
            raise InputError(f"{name} must hold one URL and nothing else, but for comments that start with #.")
        try:
            return check_http_url(urls[0].strip("\"'“”<>"))
        except ValueError as error:
            raise InputError(f"What {name} holds {error}.") from None
