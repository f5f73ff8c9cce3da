"""An ORF with a penalty, which draws it towards a prior."""

import numpy as np

from ...core.base.journal import note
from ...core.base.types import Array
from ...core.effects.mixing import JointGain
from ...core.effects.model import Solution
from ...core.fitting.penalised import NormalEquations
from ...core.fitting.problem import Gains
from ...core.fitting.ridge import RidgeProblem
from ...core.series.signals import Dataset, Rows, join
from ...core.solve.penalty import parse_alpha, ridge_blocks
from ..laguerre.functions import OnePole
from ..model import ORFModel
from .problem import ORFProblem, at_pole

_N_FOLDS = 5


def choose_pole(problem: ORFProblem, folds: list[Rows], prior: float) -> Array:
    """Take the prior's pole, unless searching for one predicts held-out data better."""
    if len(problem.grid.poles) == 1:
        return problem.grid.poles
    pole = np.clip([prior], *problem.grid.poles[[0, -1]])
    parts = folds if len(folds) > 1 else problem.folder.split(join(folds), _N_FOLDS)
    gain = 0.0
    for k, test in enumerate(parts):
        train = parts[:k] + parts[k + 1 :]
        searched, given = problem.solve(train), problem.solve_at(train, pole)
        r = [problem.correlate(each, test) for each in (searched, given)]
        gain += np.sum(r[0] * np.abs(r[0]) - r[1] * np.abs(r[1]))
    return problem.solve(parts).details["poles"] if gain > 0 else pole


class ShrunkProblem(RidgeProblem):
    """Ridge regression at one pole, with one cross-validated weight for all terms."""

    model: ORFModel

    def __init__(self, plain: ORFProblem, pole: Array, data: Dataset) -> None:
        model, self._plain = plain.model, plain
        columns = model.columns()
        penalty = parse_alpha("auto", ridge_blocks(columns, [1] * len(columns)))
        super().__init__(model, data, penalty, _N_FOLDS, centre=True)
        self.design, self._pole = OnePole(model.design(data.inputs, pole)), pole

    def work_fixed(
        self, folds: list[Rows], weights: Array | None, alphas: Array
    ) -> tuple[Solution, NormalEquations]:
        solution, equations = super().work_fixed(folds, weights, alphas)
        return at_pole(solution, self._pole), equations

    def approximate(self, folds: list[Rows], weights: Array, fitted: Solution) -> None:
        return None  # with so few coefficients, a refit costs no more

    def gains(self, solution: Solution, workings: NormalEquations) -> Gains:
        if self.model.kind != "boxcar":
            note("Pole", f"{self._pole.item():.4f}")
            self._plain.review_support_at(self._pole)
        covariance = _covariance(workings)
        return {t: covariance[own, own] for t, own in self.model.columns().items()}

    def joint_gain(self, solution: Solution, workings: NormalEquations) -> JointGain:
        return self.model.joint_gain(solution, _covariance(workings))


def _covariance(equations: NormalEquations) -> Array:
    left, right = equations.system.covariance_factors()
    return left @ right.T
