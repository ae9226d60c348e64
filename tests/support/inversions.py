"""Inversions that the whole suite shares. They are its largest cost, and many tests ask for the very same one.

A result is reused only for identical arguments, numerics and libraries, so no test can tell. That an inversion does
repeat is itself tested, in test_invert.py, and daemons in processes of their own always invert for themselves.
"""

import fcntl
import hashlib
import inspect
import pickle
import shutil
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version

import numpy as np

from processing.ground.inversion.invert import invert
from tests.support.reference import ROOT

CACHE = ROOT / ".cache" / "inversions"


def shared_invert(*arguments, **keywords):
    call = inspect.signature(invert).bind(*arguments, **keywords)
    call.apply_defaults()
    path = _folder() / hashlib.sha1(b"|".join(_parts(list(call.arguments.values())))).hexdigest()
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            draft = path.with_suffix(".part")
            draft.write_bytes(pickle.dumps(invert(*arguments, **keywords)))
            draft.rename(path)
    return pickle.loads(path.read_bytes())


def _parts(value):
    if is_dataclass(value):
        yield from _parts([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape}".encode() + value.tobytes()
    else:
        yield pickle.dumps(value)


@cache
def _folder():
    sources = [path.read_bytes() for path in sorted((ROOT / "processing").rglob("*.py"))]
    libraries = [version(name).encode() for name in ("numpy", "scipy", "numba")]
    folder = CACHE / hashlib.sha1(b"".join(sources + libraries)).hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    for outdated in set(CACHE.iterdir()) - {folder}:
        shutil.rmtree(outdated, ignore_errors=True)
    return folder
