"""The structured counterpart of a factorisation, with the dense one to fall back on."""

from functools import cached_property

import numpy as np

from ...base.journal import track
from ...base.types import Array, Term
from ...design.gram import Gram
from ..penalty import Block
from ..ridge import RidgeSystem, System
from .equations import TOLERANCE, Equations, Fallback, UnsolvedError
from .preconditioner import Preconditioner

# Values solved for at a time, which bounds memory however many channels there are.
_BATCH = 2**20
# Variances set nave and the warnings, which need few digits.
_VARIANCE_TOLERANCE = 1e-3
# Each lag probed for a variance costs as much as a channel for each series.
_PROBED_COLUMNS, _FEWEST_PROBES = 100, 4


def n_probes(n_series: int) -> int:
    """Count the lags of each series at which variances can be afforded."""
    return max(_PROBED_COLUMNS // n_series, _FEWEST_PROBES)


def solve_in_batches(
    equations: Equations, right: Array, tolerance: float = TOLERANCE
) -> Array:
    """Solve for any number of right-hand sides, showing progress."""
    coef = np.empty(right.shape)
    n_batches = min(-(-right.size // _BATCH), right.shape[1])
    batches = np.array_split(np.arange(right.shape[1]), max(n_batches, 1))
    for batch in track(batches, n_batches, "Solving") if n_batches > 1 else batches:
        coef[:, batch] = equations.solve(right.take(batch, axis=1), tolerance)
    return coef


class StructuredSystem(System):
    """Penalised normal equations that are solved by iteration where that works.

    Parameters
    ----------
    xx, blocks, alphas
        As for ``RidgeSystem``.
    fallback : Fallback
        Gives the dense matrix, if it fits in memory.
    """

    def __init__(
        self, xx: Gram, blocks: list[Block], alphas: Array, fallback: Fallback
    ) -> None:
        self._xx, self._blocks, self._alphas = xx, blocks, alphas
        self._fallback = fallback
        preconditioner = Preconditioner(xx.toeplitz, blocks)
        self._equations = Equations(xx, alphas, preconditioner)
        self.most_probes = n_probes(xx.toeplitz.layout.n_series)
        self._columns: dict[int, Array] = {}
        self._stuck: UnsolvedError | None = None
        try:
            self._equations.require_unique()
        except UnsolvedError as error:
            self._stuck = error

    def solve(self, xy: Array) -> Array:
        return self._solve(xy, TOLERANCE)

    def covariance_factors(self, wanted: Array | None = None) -> tuple[Array, Array]:
        size = len(self._equations.kept)
        wanted = np.arange(size) if wanted is None else wanted
        # Noise gains ask for the same columns term by term, and again jointly.
        if new := sorted(set(wanted.tolist()) - set(self._columns)):
            picker = (np.arange(size)[:, None] == new).astype(float)
            solved = self._solve(picker, _VARIANCE_TOLERANCE)
            self._columns.update(zip(new, solved.T, strict=True))
        inverse = np.array([self._columns[column] for column in wanted.tolist()])
        if self._alphas[np.isfinite(self._alphas)].any():
            return inverse, (self._xx @ inverse.T).T
        return inverse, (wanted[:, None] == np.arange(size)).astype(float)

    def undetermined_terms(self) -> list[Term]:
        if self._stuck is None:
            return []
        if self._fallback.fits(self._xx):
            return self._dense.undetermined_terms()
        share = self._stuck.direction**2 / np.sum(self._stuck.direction**2)
        return [b.term for b in self._blocks if share[b.columns].sum() > 1e-6]

    def _solve(self, right: Array, tolerance: float) -> Array:
        if self._stuck is None:
            try:
                return solve_in_batches(self._equations, right, tolerance)
            except UnsolvedError:
                pass
        return self._dense.solve(right)

    @cached_property
    def _dense(self) -> RidgeSystem:
        xx = self._fallback.matrix(self._xx, self._stuck)
        return RidgeSystem(xx, self._blocks, self._alphas)
