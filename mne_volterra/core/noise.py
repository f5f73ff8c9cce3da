"""Autoregressive models of slowly fluctuating noise."""

import numpy as np

from .moments import inverse_or_zero
from .types import Array


def yule_walker(autocovariance: Array) -> Array:
    """Fit an AR model per series by the Levinson recursion.

    Takes shape (order + 1, n_series) and gives the weights of the past values, most
    recent first, shape (order, n_series).
    """
    weights = np.zeros_like(autocovariance[1:])
    error = autocovariance[0]
    for k in range(len(weights)):
        residual = autocovariance[k + 1] - (weights[:k] * autocovariance[k:0:-1]).sum(0)
        reflection = np.clip(residual * inverse_or_zero(error), -1, 1)
        weights[:k] -= reflection * weights[:k][::-1]
        weights[k] = reflection
        error = error * (1 - reflection**2)
    return weights


def extend_autocovariance(autocovariance: Array, n_lags: int) -> Array:
    """Continue autocovariances to ``n_lags`` lags as their AR model implies."""
    weights = yule_walker(autocovariance)[::-1]
    order = len(weights)
    extended = np.zeros((max(n_lags, order + 1), autocovariance.shape[1]))
    extended[: order + 1] = autocovariance
    for lag in range(order + 1, n_lags):
        extended[lag] = np.einsum("ks,ks->s", weights, extended[lag - order : lag])
    return extended[:n_lags]
