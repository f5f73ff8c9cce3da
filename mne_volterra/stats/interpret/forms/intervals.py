"""95% intervals of sums over held-out blocks, and of their ratios."""

from typing import TypeAlias

import numpy as np
from scipy.special import stdtrit

from ....core.base.types import Array

Interval: TypeAlias = tuple[float, float]


def sum_interval(blocks: Array) -> Interval:
    """Give Student's interval of the sum of independent blocks."""
    half = np.sqrt(_factor(len(blocks)) * blocks.var(ddof=1))
    return float(blocks.sum() - half), float(blocks.sum() + half)


def ratio_interval(above: Array, below: Array) -> Interval:
    """Find the s for which the interval of ``above - s * below`` holds zero (Fieller).

    These are bounded only if the interval of ``below`` does not hold zero.
    """
    sums = np.array([above.sum(), below.sum()])
    (c, b), (_, a) = np.outer(sums, sums) - _factor(len(above)) * np.cov(above, below)
    half = np.sqrt(max(b**2 - a * c, 0))
    return float((b - half) / a), float((b + half) / a)


def _factor(n_blocks: int) -> float:
    """Turn the variance of one block into the squared half-width for their sum."""
    return float(n_blocks * stdtrit(n_blocks - 1, 0.975) ** 2)
