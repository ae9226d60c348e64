"""Finds the matrix in a NumPy, MATLAB or plain HDF5 file. Nothing in the file is run, and no other file is opened."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from drivers.common.geometry.ids import some
from drivers.files.content import MAX_INFLATED_BYTES, Content
from drivers.files.formats.bundles import require_plain_zip
from drivers.files.formats.matrices.reader import FEWEST_SAMPLES, Matrix, even_step
from drivers.files.formats.matrices.stated import from_values, rate_of_interval
from drivers.files.header import CUT_OFF, NEEDS_SETTING, NO_VIBRATION, NOT_DATA, TOO_LARGE, FileError, library_errors
from drivers.files.isolation import isolated
from drivers.files.settings import FileOptions

NUMPY_SIGNATURE, MATLAB_SIGNATURE, HDF5_SIGNATURE = b"\x93NUMPY", b"MATLAB ", b"\x89HDF\r\n\x1a\n"
_MOST_ITEMS = 10_000  # variables, or groups and datasets, that are looked at
_SMALL_BYTES = 1024  # of a variable that may state the rate or the time
_AXIS_BYTES = 64 << 20  # of a vector that may hold each sample's time, or each channel's place
_TIMES = re.compile(r"(t|times?|tvec|time_?(axis|vector))(_(?P<unit>s|ms|us))?")
_PLACES = re.compile(r"(x|distances?|positions?|offsets?)(_m)?")
_MOST_COMPRESSION = 1000  # Deflate can do no better, even on zeros
_DAY_S = 86_400


def is_hdf5(head: bytes) -> bool:
    """The signature may follow a block of the writer's own, as it does in MATLAB's and Julia's files."""
    return any(head.startswith(HDF5_SIGNATURE, at) for at in (0, 512, 1024, 2048, 4096))


def has_relative_time(content: Content) -> bool:
    """Whether an HDF5 file has a vector named `time` that counts from the record's start, not from 1970."""
    import h5py

    try:
        with h5py.File(content.on_disk(), "r", locking=False) as file:
            own = isinstance(file.get("time", getlink=True), h5py.HardLink)
            return own and bool(abs(float(file["time"][0])) < _DAY_S)
    except (OSError, TypeError, ValueError, LookupError, RuntimeError, AttributeError):
        return False


