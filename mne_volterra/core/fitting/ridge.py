"""Penalised least squares by the normal equations, and the noise in its kernels."""

from collections.abc import Iterable
from copy import copy

import numpy as np

from ..base.journal import listing, note, warn
from ..base.types import Array, Term
from ..design.moments import Moments, Products, combine
from ..effects.mixing import JointGain
from ..effects.model import Solution
from ..noise.residuals import ROWS_PER_COLUMN, Pilot
from ..series.signals import Rows, join, n_rows
from ..solve.ridge import probed_lags
from ..solve.search import ValidationCurve
from .leak import measure_bias, warn_of_leak
from .penalised import NormalEquations, PenalisedProblem
from .problem import Gains

_N_PROBES = 8


class RidgeProblem(PenalisedProblem[NormalEquations]):
    """Solves the normal equations, which it adds up from the moments of the folds."""

    #: The margins' columns that went with terms which are left out.
    _idle_margins: tuple[slice, ...] = ()

    def moments(self, folds: list[Rows]) -> list[Moments]:
        parts = super().moments(folds)
        return [part.without_margins(self._idle_margins) for part in parts]

    def products(self, moments: Moments) -> Products:
        """Get the normal equations of what intercepts and margins leave."""
        return moments.equations(self.centre)

    def work_fixed(
        self, folds: list[Rows], weights: Array | None, alphas: Array
    ) -> tuple[Solution, NormalEquations]:
        return self._solve(combine(self.moments(folds), weights), alphas)

    def approximate(
        self, folds: list[Rows], weights: Array, fitted: Solution
    ) -> list[Solution] | None:
        """Add up the folds' influences, which one factorisation gives for all.

        With M = X'X + P and the residuals r, the weights w move the coefficients by
        about M⁻¹ Σ (w_u - 1)·X_u'r_u. Each term of that sum is a fit to a channel that
        holds one fold's residuals, and zeros elsewhere. The runs keep their shares in
        the mean intercept.
        """
        assert fitted.alphas is not None
        parts, alphas = self.moments(folds), fitted.alphas
        whole, equations = self._solve(combine(parts), alphas)
        residuals = equations.moments.residuals_by_part(parts, whole.coef, self.centre)
        tiled = alphas if alphas.shape[1] == 1 else np.tile(alphas, len(parts))
        influence = self._solve(residuals, tiled)[0]

        def moved(values: Array, by: Array) -> Array:
            by = by.reshape(*by.shape[:-1], len(parts), -1)
            changes = np.tensordot(weights - 1, by, (1, -2))
            return np.add(changes, values, out=changes)

        coefs = moved(whole.coef, influence.coef)
        intercepts = moved(whole.intercept, influence.intercept)
        margins: Iterable[Array | None] = [None] * len(weights)
        if whole.margins is not None and influence.margins is not None:
            margins = moved(whole.margins, influence.margins)
        return [
            Solution(coef, intercept, alphas, margins=own)
            for coef, intercept, own in zip(coefs, intercepts, margins, strict=True)
        ]

    def _solve(self, total: Moments, alphas: Array) -> tuple[Solution, NormalEquations]:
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

    def solve_reduced(
        self, folds: list[Rows], omissions: list[list[Term]]
    ) -> list[Solution]:
        whole, margins = self.solve(folds), self.model.margin_columns()
        assert whole.alphas is not None
        solutions = [whole]
        for terms in omissions:
            reduced = copy(self)  # which shares the moments
            reduced.penalty = self.penalty.without(terms, whole.alphas[:, 0])
            reduced._idle_margins = tuple(margins[t] for t in terms if t in margins)
            if np.isinf(reduced.penalty.fixed).all():
                solutions.append(Solution(0 * whole.coef, 0 * whole.intercept))
            else:
                solutions.append(reduced.solve(folds))
        return solutions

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

    def bias(self, solution: Solution, workings: NormalEquations) -> dict[str, Array]:
        return measure_bias(self, solution, workings)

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
