"""Make a table of the named arrays in a NumPy or MATLAB file. Nothing is unpickled."""

import math
import struct
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy
from numpy.typing import NDArray

from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.size import check_bytes, check_counts, check_shape

Arrays = dict[str, NDArray[Any]]

_NUMPY_REMEDY = "Save an array for each column: numpy.savez(path, gain=gain, power=power)."
_MATLAB_REMEDY = "Save a vector for each column, or export a table with writetable."
_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15


def numpy_table(file: IO[bytes], path: Path, notes: Notes) -> pd.DataFrame:
    """Return the table in an .npz archive, or in one .npy array with named fields."""
    try:
        if zipfile.is_zipfile(file):
            archive = zipfile.ZipFile(file)
            check_bytes(sum(member.file_size for member in archive.infolist()), path)
            members = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}
        else:
            members = {"": file}
        headers = {name: _npy_header(member, path) for name, member in members.items()}
        plain = {name: header for name, header in headers.items() if not header[1].hasobject}
        check_bytes(sum(math.prod(shape) * kind.itemsize for shape, kind in plain.values()), path)
        _check_shapes([(*shape, len(kind.names or "_")) for shape, kind in plain.values()], path)
        if pickled := [name for name in headers if name not in plain]:
            if not plain:
                raise ValueError(f"{path} holds only pickles, which are not read. {_NUMPY_REMEDY}")
            notes.add(f"Skipped the pickled arrays {pickled}; save text with astype(str).")
        arrays = {name: _npy_array(members[name]) for name in plain}
    except (EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is a damaged NumPy file ({error}). Save it again.") from error
    return _table(arrays, path, notes, _NUMPY_REMEDY)


def matlab_table(file: IO[bytes], path: Path, notes: Notes) -> pd.DataFrame:
    """Return the table in a .mat file's vectors, which may be the fields of a struct."""
    from scipy.io import matlab  # slow to import, and rarely needed

    damaged = f"{path} is a damaged MATLAB file. Save it again."
    try:
        size = _matlab_bytes(file)
    except (struct.error, zlib.error) as error:
        raise ValueError(damaged) from error
    check_bytes(size, path)
    errors = (OSError, IndexError, TypeError, ValueError, matlab.MatReadError, zlib.error)
    try:
        shapes = [shape for _, shape, _ in matlab.whosmat(file)]
    except errors:  # as for MATLAB's own classes, of which loadmat tells more
        shapes = []
    _check_shapes(shapes, path)
    try:
        variables = matlab.loadmat(file, simplify_cells=True)
    except errors as error:
        raise ValueError(damaged) from error
    if any(isinstance(value, matlab.MatlabOpaque) for value in variables.values()):
        raise ValueError(
            f"{path} holds a table or other object that only MATLAB reads. {_MATLAB_REMEDY}"
        )
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _table(_fields(own), path, notes, _MATLAB_REMEDY)


def _npy_header(member: IO[bytes], path: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    member.seek(0)
    try:
        is_first = npy.read_magic(member) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            member
        )
    except ValueError as error:
        raise EOFError(error) from error
    return shape, kind


def _npy_array(member: IO[bytes]) -> NDArray[Any]:
    member.seek(0)
    try:
        return npy.read_array(member, allow_pickle=False)
    except ValueError as error:
        raise EOFError(error) from error


def _matlab_bytes(file: IO[bytes]) -> int:
    """Return the size once unpacked, which each compressed variable states in its first tag."""
    file.seek(_MATLAB_HEADER - 2)
    tag, total = struct.Struct("<II" if file.read(2) == b"IM" else ">II"), 0
    while head := file.read(tag.size):
        kind, size = tag.unpack(head)
        end = file.tell() + size
        if kind == _MATLAB_COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
        total += size
        file.seek(end)
    file.seek(0)
    return total


def _check_shapes(shapes: list[tuple[int, ...]], path: Path) -> None:
    rows = max((max(shape, default=1) for shape in shapes), default=0)
    check_counts(rows, sum(map(math.prod, shapes)), str(path))


def _fields(variables: dict[str, Any]) -> Arrays:
    """Return the variables, with a struct's fields under their own names where those are free."""
    found: list[tuple[str, str, NDArray[Any]]] = []
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            value = {field: [_cell(record[field]) for record in value] for field in value[0]}
        if isinstance(value, dict):
            found += [(field, f"{name}.{field}", a) for field, a in _fields(value).items()]
        elif isinstance(value, list):
            found.append((name, name, np.array([*map(_cell, value)], dtype=object)))
        else:
            found.append((name, name, np.asarray(value)))
    counts = Counter(short for short, _, _ in found)
    return {short if counts[short] == 1 else full: array for short, full, array in found}


def _cell(value: Any) -> Any:
    return None if isinstance(value, np.ndarray) and not value.size else value


def _table(arrays: Arrays, path: Path, notes: Notes, remedy: str) -> pd.DataFrame:
    """Return the arrays of the commonest shape as columns. Grids are unrolled."""
    columns: Arrays = {}
    for name, array in arrays.items():
        columns |= {f: array[f] for f in array.dtype.names} if array.dtype.names else {name: array}
    columns = _named_matrix({name: array.squeeze() for name, array in columns.items()})
    counts = Counter(array.shape for array in columns.values() if array.size > 1).most_common(2)
    if not counts or counts[0][1] < 2 or (len(counts) > 1 and counts[0][1] == counts[1][1]):
        shapes = {name: array.shape for name, array in columns.items()}
        raise ValueError(f"{path} has no named columns of one length, only {shapes}. {remedy}")
    kept = {name: array.ravel() for name, array in columns.items() if array.shape == counts[0][0]}
    check_shape(math.prod(counts[0][0]), len(kept), str(path))
    if skipped := [name for name in columns if name not in kept]:
        warn = any(columns[name].size > 1 for name in skipped)
        notes.add(f"Skipped {skipped}, which have another shape than the rest.", warn=warn)
    return pd.DataFrame({name: _native(array) for name, array in kept.items()})


def _named_matrix(arrays: Arrays) -> Arrays:
    """Split a lone matrix into columns, if a list of text has a name for each."""
    matrices = [name for name, array in arrays.items() if array.ndim == 2]
    if len(matrices) != 1:
        return arrays
    rows, width = (matrix := arrays[matrices[0]]).shape
    lists = [
        name
        for name, array in arrays.items()
        if array.shape == (width,) != (rows,) and len({*map(str, array)}) == width
        if all(isinstance(label, str | bytes) for label in array)
    ]
    if len(lists) != 1:
        return arrays
    others = {name: a for name, a in arrays.items() if name not in (*matrices, *lists)}
    named = {str(label).strip(): matrix[:, i] for i, label in enumerate(_native(arrays[lists[0]]))}
    return arrays if named.keys() & others.keys() else named | others


def _native(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return array.astype(array.dtype.newbyteorder("="), copy=False)
