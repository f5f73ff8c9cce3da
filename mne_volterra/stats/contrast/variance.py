"""Two ways in which the scatter of one subject's shares understates their error.

Slow noise ties neighbouring units together, so that their errors add up: ``untied``.
Blinks are not symmetric, and a rare condition that happens to hold none has both a low
mean and a small variance: ``variance_floor``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array
from ..resampling.statistics import Sum

# Neighbours are merged if they inflate the variance this much, while that is this many
# standard errors beyond chance, and while this many units would be left.
_EXCESS, _EVIDENCE, _FEWEST = 1.03, 2.0, 10
# The floor sets in between these multiples of normal noise's kurtosis.
_TAILS = 1.05, 1.15
# The part of what the floor adds that the null keeps. All of it would cancel from an
# uncorrected p, and none would make a corrected p too large. Half held both in EEG.
_KEPT = 0.5


class Tie(NamedTuple):
    """By what factor neighbours' correlation raises a sum's variance, and its z."""

    inflation: float
    evidence: float


def untied(units: Sum, expected: bool = False) -> tuple[Sum, Tie]:
    """Merge neighbours while slow noise ties them, and give the tie that is left.

    A tie that is ``expected`` counts even where it is too slight to be shown.
    """
    tie = _tie(units)
    if tie.evidence < _EVIDENCE or tie.inflation < _EXCESS:
        return units, tie if expected else Tie(1.0, 0.0)
    while units.n_effective >= 2 * _FEWEST and tie.evidence >= _EVIDENCE:
        units = _in_pairs(units)
        tie = _tie(units)
    return units, tie


def _tie(units: Sum) -> Tie:
    """Measure how consecutive units' errors agree, over all tests."""
    part, power = units.leverage, 0.0
    products = np.zeros(len(part) - 1)
    for _, block in units.blocks():
        shares = block.reshape(len(part), -1)
        total = shares.sum(0)
        along, size = shares @ total, total @ total
        # Products of the errors s - leverage·total, without forming them.
        products += np.einsum("un,un->u", shares[1:], shares[:-1])
        products -= part[1:] * along[:-1] + part[:-1] * along[1:]
        products += part[1:] * part[:-1] * size
        power += np.vdot(shares, shares) - 2 * part @ along + part @ part * size
    # Taking the estimate out leaves independent errors slightly opposed.
    products += part[1:] * part[:-1] * power
    excess = products.sum()
    is_exact = power < 1e-12 * np.count_nonzero(units.power)  # only rounding is left
    if is_exact or excess <= 0 or len(products) < _FEWEST // 2:
        return Tie(1.0, 0.0)
    spread = np.linalg.norm(products - products.mean())
    return Tie(1 + 2 * excess / power, float(excess / spread))


def _in_pairs(units: Sum) -> Sum:
    """Merge each unit with the next."""
    firsts = np.arange(0, len(units.values), 2)
    shares = units.values[::2].copy()
    shares[: len(units.values) // 2] += units.values[1::2]
    merged = units.regrouped(shares, np.add.reduceat(units.leverage, firsts))
    return _lacking(merged, units.missing * units.power * inverse_or_zero(merged.power))


def floored(units: Sum, floor: Array | float) -> Sum:
    """Make up the shares' sum of squares to a floor, shape (n_tests,)."""
    return _lacking(units, np.maximum(floor * inverse_or_zero(units.power) - 1, 0))


def _lacking(units: Sum, missing: Array) -> Sum:
    return replace(units, missing=missing, missing_in_null=_KEPT * missing)


def variance_floor(squares: Array, k: int, leverage: Array) -> Array:
    """Predict the sum of squares of one channel's errors from all of its units.

    Each unit counts alike, as z_u = error_u / sqrt(leverage_u), in the course of the
    variance over time. Its level is that of the errors themselves over all times, so a
    rare condition may be noisier than the rest. With equal leverage the floor is the
    errors' own sum of squares, and changes nothing.

    Parameters
    ----------
    squares : array, shape (n_units, n_times)
        The squared shares of the whole model's residuals, over the whole window.
    k : int
        The number of columns over which those squares were summed.
    leverage : array, shape (n_units,)
        As in ``Sum``.

    Returns
    -------
    floor : array, shape (n_times,)
        Zero if the noise has no heavier tails than normal noise, and so hides nothing.
    """
    # A unit that has no bearing on the estimate says nothing of the noise either.
    z2 = squares / (leverage + 1e-3 * leverage.mean())[:, None]
    is_common = leverage < 1.01 * leverage.mean()
    common, rare = z2[is_common], z2[~is_common]
    if not common.any():
        return np.zeros(z2.shape[1])
    # On one scale, so that noisier rare units do not set their own floor.
    common /= common.mean()
    course = common.sum(0) + (rare.sum(0) / rare.mean() if rare.any() else 0)
    kurtosis = np.mean(common**2) / np.mean(common.mean(0) ** 2)
    weight = np.interp(kurtosis / (1 + 2 / k), _TAILS, (0, 1))
    return weight * course * (squares.sum() / course.sum())
