"""The [notify] table of the site file."""

from __future__ import annotations

from typing import Any

from pydantic import ConfigDict, Field, model_validator

from drivers.common.settings import Settings, SitePath
from monitor.site.outputs import HttpUrl


class NotifySettings(Settings):
    """Messages to people about incidents: e-mail, SMS, Teams, Slack and the other services that Apprise knows."""

    model_config = ConfigDict(hide_input_in_errors=True)

    url_file: SitePath = Field(
        description="A file of Apprise URLs, one a line. Before a URL, `critical` spares it warnings, and `ground` or "
        "`equipment` gives it only that kind of incident. A change needs no restart."
    )
    page_url: HttpUrl | None = Field(
        None, description="The status page as readers of a message reach it. By default, the address in `[web]`."
    )
    remind_h: float = Field(
        24, ge=0, le=8760, description="Hours between reminders of an incident that nobody has acknowledged; 0 is none."
    )
    timeout_s: float = Field(20, gt=0, le=600, description="How long to wait for each service.")

    @model_validator(mode="before")
    @classmethod
    def _refuse_inline(cls, table: Any) -> Any:
        """The site file is stored with the results, and an address holds a password or a token."""
        if isinstance(table, dict) and ({"url", "urls"} & set(table) or "://" in str(table.get("url_file", ""))):
            raise ValueError("an address holds a secret, so put it in a file of its own and give its path as url_file")
        return table
