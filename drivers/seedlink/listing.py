"""The server's answer to INFO STATIONS."""

from __future__ import annotations

import json
import re

from pymseed import MiniSEEDError, MS3Record
from seedlink_client.protocol import SeedLinkError, parse_info_xml

from drivers.seedlink.framing import MAX_INFO_BYTES, Info

STATION_ID = re.compile(r"[A-Za-z0-9-]{0,8}_[A-Za-z0-9-]{1,8}")  # and so safe to put in a command


class Listing:
    """Gathers the packets of a server's list of stations."""

    def __init__(self, version: int) -> None:
        self._version = version
        self._text = bytearray()

    def add(self, info: Info) -> set[str] | None:
        """The stations, as NET_STA, once an answer is whole. None until then, and for an answer that lists none."""
        if len(self._text) < MAX_INFO_BYTES:
            self._text += info.content if self._version == 4 else _unwrap(info.content)
        if not info.is_last:
            return None
        text, self._text = self._text.decode("utf-8", "replace"), bytearray()
        try:
            if self._version == 4:
                names = [station["id"] for station in json.loads(text)["station"]]
            else:
                stations = parse_info_xml(text.rstrip("\0"))["seedlink"]["station"]
                names = [f"{station['network']}_{station['name']}" for station in stations]
            return {name for name in names if STATION_ID.fullmatch(name)} or None
        except (SeedLinkError, ValueError, LookupError, TypeError, RecursionError):
            return None


def _unwrap(record: bytes) -> bytes:
    try:
        parsed = MS3Record.parse(record, unpack_data=True)
        return bytes(parsed.datasamples) if parsed.sampletype == "t" else b""
    except (MiniSEEDError, ValueError):
        return b""
