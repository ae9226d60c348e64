"""How recorded files are read, and the [source] table of a watched folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from drivers.common.dates import DateOrder, ZoneName
from drivers.common.settings import SitePath
from drivers.das.settings import DasOptions
from processing.errors import InputError

if TYPE_CHECKING:
    from drivers.base import Driver
    from drivers.common.geometry import Line


class FileOptions(DasOptions):
    time_zone: ZoneName | None = None  # of SEG-2, SEG-Y and SU headers that name none; UTC if not given
    date_order: DateOrder | None = None


class FolderSource(FileOptions):
    kind: Literal["folder"]
    path: SitePath
    settle_s: float = Field(1, ge=0, le=3600)  # a file is read once it has not changed for this long
    wait_s: float = Field(15, ge=0, le=86_400)  # for the rest of a cut-off file, or of a set of files

    def open(self, array: Line) -> Driver:
        from drivers.files.folder import FolderDriver

        self._require_folder()
        return FolderDriver(self, array)

    def probe(self, array: Line, timeout_s: float) -> str:
        from drivers.files.sample import probe_folder

        self._require_folder()
        return probe_folder(self, array, timeout_s)

    def _require_folder(self) -> None:
        """At the start a missing folder is most likely a typing error. One that goes later is waited for."""
        if not self.path.is_dir():
            raise InputError(f"{self.path} is not a folder. Create or mount it, or correct [source] path.")
