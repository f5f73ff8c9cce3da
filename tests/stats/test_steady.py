"""The floor on the variance of a block against rest."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import mne_volterra as mv
from mne_volterra.stats.contrast.steady import Steady, directions
from mne_volterra.stats.resampling.draws import sign_flips
from mne_volterra.stats.resampling.statistics import Sum

from ..reference import make_raw

BLOCK = mv.Effect("block")


def with_blocks(envelope, onsets, sfreq):
    raw = make_raw(envelope * 1e-6, sfreq)
    return raw.set_annotations(mne.Annotations(onsets, 2.0, "task"))


def run_test(raw, fit=None, **options):
    sfreq = raw.info["sfreq"]
    fit = fit or mv.fit_orf(raw, "task", fmin=None, fmax=None, sfreq=sfreq, pole=0.8)
    return mv.contrast_test(fit, raw, None, BLOCK, random_state=0, **options)


@pytest.mark.parametrize("sfreq", [10, 60])
def test_quiet_blocks_are_judged_by_the_noise_at_all_times(sfreq):
    """With no scatter in the blocks, the error is that of a mean of white noise."""
    rng = np.random.default_rng(0)
    onsets = 5.0 + np.cumsum(rng.integers(12, 17, 40))
    noise = rng.standard_normal((2, int(onsets[-1] + 12) * sfreq))
    quiet = (onsets[:, None] * sfreq + np.arange(2 * sfreq)).astype(int).ravel()
    noise[:, quiet] = -0.3 / np.sqrt(sfreq)  # about one standard error
    raw = with_blocks(10 + noise * [[1], [2]], onsets, sfreq)
    test = run_test(raw, tmin=0.8, tmax=1.2, n_permutations=19)
    hann = signal.windows.hann(round(0.6 * sfreq) + 1)
    error = 10 * noise.std(1) * [1, 2] * np.linalg.norm(hann / hann.sum()) / np.sqrt(40)
    assert_allclose((test.estimate.data / test.t.data).mean(1), error, rtol=0.15)
    assert test.p.min() > 0.2
    both = run_test(raw, regions={"both": raw.ch_names}, tmin=0.8, tmax=1.2)
    assert_allclose(both.estimate.data / both.t.data, np.hypot(*error) / 2, rtol=0.15)


def test_bursts_that_few_blocks_miss_are_no_suppression():
    rng, found, fit = np.random.default_rng(1), [], None
    for _ in range(30):
        onsets = np.cumsum(rng.uniform(8, 12, 14))
        slow = signal.lfilter([0.6], [1, -0.8], rng.standard_normal((4, 1550)))
        raw = with_blocks(1 + np.exp(slow), onsets[onsets < 150], 10)
        fit = fit or mv.fit_orf(raw, "task", fmin=None, fmax=None, sfreq=10, pole=0.8)
        test = run_test(raw, fit, n_permutations=99)
        found.append((test.mask() & (test.estimate.data < 0)).any())
    assert sum(found) <= 1


@pytest.mark.parametrize("n_units", [6, 15])
def test_few_blocks_give_the_null_of_many_normal_tests(n_units):
    rng, n_tests = np.random.default_rng(2), 500
    shares = Sum.of(rng.standard_normal((n_units, 1, n_tests)))
    statistic = Steady(shares.values, shares, 1.0, np.ones(n_tests))
    draws = directions(sign_flips(2000, n_units, rng), 2000, rng).values
    largest = statistic.largest(draws)
    assert_allclose(largest, np.abs(statistic.t(draws)).max(1))
    expected = stats.t.isf((1 - 0.95 ** (1 / n_tests)) / 2, (n_units - 1) ** 2)
    assert_allclose(np.quantile(largest, 0.95), expected, rtol=0.05)
