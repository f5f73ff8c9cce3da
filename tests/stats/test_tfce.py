"""Threshold-free cluster enhancement, against its definition and against MNE."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import connected_components

import mne_volterra as mv
from mne_volterra.stats.resampling.clusters import tfce

CHAIN = sparse.csr_array(np.eye(4, k=1))


def by_definition(t, links):
    """Find the clusters anew at the height of every test."""
    graph = mne.stats.combine_adjacency(links + links.T, len(t) // links.shape[0])
    graph, scores = sparse.csr_array(graph), np.zeros(len(t))
    for side in (t, -t):
        heights = np.unique(side[side > 0])
        for height, slab in zip(
            heights, np.diff(heights**3, prepend=0) / 3, strict=True
        ):
            kept = np.flatnonzero(side >= height)
            labels = connected_components(graph[kept][:, kept], directed=False)[1]
            scores[kept] += np.sqrt(np.bincount(labels))[labels] * slab
    return scores


def evokeds(data):
    info = mne.create_info(data.shape[1], 100, "eeg")
    return [mne.EvokedArray(each, info) for each in data]


@pytest.mark.parametrize("shape", [(9, 11), (60, 1), (1, 40), (1, 1)])
@pytest.mark.parametrize(
    "change",
    [
        np.positive,
        np.round,  # ties and zeros
        np.zeros_like,
        lambda t: 0.01 + 0.001 * t,
        lambda t: np.where(t > 1.5, 1e6 * t, t),
    ],
)
def test_the_integral_is_exact(shape, change):
    rng = np.random.default_rng(0)
    linked = rng.random((shape[0],) * 2) < 3 / shape[0]
    links = sparse.csr_array(np.triu(linked, 1).astype(float))
    maps = change(rng.standard_normal((2, np.prod(shape)))).astype("f4").astype(float)
    expected = [by_definition(t, links) for t in maps]
    assert_allclose(tfce(maps, links), expected, rtol=1e-9, atol=1e-12)


def test_agrees_with_mne_at_a_small_step():
    data = np.random.default_rng(1).standard_normal((6, 4, 12))
    data = gaussian_filter(data, (0, 0.5, 1))
    data[:, :2, 2:5] += 0.5
    data[:, 2:, 5:9] -= 0.4

    def mnes(step, n_permutations):
        scores, _, p, _ = mne.stats.spatio_temporal_cluster_1samp_test(
            data.swapaxes(1, 2),
            {"start": 0, "step": step},
            n_permutations,
            adjacency=CHAIN + CHAIN.T,
            rng=0,
        )
        return np.abs(scores.T), p.reshape(12, 4).T

    test = mv.group_test(evokeds(data), correction="tfce", adjacency=CHAIN)
    scores = tfce(test.t.reshape(1, -1), CHAIN).reshape(4, 12)
    assert_allclose(scores, mnes(0.01, 2)[0], rtol=0.01, atol=0.02)
    assert_allclose(test.p, mnes(0.1, "all")[1], atol=1.01 / 32)
    assert test.p.min() == 1 / 32
    assert "Smith and Nichols, 2009" in str(test.methods())


def test_a_noise_free_channel_leaves_the_others_alone():
    data = np.random.default_rng(2).standard_normal((12, 4, 10))
    data[:, 3, 4:7] += 2
    options = {"correction": "tfce", "adjacency": False, "random_state": 0}
    data[:, 0] = 0
    flat = mv.group_test(evokeds(data), **options)
    data[:, 0, 0] = 1
    constant = mv.group_test(evokeds(data), **options)
    assert constant.t[0, 0] > 1e5
    assert constant.p[0, 0] < 0.01
    assert_array_equal(flat.p[0], 1)
    assert_array_equal(constant.mask(0.05)[1:], flat.mask(0.05)[1:])
    assert flat.mask(0.05)[3, 4:7].all()
