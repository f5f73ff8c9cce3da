"""A save loses nothing, and damage or a size beyond reason is noticed."""

import os
import stat
import struct
import sys
import zlib
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from scipy import io, sparse

import mne_volterra as mv
from mne_volterra.core.base.disk import writing
from mne_volterra.results.files import hdf5

from ..samples import DATA

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@contextmanager
def full_disk():
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(scope="module")
def fit():
    return mv.read_fit(DATA / "v2/erv-given.h5")


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "a-fit.h5")
    return tmp_path / "a-fit.h5"


@posix
@pytest.mark.parametrize("name", ["a-fit.h5", "a-ave.fif", "a.wav"])
def test_a_save_keeps_permissions_links_and_on_failure_the_file(fit, name, tmp_path):
    sound = mv.modulated_noise(0.1, random_state=0)
    saved = {"a-fit.h5": fit, "a-ave.fif": fit["a"], "a.wav": sound}[name]
    path, link, plain = tmp_path / name, tmp_path / f"link-{name}", tmp_path / "plain"
    saved.save(path)
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    whole = path.read_bytes()
    path.write_text("old")
    path.chmod(0o640)
    os.utime(path, (0, 0))
    link.symlink_to(path)
    with pytest.raises(OSError, match=f"too large.*link-{name}"), full_disk():
        saved.save(link, overwrite=True)
    assert path.read_text() == "old"
    saved.save(link, overwrite=True)
    assert link.is_symlink() and path.stat().st_size == len(whole)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640 and path.stat().st_mtime > 0
    assert set(tmp_path.iterdir()) == {path, link, plain}


def test_a_file_that_appears_during_a_save_is_not_replaced(tmp_path):
    path = tmp_path / "file"
    with pytest.raises(FileExistsError), writing(path, False) as draft:
        draft.write_text("ours")
        path.write_text("theirs")
    assert path.read_text() == "theirs"


@pytest.mark.parametrize(
    "entry",
    [
        "estimate/model/sfreq",
        "estimate/model/lags/a",
        "channels/names",
        "channels/sensors/info",
        "kernels/0/units",
    ],
)
def test_a_changed_or_missing_entry_is_named(path, entry):
    with h5py.File(path) as file:
        start = file[entry].id.get_offset()
    damaged = bytearray(path.read_bytes())
    damaged[start] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(ValueError, match=f"a-fit.h5 is damaged: '/{entry}'"):
        mv.read_fit(path)
    with h5py.File(path, "r+") as file:
        del file[entry]
    with pytest.raises(ValueError, match=f"a-fit.h5 is damaged: '/{entry}'"):
        mv.read_fit(path)


def test_the_same_values_in_another_shape_are_damage(path):
    with h5py.File(path, "r+") as file:
        values = file.pop("kernels/0/values")[()]
        file["kernels/0/values"] = values.reshape(values.shape[::-1])
    with pytest.raises(ValueError, match="is damaged: '/kernels/0/values'"):
        mv.read_fit(path)


@pytest.mark.parametrize(("place", "value"), [(6, b"\0\0"), (24, b"\2\0\0\0")])
def test_a_lost_or_short_chunk_in_a_released_file(tmp_path, place, value):
    """These are the number of chunks in an index, and the bytes of its first."""
    whole = (DATA / "v2/erv-given.h5").read_bytes()
    start = whole.index(b"TREE\1") + place
    (tmp_path / "a.h5").write_bytes(whole[:start] + value + whole[start + len(value) :])
    with pytest.raises(ValueError, match=r"damaged.*are lost"):
        mv.read_fit(tmp_path / "a.h5")


@pytest.mark.parametrize(("n_arrays", "n_values"), [(1, 75 * 10**9), (75, 10**8)])
def test_a_result_that_declares_too_much(path, n_arrays, n_values):
    with h5py.File(path, "r+") as file:
        for k in range(n_arrays):
            file.create_dataset(f"estimate/x{k}", (n_values,), "u1", compression="gzip")
    with pytest.raises(ValueError, match=r"a-fit.h5 declares 7.?5.* GB.*/estimate/x"):
        mv.read_fit(path)


def test_a_result_that_is_as_large_as_it_declares_opens(fit, path, monkeypatch):
    monkeypatch.setattr(hdf5, "SPARE_BYTES", 1000)
    assert np.array_equal(mv.read_fit(path)["a"].data, fit["a"].data)


def test_stimuli_that_declare_too_much(tmp_path):
    shape = (10**5, 93_750)
    with (tmp_path / "header.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "hdf5.mat", "w") as file:
        file.create_dataset("x", shape, float, chunks=(10, 10))
    cell = np.empty(1, object)
    cell[0] = sparse.csc_array((10**9, 10))
    io.savemat(tmp_path / "sparse.mat", {"x": cell})
    # A compressed cell array, whose tag gives the size that it unpacks to.
    plain = (tmp_path / "sparse.mat").read_bytes()
    packed = zlib.compress(struct.pack("II", 14, 4 * 10**9) + plain[136:])
    tag = struct.pack("II", 15, len(packed))
    (tmp_path / "bomb.mat").write_bytes(plain[:128] + tag + packed)
    sizes = {"header.npy": 75, "hdf5.mat": 75, "sparse.mat": 80, "bomb.mat": 4}
    for name, size in sizes.items():
        with pytest.raises(ValueError, match=f"{name} declares {size}.0 GB"):
            mv.read_stimulus(tmp_path / name, sfreq=100)
