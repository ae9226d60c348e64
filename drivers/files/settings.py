"""How recorded files are read, and the [source] table of a watched folder."""

from __future__ import annotations

import datetime
from typing import Literal

from pydantic import Field

from drivers.common.dates import DateOrder, ZoneName
from drivers.common.settings import SitePath
from drivers.common.stamps import TimePattern
from drivers.das.settings import DasOptions

TimeAxis = Literal["rows", "columns"]


class FileOptions(DasOptions):
    """The keys that say how recorded files are read."""

    time_zone: ZoneName | None = Field(
        None,
        description="The zone of SEG-2, SEG-Y and SU headers that name none, such as `Europe/Paris` or `+01:00`. "
        "By default UTC, with a warning.",
    )
    date_order: DateOrder | None = Field(
        None, description="How to read a header's date such as 07/06/2021, unless other files' dates prove it."
    )
    header_positions: Literal["check", "ignore"] = Field(
        "check",
        description="A file is refused if its headers make the line over 2.5 times as long or as short as `[array]` "
        'does. "ignore" is for headers that are known to be wrong.',
    )
    sampling_rate_hz: float | None = Field(
        None, ge=1, le=1e7, description="Of matrices (text, NumPy, MATLAB, plain HDF5) that do not state it."
    )
    time_axis: TimeAxis | None = Field(
        None, description='"rows" if each row of a matrix is one instant. By default, a much longer side is time.'
    )
    time_pattern: TimePattern | None = Field(
        None,
        description='Reads a matrix\'s start from its path, as in "%Y%m%d_%H%M%S". `*` stands for any text, '
        "and `%z` for an offset from UTC.",
    )
    date: datetime.date | None = Field(None, description="The day, where `time_pattern` gives only the time of day.")
    dataset: str | None = Field(None, description="The variable or dataset to read, where a file holds several.")
    channel_spacing_m: float | None = Field(
        None, gt=0, le=1e4, description="Between a matrix's channels as recorded. Needed only with `distance_m`."
    )


class FolderSource(FileOptions):
    """A folder that a recorder writes files into."""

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
