"""What `railmon export` writes, and in which format."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import IO, TYPE_CHECKING

from monitor.store import text as text_tables
from monitor.store.tables import COLUMNS
from monitor.study.api import Study
from monitor.study.output import replacing
from monitor.times import iso
from processing.errors import InputError

if TYPE_CHECKING:
    from processing.stack import Side

SEGY, MINISEED, NETCDF = (".sgy", ".segy"), (".mseed", ".miniseed"), (".nc", ".nc4")

_ALWAYS = ("out", "start", "end", "position")
_STACK = ("baseline", "power", "side")
_OPTIONS = {"gather": _STACK, "image": _STACK, "section": ("step_hours",), "curves": ("mode",), "geojson": ()}


@dataclass(frozen=True)
class Request:
    """The command's options."""

    out: Path | None = None
    start: str | None = None
    end: str | None = None
    position: float | None = None
    bom: bool = False
    exact_text: bool = False
    baseline: bool = False
    power: float | None = None
    side: Side | None = None
    step_hours: float | None = None
    mode: int | None = None


def export(state: Path, what: str, request: Request) -> None:
    """Write the table or the product named `what` from a state folder, as the request asks."""
    if what not in COLUMNS and what not in _OPTIONS:
        raise InputError(f"There is no table {what!r}. Choose from {', '.join([*COLUMNS, *_OPTIONS])}.")
    allowed = (*_ALWAYS, *_OPTIONS.get(what, ("bom", "exact_text")))
    for field in fields(request):
        if field.name not in allowed and getattr(request, field.name) is not field.default:
            raise InputError(f"--{field.name.replace('_', '-')} does not apply to {what}.")
    with Study(state) as study:
        if what in COLUMNS:
            _table(study, what, request)
        elif what == "curves":
            _curves(study, request)
        elif what == "geojson":
            _geojson(study, request)
        elif what == "section":
            _section(study, request)
        else:
            _stack(study, what, request)


def _table(study: Study, table: str, request: Request) -> None:
    rows = study.rows(table, start=request.start, end=request.end, position_m=request.position)
    with _text(request.out) as out:
        out.write("\ufeff" * request.bom)
        text_tables.write_csv(table, rows, out, exact_text=request.exact_text)


def _curves(study: Study, request: Request) -> None:
    from monitor.study.curves import write_curves

    picks = study.picks(request.position, start=request.start, end=request.end)
    picks = [row for row in picks if request.mode in (None, row["mode"])]
    if not picks:
        which = "" if request.mode is None else f" of mode {request.mode}"
        raise InputError(f"There are no picks{which} there. See `railmon export picks`.")
    about = f"Rayleigh phase slowness at {picks[0]['position_m']:.10g} m, {iso(picks[0]['time'])}"
    with _text(request.out) as out:
        write_curves(picks, out, [f"Site: {study.site.site.name}", about])


def _geojson(study: Study, request: Request) -> None:
    from monitor.study.geojson import route_map, write_geojson

    if request.position is not None:
        raise InputError("--position does not apply to geojson, which holds the whole line.")
    route = route_map(study)
    with _text(request.out) as out:
        write_geojson(study, route, out, request.start, request.end)


def _section(study: Study, request: Request) -> None:
    from monitor.study.netcdf import write_section

    out = _file("section", request.out, NETCDF)
    step_s = None if request.step_hours is None else request.step_hours * 3600
    section = study.section(start=request.start, end=request.end, position_m=request.position, step_s=step_s)
    with replacing(out) as draft:
        write_section(section, draft, {"site": study.site.site.name})


def _stack(study: Study, what: str, request: Request) -> None:
    out = _file(what, request.out, NETCDF if what == "image" else SEGY + MINISEED)
    at, start, end = study.position(request.position), request.start, request.end
    gather = study.gather(at, start=start, end=end, baseline=request.baseline, power=request.power, side=request.side)
    passages = f"{start or 'the first'} to {end or 'the last'}" if start or end else "the rolling window"
    if (survey := study.survey(at, start=start, end=end)) is not None:
        passages = f"none: the hammer survey of {iso(survey.time_ns, 'seconds')}"
    about = {
        "site": study.site.site.name,
        "position_m": at,
        "passages": "the baseline" if request.baseline else passages,
        "pws_power": study.recipe(at).power if request.power is None else request.power,
        "sources": request.side or "left and right",
    }
    with replacing(out) as draft:
        if what == "image":
            from monitor.study.netcdf import write_image

            write_image(study.image(gather, at), draft, about)
        else:
            from monitor.study import seismic

            if out.suffix.lower() in SEGY:
                seismic.write_segy(gather, draft, [f"{key.upper()}: {value}" for key, value in about.items()])
            else:
                seismic.write_miniseed(gather, draft)


def _file(what: str, out: Path | None, endings: tuple[str, ...]) -> Path:
    if out is None or out.suffix.lower() not in endings:
        raise InputError(f"Give --out a file for the {what}, with a name that ends in {' or '.join(endings[::2])}.")
    return out


@contextmanager
def _text(path: Path | None) -> Iterator[IO[str]]:
    """UTF-8 whatever the locale. A reader that has seen enough, as `head` does, is no error."""
    if path is not None:
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as out:
            yield out
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", line_buffering=False, write_through=False)
    try:
        yield sys.stdout
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it flushes on exit
