"""What ERV, ORF and AESPA share: pose a problem, solve it, and keep the kernels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from ..base.checks import MAX_MEMORY
from ..base.journal import listing, note, warn
from ..base.types import Array, Term
from ..effects.effect import Effect
from ..effects.kernels import KernelArrays, Waveform
from ..effects.mixing import JointGain, mix
from ..effects.model import Model, Responder, Solution
from ..effects.spill import review_margins
from ..noise.model import Noise
from ..series.signals import Dataset, Rows
from ..solve.solver import DenseSolver
from .prior import PriorProblem, Shrinkable, digest, fingerprints
from .problem import Gains, Problem
from .regressor import SeriesRegressor
from .whitened import with_noise

M = TypeVar("M", bound=Model)


class Fitted(Protocol):
    """What a fit needs of its estimator, or of a mean of several."""

    @property
    def model_(self) -> Model: ...

    @property
    def kernels_(self) -> dict[Term, KernelArrays]: ...

    @property
    def intercept_(self) -> Array: ...

    def variance(self) -> Array | None: ...

    def effect(self, effect: Effect) -> Waveform: ...

    def solved(self) -> list[VolterraEstimator]: ...

    def responder(
        self, inputs: object, terms: Collection[Term] | None = None
    ) -> Responder: ...


class VolterraEstimator(SeriesRegressor, Generic[M]):
    """The settings of a method, and once fitted its kernels. Subclasses ``pose``."""

    noise: Noise = "ols"
    fit_intercept: bool | str = True
    margins: bool = False
    prior: Fitted | None = None
    max_memory: float = MAX_MEMORY
    n_jobs: int | None = None
    model_: M
    solution_: Solution
    gains_: Gains
    joint_gain_: JointGain | None

    @abstractmethod
    def model_for(self, data: Dataset) -> M:
        """Check the settings, and build the model that they describe on some data."""

    @abstractmethod
    def pose(self, data: Dataset, model: M) -> Problem:
        """Bind a model to data, without reading them yet."""

    def problem_for(self, data: Dataset, model: M) -> Problem:
        """Pose the problem that a fit solves, under its noise model and prior."""
        bare = self.pose(data, model)
        problem = with_noise(bare, self.noise)
        if self.prior is None:
            return problem
        self._check_prior(self.prior, data)

        def shrinkable(folds: list[Rows]) -> Shrinkable:
            pose, fixed = self.shrinkable(model, bare, folds)
            return Shrinkable(lambda rest: with_noise(pose(rest), self.noise), fixed)

        return PriorProblem(problem, shrinkable, self.prior.kernels_)

    def shrinkable(self, model: M, problem: Problem, folds: list[Rows]) -> Shrinkable:
        """Say how to pose a problem with penalties, which shrink towards a prior."""
        return Shrinkable(partial(self.pose, model=model), {})

    def solved(self) -> list[VolterraEstimator]:
        """List the estimators whose kernels make up this one's: itself."""
        return [self]

    def variance(self) -> Array | None:
        """Give the variance of each kernel channel's data, if it is known."""
        return self.solution_.details.get("variance")

    def lineage(self) -> set[int]:
        """Identify the data and the solutions that the kernels draw on."""
        own = {digest(self.solution_.coef), *self.solution_.details.get("data", ())}
        members = [] if self.prior is None else self.prior.solved()
        return own.union(*(member.lineage() for member in members))

    def warn_of_idle_options(self, data: Dataset) -> None:
        """Point out the settings that the fit just made had no use for."""
        return

    def fit_dataset(self, data: Dataset) -> Self:
        model = self.model_for(data)
        problem = self.problem_for(data, model)
        problem.n_jobs = self.n_jobs
        with problem.suiting_threads():
            solution, workings = problem.work([problem.rows])
            gains = problem.review(solution, workings)
        details = solution.details | {
            "data": fingerprints(data),
            "variance": problem.variance(),
            **problem.bias(solution, workings),
        }
        if (stimulus := model.stimulus_digests(data)) is not None:
            details["stimulus"] = stimulus
        solution = replace(solution, details=details)
        self.model_, self.solution_, self.gains_ = model, solution, gains
        self.joint_gain_ = problem.joint_gain(solution, workings)
        self.warn_of_idle_options(data)
        review_margins(model, model.terms(), data)
        # With a prior in use, the largest penalty only says that it fits.
        for curve in () if details.get("prior_scale") else solution.curves:
            curve.warn_if_at_end()
        if solution.alphas is not None:
            note("Penalty", self._describe_penalty())
        return self

    def check_size(
        self, model: Model, n_channels: int, n_folds: int, remedy: str
    ) -> None:
        """Refuse a model whose X'X is too large to keep for ``n_folds`` folds."""
        shape = model.n_columns, n_channels
        DenseSolver().check_size(shape, n_folds, self.max_memory, remedy)

    def responder(
        self, inputs: object, terms: Collection[Term] | None = None
    ) -> Responder:
        """Make a function from a span to the response of all or some terms there.

        Margins cancel one another and the intercept, so no one term gets its own.
        """
        solution = self.solution_
        if terms is not None:
            if solution.margins is not None and set(terms) >= set(self.model_.terms()):
                return self._predictor(inputs)
            coef = np.zeros_like(solution.coef)
            for term, columns in self.model_.columns().items():
                if term in terms:
                    coef[columns] = solution.coef[columns]
            solution = replace(solution, coef=coef, margins=None)
        return self.model_.predictor(inputs, solution)

    def effect(self, effect: Effect, refit: Solution | None = None) -> Waveform:
        """Compute a predicted response or a weighted sum of such, or a refit's."""
        if refit is not None:
            return mix(self.model_, effect, refit, {}, None)
        return mix(self.model_, effect, self.solution_, self.gains_, self.joint_gain_)

    @property
    def coef_(self) -> Array:
        """The coefficients, shape (n_channels, n_coefficients)."""
        return self.solution_.coef.T

    @property
    def intercept_(self) -> Array:
        """The intercept, averaged over runs, shape (n_channels,)."""
        return self.solution_.intercept

    @property
    def kernels_(self) -> dict[Term, KernelArrays]:
        """Each term's waveform (``data``, ``times``), or family of them (``at``)."""
        return {
            term: self.model_.kernel(term, self.solution_, self.gains_.get(term))
            for term in self.model_.terms()
        }

    @property
    def alpha_(self) -> dict[Term, float | Array]:
        """Each term's penalty weight: an array if it was chosen per channel."""
        if (alphas := self.solution_.alphas) is None:
            return dict.fromkeys(self.model_.columns(), 0.0)
        return {
            term: row.item() if row.size == 1 else row
            for term, row in zip(self.model_.columns(), alphas, strict=True)
        }

    def __sklearn_clone__(self) -> Self:
        """Keep the prior, which a clone would return to its unfitted state."""
        twin = BaseEstimator.__sklearn_clone__(self)
        if self.prior is not None:
            twin.prior = self.prior
        return twin

    def _check_prior(self, prior: Fitted, data: Dataset) -> None:
        members = prior.solved() if hasattr(prior, "solved") else []
        if not members or not all(
            isinstance(member, type(self)) and hasattr(member, "solution_")
            for member in members
        ):
            raise TypeError(
                f"prior must be a fitted {type(self).__name__}; got {prior!r:.60}. A "
                "grid search unfits its values when it clones them, so list a prior "
                "there as sklearn.frozen.FrozenEstimator(prior)."
            )
        if len(prior.intercept_) != data.n_channels:
            raise ValueError(
                f"The prior has {len(prior.intercept_)} channels, but the data have "
                f"{data.n_channels}. Give both the same ones, in the same order."
            )
        ours, theirs = (getattr(each, "y_names_", None) or () for each in (self, prior))
        if ours != theirs and sorted(ours) == sorted(theirs):
            raise ValueError(
                f"The prior has the channels {listing(theirs)}, but y has "
                f"{listing(ours)}. Give y in the prior's order."
            )
        if any(member.lineage() & set(fingerprints(data)) for member in members):
            warn(
                "The prior was fitted to some of these same data, so the fit trusts it "
                "too much and held-out scores are inflated. Leave this subject out."
            )

    def _predictor(self, inputs: object) -> Responder:
        respond = self.responder(inputs)
        return lambda span: respond(span) + self.intercept_[:, None]

    def _describe_penalty(self) -> str:
        values = {term: np.median(alpha) for term, alpha in self.alpha_.items()}
        low, high = min(values.values()), max(values.values())
        if f"{low:.3g}" == f"{high:.3g}":
            text = f"alpha = {low:.3g}"
        elif len(values) > 6:
            text = f"alpha = {low:.3g} to {high:.3g}"
        else:
            text = ", ".join(f"{alpha:.3g} for {t!r}" for t, alpha in values.items())
        if any(np.ndim(alpha) for alpha in self.alpha_.values()):
            text += ", median over channels"
        if searched := [curve.name for curve in self.solution_.curves]:
            text += f" (cross-validated: {', '.join(searched[:6])})"
        if np.isinf(high):
            text += "; inf sets a kernel to zero, as it did not help prediction"
        return text
