"""`[source] kind = "seedlink"`."""

from __future__ import annotations

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from drivers.common.secrets import Connection
from drivers.live.streams import Streams


class SeedLinkSource(Connection):
    """A SeedLink server, of version 3 or 4."""

    default_ports: ClassVar[tuple[int, int]] = (18000, 18500)

    kind: Literal["seedlink"] = "seedlink"
    streams: Streams = Field(
        ("*",),
        description="Patterns of the channels to take: `STA`, `NET.STA`, `NET.STA.LOC` or `NET.STA.LOC.CHA`, with "
        "`*` and `?`. An empty location, or `--`, is the blank one. Set it on a server that carries "
        "other sites too, or all of them are fetched.",
    )
    protocol: Literal[3, 4] | None = Field(
        None, description="The SeedLink version, by default the newest that the server speaks. A login needs version 4."
    )
    backlog_s: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="How far back the very first start goes, by this computer's clock. 0 takes only new data, and "
        "the default is all that the server holds.",
    )
    timeout_s: float = Field(
        10, ge=0.5, le=600, description="The time allowed for a connection, a reply, or a sign of life."
    )

    @model_validator(mode="after")
    def _login_is_possible(self) -> Self:
        if self.username is not None:
            if self.protocol == 3:
                raise ValueError("SeedLink 3 has no login; remove username, or protocol")
            if not self.has_secret("password"):
                raise ValueError("username needs password_env or password_file")
            if not self.username.isprintable() or len(self.username.split()) != 1:
                raise ValueError("a SeedLink username is one word")
        return self
