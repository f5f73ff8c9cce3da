"""Penalised least squares, with penalties fixed or cross-validated."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..base.arithmetic import inverse_or_zero, pearson
from ..base.journal import listing, note, warn
from ..base.types import Array, Term
from ..design.moments import Moments, Products, combine
from ..effects.effect import Contrast
from ..effects.mixing import JointGain
from ..effects.model import Model, Solution
from ..noise.model import NoiseModel
from ..noise.penalty import whiten_penalty
from ..noise.residuals import ROWS_PER_COLUMN, Pilot
from ..series.signals import Dataset, Rows, join, n_rows
from ..solve.penalty import PenaltyPlan
from ..solve.ridge import System, probed_lags
from ..solve.search import Point, Search, ValidationCurve
from ..solve.solver import Solver
from .leak import warn_of_leak
from .problem import Gains, Problem, Regression, Workings

_N_PROBES = 8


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

    def correlate(self, solution: Solution, rows: Rows) -> Array:
        (moments,) = self.moments([rows])
        return pearson(*moments.explained(solution.coef, solution.margins))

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
            self.penalty.axes, lambda p: held_out_error(alphas_at(p))[live] * weights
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


class RidgeProblem(PenalisedProblem[NormalEquations]):
    """Solves the normal equations, which it adds up from the moments of the folds."""

    def products(self, moments: Moments) -> Products:
        """Get the normal equations of what intercepts and margins leave."""
        return moments.equations(self.centre)

    def work_fixed(
        self, folds: list[Rows], weights: Array | None, alphas: Array
    ) -> tuple[Solution, NormalEquations]:
        total = combine(self.moments(folds), weights)
        products = self.products(total)
        coef: Array = np.empty(products.xy.shape)
        distinct, which, uses = np.unique(
            alphas, axis=1, return_inverse=True, return_counts=True
        )
        which = np.broadcast_to(which.ravel(), coef.shape[1])
        for index in np.argsort(uses):  # ends on the commonest, which sets nave
            system = self.solver.system(
                products.xx, self.penalty.blocks, distinct[:, index]
            )
            coef[:, which == index] = system.solve(products.xy[:, which == index])
        levels, margins = total.background(coef, self.centre)
        intercept = np.average(levels, 0, total.counts)
        if margins is not None:  # any further rows describe these data's ends
            margins = margins[: self.model.n_margins]
        solution = Solution(coef, intercept, alphas, margins=margins)
        return solution, NormalEquations(total, products, system)

    def pilot(self, folds: list[Rows]) -> Pilot:
        if n_rows(join(folds)) < ROWS_PER_COLUMN * self.model.n_columns:
            solution = self.solve(folds)
        else:
            alphas = np.where(np.isinf(self.penalty.fixed), np.inf, 0)[:, None]
            try:
                solution = RidgeProblem.work_fixed(self, folds, None, alphas)[0]
            except ValueError:  # without its penalty, the model is beyond the solver
                solution = self.solve(folds)
        return Pilot.of(solution.coef, combine(self.moments(folds)), self.centre)

    def choose(self, folds: list[Rows]) -> tuple[Array, list[ValidationCurve]]:
        parts = self.moments(folds)
        power = self.products(combine(parts)).xx.diagonal().copy()
        y_power = np.sum(
            [part.spread() if self.centre else part.products.yy for part in parts],
            axis=0,
        )
        error = self.solver.validator(parts, self.products, self.penalty, power)
        return self.search(error, power, y_power)

    def review(self, solution: Solution, workings: NormalEquations) -> Gains:
        note("Solver", self.solver.description)
        self.review_design(solution, workings)
        return self.gains(solution, workings)

    def review_design(self, solution: Solution, workings: NormalEquations) -> None:
        """Warn of kernels that the regressors leave open, or that a penalty biases."""
        warn_singular(
            workings.system.undetermined_terms(),
            "Leave out features that repeat others. If the inputs are only too smooth "
            "for so many lags, use a penalty (alpha='auto').",
        )
        warn_of_leak(self, solution, workings)

    def gains(self, solution: Solution, workings: NormalEquations) -> Gains:
        """Get each term's noise gain from the rows of its covariance's factors."""
        system, columns = workings.system, self.model.columns()
        rows = [
            place.start + probed_lags(place.stop - place.start, system.most_probes)
            for place in columns.values()
        ]
        wanted, edges = np.concatenate(rows), np.cumsum(list(map(len, rows)))[:-1]
        every = len(wanted) == self.model.n_columns
        factors = system.covariance_factors(None if every else wanted)
        left, right = (np.split(factor, edges) for factor in factors)
        return {
            term: self.model.noise_gain(term, a, b)
            for term, a, b in zip(columns, left, right, strict=True)
        }

    def joint_gain(
        self, solution: Solution, workings: NormalEquations
    ) -> JointGain | None:
        components = self.model.lagged_columns()
        if components is None or len(components) < 2:
            return None
        starts, stops, firsts = np.array(
            [(r.start, r.stop, k) for r, k in components]
        ).T
        sizes, extent = stops - starts, stops.max() - starts.min()
        step = np.median(sizes) / min(_N_PROBES, workings.system.most_probes)
        n_probes = max(round(extent / step), -(-extent // sizes.min()))
        lags = starts.min() + probed_lags(extent, n_probes)
        inside = (lags[:, None] >= starts) & (lags[:, None] < stops)
        wanted = (firsts + lags[:, None] - starts)[inside]
        edges = inside.sum(1).cumsum()[:-1]
        left, right = (
            np.split(rows, edges) for rows in workings.system.covariance_factors(wanted)
        )
        covariance = np.zeros((len(lags), len(firsts), len(firsts)))
        for matrix, own, a, b in zip(covariance, inside, left, right, strict=True):
            matrix[np.ix_(own, own)] = a @ b.T
        return JointGain(lags, covariance)


def warn_singular(terms: list[Term], remedy: str) -> None:
    """Say which kernels a singular design leaves undetermined."""
    if terms:
        warn(
            f"The design is singular: the kernels {listing(terms)} are not separable, "
            f"and the minimum-norm answer returned is one of many. {remedy}"
        )
