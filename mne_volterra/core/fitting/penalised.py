"""Penalised least squares, with penalties fixed or cross-validated."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..base.arithmetic import inverse_or_zero
from ..base.types import Array
from ..design.moments import Moments, Products
from ..effects.effect import Contrast
from ..effects.model import Model, Solution
from ..noise.model import NoiseModel
from ..noise.whitened import whiten_penalty
from ..series.signals import Dataset, Rows, join
from ..solve.penalty import PenaltyPlan
from ..solve.ridge import System
from ..solve.search import Point, Search, ValidationCurve
from ..solve.solver import Solver
from .problem import Problem, Regression, Workings


class PenalisedProblem(Problem[Workings]):
    """A problem whose solver is given penalties, and can judge candidates for them.

    Parameters
    ----------
    model, data
        What to fit.
    penalty : PenaltyPlan
        The weights that are fixed, and those to search for.
    n_folds : int
        The number of folds for that search.
    centre : bool
        Whether each baseline has an intercept.
    solver : Solver | None
        How moments are held and solved, by default densely.
    """

    def __init__(
        self,
        model: Model,
        data: Dataset,
        penalty: PenaltyPlan,
        n_folds: int,
        centre: bool,
        solver: Solver | None = None,
    ) -> None:
        super().__init__(model, model.design(data.inputs), data)
        self.penalty, self.n_folds, self.centre = penalty, n_folds, centre
        self.solver = solver or self.solver

    @abstractmethod
    def work_fixed(
        self, folds: list[Rows], weights: Array | None, alphas: Array
    ) -> tuple[Solution, Workings]:
        """Fit with given penalties, shape (n_terms, 1 or n_channels)."""

    @abstractmethod
    def choose(self, folds: list[Rows]) -> tuple[Array, list[ValidationCurve]]:
        """Cross-validate the penalties, by giving ``search`` the held-out error."""

    def work(self, folds: list[Rows]) -> tuple[Solution, Workings]:
        if not self.penalty.axes:
            return self.work_fixed(folds, None, self.penalty.fixed[:, None])
        if len(folds) == 1:
            folds = self.folder.split(join(folds), self.n_folds)
        alphas, curves = self.choose(folds)
        solution, workings = self.work_fixed(folds, None, alphas)
        return replace(solution, curves=curves), workings

    def resample(self, folds: list[Rows], weights: Array, fitted: Solution) -> Solution:
        assert fitted.alphas is not None
        return self.work_fixed(folds, weights, fitted.alphas)[0]

    def explained(self, solution: Solution, rows: Rows) -> tuple[Array, ...]:
        (moments,) = self.moments([rows])
        return moments.explained(solution.coef, solution.margins)

    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        (moments,) = self.moments([self.rows])
        return Regression(
            self.design, self.data, self.rows, moments, self.centre, fitted, self.solver
        )

    def under(self, noise: NoiseModel) -> Self:
        problem = super().under(noise)
        if noise.order and (delays := self.design.delays()):
            problem.penalty = whiten_penalty(self.penalty, *delays, noise.taps)
        return problem

    def search(
        self, held_out_error: Callable[[Array], Array], power: Array, y_power: Array
    ) -> tuple[Array, list[ValidationCurve]]:
        """Minimise held-out error, with every channel on one scale."""
        live = y_power > 0
        if not live.any():
            raise ValueError("Every channel is flat. Check picks and the data.")
        weights = inverse_or_zero(y_power)[live]

        def alphas_at(point: Point) -> Array:
            return self.penalty.alphas(point, power)

        search = Search(
            self.penalty.axes,
            lambda p: held_out_error(alphas_at(p))[live] * weights,
            self.penalty.start(power),
        )
        alphas = alphas_at(search.best)[:, None]
        if self.penalty.per_channel:
            alphas = np.repeat(alphas, len(live), axis=1)
            alphas[:, live] = np.array(list(map(alphas_at, search.best_by_channel()))).T
        return alphas, search.curves(alphas_at)


class NormalEquations(NamedTuple):
    """The moments of a fit, its products, and their penalised factorisation."""

    moments: Moments
    products: Products
    system: System
