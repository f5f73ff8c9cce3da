"""Significant times in a basis with tails.

In a tail, t tends to that of one coefficient, however small the estimate becomes.
"""

import numpy as np

from ...core.base.journal import note, warn
from ...core.base.types import Array
from ..resampling.correction import Correction

#: An estimate is nil below this share of its channel's peak.
NIL = 0.01
# Chance alone marks fewer than this share of uncorrected points.
_CHANCE = 0.15


def review_tails(
    advice: str, estimate: Array, p: Array, correction: Correction
) -> None:
    """Say that times cannot be read, with a warning if some mark nothing."""
    note("Times", f"not to be read, as each basis function spans them all. {advice}")
    marked = p.ravel() <= 0.05
    if (marked & _is_nil(estimate)).any() and (correction or marked.mean() > _CHANCE):
        warn(
            "Some significant times have an estimate of almost zero, because every "
            "basis function has a tail. This test says whether there is an effect, but "
            f"not at which times. {advice}."
        )


def without_tails(estimate: Array, p: Array) -> Array:
    """Raise flat p to 1 where the estimate has died away."""
    note("Tails", f"p is 1 where the estimate is under {NIL:.0%} of its peak")
    return np.where(_is_nil(estimate), 1.0, p)


def _is_nil(estimate: Array) -> Array:
    size = np.abs(estimate)
    return (size < NIL * size.max(1, keepdims=True)).ravel()
