"""A model bound to data: the one interface that fitting and statistics use."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Generic, Self, TypeVar

import numpy as np

from ..base.arithmetic import pearson
from ..base.parallel import cores_for_threads, n_cores, on_all_cores, run_tasks
from ..base.types import Array, Term
from ..design.matrix import Design
from ..design.moments import Moments
from ..design.reading import is_worth_threads
from ..effects.effect import Contrast
from ..effects.mixing import JointGain, Readout
from ..effects.model import Model, Solution
from ..folds.evidence import Pieces
from ..folds.folder import Folder, with_overlaps
from ..noise.model import NoiseModel
from ..noise.residuals import Pilot
from ..noise.whitened import whiten
from ..series.signals import Dataset, Rows, block_size, in_blocks, n_rows
from ..solve.solver import DenseSolver, Solver

# With fewer columns, BLAS's threads cost more in waiting than they save.
_SMALL = 800

#: What a solver has in hand beside the solution, such as a factorisation.
Workings = TypeVar("Workings")
AnyStage = TypeVar("AnyStage", bound="Stage")
#: Each term's covariance under white noise of unit variance, as its model reads it.
Gains = dict[Term, Array]


@dataclass(frozen=True)
class Regression:
    """The linear least-squares problem behind a fit, with no penalty.

    Attributes
    ----------
    design : Design
        The regressors, the same for every channel.
    data : Dataset
        The data.
    rows : tuple of Span
        The samples to use.
    moments : Moments
        Those of all the rows.
    centre : bool
        Whether each baseline has an intercept.
    solution : Solution
        What the model needs, beside coefficients, to make kernels of them.
    solver : Solver
        The one that made the moments.
    if_present : callable | None
        If the regressors were tuned as though the contrast were zero, this gives those
        that describe it once it is known not to be.
    readout : Readout | None
        How the contrast follows from the coefficients, if they are not the model's.
    account : str
        What that estimate is, in sentences for a paper.
    slow_noise : bool
        Whether noise is expected to tie neighbouring trials together.
    against_rest : bool
        Whether the null is that blocks change nothing, so that all times are alike.
    without_rest : array of bool, shape (n_channels,) | None
        If the estimate is in percent of rest, the channels that have no such level.
    duration : float | None
        If the estimate is the response to a block, the seconds that it lasts.
    """

    design: Design
    data: Dataset
    rows: Rows
    moments: Moments
    centre: bool
    solution: Solution
    solver: Solver = field(default_factory=DenseSolver)
    if_present: Callable[[], "Regression"] | None = None
    readout: Readout | None = None
    account: str = ""
    slow_noise: bool = False
    against_rest: bool = False
    without_rest: Array | None = None
    duration: float | None = None


class Problem(ABC, Generic[Workings]):
    """A model, its design and a dataset.

    The moments of a fold are computed once, however many training sets hold it.
    Nothing else is remembered, so tasks can share a problem.
    """

    #: The number of folds to work on at once.
    n_jobs: int | None = None
    #: Whether each baseline has an intercept.
    centre: bool = True
    #: How moments are held and solved.
    solver: Solver = DenseSolver()
    #: The noise model through which ``design`` and ``data`` are seen, if any.
    noise: NoiseModel | None = None
    #: The same problem without that noise model.
    plain: Self | None = None

    def __init__(self, model: Model, design: Design, data: Dataset) -> None:
        self.model, self.design, self.data = model, design, data
        self.rows: Rows = model.usable_rows(data)
        if not self.rows:
            raise ValueError(
                "No samples are left to fit once the edges of runs and bad spans are "
                "dropped. Use longer runs or a shorter window."
            )
        self._moments: dict[Rows, Moments] = {}

    @abstractmethod
    def work(self, folds: list[Rows]) -> tuple[Solution, Workings]:
        """Fit to the union of the folds, making every choice from them alone."""

    @abstractmethod
    def review(self, solution: Solution, workings: Workings) -> Gains:
        """Note and warn about the fit to all rows, and give its noise gains."""

    @abstractmethod
    def resample(self, folds: list[Rows], weights: Array, fitted: Solution) -> Solution:
        """Fit to weighted folds, with the penalties of ``fitted``."""

    @abstractmethod
    def explained(self, solution: Solution, rows: Rows) -> tuple[Array, ...]:
        """Get each channel's centred ŷ'y, ŷ'ŷ and y'y on ``rows``, from the moments."""

    def correlate(self, solution: Solution, rows: Rows) -> Array:
        """Get Pearson r on ``rows``, shape (n_channels,)."""
        return pearson(*self.explained(solution, rows))

    def solve(self, folds: list[Rows]) -> Solution:
        """Get the solution of ``work`` alone."""
        return self.work(folds)[0]

    def solve_reduced(
        self, folds: list[Rows], omissions: list[list[Term]]
    ) -> list[Solution]:
        """Solve the whole model, and then without each list of terms, on its moments.

        Whatever is chosen from the data, such as a penalty, is chosen again each time.
        """
        raise ValueError("This solver cannot leave terms out. Use solver='time'.")

    def approximate(
        self, folds: list[Rows], weights: Array, fitted: Solution
    ) -> list[Solution] | None:
        """Do as ``resample`` does for each row of weights, to first order about 1.

        None means that the problem has no such approximation.
        """
        return None

    def joint_gain(self, solution: Solution, workings: Workings) -> JointGain | None:
        """Give the covariance between kernels; None takes them for independent."""
        return None

    def bias(self, solution: Solution, workings: Workings) -> dict[str, Array]:
        """Give the details that say what a penalty does to the kernels, if known."""
        return {}

    @abstractmethod
    def regression(self, fitted: Solution, contrast: Contrast) -> Regression:
        """Give the linear model in which one of a fit's contrasts is tested."""

    def fitted_design(self, fitted: Solution) -> Design:
        """Give the one design matrix in which a solution is linear."""
        return self.design

    def pilot(self, folds: list[Rows]) -> Pilot:
        """Fit so that only noise is left, for a noise model to learn from."""
        raise ValueError("This solver has no noise model. Use noise='ols'.")

    def under(self, noise: NoiseModel) -> Self:
        """Pose the same problem on the rows of a noise model, whitened by it."""
        problem = copy(self)
        problem.design, problem.data = whiten(self.design, self.data, noise)
        problem.rows, problem._moments = noise.rows, {}
        problem.noise, problem.plain = noise, self
        problem.centre = self.centre or bool(np.isfinite(noise.anchor))
        return problem

    @cached_property
    def folder(self) -> Folder:
        """The rules for cutting, which a fit with nothing to choose never needs."""
        return with_overlaps(self.model.folder(self.data), self.data)

    def moments(self, folds: list[Rows]) -> list[Moments]:
        """Get the moments of each fold."""
        if missing := [rows for rows in folds if rows not in self._moments]:
            task = partial(self.solver.moments, self.design, self.data)
            label = "Reading the data"
            # With enough folds, a core for each wastes less than sharing out each fold.
            many = self.n_jobs is None and 1 < n_cores() <= len(missing) / 4
            if many and is_worth_threads(self.data, missing[0]):
                computed = on_all_cores([partial(task, r) for r in missing], label)
            else:
                computed = run_tasks(task, missing, self.n_jobs, label)
            self._moments.update(zip(missing, computed, strict=True))
        return [self._moments[rows] for rows in folds]

    def remember(self, rows: Rows, moments: Moments) -> None:
        """Take the moments of some rows, which were computed in another way."""
        self._moments[rows] = moments

    def suiting_threads(self) -> AbstractContextManager[None]:
        """Keep BLAS to one thread while a small model is solved."""
        return cores_for_threads() if self.model.n_columns < _SMALL else nullcontext()

    def variance(self) -> Array:
        """Get each channel's variance, from the moments in hand if there are any."""
        if parts := list(self._moments.values()):
            spread = np.sum([part.spread() for part in parts], axis=0)
            return spread / sum(map(n_rows, self._moments))
        total = np.zeros(self.data.n_channels)
        for piece in in_blocks(self.rows, block_size(len(total))):
            total += self.data.read(piece).var(1) * piece.size
        return total / n_rows(self.rows)

    def evidence(self, units: list[Rows]) -> dict[Term, Array]:
        """Get how much each unit holds of each term, shape (n_units, k, k).

        k is 1, or the number of basis functions if events weigh differently in them.
        """
        pieces, marks = Pieces(units), self.folder.marks
        sizes = np.array(list(map(n_rows, units)), float)[:, None, None]
        return {
            term: pieces.products(marks[term]) if term in marks else sizes
            for term in self.model.terms()
        }

    def predictions(
        self, solution: Solution, spans: Rows
    ) -> Iterator[tuple[Array, Array]]:
        """Yield predicted and observed data for each span."""
        predict = self.model.predictor(self.data.inputs, solution)
        for span in spans:
            yield predict(span), self.data.read_finite(span)


