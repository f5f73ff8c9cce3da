"""Solve normal equations, with the minimum-norm answer when they are singular."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..base.arithmetic import dots
from ..base.types import Array

# An eigenvalue below this share of the typical diagonal value is rounding error.
_SINGULAR = 1e-11
# Below this one, single precision no longer gives a few digits of a solution.
_SINGULAR_IN_SINGLE = 1e-4


def matmul(a: Array, b: Array) -> Array:
    """Multiply matrices on SciPy's BLAS.

    NumPy and SciPy each ship a BLAS whose idle threads spin, so a loop that
    alternates between the two runs at half speed.
    """
    return blas.dgemm(1.0, b.T, a.T).T


def quadratic_forms(matrix: Array, vectors: Array) -> Array:
    """Get v'Av for each column v, from one triangle of the symmetric matrix A."""
    half = blas.dtrmm(2.0, matrix.T, vectors.T, side=1, lower=1).T
    return dots(vectors, half) - np.einsum(
        "p,pc,pc->c", matrix.diagonal(), *[vectors] * 2
    )


class Factor:
    """A factorised symmetric positive semi-definite matrix.

    Parameters
    ----------
    matrix : array, shape (p, p)
        The matrix, which is overwritten. In single precision it serves for a rough
        answer to one right-hand side, with ``singular_ok=False``.
    scale : array, shape (p,)
        The typical diagonal value of each column's kind, so that units do not decide
        what counts as singular.
    singular_ok : bool
        Whether to decompose a singular matrix. If not, raise ``LinAlgError``.

    Attributes
    ----------
    null_space : array, shape (p, n_null)
        An orthonormal basis of the directions the matrix does not determine.
    """

    def __init__(self, matrix: Array, scale: Array, singular_ok: bool = True) -> None:
        self.null_space = np.empty((len(matrix), 0))
        self._pseudo_inverse: Array | None = None
        root = np.sqrt(np.where(scale > 0, scale, 1.0))
        diagonal = matrix.diagonal().copy()
        single = matrix.dtype == np.float32
        self._trsv = blas.strsv if single else blas.dtrsv
        self._cholesky, failed = (lapack.spotrf if single else lapack.dpotrf)(
            matrix.T, lower=1, clean=0, overwrite_a=1
        )
        least = _SINGULAR_IN_SINGLE if single else _SINGULAR
        if failed or not self._smallest_eigenvalue(root) > least:
            if not singular_ok:
                raise linalg.LinAlgError("singular normal equations")
            # The factorisation has left the lower triangle as it was.
            np.fill_diagonal(matrix, diagonal)
            self._decompose(matrix, root)

    def solve(self, right: Array) -> Array:
        """Solve for right-hand sides of shape (p, n)."""
        if self._pseudo_inverse is not None:
            return matmul(self._pseudo_inverse, right)
        if right.size == len(right) > 0:  # the routines for matrices copy the factor
            return self._solve_one(right.ravel()).reshape(right.shape)
        if not right.flags.c_contiguous or right.size == 0:
            return lapack.dpotrs(self._cholesky, right, lower=1)[0]
        # Solving from the right takes rows as they lie in memory.
        half = blas.dtrsm(1.0, self._cholesky, right.T, side=1, lower=1, trans_a=1)
        return blas.dtrsm(1.0, self._cholesky, half, side=1, lower=1, overwrite_b=1).T

    def inverse(self) -> Array:
        """Get the inverse, or the pseudo-inverse, shape (p, p)."""
        if self._pseudo_inverse is not None:
            return self._pseudo_inverse
        lower = lapack.dpotri(self._cholesky, lower=1)[0]
        return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)

    def _solve_one(self, right: Array) -> Array:
        half = self._trsv(self._cholesky, right, lower=1)
        return self._trsv(self._cholesky, half, lower=1, trans=1)

    def _smallest_eigenvalue(self, root: Array) -> float:
        """Estimate it for the scaled matrix, by two steps of inverse iteration."""
        vector = np.sin(np.arange(1, len(root) + 1) ** 2.0)  # like noise, but fixed
        for _ in range(2):
            vector *= root / linalg.norm(vector, check_finite=False)
            vector = root * self._solve_one(vector)
        return 1 / linalg.norm(vector, check_finite=False)

    def _decompose(self, matrix: Array, root: Array) -> None:
        values, vectors = linalg.eigh(matrix / np.outer(root, root), driver="evd")
        kept = values > _SINGULAR
        vectors /= root[:, None]
        half = vectors[:, kept] / np.sqrt(values[kept])
        if not kept.all():
            self.null_space = linalg.qr(vectors[:, ~kept], mode="economic")[0]
            half -= self.null_space @ (self.null_space.T @ half)
        self._pseudo_inverse = half @ half.T
