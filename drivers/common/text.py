"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import gzip
import io
import logging
import re
import zipfile
import zlib
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from drivers.common.code_pages import likeliest_code_page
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
# In a comment of the first two lines, as editors know it, or in XML's declaration.
_DECLARED = re.compile(rb"""(?:.*\n)?\s*(?:#|<\?xml).*?coding\s*[:=]\s*["']?([-\w]+)""", re.IGNORECASE)
_MOSTLY_UTF8 = 5  # letters outside ASCII for each damaged one. In a code page, under half pass for UTF-8 by chance.
_TEXT_FILE = re.compile(r"\.(csv|tsv|txt|dat|xle|kml|json|geojson)$", re.IGNORECASE)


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


@lru_cache(maxsize=64)
def warn_once(message: str) -> None:
    """A user's file may be read several times in one run."""
    log.warning("%s", message)


def unpacked(content: bytes, name: str, max_bytes: int) -> bytes:
    """What a gzip file holds, or the largest file in a zip, as a weather service or a KMZ packs its data.

    Anything else is returned as it is, and so is a workbook.
    """
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(max_bytes + 1)
        elif content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            texts = [member for member in archive.infolist() if _TEXT_FILE.search(member.filename)]
            if texts:
                content = archive.open(max(texts, key=lambda member: member.file_size)).read(max_bytes + 1)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{name} cannot be unpacked: {error}.") from None
    if len(content) > max_bytes:
        raise InputError(f"{name} unpacks to over the limit of {max_bytes / 2**20:g} MiB.")
    return content


def decode_text(content: bytes, name: str) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark, or else a legacy code page, declared or likeliest."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook or an archive, not text. Save it as plain text (a table as CSV UTF-8).")
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None) or _wide(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name} is not valid {encoding.upper()} at byte {error.start}. Save it again.") from None
        text = _legacy_text(content, name)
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


def _legacy_text(content: bytes, name: str) -> str:
    if declared := _DECLARED.match(content[:400]):
        with suppress(LookupError, ValueError):  # an editor has saved it in another since
            if not (encoding := codecs.lookup(declared[1].decode()).name).startswith("utf"):
                return content.decode(encoding)
    text = content.decode(errors="replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) >= _MOSTLY_UTF8 * damaged:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        warn_once(f"{name} is UTF-8 but for a damaged letter on line {line}. Type it again.")
        return text
    encoding = likeliest_code_page(content)
    text = content.decode(encoding, errors="replace")
    if "\0" not in text:
        words = dict.fromkeys(word[:30] for word in re.findall(r'[^\s,;"=<>]+', text[:100_000]) if not word.isascii())
        shown = f", which gives {', '.join(map(repr, list(words)[:3]))}" * bool(words)
        warn_once(
            f"{name} is not UTF-8 and was read as {encoding}{shown}. If letters look wrong, save it as UTF-8, or name "
            "its code page in a first line such as `# coding: cp1250`."
        )
    return text
