"""One file from a web server, within limits of time and size."""

from __future__ import annotations

import re
import time
from contextlib import suppress
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, unquote, urljoin, urlsplit

from drivers.common.detached import detached
from drivers.common.markup import parse_json
from drivers.common.printable import printable
from processing.errors import InputError, RailmonError

if TYPE_CHECKING:
    from urllib3 import BaseHTTPResponse

_PAUSES_S = (1.0, 3.0)  # before the second and the third try
_MOST_REDIRECTS = 5
_BUSY = (408, 425, 429)


class Unavailable(RailmonError):
    """A server is out of reach or busy. `retry_after_s` is how long it asked to be left alone."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


def download(url: str, name: str, max_bytes: int, timeout_s: float) -> bytes:
    """The body of a GET, tried up to three times within `timeout_s` in all.

    Errors call it `name` and never repeat the URL, which may hold a key.

    Raises:
        Unavailable: The same request may succeed later.
        InputError: The server refuses the request, or its reply is over `max_bytes`.
    """
    deadline = time.monotonic() + timeout_s
    pauses_s = iter(_PAUSES_S)
    while True:
        try:
            # A socket's timeout bounds neither the look-up of a name nor headers that come a byte at a time.
            reply = detached(lambda: _get(url, name, max_bytes, deadline), "download")
            return reply.result(deadline - time.monotonic())
        except TimeoutError:
            raise Unavailable(f"{name} did not answer in full within {timeout_s:g} s.") from None
        except Unavailable as error:
            pause_s = next(pauses_s, None)
            if pause_s is None or time.monotonic() + 2 * max(pause_s, error.retry_after_s) > deadline:
                raise
            time.sleep(max(pause_s, error.retry_after_s))


def _get(url: str, name: str, max_bytes: int, deadline: float) -> bytes:
    import urllib3
    from urllib3.exceptions import HTTPError

    with urllib3.PoolManager(retries=False, timeout=max(deadline - time.monotonic(), 0) + 1) as pools:
        try:
            for _ in range(_MOST_REDIRECTS + 1):
                parts, headers = urlsplit(url), {"User-Agent": "railmon"}
                if parts.username:
                    headers |= urllib3.make_headers(basic_auth=unquote(f"{parts.username}:{parts.password or ''}"))
                with pools.request("GET", url, headers=headers, redirect=False, preload_content=False) as response:
                    if not (target := response.get_redirect_location()):
                        return _body(response, url, name, max_bytes, deadline)
                url = urljoin(url, target)
                if urlsplit(url).scheme not in ("https", parts.scheme):
                    raise InputError(f"{name} redirects from {parts.scheme} to another protocol.")
        except (HTTPError, OSError, ValueError) as error:
            raise Unavailable(f"{name} cannot be fetched: {_cause(error)}.") from None
    raise InputError(f"{name} redirects more than {_MOST_REDIRECTS} times.")


def _body(response: BaseHTTPResponse, url: str, name: str, max_bytes: int, deadline: float) -> bytes:
    if response.status != 200:
        said = f"{name} answers {response.status}{_reason(response.read(4096), url)}."
        if response.status in _BUSY or response.status >= 500:
            wait = response.headers.get("Retry-After", "")
            raise Unavailable(said, float(wait) if wait.isdecimal() else 0.0)
        raise InputError(f"{said} Check the URL.")
    content = bytearray()
    while len(content) + (response.length_remaining or 0) <= max_bytes:
        if time.monotonic() > deadline:
            raise TimeoutError
        if not (part := response.read(1 << 16)):
            return bytes(content)
        content += part
    raise InputError(f"{name} sends more than the limit of {max_bytes / 2**20:g} MiB.")


def _reason(content: bytes, url: str) -> str:
    """A server's own words in brackets, unless they are a web page. It may quote the request, so keys are hidden."""
    text = content.decode(errors="replace").strip()
    with suppress(InputError, AttributeError):
        answer = parse_json(text, "")
        text = str(answer.get("reason") or answer.get("message") or text)
    parts = urlsplit(url)
    keys = [value for key, value in parse_qsl(parts.query) if re.search("key|token|pass|secret|sig|id", key.lower())]
    for secret in filter(None, (parts.query, parts.path.strip("/"), parts.password, *keys)):
        text = text.replace(secret, "…")
    text = " ".join(printable(text).split())
    return f" ({text[:200].rstrip('.')})" if text and not text.startswith("<") else ""


def _cause(error: BaseException) -> str:
    """The system's words, or else the kind of error, since urllib3's own words may quote the URL."""
    while inner := next((item for item in (*error.args, error.__cause__) if isinstance(item, Exception)), None):
        error = inner
    if type(error).__name__ in ("IncompleteRead", "InvalidChunkLength", "RemoteDisconnected"):
        return "the reply broke off"
    return getattr(error, "verify_message", None) or getattr(error, "strerror", None) or type(error).__name__
