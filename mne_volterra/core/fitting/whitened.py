"""Any problem, fitted under a noise model that it learns from its training rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.checks import check_option
from ..base.journal import note, warn
from ..base.types import Array, Term
from ..effects.effect import Contrast
from ..effects.model import Solution
from ..noise.learning import learn_noise
from ..noise.model import DISCOUNTED, NOISES, Noise, NoiseModel
from ..noise.residuals import Pilot
from ..noise.unfiltered import unfiltered_moments
from ..noise.whitened import WhitenedDesign
from ..series.signals import Rows, join, n_rows
from .leak import leak_terms
from .misfit import departure
from .problem import Gains, Problem, Regression, Stage, StagedProblem
from .ridge import RidgeProblem


def with_noise(problem: Problem, kind: Noise) -> Problem:
    """Fit a problem under one of ``NOISES``."""
    check_option("noise", kind, NOISES)
    return problem if kind == "ols" else NoiseProblem(problem, kind)


def _needs_no_power(problem: Problem) -> bool:
    """Tell whether a fit can do without Y'Y, for which the data have to be filtered.

    A search compares errors, and the check for a leak weighs each channel by its power.
    """
    if not isinstance(problem, RidgeProblem) or problem.penalty.axes:
        return False
    return not leak_terms(problem.penalty.blocks, problem.penalty.fixed)[1].any()


@dataclass(frozen=True)
class _Stage(Stage):
    """The whitened problem, and the mixtures of channels that showed the noise."""

    mixing: Array


class NoiseProblem(StagedProblem[_Stage]):
    """Fit by least squares, learn the noise from what is left, and fit again.

    Held-out data are scored as they are, neither filtered nor weighted.
    """

    def __init__(self, plain: Problem, kind: Noise) -> None:
        super().__init__(plain)
        self._robust = kind == "robust"

    def variance(self) -> Array:
        return self._plain.variance()

    def work(self, folds: list[Rows]) -> tuple[Solution, _Stage]:
        problem, noise, mixing = self._learn(folds)
        if (
            _needs_no_power(problem)
            and folds == [noise.rows]
            and (design := problem.design) is not self.design
        ):
            assert isinstance(design, WhitenedDesign)
            if moments := unfiltered_moments(design, self.data, *self.moments(folds)):
                problem.remember(noise.rows, moments)
        solution, workings = problem.work(folds)
        solution = replace(self._unanchored(solution), noise=noise)
        return solution, _Stage(problem, solution, workings, mixing)

    def resample(self, folds: list[Rows], weights: Array, fitted: Solution) -> Solution:
        return self._unanchored(self._whole.resample(folds, weights, fitted))

    def solve_reduced(
        self, folds: list[Rows], omissions: list[list[Term]]
    ) -> list[Solution]:
        # What a reduced model misses is response, so the noise is the whole model's.
        return self._learn(folds)[0].solve_reduced(folds, omissions)

    def approximate(
        self, folds: list[Rows], weights: Array, fitted: Solution
    ) -> list[Solution] | None:
        solutions = self._whole.approximate(folds, weights, fitted)
        return solutions and [self._unanchored(each) for each in solutions]

    def review(self, solution: Solution, workings: _Stage) -> Gains:
        assert solution.noise is not None
        note("Noise", self._describe(solution.noise))
        gains = super().review(solution, workings)
        if change := departure(workings.problem, workings.mixing):
            warn(
                f"The noise model changes the response by {change:.0%}, more than "
                "noise explains. Unless a few artefacts dominate the data, the "
                "response outlasts its window, as a high-pass filter can make it do, "
                "and the kernels are biased. Widen the window on both sides, or use "
                "margins=True or noise='ols'."
            )
        return gains

    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        return self._whole.regression(fitted, contrast)

    @cached_property
    def _whole(self) -> Problem:
        return self._learn([self.rows])[0]

    def _learn(self, folds: list[Rows]) -> tuple[Problem, NoiseModel, Array]:
        """Give the whitened problem, its noise, and the mixtures that showed it."""
        plain, data = self._plain, replace(self.data, rows=join(folds))
        self.moments(folds)

        def under(noise: NoiseModel | None) -> Problem:
            return plain if noise is None or noise.is_plain else plain.under(noise)

        def pilot(noise: NoiseModel | None) -> Pilot:
            fitted = under(noise).pilot(folds)
            return fitted if plain.centre else fitted._replace(levels={})

        sfreq = self.model.sfreq
        noise, mixing = learn_noise(self.design, data, pilot, sfreq, self._robust)
        return under(noise), noise, mixing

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
