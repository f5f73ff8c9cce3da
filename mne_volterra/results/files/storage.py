"""Write and open whole files, refusing any that is foreign, damaged or too new."""

import json
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import TypeVar

import h5py

from ..._version import __version__
from ...adapters.types import FileName
from ...core.base.disk import OversizedError, check_unpacked, writing
from ...core.base.journal import listing
from . import hdf5, version1
from .hdf5 import Checksums, Record
from .layout import UnknownEntryError

FORMAT_VERSION = 2
# Where version 1 has its number, so that every release can tell a newer file.
_VERSION = "mne_volterra/key_format_version"
_CHECKSUMS = "mne_volterra/checksums"
# A file can do without these, as those of 0.2 do: its summary's sentences stand in.
_DISPENSABLE = ("/summary/usage", "/settings")

T = TypeVar("T")


def write(record: Record, kind: str, fname: FileName, overwrite: bool) -> None:
    """Write a result's record, so that the file is never seen half written."""
    with writing(fname, overwrite) as draft:
        # HDF5 cannot close a file after a failed write, and later crashes on it.
        image = BytesIO()
        sums: Checksums = {}
        with h5py.File(image, "w", libver=("v108", "v108")) as file:
            file[_VERSION] = [FORMAT_VERSION]
            hdf5.mark(file, kind=kind, written_by=__version__)
            for name, value in record.items():
                hdf5.put(file, name, value, sums)
            sums.pop("/method", None)  # an unknown one is refused, with its own remedy
            hdf5.put(file, _CHECKSUMS, json.dumps(sums))
        draft.write_bytes(image.getvalue())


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
            found, record = _open(file, path.stat().st_size)
        if kind not in (found, None):
            raise _RefusedError(f"holds a {found}, not a {kind}. Use read_{found}.")
        return build(found, record)
    except (_RefusedError, OversizedError, UnknownEntryError) as error:
        raise ValueError(f"{path} {error}") from None
    except MemoryError as error:
        raise MemoryError(f"{path} does not fit into memory. {error}") from error
    except Exception as error:  # damaged values can make their reader raise anything
        raise ValueError(
            f"{path} is truncated or damaged; restore it or fit again ({error!r})."
        ) from error


class _RefusedError(Exception):
    """Why a file that may be intact is not read."""


def _open(file: h5py.File, n_bytes: int) -> tuple[str, Record]:
    if (datasets := hdf5.datasets(file)) is None or _VERSION not in file:
        raise _RefusedError("is HDF5, but not an mne_volterra file.")
    sizes = {each.name: hdf5.unpacked_size(each) for each in datasets}
    check_unpacked(sizes, n_bytes, hdf5.SPARE_BYTES)
    if (version := int(file[_VERSION][0])) > FORMAT_VERSION:
        raise _RefusedError(
            f"has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads. Upgrade mne-volterra."
        )
    for dataset in datasets:
        hdf5.check_chunks(dataset)
    if version == 1:
        return version1.migrate(file)
    if version != FORMAT_VERSION:
        raise ValueError(f"there is no format version {version}")
    sums: Checksums = {}
    record = {name: hdf5.get(file[name], sums) for name in set(file) - {"mne_volterra"}}
    if _CHECKSUMS in file:
        _compare(json.loads(hdf5.get(file[_CHECKSUMS])), sums)
    record.pop("kernels", None)  # they are for other programs, and follow from the rest
    return hdf5.marks(file)["kind"], record


def _compare(saved: Checksums, found: Checksums) -> None:
    absent = tuple(name for name in _DISPENSABLE if name not in found)
    if changed := [
        name
        for name, checksum in saved.items()
        if found.get(name) != checksum and not name.startswith(absent)
    ]:
        raise _RefusedError(
            f"is damaged: {listing(changed, 3)} changed or went missing after it was "
            "saved. Restore the file, or fit again."
        )
