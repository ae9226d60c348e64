"""The [notify] table of the site file."""

from __future__ import annotations

from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from drivers.common.settings import Settings, SitePath
from monitor.site.outputs import HttpUrl


class NotifySettings(Settings):
    """Messages to people about incidents: e-mail, SMS, Teams, Slack and the other services that Apprise knows."""

    model_config = ConfigDict(hide_input_in_errors=True)

    url_file: SitePath | None = Field(
        None,
        description="A file of Apprise URLs, one a line. Before a URL, `critical` spares it warnings, and `ground` or "
        "`equipment` gives it only that kind of incident. A change needs no restart.",
    )
    heartbeat_url_file: SitePath | None = Field(
        None,
        description="A file with the URL of a dead-man service. `railmon run` requests it at its start and then every "
        "minute for as long as it is sound, and the service tells a person when that stops.",
    )
    page_url: HttpUrl | None = Field(
        None, description="The status page as readers of a message reach it. By default, the address in `[web]`."
    )
    remind_h: float = Field(
        24, ge=0, le=8760, description="Hours between reminders of an incident that nobody has acknowledged; 0 is none."
    )
    timeout_s: float = Field(
        20,
        gt=0,
        le=600,
        description="How long to wait for each service. One that has been slower is given "
        "30 times as long, up to ten minutes.",
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_inline(cls, table: Any) -> Any:
        """The site file is stored with the results, and an address holds a password or a token."""
        for key, inline in (("url_file", {"url", "urls"}), ("heartbeat_url_file", {"heartbeat_url"})):
            if isinstance(table, dict) and (inline & set(table) or "://" in str(table.get(key, ""))):
                raise ValueError(
                    f"an address holds a secret, so put it in a file of its own and give its path as {key}"
                )
        return table

    @model_validator(mode="after")
    def _tells_someone(self) -> Self:
        if self.url_file is None and self.heartbeat_url_file is None:
            raise ValueError("give url_file, heartbeat_url_file or both")
        return self
