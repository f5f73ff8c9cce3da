"""Least squares for AESPA, pooled or by run, and the features it cannot separate."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..core.base.arithmetic import dots, inverse_or_zero
from ..core.base.journal import count, listing, note, warn
from ..core.base.types import Array, Term
from ..core.effects.effect import Contrast
from ..core.effects.mixing import JointGain
from ..core.effects.model import Solution
from ..core.fitting.penalised import NormalEquations
from ..core.fitting.problem import Gains, Regression
from ..core.fitting.ridge import RidgeProblem
from ..core.series.signals import Dataset, Rows, n_rows
from ..core.solve.search import ValidationCurve
from .model import AESPAModel

# Features are compared over as many lags as make this many columns.
_COLUMNS = 256
# A feature is inseparable if the others inflate its variance this many times. The
# ridge, as a share of its power, caps that figure.
_INSEPARABLE, _RIDGE = 1e6, 1e-9


class PooledProblem(RidgeProblem):
    """All runs in one regression. A decoder also gets its forward patterns."""

    model: AESPAModel

    def work_fixed(
        self, folds: list[Rows], weights: Array | None, alphas: Array
    ) -> tuple[Solution, NormalEquations]:
        solution, equations = super().work_fixed(folds, weights, alphas)
        if self.model.decoded is None:
            return solution, equations
        # Haufe et al. (2014): the data regressed on the reconstructed stimulus.
        covariance = equations.products.xx @ solution.coef
        unit = np.sqrt(inverse_or_zero((solution.coef * covariance).sum(0)))
        correlation = (solution.coef * unit).T @ (covariance * unit)
        patterns = (
            covariance * unit @ np.linalg.pinv(correlation, hermitian=True) * unit
        )
        return replace(solution, details={"patterns": patterns}), equations

    def solve_reduced(
        self, folds: list[Rows], omissions: list[list[Term]]
    ) -> list[Solution]:
        if self.model.decoded is not None:
            raise ValueError(
                "A backward model predicts each feature from the data, so none can be "
                "left out of a prediction. Fit with direction='forward', or score the "
                "decoder with cross_validate."
            )
        return super().solve_reduced(folds, omissions)

    def approximate(
        self, folds: list[Rows], weights: Array, fitted: Solution
    ) -> list[Solution] | None:
        if self.model.decoded is not None:  # patterns are not linear in the data
            return None
        return super().approximate(folds, weights, fitted)

    def review(self, solution: Solution, workings: NormalEquations) -> Gains:
        if dropped := n_rows(self.data.rows) - n_rows(self.rows):
            note(
                "Edges",
                f"{count(dropped, 'sample')} dropped (input unknown at some lag)",
            )
        if solution.curves:
            n_runs, distinct = len(self.data.signals), len(set(self.folder.groups))
            if distinct < n_runs:
                shared = (
                    f"{distinct} distinct stimuli" if distinct > 1 else "a stimulus"
                )
                note("Repeats", f"{n_runs} runs share {shared}")
            if self.folder.repeats:
                note("Partial repeats", "stretches with one stimulus share a fold")
        return super().review(solution, workings)

    def review_design(self, solution: Solution, workings: NormalEquations) -> None:
        if lost := _inseparable_features(self.model, self.data, self.centre):
            warn(
                f"The design is singular: the features {listing(lost)} are not "
                "separable, since one repeats others or they sum to a constant. Their "
                "kernels are one answer of many, whatever the penalty. Leave one out, "
                "and the others then measure the difference from it."
            )
        else:
            super().review_design(solution, workings)

    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        if self.model.decoded is not None:
            raise ValueError(
                "A backward model's patterns cannot be tested. Fit with "
                "direction='forward', or use permutation_test."
            )
        return super().regression(fitted, contrast)

    def gains(self, solution: Solution, workings: NormalEquations) -> Gains:
        if self.model.decoded is None:
            return super().gains(solution, workings)
        # A pattern is a regression on the reconstruction, whose power sets its noise.
        power = dots(solution.coef, workings.products.xx @ solution.coef)
        return dict(
            zip(self.model.decoded, inverse_or_zero(power)[:, None], strict=True)
        )


class PerRunProblem(PooledProblem):
    """The paper's estimate: a regression per run, and the mean of their kernels."""

    def choose(self, folds: list[Rows]) -> tuple[Array, list[ValidationCurve]]:
        alphas, curves = super().choose(folds)
        # One run holds this share of the pooled X'X, and needs that share of a penalty.
        searched = np.isnan(self.penalty.fixed)[:, None]
        return np.where(searched, alphas / len(_runs(folds)), alphas), curves

    def work_fixed(
        self, folds: list[Rows], weights: Array | None, alphas: Array
    ) -> tuple[Solution, NormalEquations]:
        """Give the mean solution, and the last run's equations to stand for each."""
        weights = np.ones(len(folds)) if weights is None else weights
        solutions, shares = [], []
        for run in _runs(folds):
            parts = [tuple(s for s in fold if s.segment == run) for fold in folds]
            sizes = np.array([n_rows(part) for part in parts])
            shares.append(np.average(weights, weights=sizes))
            own = weights[sizes > 0] / shares[-1]
            solution, equations = super().work_fixed(
                [p for p in parts if p], own, alphas
            )
            solutions.append(solution)

        def mean(values: list[Array]) -> Array:
            return np.average(values, axis=0, weights=shares)

        coef = mean([s.coef for s in solutions])
        intercept = mean([s.intercept for s in solutions])
        details = {k: mean([s.details[k] for s in solutions]) for k in solution.details}
        fitted = [s.margins for s in solutions if s.margins is not None]
        margins = mean(fitted) if fitted else None
        solution = Solution(coef, intercept, alphas, details=details, margins=margins)
        return solution, equations

    def approximate(self, folds: list[Rows], weights: Array, fitted: Solution) -> None:
        return None

    def review_design(self, solution: Solution, workings: NormalEquations) -> None:
        # The workings are those of the last run, which stands for all.
        last = copy(self)
        last.rows = tuple(s for s in self.rows if s.segment == self.rows[-1].segment)
        PooledProblem.review_design(last, solution, workings)

    def gains(self, solution: Solution, workings: NormalEquations) -> Gains:
        gains, n_runs = super().gains(solution, workings), len(_runs([self.rows]))
        return {term: gain / n_runs for term, gain in gains.items()}

    def joint_gain(
        self, solution: Solution, workings: NormalEquations
    ) -> JointGain | None:
        joint, n_runs = super().joint_gain(solution, workings), len(_runs([self.rows]))
        return joint and joint._replace(covariance=joint.covariance / n_runs)


