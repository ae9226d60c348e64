"""The routes. Each request reads the store on a connection of its own, in a worker thread."""

from __future__ import annotations

import asyncio
import io
import logging
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import BaseRoute, Route

from monitor.site.notation import parse_place
from monitor.status.period import Period, period_facts
from monitor.store import text as text_tables
from monitor.store.latest import results_edition
from monitor.store.tables import COLUMNS, Row
from monitor.study import Study
from monitor.times import iso, parse_time
from monitor.web import actions, figures
from monitor.web.access import Denied, Door, Throttle
from monitor.web.assets import static_routes
from monitor.web.guard import Guard, page_headers
from monitor.web.scene import DEFAULT_RANGE, RANGES, PlaceView
from processing.errors import InputError, RailmonError

log = logging.getLogger(__name__)

USUAL_ROWS, MOST_ROWS = 1000, 20_000
FIGURES_KEPT = 48
FIGURE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"

View = Callable[[Request, Study], Response]


def make_app(state: Path, names: Sequence[str] | None = (), *, read_only: bool = False) -> Starlette:
    """`names` are the host names to answer to besides localhost and addresses; None answers to any.

    Sign-in and actions are as the site file that the folder was last run with has them. `read_only` has neither.
    """
    return guarded(site_routes(state, read_only=read_only), names)


def guarded(routes: Sequence[BaseRoute], names: Sequence[str] | None) -> Starlette:
    """An application of these routes, behind the guard, with compressed replies."""
    return Starlette(routes=routes, middleware=[Middleware(Guard, names), Middleware(GZipMiddleware, compresslevel=2)])


def site_routes(state: Path, overview: str | None = None, *, read_only: bool = False) -> list[BaseRoute]:
    """One site's routes. `overview` is the link back to the list of sites, if there is one."""
    # Apart, so that a probe never waits behind a figure; and few, so that visitors cannot starve the daemon.
    quick, slow = ThreadPoolExecutor(2, "page"), ThreadPoolExecutor(2, "figures")
    forms = ThreadPoolExecutor(2, "forms")  # which may wait for the daemon's transaction, or for a password's hash
    throttle = Throttle()

    def route(path: str, view: View, threads: ThreadPoolExecutor, *methods: str, to_all: bool = False) -> Route:
        def admitted(request: Request, study: Study) -> Response:
            request.state.door = door = Door(request, study.reader, throttle, read_only=read_only)
            if request.method == "POST":
                door.refuse_other_sites()
            if to_all or door.visitor is not None or not door.web.has_sign_in:
                return view(request, study)
            return actions.ask_to_sign_in(request, door, form=path == "/")

        return Route(path, _endpoint(state, path, admitted, threads), methods=methods or None)

    return [
        route("/", partial(_page, overview), quick),
        route("/health", _health, quick, to_all=True),
        route("/api/status", _status, quick),
        route("/api/pulse", _pulse, quick),
        route("/api/tables/{table}.csv", _csv, quick),
        route("/api/tables/{table}", _json, quick),
        route("/api/charts/{name}", _chart, slow),
        route("/figures/{name}.svg", _figure, slow),
        route("/api/period", _facts, slow),
        route("/report", _report, slow),
        route("/ack/{token}", actions.follow_link, forms, "GET", "POST", to_all=True),
        route("/sign-in", actions.sign_in, forms, "GET", "POST", to_all=True),
        route("/sign-out", actions.sign_out, forms, "POST", to_all=True),
        route("/act", actions.act, forms, "POST"),
        *static_routes(),
    ]


def _endpoint(
    state: Path, path: str, view: View, threads: ThreadPoolExecutor
) -> Callable[[Request], Awaitable[Response]]:
    """The log is given the route's `path` and not the request's, which may hold a token."""

    def answer(request: Request) -> Response:
        try:
            study = Study(state)
        except RailmonError as error:
            return PlainTextResponse(str(error), 503)
        with study:
            try:
                return view(request, study)
            except Denied as denial:
                return actions.explain(request, denial, "../" * (path.count("/") - 1))
            except RailmonError as error:
                return PlainTextResponse(str(error), 400 if isinstance(error, InputError) else 503)

    async def endpoint(request: Request) -> Response:
        try:
            request.state.form = await actions.read_form(request)
            return await asyncio.get_running_loop().run_in_executor(threads, answer, request)
        except HTTPException:
            raise
        except Exception as error:
            log.warning("The status page failed on %s: %r", path, error, exc_info=True)
            return PlainTextResponse("This could not be shown. The log says why.", 500)

    return endpoint


def _page(overview: str | None, request: Request, study: Study) -> Response:
    from monitor.web.page import render_page

    shown = _place(request), _range(request), overview, _passage(request)
    web = None if study.reader.meta("settings") is None else study.site.web
    text = render_page(study, *shown, visitor=request.state.door.visitor)
    return HTMLResponse(text, headers=page_headers(web.tile_origin if web else None))


def _status(request: Request, study: Study) -> Response:
    return JSONResponse(study.status().to_json(brief=bool(_number(request, "brief"))))


