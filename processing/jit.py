"""Compiling inner loops with Numba, with a cache on disk that cannot go stale.

Numba builds into a function's machine code every compiled function that it calls and every constant that it reads,
but it renews the cache only when the function's own file changes. Here the cache's key covers all of those too.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import is_jitted


def jit(func: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function at its first call, or load it from the cache. Use as `@jit` or `@jit(fastmath=True)`.

    The function releases Python's lock while it runs, and divides by zero as NumPy does, without raising.

    Args:
        func: The function, in the subset of Python that Numba compiles.
        **options: Passed on to `numba.njit`.
    """
    if func is None:
        return partial(jit, **options)
    options.setdefault("error_model", "numpy")
    compiled = njit(nogil=True, **options)(func)
    if is_jitted(compiled):  # it is not under NUMBA_DISABLE_JIT, which is for debugging
        vars(compiled)["_cache"] = _DependencyCache(compiled)  # where `cache=True` would put Numba's own
    return compiled


class _DependencyCache(FunctionCache):
    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._compiled = compiled

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        ingredients = "\n".join(_describe(self._compiled, set()))
        return (*super()._index_key(sig, codegen), hashlib.sha256(ingredients.encode()).hexdigest())


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Text that differs whenever `value` would compile differently, and is the same in every process."""
    if is_jitted(value):
        if id(value) not in seen:
            seen.add(id(value))
            function = value.py_func
            yield from _describe((sorted(value.targetoptions.items()), function.__defaults__, function.__code__), seen)
            yield from _describe(list(_globals_read(function.__code__, function.__globals__)), seen)
    elif isinstance(value, CodeType):
        yield from _describe((value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, tuple | list | set | frozenset):
        for item in value if isinstance(value, tuple | list) else sorted(value, key=repr):
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, int | float | complex | str | bytes | np.generic | None):
        yield repr(value)


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """The values of the global names in `code`, and those that it takes from modules other than NumPy and Numba."""
    for name in code.co_names:
        value = namespace.get(name)
        if isinstance(value, ModuleType) and not value.__name__.startswith(("numpy", "numba")):
            yield from (vars(value).get(attribute) for attribute in code.co_names)
        else:
            yield value
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant, namespace)
