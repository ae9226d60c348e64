"""A file's bytes, plain or compressed with gzip, bzip2 or xz."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from drivers.common.store_files import is_store_file
from drivers.files.header import NOT_DATA, TOO_LARGE, UNREADABLE, FileError

HEAD_BYTES = 8192
MAX_INFLATED_BYTES = 1 << 30
_IN_MEMORY_BYTES = 1 << 20
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Path], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b\x08", gzip.GzipFile),
    "bzip2": (rb"BZh\d1AY&SY", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\0", lzma.LZMAFile),
}


class Content:
    """Keeps no plain file open between reads, as a set may have more files than a process has handles.

    `size` is fixed on opening, so a file that grows meanwhile is seen as it was.
    """

    def __init__(self, path: Path, size: int | None = None) -> None:
        self.name = str(path)
        self.path = path  # where the plain bytes are
        self.cut_off = False  # the compressed stream ends early
        self.gzipped = False  # or compressed in another way
        self._held: bytes | None = None
        if is_store_file(path):
            raise FileError(NOT_DATA, f"{path} is part of a railmon store, not a seismic recording.")
        self._look(size)
        self.unpack()

    @classmethod
    @contextmanager
    def temporary(cls, name: str) -> Iterator[Content]:
        """Gives content whose `path` is to be written within the block. The file lasts as long as the object does."""
        content = cls(Path(os.devnull))
        content.name, content.path = name, content._temporary()
        yield content
        content._look()

    def unpack(self) -> None:
        """If the bytes are compressed, puts the plain ones in their place."""
        for kind, (signature, open_stream) in _COMPRESSIONS.items():
            if re.match(signature, self.head):
                self.gzipped = True
                with open_stream(self.path) as stream:
                    self._inflate(stream, kind)
                return

    def _look(self, size: int | None = None) -> None:
        with self.path.open("rb") as file:
            self.size = os.fstat(file.fileno()).st_size if size is None else size
            self.head = file.read(min(self.size, HEAD_BYTES))

    def read(self, offset: int, count: int) -> np.ndarray:
        """As many of these bytes as there are."""
        data = np.empty(max(0, min(count, self.size - offset)), np.uint8)
        if self._held is not None:
            data[:] = np.frombuffer(self._held[offset : offset + len(data)], np.uint8)
        elif len(data):
            with self.path.open("rb", buffering=-1) as file:
                file.seek(offset)
                if file.readinto(data.data) < len(data):
                    raise FileError(UNREADABLE, f"{self.name} shrank while it was being read.")
        return data

    def bytes_at(self, offset: int, count: int) -> bytes:
        """A few bytes of the file, without a read if they lie in its head."""
        if offset + count <= len(self.head):
            return self.head[offset : offset + count]
        return self.read(offset, count).tobytes()

    def on_disk(self) -> Path:
        """For a library that wants a path."""
        if self._held is not None:
            self.path = self._temporary()
            self.path.write_bytes(self._held)
            self._held = None
        return self.path

    def _temporary(self) -> Path:
        handle, name = tempfile.mkstemp(prefix="railmon-")
        os.close(handle)
        weakref.finalize(self, Path(name).unlink, missing_ok=True)
        return Path(name)

    def _inflate(self, stream: io.BufferedIOBase, kind: str) -> None:
        self._held = self._next_piece(stream, kind)
        self.head, self.size = self._held[:HEAD_BYTES], len(self._held)
        if self.size < _IN_MEMORY_BYTES:
            return
        digits = sum(self.head.count(digit) for digit in b"0123456789")
        if b"\0" not in self.head and digits < len(self.head) / 10:  # a long log is not worth unpacking
            raise FileError(NOT_DATA, f"{self.name} is compressed text, not a seismic recording.")
        with self.on_disk().open("ab") as plain:
            while not self.cut_off and (piece := self._next_piece(stream, kind)):
                self.size += len(piece)
                if self.size > MAX_INFLATED_BYTES:
                    limit = f"{MAX_INFLATED_BYTES / 2**30:g} GiB"
                    raise FileError(TOO_LARGE, f"{self.name} inflates to over {limit}. Unzip it first.")
                plain.write(piece)

    def _next_piece(self, stream: io.BufferedIOBase, kind: str) -> bytes:
        piece = bytearray()
        try:
            while len(piece) < _IN_MEMORY_BYTES and (part := stream.read1(_IN_MEMORY_BYTES)):
                piece += part
        except EOFError:
            self.cut_off = True
        except (zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None):  # the disk's fault, not the file's
                raise
            if not str(error).startswith("Not a gzipped file"):  # only stray bytes after a sound stream
                raise FileError(UNREADABLE, f"{self.name} is a damaged {kind} file: {error}.") from error
        return bytes(piece)
