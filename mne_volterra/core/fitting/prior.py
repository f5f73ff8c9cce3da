"""Shrink kernels towards those of another fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from hashlib import blake2b
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..base.arithmetic import inverse_or_zero
from ..base.journal import note
from ..base.types import Array, Penalty, Term
from ..design.reading import streamed_products
from ..effects.effect import Contrast
from ..effects.kernels import KernelArrays
from ..effects.matching import as_coefficients
from ..effects.model import Solution
from ..series.signals import Dataset, Rows, join
from .problem import Gains, Problem, Regression, Stage, StagedProblem

_N_DIGESTS = 8


def in_effect(alpha: Penalty, prior: object) -> Penalty:
    """Get ``alpha``; with a prior, weights of zero are cross-validated instead."""
    if prior is None:
        return alpha
    if isinstance(alpha, Mapping):
        return {term: "auto" if _is_zero(w) else w for term, w in alpha.items()}
    if isinstance(alpha, tuple):
        return tuple("auto" if _is_zero(weight) else weight for weight in alpha)
    return "auto" if _is_zero(alpha) else alpha


def _is_zero(weight: object) -> bool:
    return isinstance(weight, Real) and weight == 0


class Shrinkable(NamedTuple):
    """How to pose a problem with penalties, and the details that it holds fixed."""

    pose: Callable[[Dataset], Problem]
    details: dict[str, Array]


class PriorProblem(StagedProblem[Stage]):
    """Minimises |y - Xw|² + alpha·|w - g·w0|², by fitting what g·w0 leaves.

    The scale g is the one that predicts the training data best, and at least 0, so a
    prior that is wrong is ignored.

    Parameters
    ----------
    plain : Problem
        The problem without a prior, which scores solutions and tests contrasts.
    shrinkable : callable
        Takes the training folds, and gives the problem in which to shrink.
    kernels : dict of term to kernel
        The prior, with the data's channels.
    """

    def __init__(
        self,
        plain: Problem,
        shrinkable: Callable[[list[Rows]], Shrinkable],
        kernels: dict[Term, KernelArrays],
    ) -> None:
        super().__init__(plain)
        self._shrinkable, self._kernels = shrinkable, kernels

    def variance(self) -> Array:
        return self._plain.variance()

    def work(self, folds: list[Rows]) -> tuple[Solution, Stage]:
        problem, mean, scale = self._remainder(folds)
        own, workings = problem.work(folds)
        details = own.details | {"prior_scale": np.array([scale])}
        solution = replace(own, coef=own.coef + mean, details=details)
        return solution, Stage(problem, own, workings)

    def resample(self, folds: list[Rows], weights: Array, fitted: Solution) -> Solution:
        problem, mean, _ = self._whole
        own = problem.resample(folds, weights, fitted)
        return replace(own, coef=own.coef + mean)

    def approximate(
        self, folds: list[Rows], weights: Array, fitted: Solution
    ) -> list[Solution] | None:
        problem, mean, _ = self._whole
        solutions = problem.approximate(folds, weights, fitted)
        return solutions and [replace(own, coef=own.coef + mean) for own in solutions]

    def review(self, solution: Solution, workings: Stage) -> Gains:
        text = "ignored, since it does not predict these data"
        if scale := solution.details["prior_scale"].item():
            own, shared = (
                self._products(replace(solution, coef=coef, margins=None), self.rows)[1]
                for coef in (
                    workings.solution.coef,
                    solution.coef - workings.solution.coef,
                )
            )
            text = f"scaled by {scale:.2f}; these data's own departure from it has "
            text += f"{own / (own + shared):.0%} of the response's power"
        note("Prior", text)
        return super().review(solution, workings)

    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        note("Prior", "not used in the test")
        return self._plain.regression(fitted, contrast)

    @cached_property
    def _whole(self) -> tuple[Problem, Array, float]:
        return self._remainder([self.rows])

    def _remainder(self, folds: list[Rows]) -> tuple[Problem, Array, float]:
        """Get the problem of what the scaled prior leaves, that prior, and g."""
        pose, fixed = self._shrinkable(folds)
        prior = Solution(
            np.empty((0, 0)), np.zeros(self.data.n_channels), details=fixed
        )
        prior = replace(prior, coef=as_coefficients(self._kernels, self.model, prior))
        shared, power = self._products(prior, join(folds))
        scale = max(shared / power, 0) if power > 0 else 0.0
        prior, data = replace(prior, coef=scale * prior.coef), self.data
        if scale:
            respond = self.model.predictor(data.inputs, prior)
            data = data.derived(lambda span: self.data.read(span) - respond(span))
        problem = pose(data)
        problem.n_jobs = self.n_jobs
        return problem, prior.coef, scale

    def _products(self, solution: Solution, rows: Rows) -> tuple[float, float]:
        """Get ŷ'y and ŷ'ŷ, summed over channels that are each on one scale."""
        respond = self.model.predictor(self.data.inputs, solution)
        shared, power, y_power = streamed_products(respond, self.data, rows)
        weights = inverse_or_zero(y_power)
        return float(shared @ weights), float(power @ weights)


def fingerprints(data: Dataset) -> Array:
    """Digest a few samples of some segments, by which to know these data again."""
    digests = []
    for signal in data.signals[:_N_DIGESTS]:
        middle = signal.n_times // 2
        block = signal.read(middle, min(middle + 16, signal.n_times))
        if np.isfinite(block).all() and np.ptp(block, axis=1).any():
            digests.append(digest(block))
    return np.array(digests, dtype=np.int64)


def digest(values: Array) -> int:
    """Hash an array to a number that a file can hold."""
    return int.from_bytes(blake2b(values.tobytes(), digest_size=6).digest())
