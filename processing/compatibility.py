"""Lets programs written against a release go on importing names from where they were then.

An old module path gives the very module that replaced it, and a name that left a module is fetched when it is asked
for. Nothing is loaded until then, and the moved code carries no trace of its past. The table is `processing.moved`.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial, reduce, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from processing.moved import ARGUMENTS, LEGACY, METHODS, MODULES, NAMES, SPLIT, SUCCESSORS


def _lost_names() -> dict[str, dict[str, str]]:
    """Present module -> a name that it no longer defines -> where that name is now."""
    lost: dict[str, dict[str, str]] = {name: {} for name in SPLIT}
    for old, new in NAMES.items():
        module, name = old.split(":")
        lost.setdefault(MODULES.get(module, module), {})[name] = new
    for old, new in MODULES.items():
        package, _, name = old.rpartition(".")
        lost.setdefault(MODULES.get(package, package), {}).setdefault(name, new)
    for old in (*METHODS, *ARGUMENTS):
        module = old.partition(":")[0]
        lost.setdefault(MODULES.get(module, module), {})
    return lost


_LOST = _lost_names()


def _warn_if_superseded(old: str, present: str) -> None:
    package, _, module = present.partition(":")[0].rpartition(".")
    if package == LEGACY:
        frame, level = sys._getframe(), 1
        while frame.f_back and (frame.f_code.co_filename == __file__ or "importlib" in frame.f_code.co_filename):
            # The warning is to name the program's own line. Python skips its import machinery by itself.
            frame, level = frame.f_back, level + ("importlib._bootstrap" not in frame.f_code.co_filename)
        message = f"railmon no longer uses {old}. It goes on working, and {SUCCESSORS[module]} does its job now."
        warnings.warn(message, DeprecationWarning, level)


def _find_lost(module: str, own_getattr: Callable[[str], Any] | None, name: str) -> Any:
    if name in _LOST[module]:
        _warn_if_superseded(f"{module}.{name}", _LOST[module][name])
        return resolve_name(_LOST[module][name])
    if module in SPLIT and not name.startswith("_") and not PathFinder.find_spec(name, sys.modules[module].__path__):
        return getattr(import_module(SPLIT[module]), name)
    if own_getattr is not None:
        return own_getattr(name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _remember_lost_names(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(_find_lost, module.__name__, vars(module).get("__getattr__"))
    for old, new in METHODS.items():
        home, _, method = old.partition(":")
        if MODULES.get(home, home) == module.__name__:
            owner, name = method.split(".")
            setattr(getattr(module, owner), name, _MovedMethod(new))
    for target, renamed in ARGUMENTS.items():
        home, _, path = target.partition(":")
        if home == module.__name__:
            *owners, name = path.split(".")
            _accept_old_arguments(reduce(getattr, owners, module), name, renamed)


def _accept_old_arguments(owner: Any, name: str, renamed: dict[str, str]) -> None:
    if isinstance(getattr(owner, name), type):
        owner, name = getattr(owner, name), "__init__"
        for old, new in renamed.items():
            setattr(owner, old, property(attrgetter(new)))
    function: Callable[..., Any] = getattr(owner, name)

    @wraps(function)
    def translating(*arguments: Any, **keywords: Any) -> Any:
        for old in renamed.keys() & keywords.keys():
            keywords[renamed[old]] = keywords.pop(old)
        return function(*arguments, **keywords)

    vars(translating)["renamed_arguments"] = renamed
    setattr(owner, name, translating)


class _MovedMethod:
    """Stands in a class under a method's old name, and binds what has replaced it."""

    def __init__(self, present: str) -> None:
        self._present = present

    def __get__(self, instance: object, owner: type) -> Any:
        return resolve_name(self._present).__get__(instance, owner)


def when_asked(source: str) -> Any:
    """The default of a record's field that only old programs read. `source` names what works it out from the record."""
    return _WhenAsked(source)


class _WhenAsked:
    def __init__(self, source: str) -> None:
        self._source = source

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: object) -> None:
        if value is not self:
            vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        return vars(instance)[self._name] if self._name in vars(instance) else resolve_name(self._source)(instance)


class _AliasLoader(Loader):
    """Puts the present module in `sys.modules` under the old path, which is where `import` takes its result from."""

    def exec_module(self, module: ModuleType) -> None:
        _warn_if_superseded(module.__name__, MODULES[module.__name__])
        sys.modules[module.__name__] = import_module(MODULES[module.__name__])


class _RememberingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _remember_lost_names(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _AliasLoader())
        if name in _LOST and (spec := PathFinder.find_spec(name, path)) is not None and spec.origin:
            spec.loader = _RememberingLoader(name, spec.origin)
            return spec
        return None


def keep_old_names(package: str) -> None:
    """Each of the three top-level packages calls this, with its own name, when it is imported."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
    if package in _LOST:
        _remember_lost_names(sys.modules[package])
