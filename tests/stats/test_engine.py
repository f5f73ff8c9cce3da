"""The engine of all tests, against SciPy, MNE and plain loops."""

from itertools import product

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse, stats

import mne_volterra as mv
from mne_volterra.stats.resampling import statistics
from mne_volterra.stats.resampling.clusters import cluster_masses
from mne_volterra.stats.resampling.correction import rank
from mne_volterra.stats.resampling.draws import sign_flips
from mne_volterra.stats.resampling.engine import run
from mne_volterra.stats.resampling.statistics import Linear, Sum

from .test_contrast import DIFFERENCE, WINDOWS, two_kinds

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(3, 7), st.booleans())
def test_all_signs_give_the_exact_p(seed, n, one_sided):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((n, 4)) + 0.5
    signs = np.array(list(product((1, -1), repeat=n)))[..., None]
    t = stats.ttest_1samp(signs * values, 0, axis=1).statistic
    strength = t if one_sided else np.abs(t)
    draws = sign_flips(200, n, rng, one_sided)
    found = run(Sum.of(values[:, None].copy()), draws, one_sided=one_sided)
    assert found.resampling.exhaustive
    assert_allclose(found.t, t[0], rtol=1e-6)
    assert_allclose(found.p, np.mean(strength.max(1)[:, None] >= strength[0], axis=0))


@given(seeds, st.integers(1, 2), st.integers(1, 2))
def test_batches_of_a_linear_model_equal_plain_refits(seed, q, k):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((9, 4)))[0]
    values, signs = (
        1e-6 * rng.standard_normal((9, k, 70)),
        sign_flips(20, 9, rng).values,
    )
    weights = (basis[:, :q] ** 2).sum(1) / (1 - (basis**2).sum(1))
    expected = []
    for own in signs:
        y = own[:, None] * values.reshape(9, -1)
        coef = np.linalg.lstsq(basis, y)[0]
        variance = (weights @ (y - basis @ coef) ** 2).reshape(k, -1).sum(0)
        expected.append((coef[:q] ** 2).reshape(q * k, -1).sum(0) / variance)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statistics, "_BATCH", 1)
        patch.setattr(statistics, "_CACHED", 1)
        batches = list(Linear(values, basis, q).null(signs))
    assert len(batches) == 3
    assert_allclose(np.vstack(batches) ** 2, expected, rtol=1e-6)


@given(seeds, st.sampled_from([0.3, 1.5, 9]))
def test_clusters_equal_those_of_an_image(seed, threshold):
    maps = np.random.default_rng(seed).standard_normal((3, 4, 6))
    expected = np.zeros(maps.shape)
    for masses, t, sign in (
        (e, t, s) for e, t in zip(expected, maps, strict=True) for s in (1, -1)
    ):
        labels, n = ndimage.label(sign * t > threshold)
        for label in range(1, n + 1):
            masses[labels == label] = np.abs(t[labels == label]).sum()
    links = sparse.csr_array(sparse.triu(mne.stats.combine_adjacency(4, 6), 1))
    found = cluster_masses(maps.reshape(3, -1), links, threshold)
    assert_allclose(found, expected.reshape(3, -1))


def test_ties_count_against_the_data_whatever_their_sign():
    null = np.array([-2.0, 0.0, 3.0]) * (1 - 1e-12)
    assert_allclose(rank(np.array([-2.0, 0, 3, 4]), null), [1, 0.75, 0.5, 0.25])


def test_cluster_p_is_that_of_mne():
    fits = [mv.fit_erv(two_kinds(k, 0.5), WINDOWS) for k in range(8)]
    test = mv.group_test(
        fits, DIFFERENCE, correction="cluster", adjacency=np.ones((3, 3)), threshold=1
    )
    _, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        np.array([fit[DIFFERENCE].data.ravel() for fit in fits]),
        threshold=1,
        adjacency=mne.stats.combine_adjacency(np.ones((3, 3)), len(test.times)),
        verbose="error",
    )
    assert len(clusters) > 1
    for cluster, expected in zip(clusters, p, strict=True):
        assert_allclose(test.p.ravel()[cluster], expected)


def test_clusters_between_groups_are_two_sided():
    fits = [mv.fit_erv(two_kinds(k, 0.3 * (k < 4)), WINDOWS) for k in range(8)]
    data = np.array([fit[DIFFERENCE].data[0] for fit in fits])

    def largest(signs):
        y = signs[:, None] * (data - data.mean(0))
        t = stats.ttest_ind(y[:4], y[4:], equal_var=False).statistic
        return max(
            ndimage.sum(side, ndimage.label(side > 1)[0], range(1, len(t))).max()
            for side in (t, -t)
        )

    null = np.array([largest(np.array(s)) for s in product((1, -1), repeat=8)])
    options = {
        "correction": "cluster",
        "threshold": 1,
        "picks": "E0",
        "random_state": 0,
    }
    test = mv.group_test(
        fits[:4], DIFFERENCE, versus=fits[4:], n_permutations=9999, **options
    )
    assert test.p.min() == pytest.approx(np.mean(null >= null[0] - 1e-9))


@pytest.mark.parametrize("correction", ["max", "cluster"])
@pytest.mark.parametrize("split", [14, 6])
def test_a_flat_channel_changes_no_other_p(correction, split):
    raws = [two_kinds(k, 0.4).apply_function(lambda x: 0 * x, "E2") for k in range(14)]
    fits = [mv.fit_erv(raw, WINDOWS) for raw in raws]
    options = {"correction": correction, "versus": fits[split:] or None}
    options |= {"adjacency": False} if correction == "cluster" else {}
    whole, live = (
        mv.group_test(fits[:split], DIFFERENCE, picks=picks, random_state=0, **options)
        for picks in (None, ["E0", "E1"])
    )
    assert_array_equal(whole.p[:2], live.p)
    assert (whole.p[2] == 1).all() and not whole.t[2].any()
