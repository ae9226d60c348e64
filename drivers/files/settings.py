"""How recorded files are read, and the [source] table of a watched folder."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from drivers.common.dates import DateOrder, ZoneName
from drivers.common.settings import SitePath
from drivers.das.settings import DasOptions


class FileOptions(DasOptions):
    time_zone: ZoneName | None = Field(
        None,
        description="The zone of SEG-2, SEG-Y and SU headers that name none, such as `Europe/Paris` or `+01:00`. "
        "By default UTC, with a warning.",
    )
    date_order: DateOrder | None = Field(
        None, description="How to read a header's date such as 07/06/2021, unless other files' dates prove it."
    )


class FolderSource(FileOptions):
    kind: Literal["folder"]
    path: SitePath = Field(description="The folder, which is watched with all its sub-folders.")
    settle_s: float = Field(1, ge=0, le=3600, description="A file is read once it has not changed for this long.")
    wait_s: float = Field(
        15,
        ge=0,
        le=86_400,
        description="How long to wait for the rest of a cut-off file, or for the next file of an incomplete set. "
        "Over a slow link, set it above the longest pause within one set.",
    )
