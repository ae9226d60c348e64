"""The [web] table of the site file."""

from __future__ import annotations

from pydantic import Field

from drivers.common.settings import Settings

DEFAULT_PORT = 8642


class WebSettings(Settings):
    """Port 0 takes any free port. `names` are host names to answer to besides loopback's, such as a proxy's."""

    enabled: bool = True
    host: str = Field("127.0.0.1", min_length=1, max_length=253)
    port: int = Field(DEFAULT_PORT, ge=0, le=65_535)
    names: tuple[str, ...] = ()
