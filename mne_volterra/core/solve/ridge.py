"""Minimise |y - Xw|² + Σ alpha·w'Pw from normal equations."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from ..base.arithmetic import dots
from ..base.types import Array, Term
from ..design.moments import Products
from .linalg import Factor, quadratic_forms
from .penalty import Block


class System(ABC):
    """Penalised normal equations, ready to be solved for any channels."""

    #: The number of lags of a waveform at which variances can be afforded.
    most_probes: int = 2**31

    @abstractmethod
    def solve(self, xy: Array) -> Array:
        """Get the coefficients, shape (p, n_channels)."""

    @abstractmethod
    def covariance_factors(self, wanted: Array | None = None) -> tuple[Array, Array]:
        """Get A and B such that A B' is the covariance under unit white noise.

        Kernels need only a few diagonals of that product, so it is left to them. There
        is a row for each of the ``wanted`` coefficients, by default all.
        """

    @abstractmethod
    def undetermined_terms(self) -> list[Term]:
        """Name the terms that the data and the penalty leave open."""


def probed_lags(n_lags: int, most: int) -> Array:
    """Spread a few lags over a window, along which variance changes slowly."""
    n_probes = min(n_lags, most)
    return ((np.arange(n_probes) + 0.5) * n_lags / n_probes).astype(int)


class RidgeSystem(System):
    """Penalised normal equations, factorised once for all channels.

    Parameters
    ----------
    xx : array, shape (p, p)
        X'X.
    blocks : list of Block
        The terms.
    alphas : array, shape (n_blocks,)
        Their penalty weights. Infinity sets a term to zero.
    power : array, shape (p,) | None
        The diagonal of X'X over all the data, if ``xx`` covers only a part.
    singular_ok : bool
        If False, singular equations raise ``LinAlgError``.
    dtype : type
        The precision of the factorisation, as in ``Factor``.
    """

    def __init__(
        self,
        xx: Array,
        blocks: list[Block],
        alphas: Array,
        power: Array | None = None,
        singular_ok: bool = True,
        dtype: type = float,
    ) -> None:
        power = xx.diagonal() if power is None else power
        self._blocks, self._size = blocks, len(xx)
        self._kept = np.zeros(len(xx), bool)
        entries, scales, size = [], [], 0
        for block, alpha in zip(blocks, alphas, strict=True):
            if np.isfinite(alpha):
                self._kept[block.columns], part = True, block.matrix
                entries.append((alpha * part.data, part.row + size, part.col + size))
                trace = power[block.columns].sum() + alpha * block.trace
                scales.append(np.full(part.shape[0], trace / part.shape[0]))
                size += part.shape[0]
        if not entries:
            raise ValueError("alpha is infinite for every term. Give a finite one.")
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self._penalty = values, (rows, columns)
        kept = self._kept
        matrix = xx if kept.all() else xx[kept].compress(kept, axis=1)
        matrix = matrix.astype(dtype, "C", copy=matrix is xx)
        matrix[rows, columns] += values
        self._factor = Factor(matrix, np.concatenate(scales), singular_ok)

    def solve(self, xy: Array) -> Array:
        if self._kept.all():
            return np.ascontiguousarray(self._factor.solve(xy))
        coef = np.zeros(xy.shape)
        coef[self._kept] = self._factor.solve(xy[self._kept])
        return coef

    def covariance_factors(self, wanted: Array | None = None) -> tuple[Array, Array]:
        columns = np.arange(self._size) if wanted is None else wanted
        picker = (columns[:, None] == np.flatnonzero(self._kept)).astype(float)
        if wanted is None:
            inverse = self._all_rows(self._factor.inverse())
        else:
            inverse = self._factor.solve(picker.T).T
        # With M = X'X + P, the covariance M⁻¹ X'X M⁻¹ is M⁻¹ (I - M⁻¹P)'.
        if self._penalty[0].any():
            picker -= inverse @ sparse.csc_array(self._penalty, (inverse.shape[1],) * 2)
        return inverse, picker

    def null_space(self) -> Array:
        """Get the directions that the data and the penalty leave open, as columns."""
        return self._all_rows(self._factor.null_space)

    def undetermined_terms(self) -> list[Term]:
        share = (self.null_space() ** 2).sum(1)
        return [b.term for b in self._blocks if share[b.columns].sum() > 1e-6]

    def _all_rows(self, matrix: Array) -> Array:
        if self._kept.all():
            return matrix
        full = np.zeros((self._size, matrix.shape[1]))
        full[self._kept] = matrix
        return full


def squared_error(products: Products, coef: Array) -> Array:
    """Get |y - Xw|² per channel, without predicting."""
    xx, xy, yy = products
    dense = isinstance(xx, np.ndarray)
    power = quadratic_forms(xx, coef) if dense else dots(coef, xx @ coef)
    return yy - 2 * dots(coef, xy) + power
