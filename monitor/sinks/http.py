"""POSTs over one kept connection, and what their replies mean."""

from __future__ import annotations

import base64
import json
import ssl
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import urllib3
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import HTTPError, NewConnectionError

from monitor.sinks.destination import Undelivered, quote_reply
from monitor.site.outputs import origin
from processing.errors import InputError

MAX_REPLY_BYTES = 1 << 16
MAX_RETRY_AFTER_S = 3600.0
BUSY = (408, 425, 429)


def basic_login(username: str, password: str) -> tuple[dict[str, str], list[str]]:
    """The header of a login by RFC 7617, and each spelling of the password, to be kept out of messages."""
    pair = base64.b64encode(f"{username}:{password}".encode()).decode()
    return {"Authorization": f"Basic {pair}"}, [password, pair]


def login_in_url(url: str) -> tuple[dict[str, str], list[str]]:
    """The same for a URL's `user:password@`. Both are empty if it has none."""
    parts = urlsplit(url)
    return ({}, []) if parts.username is None else basic_login(unquote(parts.username), unquote(parts.password or ""))


@dataclass(frozen=True)
class Reply:
    """A server's answer."""

    status: int
    text: str  # one short line, free of secrets
    headers: Mapping[str, str]

    def __str__(self) -> str:
        return f"{self.status} ({self.text})" if self.text else str(self.status)

    @property
    def ok(self) -> bool:
        """Whether the request succeeded."""
        return 200 <= self.status < 300

    @property
    def busy(self) -> bool:
        """Whether the same request may succeed later."""
        return self.status in BUSY or self.status >= 500

    @property
    def retry_after_s(self) -> float:
        """RFC 9110, 10.2.3: seconds or a date. Capped, as the cabinet's clock or the server may be wrong."""
        text = self.headers.get("Retry-After", "").strip()
        try:
            wait_s = float(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
        return min(max(wait_s, 0.0), MAX_RETRY_AFTER_S)


def read_reply(status: int, content: bytes | str, headers: Mapping[str, str], secrets: Sequence[str]) -> Reply:
    """A server's answer, with its words made fit for logs and the store."""
    content = content.encode(errors="replace") if isinstance(content, str) else content
    return Reply(status, quote_reply(_message(content[:MAX_REPLY_BYTES]), secrets), headers)


class _Pools(urllib3.PoolManager):
    def urlopen(self, method: str, url: str, redirect: bool = True, **options: Any) -> BaseHTTPResponse:  # type: ignore[override]
        return super().urlopen(method, url, redirect=False, **options)


class Http:
    """`label` names the server in messages. Redirects are not followed: they would take the secret elsewhere."""

    def __init__(self, label: str, timeout_s: float, ca_file: Path | None) -> None:
        self._label = label
        self._timeout_s = timeout_s
        try:
            context = ssl.create_default_context(cafile=ca_file) if ca_file else None
        except OSError as error:
            cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"{ca_file} cannot be the ca_file of {label}: {cause}.") from error
        self.pools = _Pools(num_pools=1, ssl_context=context, retries=False, timeout=timeout_s)

    def request(
        self, method: str, url: str, body: bytes | None, headers: Mapping[str, str], secrets: Sequence[str]
    ) -> Reply:
        """Send one request. The `secrets` are kept out of the reply's text and out of any error."""
        try:
            response = self.pools.urlopen(
                method,
                url,
                body=body,
                headers={"User-Agent": "railmon", **headers},
                preload_content=False,
            )
            content = response.read(MAX_REPLY_BYTES)
            if not response.closed:  # more than was worth reading
                response.close()
            response.release_conn()
        except (HTTPError, OSError) as error:
            raise self.failure(error, url, secrets) from None
        return read_reply(response.status, content, response.headers, secrets)

    def close(self) -> None:
        """Close the connections that were kept open."""
        self.pools.clear()

    def failure(self, error: BaseException, url: str, secrets: Sequence[str]) -> Undelivered:
        """Why no answer came, in words that say what to do."""
        where = f"{self._label} at {origin(url)}"
        cause: BaseException = error
        while inner := next((item for item in (*cause.args, cause.__cause__) if isinstance(item, Exception)), None):
            cause = inner
        if isinstance(cause, ssl.SSLCertVerificationError):
            advice = "Check ca_file, the host name and this computer's clock"
            return Undelivered(f"{where} has an untrusted certificate ({cause.verify_message}). {advice}.", set_up=True)
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError):
            return Undelivered(f"{where} failed to agree on TLS ({cause.reason}). Is it http://?", set_up=True)
        if isinstance(cause, TimeoutError) and not isinstance(error, NewConnectionError):
            return Undelivered(f"{where} did not answer in {self._timeout_s:g} s.", slow=True)
        detail = getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
        return Undelivered(f"{where} cannot be reached: {quote_reply(detail, secrets).rstrip('.')}.")


def _message(content: bytes) -> str:
    """InfluxDB 1.x and 3.x explain under `error`, and 2.x under `message`."""
    text = content.decode(errors="replace")
    try:
        answer = json.loads(text)
    except (ValueError, RecursionError):
        return text
    if not isinstance(answer, dict) or "data" in answer:
        return text
    return str(answer.get("message") or answer.get("error") or text)