def _chart(request: Request, study: Study) -> Response:
    from monitor.web.charts import CHARTS, Choice

    if (chart := CHARTS.get(request.path_params["name"])) is None:
        raise HTTPException(404, "There is no such chart.")
    scene = PlaceView(study, study.position(_place(request)), _range(request))
    return JSONResponse(chart(scene, Choice.read(request.query_params, scene)))


def _pulse(_: Request, study: Study) -> Response:
    from monitor.web.page import pulse

    return JSONResponse(pulse(study.status()))


def _report(request: Request, study: Study) -> Response:
    from monitor.web.report import render_report

    at = _place(request)
    text = render_report(study, [] if at is None else [at], *_ends(request))
    return HTMLResponse(text, headers={"content-disposition": 'attachment; filename="railmon-report.html"'})


def _facts(request: Request, study: Study) -> Response:
    period = Period.read(study.reader, *_ends(request))
    facts = period_facts(study.reader, period)
    return JSONResponse({"from": iso(period.start_ns), "to": iso(period.end_ns), "facts": facts})


def _ends(request: Request) -> tuple[str | None, str | None]:
    return request.query_params.get("from") or None, request.query_params.get("to") or None


def _health(_: Request, study: Study) -> Response:
    """The status code is the equipment's. Soft ground is no reason to restart a daemon."""
    status = study.status()
    well = status.equipment.level in ("ok", "limited", "learning")
    body = {"ok": well, "running": status.running, "equipment": status.equipment.level, "ground": status.ground.level}
    return JSONResponse(body | {"detail": status.equipment.headline}, 200 if well else 503)


def _figure(request: Request, study: Study) -> Response:
    name, layer = request.path_params["name"], _number(request, "layer") or 0
    if name not in figures.KINDS or (name == "layer" and layer not in range(len(study.site.layers))):
        raise HTTPException(404, "There is no such figure.")
    at, narrow = study.position(_place(request)), bool(_number(request, "narrow"))
    index = int(layer) if name == "layer" else 0
    svg = _drawn(
        study.reader.state, results_edition(study.reader), name, at, _range(request), index, narrow, _passage(request)
    )
    return Response(svg, media_type="image/svg+xml", headers={"content-security-policy": FIGURE_POLICY})


@lru_cache(FIGURES_KEPT)
def _drawn(
    state: Path, _: object, name: str, at: float, range_name: str, layer: int, narrow: bool, passage_ns: int | None
) -> bytes:
    with Study(state) as study:
        scene = PlaceView(study, at, range_name, layer)
        scene.passage_ns = passage_ns
        return figures.draw(name, scene, narrow)


def _json(request: Request, study: Study) -> Response:
    limit = _number(request, "limit") or USUAL_ROWS
    if not 1 <= limit <= MOST_ROWS:
        raise InputError(f"limit must be between 1 and {MOST_ROWS}.")
    rows, following = _batch(request, study, request.query_params.get("from") or None, limit)
    return JSONResponse({"rows": [text_tables.json_row(row) for row in rows], "next": following})


def _csv(request: Request, study: Study) -> Response:
    """In batches, since a slow download would otherwise hold one snapshot open and let the store's log grow."""
    table, state = request.path_params["table"], study.reader.state
    first = _batch(request, study, request.query_params.get("from") or None, 5 * USUAL_ROWS)

    def chunks() -> Iterator[str]:
        (rows, following), header = first, True
        while True:
            text = io.StringIO()
            text_tables.write_csv(table, rows, text, header=header)
            yield "\ufeff" * header + text.getvalue()
            if following is None:
                return
            with Study(state) as again:
                (rows, following), header = _batch(request, again, following, 5 * USUAL_ROWS), False

    disposition = f'attachment; filename="{table}.csv"'
    return StreamingResponse(chunks(), media_type="text/csv", headers={"content-disposition": disposition})


def _batch(request: Request, study: Study, start: str | None, limit: float) -> tuple[list[Row], str | None]:
    """At least `limit` rows if there are so many, ending between two times; and the time to go on from."""
    table, end = request.path_params["table"], request.query_params.get("to") or None
    if table not in COLUMNS:
        raise HTTPException(404, f"There is no such table. The tables are {', '.join(COLUMNS)}.")
    rows: list[Row] = []
    found = study.rows(table, start=start, end=end, position_m=_place(request))
    for time_ms, group in groupby(found, lambda row: (row["time"] or 0) // 10**6):
        if len(rows) >= limit:
            return rows, iso(time_ms * 10**6)
        rows += group
    return rows, None


def _number(request: Request, name: str) -> float | None:
    text = request.query_params.get(name)
    try:
        return float(text) if text else None
    except ValueError:
        raise InputError(f"{name} must be a number.") from None


def _place(request: Request) -> float | None:
    """In metres, or as a chainage, whose plus sign a query turns into a space."""
    try:
        return _number(request, "position")
    except InputError:
        return parse_place(request.query_params["position"].strip().replace(" ", "+"))


def _passage(request: Request) -> int | None:
    text = request.query_params.get("passage")
    return parse_time(text) if text else None


def _range(request: Request) -> str:
    name = request.query_params.get("range") or DEFAULT_RANGE
    if name not in RANGES:
        raise InputError(f"range must be one of {', '.join(RANGES)}.")
    return name
