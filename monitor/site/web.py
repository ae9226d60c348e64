"""The [web] table of the site file."""

from __future__ import annotations

import ipaddress
import re
from typing import Self

from pydantic import Field, IPvAnyNetwork, field_validator, model_validator

from drivers.common.settings import Settings, SitePath

DEFAULT_PORT = 8642
# The host goes into the page's content security policy, so it is held to what that can name.
_TILE_URL = re.compile(r"(https?://[A-Za-z0-9.-]+(?::\d{1,5})?)/[!-~]*")


class WebSettings(Settings):
    """Where the status page is served, who may see it, and who may act from it."""

    enabled: bool = Field(True, description="Whether the daemon serves the page.")
    host: str = Field("127.0.0.1", min_length=1, max_length=253, description="The address to listen on.")
    port: int = Field(
        DEFAULT_PORT,
        ge=0,
        le=65_535,
        description="Give each site on a machine its own. 0 takes any free port, which is logged.",
    )
    names: tuple[str, ...] = Field(
        (),
        description="Host names to answer to besides `localhost`, addresses and that of `[notify] page_url`. Off "
        "loopback, with none given, any name is answered.",
    )
    actions: bool = Field(
        False,
        description="Puts a link that acknowledges the incident in each message, and lets operators who have signed "
        "in acknowledge, note and silence on the page.",
    )
    link_valid_h: float = Field(72, gt=0, le=720, description="How long such a link works, from when it is sent.")
    users_file: SitePath | None = Field(
        None,
        description="Only the people in this file may see the page. `railmon user` writes it, and a change needs no "
        "restart.",
    )
    user_header: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9-]{1,100}$",
        description="In place of `users_file`: the header, such as `Remote-User`, in which a proxy names the person "
        "that it has signed in.",
    )
    trusted_proxies: tuple[IPvAnyNetwork, ...] = Field(
        (), description="The addresses or networks from which `user_header` is believed. By default, loopback."
    )
    operators: tuple[str, ...] = Field(
        (), description="The names in `user_header` that may act. Everyone else whom the proxy lets in is a viewer."
    )
    tile_url: str | None = Field(
        None,
        max_length=500,
        description="A server of map tiles, such as `https://tiles.example.org/{z}/{x}/{y}.png`, for the map's "
        "background. Each reader's browser asks it, and so sees any key in this address. By default the map has none.",
    )
    tile_credit: str = Field("", max_length=300, description="The credit that those tiles' licence asks for.")

    @field_validator("tile_url")
    @classmethod
    def _a_pattern_of_tiles(cls, url: str | None) -> str | None:
        if url is None:
            return None
        url = re.sub(r"\{[XYZ]\}", lambda found: found[0].lower(), url.strip())
        url = url.replace("{s}", "a").replace("{r}", "")  # as in Leaflet's patterns: a mirror, and a sharper tile
        if not _TILE_URL.fullmatch(url) or set(re.findall(r"\{.*?\}", url)) != {"{z}", "{x}", "{y}"}:
            raise ValueError(
                "must be like https://tiles.example.org/{z}/{x}/{y}.png, with those three in braces and no others, "
                "and with no user name or password"
            )
        return url

    @property
    def tile_origin(self) -> str | None:
        """The scheme, host and port of `tile_url`."""
        found = _TILE_URL.fullmatch(self.tile_url or "")
        return found[1] if found else None

    @model_validator(mode="after")
    def _one_way_in(self) -> Self:
        if self.users_file is not None and self.user_header is not None:
            raise ValueError("give users_file or user_header, and not both")
        if self.user_header is None and (self.operators or self.trusted_proxies):
            raise ValueError("operators and trusted_proxies go with user_header. A users_file has the roles in it")
        return self

    @property
    def has_sign_in(self) -> bool:
        """Whether the page is only for people who have signed in."""
        return self.users_file is not None or self.user_header is not None


def is_loopback(host: str) -> bool:
    """Whether an address or a name can be reached from this computer alone. No name is looked up."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"