def _runs(folds: list[Rows]) -> list[int]:
    return sorted({span.segment for fold in folds for span in fold})


def _inseparable_features(model: AESPAModel, data: Dataset, centre: bool) -> list[str]:
    """Name the features that are sums of others, of their delays, or of a constant.

    A smooth feature leaves X'X singular too, but only at frequencies that it lacks,
    where a penalty rightly gives zero. So each feature is probed with its own
    autocorrelation. The edges of runs are left out, since they tell any features apart.
    """
    windows, size = model.windows().values(), len(model.features)
    first, stop = max(w.start for w in windows), min(w.stop for w in windows)
    n_lags = min(stop - first, max(_COLUMNS // size, 1))
    if model.decoded is not None or size < 2 or n_lags < 1:
        return []
    lags = first, first + n_lags - 1
    short = replace(model, lags=lags, own_lags=None, pairs=[], margins=None)
    rows = replace(short, edges="drop").usable_rows(data)
    if n_rows(rows) < 2 * size * n_lags:
        return []
    xx, sums = short.design(data.inputs).gram(rows)
    xx -= centre * np.outer(sums.sum(0), sums.sum(0)) / n_rows(rows)
    owners = np.arange(size).repeat(n_lags)
    power = xx.diagonal().reshape(size, n_lags).mean(1)
    root = np.sqrt(np.where(power > 0, power, 1))[owners]
    xx /= np.outer(root, root)
    probes = xx[:, n_lags // 2 :: n_lags] * (owners[:, None] == np.arange(size))
    solved = linalg.lu_solve(linalg.lu_factor(xx + _RIDGE * np.eye(len(xx))), probes)
    lost = (solved * probes).sum(0) > _INSEPARABLE
    return [name for name, flag in zip(model.features, lost, strict=True) if flag]
