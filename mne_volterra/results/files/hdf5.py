"""Numbers, text, arrays, lists and dicts as HDF5 groups and datasets, and back."""

import json
import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, product, repeat
from typing import Any, NoReturn

import h5py
import numpy as np

from ...adapters.optional import is_data_frame
from ...core.base.disk import check_unpacked

#: Named entries, each None, a number, text, an array, or a list or dict of such.
Record = dict[str, Any]
#: For the path of each group and dataset, a CRC-32 of what it holds.
Checksums = dict[str, int]
#: What a file of any size may unpack to.
SPARE_BYTES = 2e8
_SCALARS = {bool, int, float, str}


@dataclass(frozen=True)
class UnsavedFunction:
    """Stands for a user's function, of which a file keeps only the values."""

    name: str

    def __call__(self, values: object) -> NoReturn:
        """Explain that refitting needs the function itself."""
        raise ValueError(
            f"The basis function {self.name!r} is not stored in files. Fit again with "
            "it before cross-validating."
        )


def put(
    group: h5py.Group, name: str, value: object, sums: Checksums | None = None
) -> None:
    """Store a value. Attributes say what HDF5's own types leave open."""
    value, attrs = _unboxed(value), {}
    if callable(value):
        attrs["form"] = "function"
        value = getattr(value, "__name__", getattr(value, "name", "basis"))
    if isinstance(value, np.ndarray) and value.dtype.kind not in "biufc":
        attrs |= {"dtype": value.dtype.str, "shape": json.dumps(value.shape)}
        value = value.ravel().tolist()
    if isinstance(value, np.ndarray):
        # BLAS rounds differently for the two layouts, and predictions must not change.
        if np.isfortran(value):
            attrs["order"] = "F"
    elif isinstance(value, Mapping):
        if not all(isinstance(key, str) and key.isidentifier() for key in value):
            attrs["form"] = "pairs"
            value = {"keys": list(value), "values": list(value.values())}
    elif value is not None and not isinstance(value, bool | int | float | str):
        if not isinstance(value, Iterable) or is_data_frame(value):
            raise TypeError(
                f"Cannot save a {type(value).__name__}. Fit with plain values."
            )
        attrs["form"] = "tuple" if isinstance(value, tuple) else "list"
        value = _listed([_unboxed(item) for item in value], attrs)
    data = None
    if value is None:
        node = group.create_dataset(name, data=h5py.Empty(float))
    elif isinstance(value, Mapping):
        node = group.create_group(name, track_order=True)
        for key, item in value.items():
            put(node, str(key), item, sums)
    else:
        data = _storable(value)
        # HDF5's own checksum serves the other programs that read an array.
        is_array = isinstance(value, np.ndarray) and data.ndim > 0 and data.size > 0
        node = group.create_dataset(name, data=data, fletcher32=is_array)
    if attrs:
        mark(node, **attrs)
    if sums is not None:
        sums[node.name] = _checksum(attrs, data)


def mark(node: h5py.HLObject, **attrs: str) -> None:
    """Set attributes."""
    node.attrs.update({key: np.bytes_(text) for key, text in attrs.items()})


def marks(node: h5py.HLObject) -> dict[str, str]:
    """Get the attributes that ``mark`` set."""
    return {key: str(np.array(text, str)) for key, text in node.attrs.items()}


def _storable(value: object) -> np.ndarray:
    data = np.asarray(value, order="C")
    if data.dtype.kind != "U":
        return data
    # HDF5 can loop for ever on damaged text of variable length.
    data = np.asarray(np.strings.encode(data, "utf-8"))
    return data.astype(h5py.string_dtype("utf-8", max(data.itemsize, 1)))


