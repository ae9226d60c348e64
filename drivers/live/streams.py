"""The `streams` key: which channels of a server or broker to take."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field


class Pattern(NamedTuple):
    """Each part may hold * and ?."""

    network: str
    station: str
    location: str = "*"
    channel: str = "*"

    @classmethod
    def parse(cls, text: str) -> Pattern:
        """STA, NET.STA, NET_STA, NET.STA.LOC or NET.STA.LOC.CHA."""
        text = text.strip().upper()
        parts = text.split("." if "." in text else "_")
        if len(parts) == 1:
            parts.insert(0, "*")
        if len(parts) > 4 or not parts[1] or not all(re.fullmatch(r"[A-Z0-9*?-]{0,8}", part) for part in parts):
            raise ValueError('must be patterns such as "XX.G*" or "XX.G*..DPZ": network.station.location.channel')
        if parts[2:3] == ["--"]:
            parts[2] = ""
        return cls(*parts[:3], *filter(None, parts[3:]))

    @property
    def station_id(self) -> str:
        """The pattern's stations in SeedLink's form, NET_STA."""
        return f"{self.network}_{self.station}"

    @property
    def is_wild(self) -> bool:
        """Whether it may stand for several stations."""
        return "*" in self.station_id or "?" in self.station_id

    def covers(self, station_id: str) -> bool:
        """Whether the pattern may take channels of this station, given as NET_STA."""
        return fnmatchcase(station_id.upper(), self.station_id)

    def matches(self, channel_id: str) -> bool:
        """Whether the pattern takes this channel, given as NET.STA.LOC.CHA."""
        parts = [*channel_id.upper().split("."), "", "", ""]
        return all(fnmatchcase(part, wanted) for part, wanted in zip(parts, self, strict=False))


def one_or_more(value: Any) -> Any:
    """Let a key that takes a list of texts take a single one too."""
    return (value,) if isinstance(value, str) else value


def _check(text: str) -> str:
    Pattern.parse(text)
    return text


Streams = Annotated[
    tuple[Annotated[str, AfterValidator(_check)], ...],
    Field(min_length=1, max_length=2000),
    BeforeValidator(one_or_more),
]
