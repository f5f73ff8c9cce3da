"""The units of a test follow the recording and the stimulus, not how they are held."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_volterra as mv

from ..reference import ar_noise, make_raw


def test_the_order_of_epochs_changes_no_test():
    rng = np.random.default_rng(0)
    samples = 60 + rng.integers(50, 100, 150).cumsum()
    raw = make_raw(1e-6 * ar_noise(rng, (3, samples[-1] + 100), 0.995), 50)
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    epochs = mne.Epochs(raw, events, {"a": 1}, -0.1, 0.8, baseline=None, preload=True)
    found = []
    for own in (epochs, epochs[rng.permutation(150)]):
        fit = mv.fit_erv(own, {"a": (0, 0.4)})
        test = mv.contrast_test(fit, own, contrast="a", random_state=0)
        assert test.procedure.steps.n_units < 150
        errors = mv.bootstrap(fit, own, n_resamples=5, random_state=0)
        checked = [finding.p for finding in mv.check_fit(fit, own).findings]
        found.append((test.t, test.p, errors.standard_error("a").data, checked))
    for ordered, shuffled in zip(*found, strict=True):
        assert_allclose(shuffled, ordered, 1e-6)


def test_repeats_of_a_short_stimulus_do_not_fake_a_cut_window():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(250)
    response = np.convolve(x + 0.7 * (x**2 - 1), np.hanning(11))[:250]
    runs = [
        make_raw(response + 3 * rng.standard_normal((2, 250)), 50) for _ in range(30)
    ]
    fit = mv.fit_aespa(runs, [x] * 30, tmin=0, tmax=0.2, alpha=0)
    check = mv.check_fit(fit, runs, [x] * 30)
    assert check.ok and "too short apart from its repeats" in check.skipped[0]


@pytest.mark.filterwarnings("ignore:The Laguerre pole is at its bound")
def test_an_orf_test_says_how_its_pole_was_found():
    raw = mv.simulate_orf(15, sfreq=100, depth=0, rebound=0, random_state=0).raw
    fit = mv.fit_orf(raw.pick(["C3"]), "touch")
    test = mv.contrast_test(fit, raw, contrast="onset", random_state=0)
    assert test.p.min() > 0.05 and "without the contrast" in test.methods()
