"""Where a server listens, as the site file gives it."""

from __future__ import annotations

import re

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%\w+)?)\]|(?P<host>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?")


def split_address(address: str, default_port: int | None) -> tuple[str, int]:
    """Host and port of "host:port". An error never repeats the text, which may hold a password."""
    if "@" in address:
        raise ValueError("must not hold a user name or password: give host:port alone")
    found = _ADDRESS.fullmatch(address.strip())
    if found is None:
        raise ValueError("must be host:port, with nothing before or after it and an IPv6 host in [brackets]")
    port = int(found["port"]) if found["port"] else default_port
    if port is None or not 0 < port < 65536:
        raise ValueError("must end in a port from 1 to 65535, as in host:port")
    host = found["v6"] or found["host"]
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("must be host:port, and the host name has an empty or overlong part") from None
    return host, port
