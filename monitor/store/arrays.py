"""Named arrays as one blob: CRC-32 of the rest, header length, a JSON header, then the arrays' bytes, 16-aligned.

Unpacking copies nothing, which NumPy's own .npz cannot do.
"""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.store.database import DamagedStore
from processing.stack import Sums

_PREFIX = struct.Struct("<II")
_ALIGN = 16


def pack(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Named arrays as one blob, which `unpack` reads back."""
    plain = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    header = json.dumps([[name, array.dtype.str, array.shape] for name, array in plain.items()]).encode()
    header += b" " * (-(_PREFIX.size + len(header)) % _ALIGN)
    parts: list[bytes | memoryview] = [struct.pack("<I", len(header)), header]
    for array in plain.values():
        parts += [array.reshape(-1).view(np.uint8).data, bytes(-array.nbytes % _ALIGN)]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([struct.pack("<I", checksum), *parts])


def unpack(blob: bytes, store: Path) -> dict[str, np.ndarray]:
    """The arrays, read-only. `store` is named if they are damaged."""
    if len(blob) < _PREFIX.size or _PREFIX.unpack_from(blob)[0] != zlib.crc32(memoryview(blob)[4:]):
        raise DamagedStore(store, "a stored array fails its checksum")
    return _views(blob)


def _views(blob: bytes) -> dict[str, np.ndarray]:
    offset = _PREFIX.size + _PREFIX.unpack_from(blob)[1]
    arrays = {}
    for name, kind, shape in json.loads(blob[_PREFIX.size : offset]):
        array = np.ndarray(shape, kind, blob, offset)
        arrays[name] = array
        offset += array.nbytes + -array.nbytes % _ALIGN
    return arrays


@dataclass(frozen=True, eq=False)
class PackedSums(Sums):
    """Views of their own blob, and pickled as that alone. So a worker can pack what the one writer will store."""

    blob: bytes

    @classmethod
    def of(cls, blob: bytes) -> PackedSums:
        """Sums that are views of a blob from `pack_sums`."""
        arrays = _views(blob)
        return cls(*_fields(arrays), blob, neighbours=arrays.get("neighbours"))

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        return self.of, (self.blob,)


def pack_sums(sums: Sums) -> bytes:
    """A passage's or a day's sums as one blob."""
    if isinstance(sums, PackedSums):
        return sums.blob
    axes = np.array([sums.spacing_m, sums.rate_hz, sums.first_lag_s])
    arrays = {"traces": sums.traces, "phasors": sums.phasors, "counts": sums.counts, "axes": axes}
    return pack(arrays if sums.neighbours is None else arrays | {"neighbours": sums.neighbours})


def unpack_sums(blob: bytes, store: Path) -> Sums:
    """The reverse of `pack_sums`. `store` is the file to name if the blob is damaged."""
    arrays = unpack(blob, store)
    return Sums(*_fields(arrays), neighbours=arrays.get("neighbours"))


def _fields(arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float]:
    spacing_m, rate_hz, first_lag_s = arrays["axes"].tolist()
    return arrays["traces"], arrays["phasors"], arrays["counts"], spacing_m, rate_hz, first_lag_s
