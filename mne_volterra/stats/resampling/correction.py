"""Rank the data among their resamples, over all tests at once or at each alone."""

from collections.abc import Callable, Iterable
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.base.types import Array

Correction: TypeAlias = Literal["max", "cluster"] | None
#: From maps of t, shape (n, n_tests), to what is ranked: larger is stronger.
Strength: TypeAlias = Callable[[Array], Array]

# Statistics that differ by less than this share are equal but for rounding.
_TIE = 1e-9


def maxima(null: Iterable[Array], strength: Strength = np.abs) -> Array:
    """Get the greatest strength in each resample, from batches of t."""
    return np.concatenate([strength(batch).max(1) for batch in null])


def rank(observed: Array, null: Array) -> Array:
    """Get the share of ``null`` that is at least as large as each observed value.

    The data count as one of the resamples, so that p is never too small, and never 0.
    """
    below = np.searchsorted(np.sort(null), observed - _TIE * np.abs(observed))
    return (1 + len(null) - below) / (1 + len(null))


def rank_each(t: Array, null: Iterable[Array]) -> Array:
    """Rank each test's size among its own resamples, as ``rank`` does."""
    beyond, size = np.ones(t.shape), 1
    for batch in null:
        beyond += (np.abs(batch) >= np.abs(t) * (1 - _TIE)).sum(0)
        size += len(batch)
    return beyond / size


def cluster_masses(t: Array, links: sparse.csr_array, threshold: float) -> Array:
    """Give each test the summed size of t in its cluster, and 0 outside clusters.

    A cluster is made of linked tests that pass the threshold with the same sign. The
    maps in ``t``, shape (n, n_tests), are searched as one graph.
    """
    flat = t.ravel()
    nodes = np.flatnonzero(np.abs(flat) > threshold)
    tests = nodes % t.shape[1]
    edges = links[tests].tocoo()
    others = (nodes - tests)[edges.row] + edges.col
    kept = flat[others] * np.sign(flat[nodes])[edges.row] > threshold
    ends = edges.row[kept], np.searchsorted(nodes, others[kept])
    graph = sparse.coo_array((np.ones(kept.sum()), ends), (len(nodes),) * 2)
    labels = connected_components(graph, directed=False)[1]
    masses = np.zeros(t.size)
    masses[nodes] = np.bincount(labels, np.abs(flat[nodes]))[labels]
    return masses.reshape(t.shape)
