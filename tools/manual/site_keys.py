"""The reference of the site file's keys, from the settings' fields."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from monitor.site import Site
from tools.manual.pages import UNDESCRIBED, page, table

INTRODUCTION = (
    "[The site file](site-file.md) has an example, and says which keys may change later. A key's name ends in its "
    "unit. A key with no default shown may be left out."
)
BOUNDS = {"ge": "≥ {}", "gt": "> {}", "le": "≤ {}", "lt": "< {}"}


def render() -> str:
    return page("Site keys", "the `Field` descriptions of the settings", [INTRODUCTION, *_tables_within(Site, "", 2)])


def _tables_within(model: type[BaseModel], prefix: str, level: int) -> Iterator[str]:
    """A section for each TOML table that `model` holds, followed by the tables within that one."""
    for name, field in model.model_fields.items():
        if not (kinds := [part for part in _parts(field.annotation) if _is_model(part)]):
            continue
        path = prefix + (field.alias or name)
        repeated = any(get_origin(part) in (tuple, list) for part in _parts(field.annotation))
        yield f"{'#' * level} `{f'[[{path}]]' if repeated else f'[{path}]'}`"
        yield field.description or UNDESCRIBED
        for kind in kinds:
            if len(kinds) > 1:
                (tag,) = get_args(kind.model_fields["kind"].annotation)
                yield f"{'#' * (level + 1)} The `{tag}` {name}"
                yield f"With `kind = {_toml(tag)}`:"
            yield table(("Key", "Default", "Allowed", "Meaning"), _keys(kind, tagged=len(kinds) > 1))
            yield from _tables_within(kind, f"{path}.", level + 1 + (len(kinds) > 1))


def _keys(model: type[BaseModel], tagged: bool) -> Iterator[tuple[str, ...]]:
    """The rows of a table's own keys, with the required ones first."""
    for name, field in sorted(model.model_fields.items(), key=lambda item: not item[1].is_required()):
        if not any(map(_is_model, _parts(field.annotation))) and not (tagged and name == "kind"):
            yield f"`{field.alias or name}`", _default(field), _allowed(field), field.description or UNDESCRIBED


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, ()) else f"`{_toml(value)}`"


def _allowed(field: FieldInfo) -> str:
    """A key's choices, or the bounds on its numbers."""
    parts = list(_parts(field.annotation))
    if choices := [choice for part in parts if get_origin(part) is Literal for choice in get_args(part)]:
        return ", ".join(f"`{_toml(choice)}`" for choice in choices)
    fields = [field, *(part for part in parts if isinstance(part, FieldInfo))]
    limits = [limit for each in fields for limit in each.metadata]
    bounds = [
        form.format(_toml(getattr(limit, name)))
        for name, form in BOUNDS.items()
        for limit in limits
        if hasattr(limit, name)
    ]
    most = [f"up to {limit.max_length}" for limit in limits if hasattr(limit, "max_length")]
    unit = "items" if get_origin(field.annotation) is tuple else "characters"
    return ", ".join(dict.fromkeys(bounds + [f"{text} {unit}" for text in most]))


def _parts(annotation: Any) -> Iterator[Any]:
    """An annotation and all that is nested in it."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


def _is_model(part: Any) -> bool:
    return isinstance(part, type) and issubclass(part, BaseModel)


def _toml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:.7g}" if isinstance(value, float) else json.dumps(value, default=str)
