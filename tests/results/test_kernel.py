"""Kernels, and values that only look like them, in MNE's hands."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_volterra as mv

WINDOWS = {"stimulus": (-0.1, 0.3)}


@pytest.fixture(scope="module")
def pending():
    """A recording whose average reference is yet to be applied."""
    noise = 1e-6 * np.random.default_rng(0).standard_normal((4, 6000))
    raw = mne.io.RawArray(noise, mne.create_info(4, 100.0, "eeg"))
    raw.set_annotations(mne.Annotations(np.arange(1, 58), 0, "stimulus"))
    return raw.set_eeg_reference(projection=True)


def kernel_and_spread(raw):
    fit = mv.fit_erv(raw, WINDOWS)
    spread = mv.bootstrap(fit, raw, n_resamples=10, random_state=0)
    limits = spread.confidence_band("stimulus")
    return fit["stimulus"], spread.standard_error("stimulus"), *limits


def test_only_voltages_take_a_baseline(pending, orf_fit):
    kernel, *others = kernel_and_spread(pending)
    for each in [*others, *orf_fit.response_maps().values()]:
        before = each.data.copy()
        with pytest.raises(ValueError, match="not linear"):
            each.apply_baseline((None, None))
        with pytest.raises(ValueError, match="not linear"):
            each.detrend()
        assert_array_equal(each.apply_baseline(None).data, before)
    expected = kernel.data - kernel.data[:, :11].mean(1, keepdims=True)
    assert_allclose(kernel.apply_baseline().data, expected)


def test_a_kernel_and_its_errors_share_a_file(pending, tmp_path):
    held, fname = kernel_and_spread(pending), tmp_path / "all-ave.fif"
    with pytest.warns(RuntimeWarning, match="proj=False"):
        mne.write_evokeds(fname, held)
    loaded = mne.read_evokeds(fname, proj=False)
    assert not loaded[0].proj
    for each, back in zip(held, loaded, strict=True):
        assert_allclose(back.data, each.data, 1e-6)

    held = kernel_and_spread(pending.copy().apply_proj())
    mne.write_evokeds(fname, held, overwrite=True)
    for each, back in zip(held, mne.read_evokeds(fname), strict=True):
        assert_allclose(back.data, each.data, 1e-6)


@pytest.mark.parametrize(("exact", "whole"), [(47.6, 48), (1e-3, 1), (12.0, 12)])
def test_nave_is_exact_and_serves_as_an_int(exact, whole):
    info = mne.create_info(1, 100.0, "eeg")
    nave = mv.Kernel(np.zeros((1, 2)), info, nave=exact).copy().nave
    assert len(range(nave)) == len([0] * nave) == len(np.zeros(nave)) == whole
    assert int(nave) == whole
    assert f"{nave:d}" == f"{nave:3d}".strip() == str(whole)
    assert f"{nave:.3f}" == f"{exact:.3f}"
    assert 1.0 / nave == 1 / exact


def test_nave_equals_only_itself():
    info = mne.create_info(1, 100.0, "eeg")
    nave = mv.Kernel(np.zeros((1, 2)), info, nave=2.6).nave
    assert [nave == 2.6, nave != 2.6, nave == 3, nave != 3] == [1, 0, 0, 1]
    assert {2.6: "exact", 3: "whole"}[nave] == "exact"


@pytest.mark.parametrize(("exact", "whole"), [(2.6, 3), (1e-3, 1), (1e12, 2**31 - 1)])
def test_a_file_holds_a_nave_that_an_inverse_accepts(exact, whole, tmp_path):
    info = mne.create_info(1, 100.0, "eeg")
    kernel = mv.Kernel(np.zeros((1, 2)), info, nave=exact)
    kernel.save(tmp_path / "one-ave.fif")
    with pytest.warns(RuntimeWarning, match='converting "nave"'):
        mne.write_evokeds(tmp_path / "list-ave.fif", [kernel])
    assert [mne.read_evokeds(f, 0).nave for f in tmp_path.iterdir()] == [whole] * 2
    assert kernel.nave == exact
