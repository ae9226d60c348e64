"""One module a format. A file is recognised by its content, never by its name."""

from __future__ import annotations

import stat
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from drivers.files.content import Content
from drivers.files.formats import bundles, foreign, miniseed, sac, seg2, segy, vendor
from drivers.files.formats.matrices import arrays, text
from drivers.files.formats.matrices.reader import Matrix, MatrixFile
from drivers.files.formats.through_obspy import may_be_obspys, open_through_obspy
from drivers.files.header import (
    CUT_OFF,
    NEEDS_EXTRA,
    NOT_DATA,
    TOO_LARGE,
    UNREADABLE,
    AccessError,
    FileError,
    FormatReader,
)
from drivers.files.settings import FileOptions

KNOWN = "miniSEED, SEG-2, SEG-Y, SU, SAC, a DAS vendor's file, a matrix of samples or a format that ObsPy reads"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in whatever goes wrong while it is read."""
    try:
        yield
    except OSError as error:
        raise AccessError(UNREADABLE, f"{path}: {error.strerror or error}.") from error
    except struct.error as error:
        raise FileError(CUT_OFF, f"{path} breaks off in its header.") from error
    except MemoryError as error:
        raise FileError(TOO_LARGE, f"{path} is too large for this computer's memory. Split it.") from error


def open_reader(path: Path, options: FileOptions, first_byte: int = 0, size: int | None = None) -> FormatReader:
    """`first_byte` is an earlier header's `resume_byte`, and `size` the file's size when it was planned."""
    with reading(path):
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would block
            raise FileError(NOT_DATA, f"{path} is {'a folder' if path.is_dir() else 'a device or pipe'}, not a file.")
        content = Content(path, size)
        return miniseed.MiniSeedFile(content, first_byte) if first_byte else _open(content, options)


def _open(content: Content, options: FileOptions) -> FormatReader:
    """Tries the formats in order of how sure their signatures are."""
    head, name = content.head, content.name
    if matrix := _binary_matrix(content, options):
        return MatrixFile(name, matrix, options)
    if arrays.is_hdf5(head):
        return _open_hdf5(content, options)
    if vendor.recognise(head):
        return vendor.VendorFile(content, options)
    # A miniSEED record can pass tar's checksum by chance.
    if bundles.recognise(head) and not (foreign.is_office_document(head) or miniseed.recognise(head[:256])):
        return bundles.Bundle(content, partial(_open_member, options=options))
    if miniseed.recognise(head):
        old = not miniseed.is_self_describing(content)
        return (old and _open_old_seed(content)) or miniseed.MiniSeedFile(content)
    for open_format in (seg2.open_seg2, sac.open_sac, segy.open_segy, segy.open_su):
        if reader := open_format(content, options):
            return reader
    if may_be_obspys(head) and (reader := open_through_obspy(content)):
        return reader
    foreign.refuse_if_foreign(content)
    if text.looks_like_numbers(content) and (matrix := text.text_matrix(content, options)):
        return MatrixFile(name, matrix, options)
    if content.cut_off or not content.size:
        raise FileError(CUT_OFF, f"{name} {'breaks off in its header' if content.size else 'is empty'}.")
    if content.gzipped and b"\0" not in head:
        raise FileError(NOT_DATA, f"{name} is gzipped text, not a seismic recording.")
    raise FileError(NOT_DATA, f"{name} is not {KNOWN}.")


def _open_member(content: Content, options: FileOptions) -> FormatReader:
    with reading(Path(content.name)):
        return _open(content, options)


def _open_old_seed(content: Content) -> FormatReader | None:
    """None where ObsPy fails too: the file is then more likely damaged, or still being written, than old."""
    try:
        return open_through_obspy(content)
    except FileError:
        return None


def _binary_matrix(content: Content, options: FileOptions) -> Matrix | None:
    if content.head.startswith(arrays.NUMPY_SIGNATURE):
        return arrays.numpy_matrix(content)
    if content.head.startswith(arrays.MATLAB_SIGNATURE) and content.head[126:128] in (b"IM", b"MI"):
        return arrays.matlab_matrix(content, options)
    if content.head.startswith(b"PK\x03\x04") and _is_numpy_bundle(content):
        return arrays.numpy_bundle_matrix(content, options)
    return None


def _is_numpy_bundle(content: Content) -> bool:
    """An .npz file is a zip archive of .npy files, so only its name tells it from an archive of several records."""
    return content.name.lower().removesuffix(".gz").endswith(".npz")


def _open_hdf5(content: Content, options: FileOptions) -> FormatReader:
    """In a vendor's layout if it has one and no dataset is named, and else as a bare matrix."""
    described = options.sampling_rate_hz or options.time_pattern
    # DASCore also takes any `data` beside a `time` for DAS, and would date a time that counts from 0 to 1970.
    if not options.dataset and not arrays.has_relative_time(content):
        try:
            return vendor.VendorFile(content, options)
        except FileError as error:
            # Without DASCore a vendor's file cannot be told from a bare one, unless the user describes it.
            if error.reason != NOT_DATA and not (error.reason == NEEDS_EXTRA and described):
                raise
    return MatrixFile(content.name, arrays.hdf5_matrix(content, options), options)
