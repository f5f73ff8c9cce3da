"""The shortcuts of a large test give what the plain computations do."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mne_volterra as mv
from mne_volterra.core.design import events
from mne_volterra.stats.contrast import shares, within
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
        ([(events, "_MANY_MIXTURES", 0), (within, "_SPARSE", 1)], 1, 1e-9),
        ([(shares, "_LARGE", 0), (within, "_SPARSE", 0)], 1e-13, 2e-5),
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
