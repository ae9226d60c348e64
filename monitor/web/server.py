"""Serving the page as one task among the daemon's others."""

from __future__ import annotations

import asyncio
import contextlib
import ipaddress
import logging
import socket
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn

from monitor.site import Site
from monitor.site.web import WebSettings, is_loopback
from monitor.status.overview import Overview
from monitor.store import Reader
from monitor.web.app import make_app
from monitor.web.overview import make_overview_app
from processing.errors import RailmonError

log = logging.getLogger(__name__)

RETRY_S = 30.0
MAX_CONNECTIONS = 128


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to whoever runs the event loop."""
        yield


def listen(settings: WebSettings) -> socket.socket:
    """A socket that listens where `[web]` says."""
    try:
        family, *_, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).split(" (while")[0]
        raise RailmonError(f"The status page cannot listen on {settings.host}:{settings.port}: {cause}.") from error


def address(listener: socket.socket) -> str:
    """The URL at which a listening socket is reached."""
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


async def serve(state: Path, settings: WebSettings) -> None:
    """Until cancelled. The page is not worth a daemon, so a port that is taken is warned of once, and tried again."""
    warned = False
    while True:
        try:
            listener = await asyncio.to_thread(listen, settings)
            break
        except RailmonError as error:
            if not warned:
                log.warning("%s Set another [web] port or host. Monitoring goes on without the page.", error)
            warned = True
            await asyncio.sleep(RETRY_S)
    log.info("Status page at %s", address(listener))
    await serve_on(listener, state, settings)


def stored_site(state: Path) -> Site | None:
    """The settings that a folder was last run with, if it can be read and has any."""
    with contextlib.suppress(RailmonError), Reader(state) as reader:
        return reader.site()
    return None


def exposure(host: str, has_sign_in: bool) -> str | None:
    """A warning, if a page that listens there is open to others."""
    if has_sign_in or is_loopback(host):
        return None
    return (
        f"The status page listens on {host}, beyond loopback, with no sign-in: anyone who can reach it can read every "
        "result. Set [web] users_file or user_header, or keep it to a private network."
    )


def _public_names(state: Path | Overview) -> list[str]:
    """The links in messages must lead to a page that answers."""
    site = stored_site(state) if isinstance(state, Path) else None
    return [urlsplit(site.notify.page_url).hostname or ""] if site and site.notify and site.notify.page_url else []


async def serve_on(
    listener: socket.socket, state: Path | Overview, settings: WebSettings, *, read_only: bool = False
) -> None:
    """One site's page, or the overview of many. Until cancelled, and then the listener is closed."""
    with listener:
        local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
        public = await asyncio.to_thread(_public_names, state)
        names = (*settings.names, settings.host, *public) if local or settings.names else None
        config = uvicorn.Config(
            make_overview_app(state, names, read_only=read_only, web=settings)
            if isinstance(state, Overview)
            else make_app(state, names, read_only=read_only),
            log_config=None,
            log_level=logging.ERROR,
            access_log=False,
            http="h11",
            ws="none",
            lifespan="off",
            server_header=False,
            proxy_headers=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=2,
        )
        server = _Server(config)
        serving = asyncio.ensure_future(server.serve([listener]))
        try:
            await asyncio.shield(serving)
        except asyncio.CancelledError:
            server.should_exit = True
            await serving
            raise
