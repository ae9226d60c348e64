"""The page that lists many sites. Each state folder's own page is served behind it, under /sites/N/."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Sequence
from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route

from monitor.site.web import WebSettings
from monitor.status.overview import Overview, SiteLine, tally
from monitor.web.app import guarded, site_routes
from monitor.web.assets import static_routes
from monitor.web.guard import page_headers


def make_overview_app(
    overview: Overview, names: Sequence[str] | None = (), *, read_only: bool = False, web: WebSettings | None = None
) -> Starlette:
    """`names` and `read_only` are as for `make_app`. `web` may name a server of tiles for the map."""
    from monitor.web.maps import map_of_sites
    from monitor.web.page import render

    def page(_: Request) -> Response:
        sites = overview.lines()
        context = {"sites": sites, "tally": tally(sites), "pulse": _pulse(sites), "now_ns": time.time_ns()}
        text = render("overview.html", map=map_of_sites(sites, web), **context)
        return HTMLResponse(text, headers=page_headers(web.tile_origin if web else None))

    def health(_: Request) -> Response:
        silent = [site.name for site in overview.lines() if site.silent]
        return JSONResponse({"ok": not silent, "silent": silent}, 503 if silent else 200)

    folders = [(number, place) for number, place in enumerate(overview.places, 1) if isinstance(place, Path)]
    routes = [
        Route("/", page),
        Route("/health", health),
        Route("/api/sites", lambda _: JSONResponse([site.to_json() for site in overview.lines()])),
        Route("/api/pulse", lambda _: JSONResponse(_pulse(overview.lines()))),
        *(Mount(f"/sites/{n}", routes=site_routes(state, "../../", read_only=read_only)) for n, state in folders),
        *static_routes(),
    ]
    return guarded(routes, names)


def _pulse(sites: Sequence[SiteLine]) -> dict[str, str]:
    """As a site's own: `answer` changes with any verdict, and `newest` with any result."""
    answers = [(site.number, site.ground, site.silent, site.equipment[0], site.incidents) for site in sites]
    results = [site.report.newest_result for site in sites if site.report]
    return {"answer": _digest(answers), "newest": _digest(results)}


def _digest(values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]
