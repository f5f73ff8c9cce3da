"""Read the variables of a MATLAB file, classic or v7.3, into one form."""

import math
import zlib
from collections.abc import Callable, Iterator
from inspect import signature
from pathlib import Path
from struct import unpack
from typing import Any, TypeAlias

import h5py
import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from ...core.base.disk import check_unpacked
from ...core.base.types import Array

#: A matrix or cell array, text, a struct, or None for what cannot be read.
Variable: TypeAlias = Array | str | dict[str, "Variable"] | None
# What a file of any size may unpack to. Impulses are mostly zeros, and compress well.
_SPARE_BYTES = 1e9
_COMPRESSED = 15


def read_variables(path: Path) -> dict[str, Variable]:
    """Read every variable, with the fields of structs named ``struct.field``.

    Matrices have MATLAB's shape, and text is ``str``. Cell arrays, and the fields of
    struct arrays, are arrays of objects.
    """
    n_bytes = path.stat().st_size
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            check_unpacked(_hdf5_sizes(file), n_bytes, _SPARE_BYTES)
            return dict(_flatten(_members(file)))
    check_unpacked(_classic_sizes(path), n_bytes, _SPARE_BYTES)
    # SciPy 1.18 warns unless the sparse type is chosen, and 1.14 offers no choice.
    options = {"spmatrix": False} if "spmatrix" in signature(loadmat).parameters else {}
    content = {k: v for k, v in loadmat(path, **options).items() if k[:2] != "__"}
    return dict(_flatten({k: _from_classic(v) for k, v in content.items()}))


def _hdf5_sizes(file: h5py.File) -> dict[str, float]:
    """Give the bytes that each array declares."""
    names: list[str] = []
    file.visit(names.append)
    return {name: getattr(file[name], "nbytes", 0) for name in names}


def _classic_sizes(path: Path) -> dict[str, float]:
    """Give the bytes that each variable declares, with all that its cells hold."""
    sizes = {name: 8.0 * math.prod(shape) for name, shape, _ in whosmat(path)}
    with path.open("rb") as file:
        if (order := {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])) is None:
            return sizes  # version 4 has no compression
        for name in sizes:
            kind, n_stored = unpack(f"{order}II", file.read(8))
            end = file.tell() + n_stored
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(4096), 8)
                sizes[name] = max(sizes[name], unpack(f"{order}II", tag)[1])
            file.seek(end)
    return sizes


def _dense(matrix: Any) -> Array:
    check_unpacked({"a sparse matrix": 8.0 * math.prod(matrix.shape)}, 0, _SPARE_BYTES)
    return matrix.toarray()


def _flatten(
    struct: dict[str, Variable], prefix: str = ""
) -> Iterator[tuple[str, Variable]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _each(convert: Callable[..., Variable], cells: Array) -> Array:
    converted = np.empty(cells.shape, object)
    for index in np.ndindex(cells.shape):
        converted[index] = convert(cells[index])
    return converted


def _from_classic(value: Any) -> Variable:
    if sparse.issparse(value):
        return _dense(value)
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names:
        fields = {name: _each(_from_classic, value[name]) for name in value.dtype.names}
        return {k: v.item() if value.size == 1 else v for k, v in fields.items()}
    if value.dtype.kind == "U":
        return "".join(value.ravel())
    return _each(_from_classic, value) if value.dtype == object else value


def _members(group: h5py.Group) -> dict[str, Variable]:
    return {k: _from_hdf5(group[k]) for k in group if not k.startswith("#")}


def _from_hdf5(node: h5py.Group | h5py.Dataset) -> Variable:
    if "MATLAB_sparse" in node.attrs:
        starts = node["jc"][()]
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        if "data" not in node:
            return _dense(sparse.coo_array(shape))
        entries = node["data"][()], node["ir"][()], starts
        return _dense(sparse.csc_array(entries, shape))
    if isinstance(node, h5py.Group):
        return _members(node)
    # Empty arrays store their shape, and objects an index, in place of values.
    if node.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in node.attrs:
        return None
    values = np.atleast_2d(node[()]).T
    if h5py.check_ref_dtype(node.dtype):
        return _each(lambda reference: _from_hdf5(node.file[reference]), values)
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, values.ravel()))
    return values
