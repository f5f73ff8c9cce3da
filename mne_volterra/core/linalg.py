"""Solve normal equations, with the minimum-norm answer when they are singular."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from .types import Array

# Below this reciprocal condition number, rounding error swamps the solution.
_SINGULAR = 1e-12


def matmul(a: Array, b: Array) -> Array:
    """Multiply matrices on SciPy's BLAS.

    NumPy and SciPy each ship a BLAS whose idle threads spin, so a loop that
    alternates between the two runs at half speed.
    """
    return blas.dgemm(1.0, b.T, a.T).T


class Factor:
    """A factorised symmetric positive semi-definite matrix.

    Parameters
    ----------
    matrix : array, shape (p, p)
        The matrix.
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
        self._unit = 1 / np.sqrt(np.where(scale > 0, scale, 1.0))
        self.null_space = np.empty((len(matrix), 0))
        self._pseudo_inverse: Array | None = None
        scaled = self._scaled(matrix).T
        norm = lapack.dlange("1", scaled)
        self._cholesky, failed = lapack.dpotrf(scaled, lower=1, overwrite_a=1)
        if not failed:
            rcond = lapack.dpocon(self._cholesky, max(norm, 1.0), uplo="L")[0]
            failed = rcond < _SINGULAR
        if failed and not singular_ok:
            raise linalg.LinAlgError("singular normal equations")
        if failed:
            self._decompose(matrix)

    def solve(self, right: Array) -> Array:
        """Solve for right-hand sides of shape (p, n)."""
        if self._pseudo_inverse is not None:
            return matmul(self._pseudo_inverse, right)
        unit = self._unit[:, None]
        return unit * lapack.dpotrs(self._cholesky, unit * right, lower=1)[0]

    def inverse(self) -> Array:
        """Get the inverse, or the pseudo-inverse, shape (p, p)."""
        if self._pseudo_inverse is not None:
            return self._pseudo_inverse
        lower = lapack.dpotri(self._cholesky, lower=1)[0]
        inverse = lower + lower.T
        np.fill_diagonal(inverse, lower.diagonal())
        return self._scaled(inverse.T)

    def _scaled(self, matrix: Array) -> Array:
        scaled = matrix * self._unit
        scaled *= self._unit[:, None]
        return scaled

    def _decompose(self, matrix: Array) -> None:
        values, vectors = linalg.eigh(self._scaled(matrix), driver="evd")
        kept = values > _SINGULAR * max(values[-1], 1.0)
        vectors *= self._unit[:, None]
        root = vectors[:, kept] / np.sqrt(values[kept])
        if not kept.all():
            self.null_space = linalg.qr(vectors[:, ~kept], mode="economic")[0]
            root -= self.null_space @ (self.null_space.T @ root)
        self._pseudo_inverse = root @ root.T
