"""One module a format. A file is recognised by its content, never by its name."""

from __future__ import annotations

import stat
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.das import vendor
from drivers.files.content import Content
from drivers.files.formats import miniseed, sac, seg2, segy
from drivers.files.formats.matrices import arrays, text
from drivers.files.formats.matrices.reader import Matrix, MatrixFile
from drivers.files.header import CUT_OFF, NEEDS_EXTRA, NOT_DATA, UNREADABLE, FileError, Reader
from drivers.files.settings import FileOptions

KNOWN = "miniSEED, SEG-2, SEG-Y, SU, SAC, a DAS vendor's file or a matrix of samples"


class AccessError(FileError):
    """The system would not give the file's bytes, which may well pass."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in whatever goes wrong while it is read."""
    try:
        yield
    except OSError as error:
        raise AccessError(UNREADABLE, f"{path}: {error.strerror or error}.") from error
    except struct.error as error:
        raise FileError(CUT_OFF, f"{path} breaks off in its header.") from error


def open_reader(path: Path, options: FileOptions, first_byte: int = 0, size: int | None = None) -> Reader:
    """`first_byte` is an earlier header's `resume_byte`, and `size` the file's size when it was planned."""
    with reading(path):
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would block
            raise FileError(NOT_DATA, f"{path} is {'a folder' if path.is_dir() else 'a device or pipe'}, not a file.")
        content = Content(path, size)
        if content.head.startswith(arrays.HDF5_SIGNATURE):
            return _open_hdf5(content, options)
        if vendor.recognise(content.head):
            return vendor.VendorFile(content, options)
        if first_byte or miniseed.recognise(content.head):
            return miniseed.MiniSeedFile(content, first_byte)
        if matrix := _binary_matrix(content, options):
            return MatrixFile(content.name, matrix, options)
        for open_format in (seg2.open_seg2, sac.open_sac, segy.open_segy, segy.open_su):
            if reader := open_format(content, options):
                return reader
        if text.looks_like_numbers(content) and (matrix := text.text_matrix(content, options)):
            return MatrixFile(content.name, matrix, options)
    if content.cut_off or not content.size:
        raise FileError(CUT_OFF, f"{path} {'breaks off in its header' if content.size else 'is empty'}.")
    raise FileError(NOT_DATA, f"{path} is not {KNOWN}.")


def _binary_matrix(content: Content, options: FileOptions) -> Matrix | None:
    if content.head.startswith(arrays.NUMPY_SIGNATURE):
        return arrays.numpy_matrix(content)
    if content.head.startswith(arrays.MATLAB_SIGNATURE) and content.head[126:128] in (b"IM", b"MI"):
        return arrays.matlab_matrix(content, options)
    if content.head.startswith(b"PK\x03\x04") and b".npy" in content.head[30:300]:
        return arrays.numpy_bundle_matrix(content, options)
    return None


def _open_hdf5(content: Content, options: FileOptions) -> Reader:
    """In a vendor's layout if it has one and no dataset is named, and else as a bare matrix."""
    if not options.dataset:
        try:
            return vendor.VendorFile(content, options)
        except FileError as error:
            # Without DASCore a vendor's file cannot be told from a bare one, unless the user describes it.
            if error.reason != NOT_DATA and not (error.reason == NEEDS_EXTRA and options.sampling_rate_hz):
                raise
    return MatrixFile(content.name, arrays.hdf5_matrix(content, options), options)