@dataclass(frozen=True)
class Stage:
    """The last problem that a fit in stages solved, with its solution and workings."""

    problem: Problem
    solution: Solution
    workings: object


class StagedProblem(Problem[AnyStage]):
    """A fit that solves changed versions of a problem, and is scored by that itself."""

    def __init__(self, plain: Problem) -> None:
        super().__init__(plain.model, plain.design, plain.data)
        self._plain, self.solver = plain, plain.solver

    @cached_property
    def folder(self) -> Folder:
        return self._plain.folder

    def moments(self, folds: list[Rows]) -> list[Moments]:
        self._plain.n_jobs = self.n_jobs
        return self._plain.moments(folds)

    def explained(self, solution: Solution, rows: Rows) -> tuple[Array, ...]:
        return self._plain.explained(solution, rows)

    def solve_reduced(
        self, folds: list[Rows], omissions: list[list[Term]]
    ) -> list[Solution]:
        # A prior, or amplitudes, are fitted to the whole model and suit no other.
        return self._plain.solve_reduced(folds, omissions)

    def review(self, solution: Solution, workings: AnyStage) -> Gains:
        return workings.problem.review(workings.solution, workings.workings)

    def joint_gain(self, solution: Solution, workings: AnyStage) -> JointGain | None:
        return workings.problem.joint_gain(workings.solution, workings.workings)

    def bias(self, solution: Solution, workings: AnyStage) -> dict[str, Array]:
        return workings.problem.bias(workings.solution, workings.workings)
