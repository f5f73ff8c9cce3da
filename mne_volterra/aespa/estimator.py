"""The AESPA estimator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Literal

import numpy as np
from scipy import sparse

from ..core.base.checks import (
    MAX_MEMORY,
    check_flag,
    check_jobs,
    check_option,
    check_positive,
    check_rate,
    seconds_hint,
    warn_unused,
    window_lags,
)
from ..core.base.journal import listing
from ..core.base.limits import check_count
from ..core.base.types import Array, Penalty, Window
from ..core.fitting.estimator import Fitted, VolterraEstimator
from ..core.fitting.prior import in_effect
from ..core.noise.model import NOISES, Noise
from ..core.series.signals import ArraySignal, Dataset, Signal, all_rows, n_rows
from ..core.solve.penalty import Block, difference_penalty, is_searched, parse_alpha
from ..core.solve.structured.choice import SolverName, Task, choose_solver
from .model import AESPAModel, Centring, Edges
from .problem import PerRunProblem, PooledProblem
from .terms.features import Features
from .terms.pairs import choose_pairs
from .terms.windows import Limit, all_limits, feature_windows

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

    Notes
    -----
    The model, its assumptions and its sources are in :func:`mne_volterra.fit_aespa`.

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
        model = self._build_model(data)
        return model.with_margins(data, True) if self.margins else model

    def _build_model(self, data: Dataset) -> AESPAModel:
        self._check_options()
        backward, features = self.direction == "backward", data.inputs
        n_inputs = features.signals[0].n_channels
        names = _names(self.feature_names, data.n_channels if backward else n_inputs)
        windows = feature_windows(self.tmin, self.tmax, names, self.sfreq, data.longest)
        starts, stops = zip(*windows, strict=True)
        survey = features.survey()
        if not backward and data.longest > 1 and (flat := survey.n_values == 1).any():
            raise ValueError(
                f"The stimulus feature {listing(np.array(names)[flat])} is constant, "
                "so it has no response to estimate. Check it, or leave it out."
            )
        centring: Centring = "overall" if self.fit_intercept else "none"
        if backward and self.fit_intercept is True:
            centring = "run"
        pairs = []
        if self.order == 2:
            pairs = choose_pairs(
                dict(zip(names, windows, strict=True)),
                self.interactions,
                self.quadratic_window,
                self.resolution,
                self.sfreq,
                data,
            )
        return AESPAModel(
            float(self.sfreq),
            [f"channel {k}" for k in range(n_inputs)] if backward else names,
            (min(starts), max(stops)),
            self.edges,
            survey.mean,
            centring,
            pairs,
            names if backward else None,
            windows if len(set(windows)) > 1 else None,
        )

    def _check_options(self) -> None:
        check_positive("sfreq", self.sfreq)
        check_option("order", self.order, (1, 2))
        check_option("edges", self.edges, ("mean", "zero", "drop"))
        check_option("direction", self.direction, ("forward", "backward"))
        check_option("penalty", self.penalty, ("ridge", "smooth"))
        check_option("fit_intercept", self.fit_intercept, (True, False, "shared"))
        check_option("solver", self.solver, ("auto", "dense", "structured"))
        check_flag("margins", self.margins)
        check_flag("average", self.average)
        check_count("cv", self.cv, 2, "folds")
        check_jobs(self.n_jobs)
        if isinstance(self.resolution, str):
            check_option("resolution", self.resolution, ("auto",))
        elif self.resolution is not None:
            check_positive("resolution", self.resolution)
        if self.quadratic_window is not None:
            window_lags("quadratic_window", self.quadratic_window, self.sfreq)
        backward = self.direction == "backward"
        if backward and self.order != 1:
            raise ValueError("Backward models are linear. Use order=1.")
        check_option("noise", self.noise, NOISES)
        if backward and self.prior is not None:
            raise ValueError(
                "A prior shrinks kernels, and a backward model's are patterns rather "
                "than its weights. Use direction='forward', or leave the prior out."
            )
        priors: list[object] = getattr(self.prior, "solved", list)()
        if any(isinstance(p, AESPA) and p.direction == "backward" for p in priors):
            raise ValueError("A backward model cannot be a prior. Fit it forward.")
        if backward and self.noise != "ols":
            raise ValueError(
                f"noise={self.noise!r} models noise in the predicted signal, and a "
                "backward model predicts the stimulus. Use noise='ols', or "
                "direction='forward'."
            )
        if self.solver == "structured" and self.order != 1:
            raise ValueError(
                "solver='structured' fits first-order models. Use solver='auto' or "
                "order=1."
            )
        if self.order == 1 and self.interactions:
            raise ValueError("interactions needs order=2.")
        if backward and any(isinstance(t, Mapping) for t in (self.tmin, self.tmax)):
            raise ValueError(
                "A backward model lags the data, not the features, so it has one "
                "window. Give tmin and tmax as numbers, and fit a decoder for each "
                "window."
            )

    def warn_of_idle_options(self, data: Dataset) -> None:
        check_rate(self.sfreq, all_limits(self.tmin, self.tmax))
        if self.order == 1:
            warn_unused(
                "with order=1",
                quadratic_window=self.quadratic_window is not None,
                resolution=self.resolution != "auto",
            )
        if not is_searched(in_effect(self.alpha, self.prior), self.order):
            warn_unused("when no penalty is searched for", cv=self.cv != 5)
            unpenalised = isinstance(self.alpha, Real) and self.alpha == 0
            warn_unused("with alpha=0", penalty=unpenalised and self.penalty != "ridge")
        warn_unused("on a single run", average=self.average and len(data.signals) == 1)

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

    def _input_names(self) -> Sequence[str] | None:
        return None if self.direction == "backward" else self.feature_names

    def _target_names(self) -> Sequence[str] | None:
        return self.feature_names if self.direction == "backward" else None

    def _inputs(self, segments: list[Array], trials: bool) -> Features:
        signals: list[Signal] = [ArraySignal(X.T) for X in segments]
        return Features(signals, all_rows(signals))


def _names(names: Sequence[str] | None, size: int) -> list[str]:
    if names is None:
        return ["stimulus"] if size == 1 else [f"stimulus/{k}" for k in range(size)]
    if len(set(names)) != size or len(names) != size:
        raise ValueError(
            f"Expected {size} distinct feature names; got {listing(names)}."
        )
    return list(names)
