"""Formats that are recognised and not read, each with what to do about it."""

from __future__ import annotations

import re
import struct

from drivers.files.content import Content
from drivers.files.header import MUST_CONVERT, NOT_DATA, FileError

_UNPACK = "Unpack it, or pack it as zip or tar."
_EXPORT = "Export it as SEG-Y or miniSEED with the recorder's software."
_WORKBOOK = "Save the sheet of samples as CSV."
_OFFICE_ZIP = rb"PK\x03\x04.{26}(\[Content_Types\]\.xml|_rels/|docProps/|xl/|mimetype)"

# A pattern for the first bytes, what the file is, and the way to convert it.
_TO_CONVERT = (
    # A storage unit label, or else a file number and a demultiplexed format code in binary-coded decimal.
    (rb"[ \d]{4}SD[123]\.\d|..\x80[\x15\x22\x24\x36\x38\x42\x44\x48\x58\x80]", "SEG-D", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "classic NetCDF", "Convert it to HDF5 with `nccopy -k nc4 old.nc new.nc`."),
    (
        rb"\x80[\x02-\x05]",
        "a Python pickle, which is never loaded",
        "Save the samples with numpy.save, or as miniSEED.",
    ),
    (rb"PBUFMETA", "a Sintela protobuf recording", "Export it as HDF5 with the interrogator's software."),
    (rb"PAR1", "a Parquet table", "Save it as CSV, or with numpy.save."),
    (rb"\xd0\xcf\x11\xe0", "a workbook or another office document", _WORKBOOK),
    (_OFFICE_ZIP, "a workbook or another office document", _WORKBOOK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", "Unpack it with `unzstd`."),
    (rb"\x1f\x9d", "compressed with Unix compress", "Unpack it with `gunzip`."),
    (
        rb"[\0-\x35]\0\0\0...\0...\0\0\0\0\0[\x02-\x40]\0\0\0[A-Za-z]\w*\0",
        "a MATLAB version 4 file",
        "Save it with -v7.",
    ),
)
_NOT_RECORDINGS = (
    (rb"version https://git-lfs", "a Git LFS pointer, not the file itself", "Fetch it with `git lfs pull`."),
    (rb"(?i)\s*<(!doctype html|html)", "a web page, perhaps of a download that failed", "Download the data again."),
    (rb".{0,1000}<FDSNStationXML", "StationXML, which holds no samples", "Name it as [array] geometry_file."),
    (rb"Map\0.{0,20}GenParams", "an OTDR trace, which holds no ground motion", "Give the interrogator's DAS files."),
)


def refuse_if_foreign(content: Content) -> None:
    """Raises FileError, naming the format, if the file is in one of those listed here."""
    if _is_sentek(content):
        fix = "Read it with DASCore, check its time axis, and save the samples with numpy.save."
        raise FileError(MUST_CONVERT, f"{content.name} is a Sentek recording. {fix}")
    for reason, formats in ((MUST_CONVERT, _TO_CONVERT), (NOT_DATA, _NOT_RECORDINGS)):
        for pattern, what, fix in formats:
            if re.match(pattern, content.head[:2048], re.DOTALL):
                raise FileError(reason, f"{content.name} is {what}. {fix}")


def is_office_document(head: bytes) -> bool:
    """A zip archive by its form, but with no recordings in it."""
    return bool(re.match(_OFFICE_ZIP, head, re.DOTALL))


def _is_sentek(content: Content) -> bool:
    """It has no signature, but begins with its counts of channels and samples as floats, which give its size."""
    if not content.name.endswith(".das") or len(content.head) < 8:
        return False
    channels, samples = struct.unpack_from("<2f", content.head)
    return min(channels, samples) > 1 and 0 <= content.size / 4 - channels * samples <= channels + samples + 16
