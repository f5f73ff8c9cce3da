"""Which points of a map to believe, and which to show."""

from typing import Literal, TypeAlias

import numpy as np
from scipy import stats

from ...core.base.checks import check_option
from ...core.base.types import Array

Correction: TypeAlias = Literal["bonferroni", "fdr"] | None


def corrected(p: Array, correction: Correction) -> Array:
    """Correct p-values for their number."""
    if correction is None:
        return p
    check_option("correction", correction, ("bonferroni", "fdr"))
    if correction == "fdr":
        return stats.false_discovery_control(p)
    return np.minimum(p * len(p), 1)


def deepest(depths: Array, significant: Array, top: float | None) -> Array:
    """Find the rows of the deepest ``top`` share of the significant points."""
    if top is not None and not 0 < top <= 1:
        raise ValueError(f"top is a share, such as 0.01 for 1%; got {top}.")
    rows = np.flatnonzero(significant)
    rows = rows[np.argsort(-depths[rows], kind="stable")]
    return rows[: int(np.ceil(round((top or 1) * len(rows), 9)))]
