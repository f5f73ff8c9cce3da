"""The file format: a JSON tree and its arrays in HDF5, with no pickle.

The tree names classes and their fields, so renaming either needs a new
``FORMAT_VERSION`` and a migration of older trees in ``read``.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5io
import h5py
import mne
import numpy as np
from sklearn.base import BaseEstimator

from .._version import __version__
from ..adapters.optional import is_data_frame

FORMAT_VERSION = 1
_TITLE = "mne_volterra"
# h5io can rebuild other kinds of node by importing modules or unpickling.
_PLAIN_NODES = {"dict", "ndarray", "unicode", "int"}
_FITTED = ("model_", "solution_", "gains_")


@dataclass
class UnsavedFunction:
    """Stands for a user's function, of which a file keeps only the values."""

    name: str

    def __call__(self, values: Any) -> Any:
        """Explain that refitting needs the function itself."""
        raise ValueError(
            f"The basis function {self.name!r} is not stored in files. Fit again with "
            "it before cross-validating."
        )


def write(result: Any, kind: str, fname: Any, overwrite: bool) -> None:
    """Write a result, so that the file is never seen half written."""
    path = Path(fname).expanduser()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )
    arrays: dict[str, Any] = {}
    tree = json.dumps(_encode(result, arrays))
    content = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "kind": kind,
        "tree": tree,
        "arrays": arrays,
    }
    path = path.resolve()
    temporary = path.with_name(f".{path.name}.{uuid4().hex[:8]}.tmp")
    try:
        h5io.write_hdf5(temporary, content, title=_TITLE)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def read(fname: Any, kind: str, classes: Mapping[str, type]) -> Any:
    """Read a result, building only instances of ``classes``."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if not h5py.is_hdf5(path):
        raise ValueError(
            f"{path} is not an mne_volterra file: it is not HDF5, or is truncated."
        )
    damaged = f"{path} is truncated or damaged; restore it or fit again"
    try:
        with h5py.File(path, "r") as file:
            _check_file(file, path)
        content = h5io.read_hdf5(path, title=_TITLE)
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{damaged} ({error}).") from error
    if (found := content.get("kind")) != kind:
        raise ValueError(f"{path} holds a {found}, not a {kind}. Use read_{found}.")
    try:
        return _decode(json.loads(content["tree"]), content["arrays"], classes)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{damaged} ({error!r}).") from error


def _check_file(file: Any, path: Path) -> None:
    foreign = ValueError(f"{path} is HDF5, but not an mne_volterra file.")

    def check(group: Any, name: str, depth: int) -> None:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink) or depth > 2:
            raise foreign
        node = group[name]
        if node.attrs.get("TITLE") not in _PLAIN_NODES:
            raise foreign
        if isinstance(node, h5py.Group):
            for child in node:
                check(node, child, depth + 1)
        elif node.external or node.is_virtual:
            raise foreign

    if f"{_TITLE}/key_format_version" not in file:
        raise foreign
    if (version := int(file[f"{_TITLE}/key_format_version"][0])) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} "
            "that this release reads. Upgrade mne-volterra."
        )
    check(file, _TITLE, 0)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays) for item in items]

    def named(names: Any) -> dict[str, Any]:
        return {name: _encode(getattr(value, name), arrays) for name in names}

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf" or value.size == 0:
            return {
                "values": each(value.ravel()),
                "dtype": value.dtype.str,
                "shape": value.shape,
            }
        arrays[key := f"a{len(arrays)}"] = value
        # BLAS rounds differently for the two layouts, and predictions must not change.
        return {"array": key, "order": "F" if np.isfortran(value) else "C"}
    if isinstance(value, mne.Info):
        return {"info": value.to_json_dict()}
    if isinstance(value, BaseEstimator):
        settings = named(value.get_params(deep=False))
        return {
            "class": type(value).__name__,
            "fields": settings,
            "fitted": named(_FITTED),
        }
    if is_dataclass(value):
        return {
            "class": type(value).__name__,
            "fields": named(f.name for f in fields(value)),
        }
    if isinstance(value, Mapping):
        return {"keys": each(value), "items": each(value.values())}
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if callable(value):
        return _encode(UnsavedFunction(getattr(value, "__name__", "basis")), arrays)
    if is_data_frame(value) or not hasattr(value, "__iter__"):
        raise TypeError(f"Cannot save a {type(value).__name__}. Fit with plain values.")
    return each(value)


def _decode(node: Any, arrays: dict[str, Any], classes: Mapping[str, type]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_decode(item, arrays, classes) for item in items]

    def named(entries: dict[str, Any]) -> dict[str, Any]:
        return dict(zip(entries, each(entries.values()), strict=True))

    if not isinstance(node, dict):
        return each(node) if isinstance(node, list) else node
    if "array" in node:
        return np.asarray(arrays[node["array"]], order=node["order"])
    if "values" in node:
        return np.array(each(node["values"]), dtype=node["dtype"]).reshape(
            node["shape"]
        )
    if "info" in node:
        return mne.Info.from_json_dict(node["info"])
    if "keys" in node:
        return dict(zip(each(node["keys"]), each(node["items"]), strict=True))
    if "tuple" in node:
        return tuple(each(node["tuple"]))
    built = classes[node["class"]](**named(node["fields"]))
    for name in _FITTED if "fitted" in node else ():
        setattr(built, name, _decode(node["fitted"][name], arrays, classes))
    return built
