"""The users file: a line `name:role:hash` for each person, with the password hashed by Argon2id."""

from __future__ import annotations

import os
import re
import tempfile
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import argon2

from drivers.common.text import decode_text, read_limited
from monitor.alerts.incidents.typed import MAX_AUTHOR, one_line
from processing.errors import InputError

ROLES = ("viewer", "operator")
_MAX_BYTES = 256 << 10
_SHORTEST_PASSWORD, _LONGEST_PASSWORD = 10, 200
# The least that OWASP's Password Storage Cheat Sheet allows. The library's own 64 MiB is much for a cabinet.
_HASHER = argon2.PasswordHasher(time_cost=2, memory_cost=19 << 10, parallelism=1)
_LINE = re.compile(r"([^:]+):\s*(\w+)\s*:\s*(\$argon2\w+\$v=\d+\$m=\d+,t=\d+,p=\d+(?:\$[A-Za-z0-9+/]{11,}){2})")


@dataclass(frozen=True)
class PageUser:
    """A viewer sees the page, and an operator may also act from it."""

    name: str
    role: str
    hashed: str = field(repr=False)


def name_key(name: str) -> str:
    """A name as it is compared, since phones add capitals and spaces."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def read_users(path: Path) -> tuple[dict[str, PageUser], list[str]]:
    """The users by `name_key`, and a sentence for each line that cannot be used. No sentence repeats its line."""
    users: dict[str, PageUser] = {}
    faults = []
    for number, line in enumerate(map(str.strip, _lines(path)), 1):
        if not line or line.startswith("#"):
            continue
        where = f"[web] users_file {path}, line {number},"
        if not (found := _LINE.fullmatch(line)):
            faults.append(f"{where} is not name:role:hash. `railmon user` writes such lines.")
        elif found[2].lower() not in ROLES:
            faults.append(f"{where} has an unknown role. The roles are {' and '.join(ROLES)}.")
        elif name_key(found[1]) in users:
            faults.append(f"{where} repeats the name of an earlier line.")
        else:
            users[name_key(found[1])] = PageUser(found[1].strip(), found[2].lower(), found[3])
    return users, faults


def password_fits(user: PageUser | None, password: str) -> bool:
    """It takes as long for an unknown user, so that the time does not tell who has an account."""
    try:
        return _HASHER.verify(_decoy() if user is None else user.hashed, _encoded(password)) and user is not None
    except (argon2.exceptions.Argon2Error, ValueError):
        return False


def set_user(path: Path, name: str, role: str, password: str) -> None:
    """Add a user, or replace the one of that name. Every other line stays as it is."""
    name = one_line(name, "The name", MAX_AUTHOR, required=True)
    if ":" in name or name.startswith("#"):
        raise InputError("A name cannot have a colon in it, or start with #.")
    if not _SHORTEST_PASSWORD <= len(password) <= _LONGEST_PASSWORD:
        raise InputError(f"A password has {_SHORTEST_PASSWORD} to {_LONGEST_PASSWORD} characters.")
    others = _without(_lines(path), name) if path.exists() else []
    _write(path, [*others, f"{name}:{role}:{_HASHER.hash(_encoded(password))}"])


def remove_user(path: Path, name: str) -> None:
    """That also ends the user's sessions."""
    lines = _lines(path)
    if (others := _without(lines, name)) == lines:
        raise InputError(f"{path} has no user {name}.")
    _write(path, others)


def _encoded(password: str) -> bytes:
    """Keyboards differ in how they spell an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _decoy() -> str:
    return _HASHER.hash(os.urandom(16))


def _without(lines: list[str], name: str) -> list[str]:
    return [line for line in lines if name_key(line.partition(":")[0]) != name_key(name)]


def _lines(path: Path) -> list[str]:
    name = f"[web] users_file {path}"
    advice = "`railmon user` writes it, and the daemon's user must be able to read it."
    content = read_limited(path, _MAX_BYTES, too_large=f"is over {_MAX_BYTES >> 10} KiB.", name=name, advice=advice)
    return decode_text(content, name).splitlines()


def _write(path: Path, lines: list[str]) -> None:
    """All at once, as the daemon may be reading. A new file gets its folder's group, which is to be the daemon's."""
    path = path.resolve()
    model = (path if path.exists() else path.parent).stat()
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, delete=False) as draft:
        try:
            draft.write("".join(f"{line}\n" for line in lines))
            draft.flush()
            os.fchmod(draft.fileno(), model.st_mode & 0o777 if path.exists() else 0o640)
            with suppress(OSError):
                os.fchown(draft.fileno(), model.st_uid, model.st_gid)
            os.fsync(draft.fileno())
            Path(draft.name).replace(path)
        finally:
            Path(draft.name).unlink(missing_ok=True)
