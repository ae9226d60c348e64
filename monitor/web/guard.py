"""Headers that keep other web sites away from the page, and the page away from everything else."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEADERS = {
    # Plotly styles its charts inline. Scripts stay the page's own, and a style can fetch nothing from elsewhere.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-cache",
}


def page_headers(tile_origin: str | None) -> dict[str, str]:
    """Those of a page whose map has its background from this server. It may show pictures from there, and no more."""
    if tile_origin is None:
        return {}
    policy = HEADERS["content-security-policy"].replace("img-src 'self'", f"img-src 'self' {tile_origin}")
    return {"content-security-policy": policy}


class Guard:
    """Answers only to addresses, to localhost and to `names`; to any name if that is None.

    Otherwise a web site could point its own name at 127.0.0.1 and read the page through a visitor's browser.
    """

    def __init__(self, app: ASGIApp, names: Sequence[str] | None) -> None:
        self._app = app
        self._names = None if names is None else {"localhost", *(name.lower().rstrip(".") for name in names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._app
        if scope["type"] == "http" and not self._known(Headers(scope=scope).get("host", "localhost")):
            app = PlainTextResponse("This page does not answer to that host name. Add it to [web] names.", 400)
        await app(scope, receive, send_guarded)

    def _known(self, host: str) -> bool:
        if self._names is None:
            return True
        try:
            name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False
