"""Reading a site file, and saying in a line what is wrong with one."""

from __future__ import annotations

import difflib
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from drivers.common.geometry import Line, columns, survey
from drivers.common.geometry.chainage import ChainageForm, typed_form
from drivers.common.tables import read_table
from drivers.common.text import decode_text, read_limited
from monitor.site.model import Site
from monitor.site.notify import NotifySettings
from monitor.site.positions import lay_out
from processing.errors import InputError

MAX_BYTES = 1 << 20
MOST_ERRORS = 5


def load_site(path: Path | str) -> Site:
    """Read and check a site file. Whatever is wrong with it raises an `InputError` that names the key.

    Args:
        path: The TOML file. Relative paths in it start at its folder.

    Example:
        >>> railmon.load_site("site.toml").array.channels
        24
    """
    path = Path(path)
    return parse_site(_read_tables(path), str(path), path.absolute().parent)


def salvage_notify(path: Path) -> tuple[NotifySettings, str] | None:
    """The file of addresses and the site's name, from a site file that is wrong elsewhere. None if it gives no file."""
    try:
        tables = _read_tables(path)
        url_file = {"url_file": tables["notify"]["url_file"]}
        settings = NotifySettings.model_validate(url_file, context={"folder": path.absolute().parent})
    except (InputError, LookupError, TypeError, ValidationError):
        return None
    name = tables["site"].get("name") if isinstance(tables.get("site"), dict) else None
    return settings, str(name or path.stem)[:200]


def _read_tables(path: Path) -> dict[str, Any]:
    content = read_limited(
        path,
        MAX_BYTES,
        too_large="is over 1 MiB, too large for a site file. The site file comes first, then the data.",
        advice="Give a site file; `railmon init` writes one.",
    )
    text = re.sub(r"\r+\n?", "\n", decode_text(content, str(path))).rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, str(error))}") from error


def parse_site(tables: dict[str, Any], name: str = "the site", folder: Path = Path()) -> Site:
    """Check a site file's tables. Errors call it `name`, and relative paths start at `folder`."""
    try:
        site = Site.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        problems = _explain_all(error.errors())
        shown = problems[:MOST_ERRORS] + [f"and {len(problems) - MOST_ERRORS} more"] * (len(problems) > MOST_ERRORS)
        # Not chained: pydantic's own text repeats the values, one of which may be a misplaced password.
        raise InputError(f"{name}: " + "\n  ".join(shown)) from None
    try:
        line = site.array.line()
        lay_out(site, line)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    # The store keeps the site and not the files that it names, so it must say itself how they write their places.
    if "places" not in site.site.model_fields_set and (form := _form_in_files(site, line)) != "metres":
        return site.model_copy(update={"site": site.site.model_copy(update={"places": form})})
    return site


def _form_in_files(site: Site, line: Line) -> ChainageForm:
    if site.array.geometry_file is not None:
        with suppress(InputError):  # StationXML is no table
            table = read_table(site.array.geometry_file, columns.KNOWN, survey.MAX_BYTES)
            places = columns.place_columns(table).values()
            return typed_form(cell for column in places for cell in table.texts(column.number))
    return "metres" if line.route is None else line.route.form


def site_from_json(text: str) -> Site:
    """A site as the store keeps it."""
    return Site.model_validate_json(text)


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = "".join(text.split("\n")[int(found[1]) - 1 :][:1]) if found else ""
    if re.search("[“”‘’«»„]", line):
        return ' Use straight quotes (").'
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point, as in 0.25."
    if "\xa0" in line:
        return " That line has a no-break space; type a plain one."
    if "\\" in line:
        return " Put a path with backslashes in single quotes."
    return ' Text needs quotes (name = "km 12"), numbers take no unit, and a comment starts with #.'


def _explain_all(errors: list[ErrorDetails]) -> list[str]:
    """Unknown keys come first, and a key that is missing only because it was misspelt is not reported twice."""
    unknown, others = [], []
    meant: set[tuple[int | str, ...]] = set()
    for error in errors:
        if error["type"] == "extra_forbidden":
            *table, key = error["loc"]
            keys = _keys(_model_at(table))
            close = difflib.get_close_matches(str(key).lower(), keys, 1, 0.6)
            meant.update((*table, name) for name in close)
            unknown.append(f"{_place(error['loc'])} is unknown. {_suggestion(str(key), close, keys)}")
    for error in errors:
        if error["type"] != "extra_forbidden" and not (error["type"] == "missing" and error["loc"] in meant):
            others.append(_explain(error))
    return list(dict.fromkeys(unknown + others))


def _suggestion(key: str, close: list[str], keys: list[str]) -> str:
    homes = [name for name in _keys(Site) if any(key in _keys(model) for model in _models(_field(Site, name)))]
    advice = [f"Did you mean {name}?" for name in close]
    if homes:
        advice.append(f"{key} belongs under {' or '.join(_place((home,)) for home in homes)}.")
    return " ".join(advice) or f"Known here: {', '.join(keys)}."


def _explain(error: ErrorDetails) -> str:
    location, kind = error["loc"], error["type"]
    if kind == "missing" and isinstance(location[-1], int):
        return f"{_place(location)} has too few values."
    if kind == "missing":
        required = [key for key, field in _model_at(location).model_fields.items() if field.is_required()]
        return f"{_place(location)} is missing." + (f" It needs {' and '.join(required)}." * (len(location) == 1))
    if kind in ("union_tag_invalid", "union_tag_not_found"):
        kinds = [_kind(model) for model in _models(_field(Site, "source"))]
        close = difflib.get_close_matches(str(error.get("ctx", {}).get("tag")).lower(), kinds, 1)
        return f"[source] kind must be one of {', '.join(kinds)}." + "".join(f" Did you mean {k}?" for k in close)
    if kind == "tuple_type":
        if location == ("layer",):
            return "each layer's table starts with [[layer]], in double brackets."
        return f"{_place(location)} should be a list in brackets, such as [80, 750]."
    if kind in ("model_type", "model_attributes_type"):
        return f"{_place(location)} should be a table of keys."
    message = re.sub(r"^(Value error, |Input |String |Tuple )", "", error["msg"]).rstrip(".")
    joint = ": " if kind == "value_error" and not message.startswith("must") else " "
    return f"{_place(location)}{joint}{message}." if location else f"{message}."


def _place(location: tuple[int | str, ...]) -> str:
    if not location:
        return ""
    table, *rest = location
    head = f"[{table}]"
    if table == "layer":
        head = f"[[layer]] {int(rest.pop(0)) + 1}" if rest else "[[layer]]"
    elif table == "source":
        rest = rest[1:]  # the kind, which pydantic puts in the path
    return " ".join([head, *(part for part in rest if isinstance(part, str) and part.isprintable())])


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _field(model: type[BaseModel], key: str) -> Any:
    return next((f.annotation for name, f in model.model_fields.items() if (f.alias or name) == key), None)


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _kind(model: type[BaseModel]) -> str:
    return "".join(get_args(_field(model, "kind")))


def _model_at(location: Any) -> type[BaseModel]:
    """The innermost table on an error's path."""
    candidates: list[type[BaseModel]] = [Site]
    for part in location:
        tagged = [model for model in candidates if len(candidates) > 1 and _kind(model) == part]
        candidates = tagged or list(_models(_field(candidates[0], part))) or candidates
    return candidates[0]