def numpy_matrix(content: Content) -> Matrix:
    """A `.npy` file, which is read from disk a window at a time."""
    with library_errors(content.name):
        head = io.BytesIO(content.head)
        shape, fortran, dtype = _numpy_header(head)
    offset = head.tell()
    rows, columns = _sides(content.name, shape, dtype)
    if offset + rows * columns * dtype.itemsize > content.size:
        raise FileError(CUT_OFF, f"{content.name} breaks off: it is too short for its {rows} by {columns} samples.")

    def take(down: slice, across: slice) -> np.ndarray:
        (outer, inner), width = ((across, down), rows) if fortran else ((down, across), columns)
        lines, kept = range(rows * columns // width)[outer], range(width)[inner]
        line_bytes, size = width * dtype.itemsize, dtype.itemsize
        if len(kept) * 2 > width or line_bytes < 4096:  # whole lines, in one read
            data = content.read(offset + lines.start * line_bytes, len(lines) * line_bytes)
            part = data.view(dtype).reshape(-1, width)[:, inner]
        else:
            starts = (offset + line * line_bytes + kept.start * size for line in lines)
            part = np.array([content.read(start, len(kept) * size).view(dtype) for start in starts])
        return part.T if fortran else part

    return Matrix("NumPy", (rows, columns), take)


def numpy_bundle_matrix(content: Content, options: FileOptions) -> Matrix:
    """A `.npz` file."""
    with library_errors(content.name), zipfile.ZipFile(content.on_disk()) as bundle:
        require_plain_zip(bundle, content.name)
        members = {member.filename.removesuffix(".npy"): member for member in bundle.infolist()[:_MOST_ITEMS]}
        kinds = {name: _numpy_header(bundle.open(member)) for name, member in members.items()}
        chosen = _choose(content.name, {name: (kind[0], kind[2]) for name, kind in kinds.items()}, options)
        values = {}
        for name, (shape, _, dtype) in kinds.items():
            size = math.prod(shape) * dtype.itemsize
            if name == chosen:
                _require_room(content.name, size)
            if name == chosen or _may_describe(name, shape, dtype):
                values[name] = np.lib.format.read_array(bundle.open(members[name]), allow_pickle=False)
    return _in_memory("NumPy", values, chosen)


def matlab_matrix(content: Content, options: FileOptions) -> Matrix:
    """A MAT-file of any version from 5 on. A structure's field is named as in `record.data`."""
    if is_hdf5(content.head):
        return hdf5_matrix(content, options, matlab=True)
    _require_room(content.name, content.size)
    values, chosen = isolated(content.name, _load_matlab, content.name, content.on_disk().absolute(), options)
    return _in_memory("MATLAB", values, chosen)


def _load_matlab(name: str, path: Path, options: FileOptions) -> tuple[dict[str, np.ndarray], str]:
    """The matrix and the single values beside it, and which is the matrix."""
    from scipy.io import loadmat

    values = dict(_fields(loadmat(path, appendmat=False, simplify_cells=True)))
    chosen = _choose(name, {key: (value.shape, value.dtype) for key, value in values.items()}, options)
    _require_room(name, values[chosen].nbytes)
    return {
        key: value for key, value in values.items() if key == chosen or _may_describe(key, value.shape, value.dtype)
    }, chosen


def hdf5_matrix(content: Content, options: FileOptions, matlab: bool = False) -> Matrix:
    """An HDF5 file in no vendor's layout. MATLAB stores a matrix transposed; rows here are the rows that it shows."""
    import h5py

    kinds: dict[str, tuple[tuple[int, ...], np.dtype]] = {}
    values: dict[str, Any] = {}

    def note(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and not (item.is_virtual or item.external):
            kinds[name] = (item.shape, item.dtype)
            if _may_describe(name, item.shape, item.dtype) or (item.size == 1 and h5py.check_string_dtype(item.dtype)):
                values[name] = item[()]
        return len(kinds) >= _MOST_ITEMS or None

    with library_errors(content.name), h5py.File(content.on_disk(), "r", locking=False) as file:
        file.visititems(note)
        chosen = _choose(content.name, kinds, options)
        for holder in (file, file[chosen].parent, file[chosen]):
            values |= {f"{holder.name}/{key}": value for key, value in holder.attrs.items()}
        _require_room(content.name, math.prod(file[chosen].chunks or ()) * kinds[chosen][1].itemsize)
        if file[chosen].nbytes > max(_MOST_COMPRESSION * content.size, MAX_INFLATED_BYTES):
            raise FileError(CUT_OFF, f"{content.name} is far too small for its matrix, which was never written.")
    shape = kinds[chosen][0]
    rows, columns = _sides(content.name, *kinds[chosen])

    def take(down: slice, across: slice) -> np.ndarray:
        wanted = iter((across, down) if matlab else (down, across))
        with library_errors(content.name), h5py.File(content.on_disk(), "r", locking=False) as file:
            part: np.ndarray = file[chosen][tuple(next(wanted) if side > 1 else 0 for side in shape)]
        return part.T if matlab else part

    matrix = Matrix("MATLAB", (columns, rows), take) if matlab else Matrix("HDF5", (rows, columns), take)
    return _described(matrix, values)


def _numpy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0)(file)


def _sides(name: str, shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    sides = [side for side in shape if side != 1]
    if dtype.kind not in "iuf":
        raise FileError(NOT_DATA, f"{name} holds values of type {dtype.name}, and samples must be real numbers.")
    if len(sides) != 2 or min(sides) < 1:
        raise FileError(NOT_DATA, f"{name} has the shape {shape}. Save each record as one matrix, channels by samples.")
    return sides[0], sides[1]


def _choose(name: str, kinds: Mapping[str, tuple[tuple[int, ...], np.dtype]], options: FileOptions) -> str:
    """The name of the matrix that the user asked for, or of the only one that could be a recording."""
    if options.dataset:
        if (wanted := options.dataset.strip("/")) not in kinds:
            raise FileError(NEEDS_SETTING, f"{name} has no dataset {wanted}. It has {some(list(kinds)) or 'none'}.")
        _sides(name, *kinds[wanted])
        return wanted
    long = [key for key, (shape, _) in kinds.items() if max(shape, default=0) >= FEWEST_SAMPLES]
    matrices = [key for key in long if sum(side > 1 for side in kinds[key][0]) > 1]
    if len(matrices) > 1:
        fix = "Name the one to read with --dataset, or as dataset in [source]"
        raise FileError(NEEDS_SETTING, f"{name} holds several matrices: {some(matrices)}. {fix}.")
    if not matrices:
        raise FileError(NOT_DATA, f"{name} holds no matrix of channels by samples.")
    if "temperature" in matrices[0].lower():
        raise FileError(NO_VIBRATION, f"{name} holds temperature, not vibration, by the name of its {matrices[0]}.")
    _sides(name, *kinds[matrices[0]])
    return matrices[0]


def _require_room(name: str, size: int) -> None:
    if size > MAX_INFLATED_BYTES:
        limit = f"{MAX_INFLATED_BYTES / 2**30:g} GiB"
        raise FileError(TOO_LARGE, f"{name} must be unpacked in one piece of over {limit}. Save it as .npy files.")


def _in_memory(kind: str, values: Mapping[str, np.ndarray], chosen: str) -> Matrix:
    array = values[chosen].squeeze()
    return _described(Matrix(kind, array.shape, lambda down, across: array[down, across]), values)


def _last_name(name: str) -> str:
    return re.split(r"[./]", name)[-1].lower()


def _may_describe(name: str, shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether a variable is worth loading: a single value, or a vector with the name of an axis."""
    is_axis = _TIMES.fullmatch(_last_name(name)) or _PLACES.fullmatch(_last_name(name))
    most_bytes = _AXIS_BYTES if is_axis else _SMALL_BYTES * (math.prod(shape) == 1)
    return not dtype.hasobject and 0 < math.prod(shape) * dtype.itemsize <= most_bytes


def _described(matrix: Matrix, values: Mapping[str, Any]) -> Matrix:
    """With what the other variables and attributes say of it."""
    stated, time_axis = from_values(_scalars(values)), matrix.time_axis
    for name, value in values.items():
        vector = np.squeeze(value)
        if vector.ndim != 1 or len(vector) not in matrix.shape or vector.dtype.kind not in "iuf":
            continue
        if (step := even_step(vector)) and (times := _TIMES.fullmatch(_last_name(name))):
            stated = replace(stated, rate_hz=stated.rate_hz or rate_of_interval(step, times["unit"] or ""))
            if matrix.shape[0] != matrix.shape[1]:
                time_axis = "rows" if len(vector) == matrix.shape[0] else "columns"
        elif step and _PLACES.fullmatch(_last_name(name)):
            stated = replace(stated, spacing_m=stated.spacing_m or step, first_m=float(np.nan_to_num(vector[0])))
    return replace(matrix, stated=stated, time_axis=time_axis)


def _scalars(values: Mapping[str, Any]) -> dict[str, object]:
    single = {name.replace(".", "/"): np.ravel(value)[0] for name, value in values.items() if np.size(value) == 1}
    return {name: one.decode("latin-1") if isinstance(one, bytes) else one for name, one in single.items()}


def _fields(structure: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in structure.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | str | int | float) and not name.startswith("__"):
            yield prefix + name, np.asarray(value)
