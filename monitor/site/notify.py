"""The [notify] table of the site file."""

from __future__ import annotations

from typing import Any, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from drivers.common.settings import Settings, SitePath
from monitor.site.outputs import HttpUrl
from monitor.site.weekly import parse_weekly

_MOST_CHARACTERS = 2000


class Instructions(Settings):
    """The `[notify.instructions]` table. The defaults are cautious, since railmon knows no railway's standards."""

    warning: str = Field(
        "Have this stretch inspected, and look at its drainage, its track geometry and any recent works.",
        max_length=_MOST_CHARACTERS,
        description="For a warning on the ground.",
    )
    critical: str = Field(
        "Tell the engineer in charge of this track now, and have the stretch inspected. Whether trains must be "
        "restricted is for them to judge, by your own standards.",
        max_length=_MOST_CHARACTERS,
        description="For a critical incident on the ground.",
    )
    equipment: str = Field(
        "Pass this to whoever looks after the monitoring. It says nothing of the track itself.",
        max_length=_MOST_CHARACTERS,
        description="For trouble with the equipment, or with railmon itself.",
    )

    def lines(self, kind: str, level: str) -> list[str]:
        """The paragraph for an incident of this kind and level. It is empty if the site has blanked those words."""
        text = getattr(self, level) if kind == "ground" else self.equipment
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        return lines and [f"What to do: {lines[0]}", *lines[1:]]


class NotifySettings(Settings):
    """Messages to people about incidents: e-mail, SMS, Teams, Slack and the other services that Apprise knows."""

    model_config = ConfigDict(hide_input_in_errors=True)

    url_file: SitePath | None = Field(
        None,
        description="A file of Apprise URLs, one a line. Before a URL, `critical` spares it warnings, and `ground` or "
        "`equipment` gives it only that kind of incident. `escalation` gives it only what nobody has acknowledged in "
        "time, and `weekly` the weekly message. A change needs no restart.",
    )
    heartbeat_url_file: SitePath | None = Field(
        None,
        description="A file with the URL of a dead-man service. `railmon run` requests it at its start and then every "
        "minute for as long as it is sound, and the service tells a person when that stops.",
    )
    page_url: HttpUrl | None = Field(
        None,
        description="The status page as readers of a message reach it, such as a proxy's address. Every link starts "
        "with it. By default, the address in `[web]`.",
    )
    remind_h: float = Field(
        24, ge=0, le=8760, description="Hours between reminders of an incident that nobody has acknowledged; 0 is none."
    )
    escalate_after_min: float | None = Field(
        None,
        gt=0,
        le=43_200,
        description="An incident that nobody has acknowledged this long after its message is told again, and now also "
        "to the addresses marked `escalation`.",
    )
    weekly: str | None = Field(
        None,
        description='When `railmon run` sends a summary of the week, such as `"Monday 07:00"`, on the site\'s clock. '
        "It goes to the addresses that have `weekly` or no word before them.",
    )
    instructions: Instructions = Field(
        Instructions(), description="What the reader of a message is to do, in the site's own words. Any may be empty."
    )
    timeout_s: float = Field(
        20,
        gt=0,
        le=600,
        description="How long to wait for each service. One that has been slower is given "
        "30 times as long, up to ten minutes.",
    )

    @field_validator("weekly")
    @classmethod
    def _a_time_of_the_week(cls, text: str | None) -> str | None:
        if text is not None:
            parse_weekly(text)
        return text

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
        if self.url_file is None and (self.weekly or self.escalate_after_min):
            raise ValueError("weekly and escalate_after_min need a url_file")
        return self
