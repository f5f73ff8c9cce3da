"""Confidence limits for the estimate of a test."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from ...core.base.types import Array
from ..resampling.statistics import Sum

# The number of tests at which the errors of a term's columns are compared.
_SAMPLED = 200


@dataclass(frozen=True)
class Uncertainty:
    """What it takes to give a band at any level.

    Attributes
    ----------
    error : array, shape (n_tests,)
        The standard error. For a term of several columns, the root of their summed
        variances.
    floored : array, shape (n_tests,)
        The same, with the variance made up to its floor.
    dof : float | array, shape (n_tests,)
        The degrees of freedom of the error.
    maxima : array, shape (n_permutations,)
        The largest absolute t under each change of the errors' signs, in rising order.
    n_columns : float | None
        For a size, how many independent, equally noisy columns it is worth.
    inverts_test : bool
        Whether p comes from the same statistic and the same changes of sign.
    shrunk : bool
        Whether the estimate was shrunk, by a bias that no band includes.
    """

    error: Array
    floored: Array
    dof: float | Array
    maxima: Array
    n_columns: float | None = None
    inverts_test: bool = False
    shrunk: bool = False

    @classmethod
    def of(
        cls,
        errors: Sum,
        signs: Array,
        inflation: float = 1.0,
        shrunk: bool = False,
    ) -> Self:
        """Summarise shares that hold no effect, given the test's random signs."""
        variance = inflation * errors.power / (1 - 1 / errors.n_effective)
        signed = errors.shape[1] == 1
        return cls(
            np.sqrt(variance),
            np.sqrt(variance * (1 + errors.missing)),
            errors.dof,
            np.sort(errors.largest(signs)),
            None if signed else _effective_in(errors),
            signed,
            shrunk,
        )

    def reaches(self, level: float) -> bool:
        """Tell whether there were enough changes of sign to resolve a level."""
        return self._n_beyond(level) >= 1

    def half_width(self, level: float, simultaneous: bool) -> Array:
        """Get how far the band lies from the estimate, shape (n_tests,)."""
        if not simultaneous:
            k = self.n_columns or 1
            critical = np.sqrt(stats.f.ppf(level, k, k * self.dof))
        elif self.reaches(level):
            critical = self.maxima[-self._n_beyond(level)]
        else:
            raise ValueError(
                f"A simultaneous band at level={level:g} needs at least "
                f"{np.ceil(level / (1 - level) - 1e-9):.0f} permutations, but the test "
                f"had {len(self.maxima)}. Lower the level, or test again with a larger "
                "n_permutations; few trials or subjects also limit their number."
            )
        # Tested against a value at the band's edge, the shares would also hold the
        # distance to it, and so lack that much less of their floor.
        floor = self.floored / np.sqrt(1 + critical**2 / self.dof)
        return critical * np.maximum(self.error, floor)

    def _n_beyond(self, level: float) -> int:
        return min(int((1 - level) * (len(self.maxima) + 1) + 1e-9), len(self.maxima))


def _effective_in(errors: Sum) -> float:
    """Average the inverse of ``effective_columns`` over blocks of tests."""
    parts = [
        (part.shape[2], 1 / effective_columns(part))
        for _, part in errors.blocks()
        if part.any()
    ]
    sizes, inverses = zip(*parts or [(1, 1.0)], strict=True)
    return float(1 / np.average(inverses, weights=sizes))


def effective_columns(errors: Array, weights: Array | None = None) -> float:
    """Match the variance of the squared error, as Satterthwaite's formula does.

    ``errors`` has shape (n_units, k, n_tests). With ``weights``, shape (n_units, q),
    each of the k columns is weighted in q ways.
    """
    live = np.flatnonzero(errors.any((0, 1)))
    if not len(live):
        return 1.0
    sample = errors[:, :, live[:: -(-len(live) // _SAMPLED)]]
    if weights is not None:
        sample = np.einsum("uq,ukn->uqkn", weights, sample)
    shares = Sum.of(sample.reshape(len(sample), -1, sample.shape[-1])).values.T
    covariance = shares @ shares.swapaxes(1, 2)  # each has a trace of 1
    return float(len(shares) / np.sum(covariance**2))
