"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import logging
import re
from pathlib import Path

from drivers.common.store_files import is_store_file
from processing.errors import InputError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_PAGES = ("cp1252", "mac_roman", "cp850")
_COMMON = set("àâäáãåæçèéêëìíîïñòóôöõøùúûüßœÉÈÀÄÖÜÅØ°µ²³±–—‘’“”«»€£\xa0")


def read_limited(path: Path, max_bytes: int, *, too_large: str, name: str = "", advice: str = "") -> bytes:
    """A file that a user names. No more than the limit is ever read, so a huge or endless one is refused quickly.

    Args:
        path: The file.
        max_bytes: The largest size to accept.
        too_large: What the error says of a larger file, after its name.
        name: What errors call the file. By default, its path.
        advice: A sentence to end the error if the file cannot be read.
    """
    name = name or str(path)
    if is_store_file(path):
        raise InputError(f"{name} is part of a railmon store. Give another file.")
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}. {advice}".rstrip()) from error
    if len(content) > max_bytes:
        raise InputError(f"{name} {too_large}")
    return content


def decode_text(content: bytes, name: str) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark, or else a legacy code page, which is logged."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook or an archive, not text. Save it as plain text (a table as CSV UTF-8).")
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None) or _wide(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name} is not valid {encoding.upper()} at byte {error.start}. Save it again.") from None
        encoding = _code_page(content)
        text = content.decode(encoding, errors="replace")
        if "\0" not in text:
            log.warning("%s is not UTF-8 and was read as %s. If letters look wrong, save it as UTF-8.", name, encoding)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file.")
    return text


def _wide(content: bytes) -> str | None:
    """UTF-16 without a mark shows by its zero bytes."""
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _code_page(content: bytes) -> str:
    runs = re.findall(rb"[\x80-\xff]+", content[:100_000])
    high = b"".join(runs)
    if sum(len(run) for run in runs if len(run) >= 3) > len(high) / 2:  # whole words: not a Latin script
        from charset_normalizer import from_bytes

        if best := from_bytes(content[:100_000], cp_isolation=["cp1251", "cp1253", "cp932", "gbk", "cp949"]).best():
            return best.encoding
    # A few accents are too little for a statistical detector, which then strays to rare code pages.
    return max(_LATIN_PAGES, key=lambda page: sum(c in _COMMON for c in high.decode(page, errors="replace")))
