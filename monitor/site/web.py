"""The [web] table of the site file."""

from __future__ import annotations

from pydantic import Field

from drivers.common.settings import Settings

DEFAULT_PORT = 8642


class WebSettings(Settings):
    """Where the status page is served."""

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
        description="Host names to answer to besides `localhost` and addresses, such as a proxy's. Off loopback, "
        "with none given, any name is answered.",
    )
