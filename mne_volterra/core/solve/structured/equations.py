"""Penalised normal equations, solved by preconditioned conjugate gradients."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base.arithmetic import dots, inverse_or_zero
from ...base.checks import check_memory
from ...base.journal import note, track
from ...base.types import Array
from ...design.gram import Gram
from .preconditioner import Preconditioner

#: The error of a fit's prediction, relative to that prediction, at which to stop.
TOLERANCE = 1e-9
# Rounding lets the true residual drift from the updated one, by this factor at most.
_DRIFT = 100
_MOST_STEPS = 1000
# Progress is reported once a solution has taken this many values times steps.
_LONG = 2e7
# A direction with less than this share of the typical power is rounding error.
_SINGULAR = 1e-11
# Noise has a part in every direction, so it can be solved for only if none is lost.
_PROBE_TOLERANCE = 1e-5
# Building X'X and decomposing a singular one hold this many copies of it.
_COPIES = 6.0


class UnsolvedError(ArithmeticError):
    """The iteration did not converge. ``direction``, shape (p,), is where it stuck."""

    def __init__(self, direction: Array, singular: bool) -> None:
        super().__init__(direction, singular)
        self.direction, self.singular = direction, singular


class Equations:
    """The matrix X'X + Σ alpha·P, on the terms whose weight is finite.

    Parameters
    ----------
    xx : Gram
        X'X.
    alphas : array, shape (n_blocks,)
        Each term's penalty weight.
    preconditioner : Preconditioner
        One made for ``xx`` and the terms.

    Attributes
    ----------
    kept : array of bool, shape (p, 1)
        The columns of those terms.
    """

    def __init__(self, xx: Gram, alphas: Array, preconditioner: Preconditioner) -> None:
        finite = np.isfinite(alphas)
        if not finite.any():
            raise ValueError("alpha is infinite for every term. Give a finite one.")
        self._xx, self._inverse = xx, preconditioner.at(alphas)
        terms = preconditioner.terms
        self.kept = finite[terms, None]
        weights = sparse.diags_array(np.where(finite, alphas, 0)[terms])
        self._penalty = sparse.csr_array(weights @ preconditioner.penalty)
        self._penalty.eliminate_zeros()
        diagonal = xx.diagonal() + self._penalty.diagonal()
        scale = (np.bincount(terms, diagonal) / np.bincount(terms))[terms]
        self._scale = np.where(scale > 0, scale, 1.0)

    def __matmul__(self, coef: Array) -> Array:
        product = self._xx @ coef
        if self._penalty.nnz:
            product += self._penalty @ coef
        return product

    def penalise(self, coef: Array) -> Array:
        """Multiply by the penalty alone."""
        return self._penalty @ coef

    def size(self, right: Array) -> Array:
        """Estimate the squared prediction that each right-hand side stands for."""
        return dots(right, self._inverse(right))

    def require_unique(self) -> None:
        """Raise ``UnsolvedError`` unless there is one solution only."""
        dominance = 2 * self._penalty.diagonal() - abs(self._penalty).sum(1)
        if (dominance > _SINGULAR * self._scale)[self.kept[:, 0]].all():
            return
        noise = np.sin(np.arange(1, len(dominance) + 1) ** 2.0) * np.sqrt(self._scale)
        self.solve(noise[:, None], _PROBE_TOLERANCE)

    def solve(self, right: Array, tolerance: float = TOLERANCE) -> Array:
        """Solve for right-hand sides, shape (p, n), and check the answer."""
        goal = tolerance**2 * self.size(right)
        coef = self.iterate(right, goal)[0]
        if tolerance <= TOLERANCE:
            missed = self.size(right - self @ coef) > _DRIFT**2 * goal
            if missed.any():
                raise UnsolvedError(coef[:, missed.argmax()], singular=False)
        return coef

    def iterate(
        self, right: Array, goal: Array, reduction: float = 1.0
    ) -> tuple[Array, Array]:
        """Give a solution and its residual, whose ``size`` is within ``goal``.

        The residual also falls by ``reduction``. Each column goes at its own pace.
        """
        solution, left = np.zeros(right.shape), right.copy()
        direction = self._inverse(left)
        size = dots(left, direction)
        goal = np.clip(reduction**2 * size, TOLERANCE * goal, goal)
        coef, residual, active = solution.copy(), left.copy(), np.arange(len(size))
        for _ in _steps(right.size):
            if (done := size <= goal[active]).any():
                solution[:, active[done]] = coef[:, done]
                left[:, active[done]] = residual[:, done]
                coef, residual, direction, size, active = (
                    x.compress(~done, -1)
                    for x in (coef, residual, direction, size, active)
                )
            if not len(active):
                return solution, left
            product = self @ direction
            curvature = dots(direction, product)
            typical = np.einsum("p,pc,pc->c", self._scale, direction, direction)
            if not (curved := curvature > _SINGULAR * typical).all():
                raise UnsolvedError(direction[:, curved.argmin()], singular=True)
            coef += size / curvature * direction
            product *= size / curvature
            residual -= product
            steepest = self._inverse(residual)
            size, before = dots(residual, steepest), size
            direction *= size * inverse_or_zero(before)
            direction += steepest
        raise UnsolvedError(direction[:, 0], singular=False)


def _steps(n_values: int) -> Iterable[int]:
    quick = min(int(_LONG / max(n_values, 1)), _MOST_STEPS)
    yield from range(quick)
    yield from track(
        range(quick, _MOST_STEPS), _MOST_STEPS - quick, "Solving (at most)"
    )


@dataclass(frozen=True)
class Fallback:
    """Builds X'X after all, if that takes no more than ``max_memory`` GB."""

    max_memory: float

    def fits(self, xx: Gram) -> bool:
        """Tell whether there is room."""
        return 8 * _COPIES * len(xx.power) ** 2 / 1e9 <= self.max_memory

    def matrix(self, xx: Gram, error: UnsolvedError | None) -> Array:
        """Build the matrix and note why, or refuse."""
        reason = "did not converge"
        if error is not None and error.singular:
            reason = "met a singular design"
        check_memory(
            _COPIES * len(xx.power) ** 2,
            self.max_memory,
            f"The structured solver {reason}, and the dense one, with "
            f"{len(xx.power):,} coefficients per channel,",
            "Use a stronger penalty on every term, leave out regressors that repeat "
            "others, resample the data, or raise max_memory",
        )
        note("Dense fallback", f"used where the structured solver {reason}")
        return xx.dense()
