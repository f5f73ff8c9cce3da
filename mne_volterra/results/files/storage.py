"""Write and open whole files, refusing any that is foreign, damaged or too new."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

import h5py

from ..._version import __version__
from ...adapters.types import FileName
from ...core.base.checks import check_overwrite
from . import hdf5, version1
from .hdf5 import Record
from .layout import UnknownEntryError

FORMAT_VERSION = 2
# Where version 1 has its number, so that every release can tell a newer file.
_VERSION = "mne_volterra/key_format_version"

T = TypeVar("T")


def write(record: Record, kind: str, fname: FileName, overwrite: bool) -> None:
    """Write a result's record, so that the file is never seen half written."""
    path = Path(fname).expanduser()
    check_overwrite(path, overwrite)
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )
    path = path.resolve()
    temporary = path.with_name(f".{path.name}.{uuid4().hex[:8]}.tmp")
    try:
        with h5py.File(temporary, "w", libver=("v108", "v108")) as file:
            file[_VERSION] = [FORMAT_VERSION]
            hdf5.mark(file, kind=kind, written_by=__version__)
            for name, value in record.items():
                hdf5.put(file, name, value)
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def read(fname: FileName, kind: str | None, build: Callable[[str, Record], T]) -> T:
    """Read a file of any version, and ``build`` the result from its kind and record."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if not h5py.is_hdf5(path):
        raise ValueError(
            f"{path} is not an mne_volterra file: it is not HDF5, or is truncated."
        )
    try:
        with h5py.File(path, "r") as file:
            found, record = _open(file)
        if kind not in (found, None):
            raise _RefusedError(f"holds a {found}, not a {kind}. Use read_{found}.")
        return build(found, record)
    except (_RefusedError, UnknownEntryError) as error:
        raise ValueError(f"{path} {error}") from None
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is truncated or damaged; restore it or fit again ({error!r})."
        ) from error


class _RefusedError(Exception):
    """Why a file that may be intact is not read."""


def _open(file: h5py.File) -> tuple[str, Record]:
    if not hdf5.is_self_contained(file) or _VERSION not in file:
        raise _RefusedError("is HDF5, but not an mne_volterra file.")
    if (version := int(file[_VERSION][0])) > FORMAT_VERSION:
        raise _RefusedError(
            f"has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads. Upgrade mne-volterra."
        )
    if version == 1:
        return version1.migrate(file)
    # The kernels are there for other programs; they follow from the rest.
    names = set(file) - {"mne_volterra", "kernels"}
    return hdf5.marks(file)["kind"], {name: hdf5.get(file[name]) for name in names}
