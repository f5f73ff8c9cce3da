"""Sums and inner products, and ratios that stay finite for flat channels."""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from .types import Array

#: What centring leaves of a constant channel is rounding error, below this share.
FLAT = 1e-13
#: A channel is dead where it is this small beside its size in other runs or subjects.
DEAD = 1e-9
# NumPy lets other threads run only while it computes more inner products than this.
_FREES_THREADS = 500


def add_up(parts: Iterable[Sequence[Array]]) -> list[Array]:
    """Add tuples of arrays, position by position."""
    return [reduce(np.add, terms) for terms in zip(*parts, strict=True)]


def row_products(a: Array, b: Array) -> Array:
    """Get the inner product of each row of ``a`` and that of ``b``, or its one row."""
    if a.strides[1] != a.itemsize:  # time runs across memory, which only einsum follows
        return np.einsum("ct,ct->c", a, np.broadcast_to(b, a.shape))
    n_parts = _FREES_THREADS // max(len(a), 1) + 1
    whole = a.shape[1] - a.shape[1] % n_parts
    with np.errstate(invalid="ignore", over="ignore"):  # callers name the bad value
        if whole < 64 * n_parts:
            return np.vecdot(a, b)
        parts = (x[:, :whole].reshape(len(x), n_parts, -1) for x in (a, b))
        return np.vecdot(*parts).sum(1) + np.vecdot(a[:, whole:], b[:, whole:])


def pearson(covariance: Array, x_power: Array, y_power: Array) -> Array:
    """Turn centred products into r. A constant signal correlates 0 with anything."""
    norm = np.sqrt(np.maximum(x_power, 0)) * np.sqrt(np.maximum(y_power, 0))
    shape = np.broadcast_shapes(np.shape(covariance), norm.shape)
    r = np.divide(covariance, norm, out=np.zeros(shape), where=norm > 0)
    return np.clip(r, -1, 1)


def inverse_or_zero(values: Array) -> Array:
    """Take reciprocals of positive values; flat channels get a weight of zero."""
    return np.divide(1.0, values, out=np.zeros(np.shape(values)), where=values > 0)


def dots(a: Array, b: Array) -> Array:
    """Get the inner product of each column of ``a`` with that of ``b``."""
    return np.einsum("pc,pc->c", a, b)
