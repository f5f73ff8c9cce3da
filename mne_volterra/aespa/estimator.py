"""The AESPA estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from scipy import sparse

from ..core.base.checks import MAX_MEMORY, seconds_hint
from ..core.base.types import Array, Penalty, Window
from ..core.fitting.estimator import Fitted, VolterraEstimator
from ..core.fitting.prior import in_effect
from ..core.noise.model import Noise
from ..core.series.signals import ArraySignal, Dataset, Signal, all_rows, n_rows
from ..core.solve.penalty import Block, difference_penalty, is_searched, parse_alpha
from ..core.solve.structured.choice import SolverName, Task, choose_solver
from .fitting.building import build_model, warn_of_idle_options
from .fitting.problem import PerRunProblem, PooledProblem
from .model import AESPAModel, Edges
from .terms.features import Features
from .terms.windows import Limit, all_limits

Direction = Literal["forward", "backward"]
PenaltyMatrix = Literal["ridge", "smooth"]


class AESPA(VolterraEstimator[AESPAModel]):
    """Linear and quadratic response functions on arrays.

    ``X`` is the stimulus and ``y`` the data. In a backward model ``X`` is the data
    and ``y`` the stimulus, so that ``predict`` always maps ``X`` to ``y``.

    Parameters
    ----------
    tmin, tmax : float | dict of str to float
        The window in seconds, or each feature's. Positive times follow the stimulus.
    sfreq : float
        Sampling rate in Hz.
    feature_names : list of str | None
        Names of the stimulus features. The default is ``"stimulus"``, or
        ``"stimulus/0"``, ``"stimulus/1"``, ... for several.
    order, alpha, penalty, quadratic_window, resolution, interactions, edges
        As in :func:`mne_volterra.fit_aespa`.
    direction, fit_intercept, margins, noise, average, solver, cv, max_memory, n_jobs
        As in :func:`mne_volterra.fit_aespa`.
    prior : AESPA | None
        A fitted estimator with the same channels, to shrink towards.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> X = np.random.default_rng(0).standard_normal((500, 1))
    >>> y = np.convolve(X[:, 0], [1, 3, 2])[:500]
    >>> aespa = mv.AESPA(0, 0.02, sfreq=100, alpha=0, edges="zero").fit(X, y)
    >>> print(aespa.kernels_["stimulus"].data.round(6))
    [[1. 3. 2.]]
    """

    def __init__(
        self,
        tmin: Limit = -0.2,
        tmax: Limit = 0.4,
        sfreq: float = 1.0,
        *,
        feature_names: Sequence[str] | None = None,
        order: int = 1,
        alpha: Penalty = "auto",
        penalty: PenaltyMatrix = "ridge",
        quadratic_window: Window | None = None,
        resolution: float | Literal["auto"] | None = "auto",
        interactions: Sequence[tuple[str, str]] | None = None,
        edges: Edges = "mean",
        direction: Direction = "forward",
        fit_intercept: bool | Literal["shared"] = True,
        margins: bool = False,
        noise: Noise = "ols",
        prior: Fitted | None = None,
        average: bool = False,
        solver: SolverName = "auto",
        cv: int = 5,
        max_memory: float = MAX_MEMORY,
        n_jobs: int | None = None,
    ) -> None:
        self.tmin = tmin
        self.tmax = tmax
        self.sfreq = sfreq
        self.feature_names = feature_names
        self.order = order
        self.alpha = alpha
        self.penalty = penalty
        self.quadratic_window = quadratic_window
        self.resolution = resolution
        self.interactions = interactions
        self.edges = edges
        self.direction = direction
        self.fit_intercept = fit_intercept
        self.margins = margins
        self.noise = noise
        self.prior = prior
        self.average = average
        self.solver = solver
        self.cv = cv
        self.max_memory = max_memory
        self.n_jobs = n_jobs

    def variance(self) -> Array | None:
        """Give the data's variance; a backward model has only that of the stimulus."""
        return None if self.direction == "backward" else super().variance()

    def model_for(self, data: Dataset[Features]) -> AESPAModel:
        model = build_model(self, data)
        return model.with_margins(data, True) if self.margins else model

    def warn_of_idle_options(self, data: Dataset) -> None:
        warn_of_idle_options(self, len(data.signals))

    def pose(
        self, data: Dataset[Features], model: AESPAModel | None = None
    ) -> PooledProblem:
        model = model or self.model_for(data)
        alpha = in_effect(self.alpha, self.prior)
        n_folds = self.cv if is_searched(alpha, self.order) else 1
        n_folds += len(data.signals) * self.average
        task = Task(
            model.n_columns,
            data.n_channels,
            None if model.pairs else list(map(len, model.windows().values())),
            len(data.rows),
            n_rows(data.rows),
            n_folds,
            self.noise,
            variances=model.decoded is None,
            n_margins=model.n_margins,
        )
        solver = choose_solver(self.solver, task, self.max_memory, self._remedy())
        # Each trial has its own stimulus, so it counts as a run.
        runs = range(len(data.signals))
        shared = self.fit_intercept == "shared"
        data = replace(data, baselines=[0 if shared else run for run in runs])
        penalty = parse_alpha(alpha, self._blocks(model))
        kind = PerRunProblem if self.average else PooledProblem
        centre = bool(self.fit_intercept or model.margins)
        return kind(model, data, penalty, self.cv, centre, solver)

    def _remedy(self) -> str:
        remedy = seconds_hint(max(map(abs, all_limits(self.tmin, self.tmax))))
        remedy += "Resample the data, shorten the window"
        if self.order == 2:
            remedy += (
                ", narrow quadratic_window, use resolution='auto' or a coarser one, "
                "choose fewer interactions"
            )
        return remedy

    def _blocks(self, model: AESPAModel) -> list[Block]:
        blocks = []
        for term, place in model.columns().items():
            size, pair = place.stop - place.start, model.pair_terms().get(term)
            if self.penalty == "ridge":
                matrix = sparse.eye_array(size)
            else:
                matrix = pair.roughness() if pair else difference_penalty(size)
            blocks.append(Block(term, 2 if pair else 1, place, matrix))
        return blocks

    def _inputs(self, segments: list[Array], trials: bool) -> Features:
        signals: list[Signal] = [ArraySignal(X.T) for X in segments]
        return Features(signals, all_rows(signals))