def _unboxed(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _listed(items: list[object], attrs: dict[str, str]) -> object:
    """Give a list as the entries of a group, or as the items of a dataset."""
    types = set(map(type, items))
    if not types or not types <= {*_SCALARS, type(None)}:
        return {str(k): item for k, item in enumerate(items)}
    if len(types) == 1 and types <= _SCALARS:
        return items
    attrs["encoding"] = "json"
    return [json.dumps(item) for item in items]


def _checksum(attrs: dict[str, str], data: np.ndarray | None) -> int:
    marked = zlib.crc32(json.dumps(attrs, sort_keys=True).encode())
    if data is None:
        return marked
    if data.dtype.hasobject:  # text of variable length, which other programs write
        data = data.astype(bytes)
    described = zlib.crc32(f"{data.dtype.str}{data.shape}".encode(), marked)
    return zlib.crc32(data.reshape(-1).view(np.uint8).data, described)


def get(node: h5py.Group | h5py.Dataset, sums: Checksums | None = None) -> Any:
    """Read what ``put`` stored."""
    attrs, data = marks(node), None
    value: Any = None
    if isinstance(node, h5py.Group):
        value = {name: get(child, sums) for name, child in node.items()}
    elif node.shape is not None:
        value = data = node[...]
        if h5py.check_string_dtype(data.dtype):
            texts = [item.decode() for item in data.ravel()]
            value = np.array(texts, object).reshape(data.shape)
        value = _unboxed(value[()])
    if sums is not None:
        sums[node.name] = _checksum(attrs, data)
    match attrs.get("form"):
        case "function":
            return UnsavedFunction(value)
        case "pairs":
            return dict(zip(value["keys"], value["values"], strict=True))
        case "list" | "tuple" as form:
            if isinstance(value, dict):
                items = [value[str(k)] for k in range(len(value))]
            else:
                items = value.tolist()
            if "encoding" in attrs:
                items = [json.loads(item) for item in items]
            if "dtype" in attrs:
                return as_array(items, attrs["dtype"], json.loads(attrs["shape"]))
            return tuple(items) if form == "tuple" else items
    return np.asfortranarray(value) if "order" in attrs else value


def as_array(items: list[object], dtype: str, shape: list[int]) -> np.ndarray:
    """Make an array of text, dates or objects, among which a tuple stays one item."""
    check_unpacked({dtype: np.dtype(dtype).itemsize * len(items)}, 0, SPARE_BYTES)
    return np.fromiter(items, object, len(items)).astype(dtype).reshape(shape)


def datasets(file: h5py.File) -> list[h5py.Dataset] | None:
    """List the datasets, unless the file is no tree or refers to another file."""
    nodes, seen, found = [file["/"]], set(), []
    while nodes:
        if (node := nodes.pop()) in seen:
            return None
        seen.add(node)
        if isinstance(node, h5py.Group):
            names = list(node)
            links = (node.id.links.get_info(name.encode()) for name in names)
            if any(link.type != h5py.h5l.TYPE_HARD for link in links):
                return None
            nodes += [node[name] for name in names]
        elif not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        else:
            found.append(node)
    return found


def unpacked_size(dataset: h5py.Dataset) -> int:
    """Count the bytes that reading takes, which is by whole chunks."""
    n_items = max(math.prod(dataset.shape or ()), math.prod(dataset.chunks or ()))
    return n_items * dataset.dtype.itemsize


def check_chunks(dataset: h5py.Dataset) -> None:
    """Check the index of an array's chunks, which has no checksum in HDF5.

    HDF5 reads a lost chunk as zeros, and crashes on one too short for its checksum.
    """
    if not (dataset.chunks and dataset.size):
        return
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    n_bytes = (
        math.prod(dataset.chunks) * dataset.dtype.itemsize + 4 * dataset.fletcher32
    )
    starts = product(*map(range, repeat(0), dataset.shape, dataset.chunks))
    found = sorted(
        each.chunk_offset
        for each in chunks
        if not each.filter_mask and (dataset.compression or each.size == n_bytes)
    )
    # One more than were found is enough to tell, however many are declared.
    if found != list(islice(starts, len(found) + 1)):
        raise ValueError(f"parts of {dataset.name} are lost")
