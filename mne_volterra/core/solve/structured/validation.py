"""Held-out error along a path of penalties, each solved from the ones before it."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from ...base.arithmetic import dots, inverse_or_zero
from ...base.parallel import Result, on_all_cores
from ...base.types import Array
from ...design.gram import Gram
from ...design.moments import Products
from ..penalty import PenaltyPlan
from ..ridge import RidgeSystem, squared_error
from .equations import Equations, Fallback, UnsolvedError
from .preconditioner import Preconditioner

# A candidate is solved to this share of its prediction, and this share of what
# separates it from the earlier ones, so that close candidates are still ranked.
_TOLERANCE, _REDUCTION = 1e-3, 3e-2
# The latest solutions that are kept to start from, beside the best.
_N_RECENT = 2
# With fewer values in a step than this, threads would only wait for one another.
_WORTH_THREADS = 2**16


class _Known(NamedTuple):
    """A solution, and its product with X'X."""

    coef: Array
    product: Array


class _Fold:
    """A training set, and the solutions on it that are worth starting from."""

    def __init__(
        self, train: Products[Gram], test: Products[Gram], penalty: PenaltyPlan
    ) -> None:
        self.train, self.test = train, test
        self._preconditioner = Preconditioner(train.xx.toeplitz, penalty.blocks)
        self._recent: list[_Known] = []
        self._best: list[_Known] = []
        self._unique: set[bytes] = set()

    def score(self, alphas: Array) -> Array | UnsolvedError:
        """Get each channel's held-out error, or what stopped the solution."""
        try:
            return squared_error(self.test, self._solve(alphas))
        except UnsolvedError as error:
            return error

    def _solve(self, alphas: Array) -> Array:
        xx, xy, _ = self.train
        equations = Equations(xx, alphas, self._preconditioner)
        pattern = np.array([alphas == 0, np.isinf(alphas)]).tobytes()
        if pattern not in self._unique:
            equations.require_unique()
            self._unique.add(pattern)
        coef, residual = self._start(equations)
        goal = _TOLERANCE**2 * equations.size(xy)
        step, residual = equations.iterate(residual, goal, _REDUCTION)
        coef += step
        known = _Known(coef, xy - residual - equations.penalise(coef))
        self._recent = [known, *self._recent][:_N_RECENT]
        return coef

    def keep_latest(self) -> None:
        """Mark the latest solution as the best, to which the search will return."""
        self._best = self._recent[:1]

    def _start(self, equations: Equations) -> tuple[Array, Array]:
        """Find each channel's best mixture of known solutions, and its residual."""
        coef, residual = np.zeros(self.train.xy.shape), self.train.xy.copy()
        dropped, axes = ~equations.kept[:, 0], list[tuple[Array, Array, Array]]()
        for known in {id(k): k for k in self._recent + self._best}.values():
            if known.coef[dropped].any():
                continue
            axis, image = known.coef.copy(), equations.penalise(known.coef)
            image += known.product
            whole = dots(axis, image)
            for other, other_image, weight in axes:
                shared = dots(other_image, axis) * weight
                axis -= shared * other
                image -= shared * other_image
            own = dots(axis, image)
            weight = inverse_or_zero(own * (own > 1e-12 * whole))
            axes.append((axis, image, weight))
            step = dots(axis, residual) * weight
            coef += step * axis
            residual -= step * image
        return coef, residual


class PathValidator:
    """Scores the candidates of one search.

    Parameters
    ----------
    trains, tests : list of Products
        Those of each fold.
    penalty : PenaltyPlan
        The terms, and which of their weights are searched for.
    power : array, shape (p,)
        The diagonal of X'X over all the data.
    fallback : Fallback
        Gives a dense matrix, if it fits in memory.
    """

    def __init__(
        self,
        trains: list[Products[Gram]],
        tests: list[Products[Gram]],
        penalty: PenaltyPlan,
        power: Array,
        fallback: Fallback,
    ) -> None:
        xx, xy, _ = trains[0]
        self._large = xy.size + xx.toeplitz.correlations.size > _WORTH_THREADS
        pairs = zip(trains, tests, strict=True)
        self._folds = list(
            self._run([partial(_Fold, *pair, penalty) for pair in pairs])
        )
        self._penalty, self._power, self._fallback = penalty, power, fallback
        self._weights = inverse_or_zero(np.sum([test.yy for test in tests], axis=0))
        self._lowest, self._falling = np.inf, True

    def __call__(self, alphas: Array) -> Array:
        """Get each channel's held-out error, infinite if the answer is not unique."""
        error = np.zeros(len(self._weights))
        outcomes = self._run([partial(fold.score, alphas) for fold in self._folds])
        for fold, outcome in zip(self._folds, outcomes, strict=True):
            if isinstance(outcome, UnsolvedError):
                try:
                    outcome = self._score_densely(fold, alphas, outcome)
                except LinAlgError:
                    return error + np.inf
            error += outcome
        total = float(error @ self._weights)
        self._falling = total < self._lowest
        if self._falling:
            self._lowest = total
            for fold in self._folds:
                fold.keep_latest()
        return error

    def _run(self, jobs: Sequence[Callable[[], Result]]) -> Iterable[Result]:
        return on_all_cores(jobs) if self._large else (job() for job in jobs)

    def _score_densely(self, fold: _Fold, alphas: Array, error: UnsolvedError) -> Array:
        penalised = self._penalty.all_penalised(alphas)
        # Zero is the last on its path. So near to singular, it is worth the dense
        # solver only if the error was still falling.
        hopeful = self._falling or self._penalty.per_channel
        if not penalised and (error.singular or not hopeful):
            raise LinAlgError("singular normal equations")
        xx = self._fallback.matrix(fold.train.xx, error)
        system = RidgeSystem(xx, self._penalty.blocks, alphas, self._power, penalised)
        return squared_error(fold.test, system.solve(fold.train.xy))
