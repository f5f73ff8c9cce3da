"""Any problem, fitted under a noise model that it learns from its training rows."""

from dataclasses import replace
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from ..base.checks import check_option
from ..base.journal import note, warn
from ..base.types import Array
from ..design.moments import Moments
from ..effects.effect import Contrast
from ..effects.mixing import JointGain
from ..effects.model import Solution
from ..folds.folder import Folder
from ..noise.learning import learn_noise
from ..noise.model import DISCOUNTED, NOISES, Noise, NoiseModel
from ..noise.residuals import Pilot
from ..series.signals import Rows, join, n_rows
from .misfit import departure
from .problem import Gains, Problem, Regression, Workings

# A fit that a noise model changes by more than this share, beyond chance, is doubtful.
_MATTERS = 0.05


def with_noise(problem: Problem, kind: Noise) -> Problem:
    """Fit a problem under one of ``NOISES``."""
    check_option("noise", kind, NOISES)
    return problem if kind == "ols" else NoiseProblem(problem, kind)


class _Learnt(NamedTuple, Generic[Workings]):
    """A noise model, the mixtures it was learnt from, and the whitened problem."""

    noise: NoiseModel
    mixing: Array
    problem: Problem[Workings]


class _Stage(NamedTuple, Generic[Workings]):
    """What was learnt for a solution, and the workings of the whitened problem."""

    learnt: _Learnt[Workings]
    workings: Workings


class NoiseProblem(Problem[_Stage]):
    """Fit by least squares, learn the noise from what is left, and fit again.

    Held-out data are scored as they are, neither filtered nor weighted.
    """

    def __init__(self, plain: Problem, kind: Noise) -> None:
        super().__init__(plain.model, plain.design, plain.data)
        self._plain, self._robust = plain, kind == "robust"
        self.solver = plain.solver

    @cached_property
    def folder(self) -> Folder:
        return self._plain.folder

    def variance(self) -> Array:
        return self._plain.variance()

    def moments(self, folds: list[Rows]) -> list[Moments]:
        self._plain.n_jobs = self.n_jobs
        return self._plain.moments(folds)

    def work(self, folds: list[Rows]) -> tuple[Solution, _Stage]:
        learnt = self._learn(folds)
        solution, workings = learnt.problem.work(folds)
        solution = replace(self._unanchored(solution), noise=learnt.noise)
        return solution, _Stage(learnt, workings)

    def resample(self, folds: list[Rows], weights: Array, fitted: Solution) -> Solution:
        return self._unanchored(self._whole.problem.resample(folds, weights, fitted))

    def correlate(self, solution: Solution, rows: Rows) -> Array:
        return self._plain.correlate(solution, rows)

    def review(self, solution: Solution, workings: _Stage) -> Gains:
        noise, mixing, problem = workings.learnt
        note("Noise", self._describe(noise))
        gains = problem.review(solution, workings.workings)
        if (change := departure(problem, mixing)) > _MATTERS:
            warn(
                f"The noise model changes the response by {change:.0%}, more than "
                "noise explains. Unless a few artefacts dominate the data, the "
                "response outlasts its window, as a high-pass filter can make it do, "
                "and the kernels are biased. Widen the window on both sides, or use "
                "margins=True or noise='ols'."
            )
        return gains

    def joint_gain(self, solution: Solution, workings: _Stage) -> JointGain | None:
        return workings.learnt.problem.joint_gain(solution, workings.workings)

    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        return self._whole.problem.regression(fitted, contrast)

    @cached_property
    def _whole(self) -> _Learnt:
        return self._learn([self.rows])

    def _learn(self, folds: list[Rows]) -> _Learnt:
        plain, data = self._plain, replace(self.data, rows=join(folds))
        self.moments(folds)

        def under(noise: NoiseModel | None) -> Problem:
            return plain if noise is None or noise.is_plain else plain.under(noise)

        def pilot(noise: NoiseModel | None) -> Pilot:
            fitted = under(noise).pilot(folds)
            return fitted if plain.centre else fitted._replace(levels={})

        sfreq = self.model.sfreq
        noise, mixing = learn_noise(self.design, data, pilot, sfreq, self._robust)
        return _Learnt(noise, mixing, under(noise))

    def _unanchored(self, solution: Solution) -> Solution:
        """Drop the level of the weighted noise, which is no part of the model."""
        if self._plain.centre:
            return solution
        return replace(solution, intercept=np.zeros_like(solution.intercept))

    def _describe(self, noise: NoiseModel) -> str:
        text = "white, so not filtered"
        if noise.order:
            text = f"autoregressive, with {noise.order / noise.sfreq:.2g} s of memory"
        if not self._robust:
            return text
        if noise.weights is None:
            return f"{text}; steady, so none of the data is discounted"
        seconds = n_rows(noise.below(DISCOUNTED)) / noise.sfreq
        return (
            f"{text}; weights discount {noise.discounted:.0%} of the data, and are "
            f"below {DISCOUNTED} for {seconds:,.1f} s"
        )
