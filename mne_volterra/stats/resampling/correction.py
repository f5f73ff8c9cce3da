"""Rank the data among their resamples, over all tests at once or at each alone."""

from collections.abc import Callable, Iterable
from typing import Literal, TypeAlias

import numpy as np

from ...core.base.types import Array

Correction: TypeAlias = Literal["max", "cluster", "tfce"] | None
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
