"""The shortcuts of a large test give what the plain computations do."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mne_volterra as mv
from mne_volterra.core.base import parallel
from mne_volterra.core.design import events
from mne_volterra.stats.contrast import shares, waveforms
from mne_volterra.stats.resampling import statistics
from mne_volterra.stats.resampling.draws import random_signs
from mne_volterra.stats.resampling.statistics import Sum

from .. import reference


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**16),
    n_units=st.sampled_from([3, 12, 80]),
    k=st.integers(1, 3),
    evenness=st.sampled_from([0.3, 10, 1e4]),
    floor=st.sampled_from([0, 0.5]),
)
def test_screening_finds_the_largest_t(seed, n_units, k, evenness, floor):
    rng = np.random.default_rng(seed)
    leverage = rng.dirichlet(np.full(n_units, evenness))
    values = rng.standard_normal((n_units, k, 1100)) * np.sqrt(leverage)[:, None, None]
    values[..., :20] = 0
    total = replace(Sum.of(values, leverage), missing_in_null=floor * rng.random(1100))
    signs = random_signs(40, n_units, rng)
    assert_allclose(total.largest(signs), np.abs(total.t(signs)).max(1), rtol=1e-9)


def interaction(scale):
    rng = np.random.default_rng(0)
    a, b, n_times = reference.two_event_trials(rng, 90, (35, 60), (3, 18))
    raw = reference.make_raw(scale * reference.ar_noise(rng, (2, n_times), 0.5), 50)
    reference.annotate(raw, a=a, b=b)
    fit = mv.fit_erv(raw, dict.fromkeys("ab", (0, 0.3)), order=2, n_basis=3)
    return lambda: mv.contrast_test(
        fit, raw, contrast=("b", "a"), n_permutations=99, random_state=0
    )


@pytest.mark.parametrize(
    ("changes", "scale", "tolerance"),
    [
        ([(events, "_MANY_MIXTURES", 0), (waveforms, "_SPARSE", 1)], 1, 1e-9),
        ([(shares, "_LARGE", 0), (waveforms, "_SPARSE", 0)], 1e-13, 2e-5),
        ([(shares, "_LARGE", 0), (events, "_MANY_MIXTURES", 0)], 1e-6, 2e-5),
        ([(shares, "_LARGE", 0)], 1e-36, 1e-12),  # too small for single precision
    ],
)
def test_shortcuts_for_large_terms_change_only_rounding(
    monkeypatch, changes, scale, tolerance
):
    test = interaction(scale)
    plain = test()
    for change in changes:
        monkeypatch.setattr(*change)
    fast = test()
    assert reference.relative_error(fast.t, plain.t) < tolerance
    assert reference.relative_error(fast.estimate.data, plain.estimate.data) < tolerance
    errors = (each.uncertainty.floored for each in (fast, plain))
    assert reference.relative_error(*errors) < tolerance
    assert_array_equal(fast.p, plain.p)


@pytest.mark.parametrize("case", ["difference of channels", "hardly any noise"])
def test_rounding_stays_far_below_the_error_where_much_cancels(monkeypatch, case):
    rng, onsets = np.random.default_rng(0), np.arange(20, 3000, 50)
    data = rng.standard_normal((2, 3050))
    if case == "hardly any noise":
        reference.add_responses(data, onsets, 0, 1e7 * np.hanning(11)[None])
    else:
        data += 1e7 * rng.standard_normal(3050)
    raw = reference.annotate(reference.make_raw(data, 50), a=onsets)
    regions = {"bipolar": dict(zip(raw.ch_names, (1, -1), strict=True))}
    options = {} if case == "hardly any noise" else {"regions": regions}
    monkeypatch.setattr(shares, "_LARGE", 0)
    fit = mv.fit_erv(raw, {"a": (0, 0.2)}, fit_intercept=False)
    test = mv.contrast_test(fit, raw, contrast="a", n_permutations=9, **options)
    expected = fit["a"].data
    if options:
        expected = expected[:1] - expected[1:]
    missed = (test.estimate.data - expected).ravel() / test.uncertainty.error
    assert np.abs(missed).max() < 1e-4


@pytest.mark.parametrize("kind", ["events", "stimulus"])
def test_threads_do_not_change_a_test(monkeypatch, kind):
    rng = np.random.default_rng(0)
    a, b, n_times = reference.two_event_trials(rng, 90, (35, 60), (3, 18))
    raw = reference.make_raw(rng.laplace(size=(20, n_times)), 50)
    if kind == "events":
        data, contrast = [reference.annotate(raw, a=a, b=b)], ("b", "a")
        fit = mv.fit_erv(raw, dict.fromkeys("ab", (0, 0.3)), order=2)
    else:
        data = [raw, rng.standard_normal(n_times)]
        fit = mv.fit_aespa(*data, tmin=0, tmax=0.2, alpha=0)
        (contrast,) = fit.arrays
    for module in (shares, waveforms, statistics):
        monkeypatch.setattr(module, "_WORTH_THREADS", 0)
    monkeypatch.setattr(statistics, "_WORTH_SCREENING", 0)
    monkeypatch.setattr(statistics, "_CACHED", 2**10)
    tests = []
    for n_threads in (1, 3):
        monkeypatch.setattr(parallel, "n_cores", lambda n=n_threads: n)
        options = {"contrast": contrast, "n_permutations": 99, "random_state": 0}
        tests.append(mv.contrast_test(fit, *data, **options))
    one, many = tests
    assert_allclose(many.t, one.t, rtol=1e-9)
    assert_array_equal(many.p, one.p)
    assert_allclose(many.uncertainty.maxima, one.uncertainty.maxima, rtol=1e-9)
    if kind == "stimulus":
        assert_allclose(many.stretches.errors, one.stretches.errors, rtol=1e-6)
