"""The page's own files, and Plotly's script, which comes from its Python package so that no outside server is used."""

from __future__ import annotations

import gzip
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

# The script's address holds its version, so a browser on a mobile link fetches its 1.5 MB only once.
_KEEP = {"cache-control": "public, max-age=31536000, immutable", "vary": "accept-encoding"}


def static_routes() -> list[BaseRoute]:
    """The routes of the page's scripts, style and icon."""
    return [
        Route("/static/plotly.min.js", _plotly),
        Mount("/static", StaticFiles(directory=Path(__file__).parent / "static")),
    ]


@cache
def plotly_address() -> str:
    """The address of Plotly's script. It holds the version, so that a browser may cache it."""
    return f"static/plotly.min.js?v={version('plotly')}"


def _plotly(request: Request) -> Response:
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return FileResponse(_plotly_path(), headers=_KEEP, media_type="text/javascript")
    return Response(_plotly_compressed(), headers=_KEEP | {"content-encoding": "gzip"}, media_type="text/javascript")


def _plotly_path() -> Path:
    """Found without importing Plotly, of which nothing else is used."""
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


@cache
def _plotly_compressed() -> bytes:
    """Once, and in a worker thread: the middleware would do it at each request, on the daemon's event loop."""
    return gzip.compress(_plotly_path().read_bytes(), 4)
