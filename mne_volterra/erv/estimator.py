"""The ERV estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from ..core.base.checks import MAX_MEMORY, seconds_hint
from ..core.base.journal import listing
from ..core.base.types import Array, BasisChoice, Penalty, Term, Window
from ..core.design.events import to_position
from ..core.fitting.estimator import Fitted, VolterraEstimator
from ..core.fitting.prior import in_effect
from ..core.fitting.problem import Problem
from ..core.noise.model import Noise
from ..core.series.signals import Dataset, Rows, n_rows
from ..core.solve.penalty import is_searched, parse_alpha
from ..core.solve.solver import Solver as TimeSolver
from ..core.solve.structured.choice import Task, choose_solver
from .events.trials import EventTable, Occurrences
from .fitting.amplitudes import AmplitudeProblem
from .fitting.building import build_model, check_windows, list_covariates
from .fitting.hansen import HansenProblem
from .fitting.options import check_options, warn_of_idle_options
from .fitting.problem import TimeProblem
from .model import ERVModel
from .terms.formula import Formulas, columns_of, parse_formulas

Solver = Literal["time", "dense", "structured", "hansen"]


class ERV(VolterraEstimator[ERVModel]):
    """Event-related Volterra model on arrays.

    The columns of ``X`` are the events of ``windows`` in order, then any covariates,
    then the formulas' other columns, each in order of first mention. An event's column
    is 0 except where it occurs; there it holds the response amplitude, normally 1.

    Parameters
    ----------
    windows : dict of str to (float, float) | None
        Each event's window in seconds. None names the columns ``"0"``, ``"1"``, ...
        and gives each 0 to 0.8 s.
    sfreq : float
        Sampling rate in Hz.
    order, interactions, trial_start, basis, n_basis, solver, alpha, fit_intercept
        As in :func:`mne_volterra.fit_erv`.
    covariates : dict of str to list of str | None
        The names of each event's covariates.
    formulas : dict of str to str | None
        As in :func:`mne_volterra.fit_erv`. Mark categories with ``C()``.
    fit_amplitudes : bool
        Whether to estimate an amplitude for each event.
    margins, noise, truncation, noise_spectrum, cv, max_memory, n_jobs
        As in :func:`mne_volterra.fit_erv`.
    prior : ERV | None
        A fitted estimator with the same channels, to shrink towards.

    Attributes
    ----------
    amplitudes_ : dict of str to array
        The amplitude of each occurrence of each event, if they were fitted.
    freqs_ : array, shape (n_freqs,)
        With Hansen's solver, the frequencies solved at, in Hz.
    singular_values_ : array, shape (n_freqs, n_regressors)
        With Hansen's solver, those of Q(f) after whitening and any penalty.
    truncated_ : array of bool, shape (n_freqs, n_regressors)
        With Hansen's solver, which singular values were zeroed.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> X = np.zeros((100, 1))
    >>> X[[10, 12, 50]] = 1  # the first two responses overlap
    >>> y = np.convolve(X[:, 0], [1, 3, 2])[:100]
    >>> erv = mv.ERV({"cue": (0, 0.02)}, sfreq=100).fit(X, y)
    >>> print(erv.kernels_["cue"].data.round(6))
    [[1. 3. 2.]]
    """

    def __init__(
        self,
        windows: Mapping[str, Window] | None = None,
        sfreq: float = 1.0,
        *,
        order: int = 1,
        interactions: Sequence[tuple[str, ...]] | None = None,
        trial_start: str | list[str] | None = None,
        basis: BasisChoice | Mapping[Term, BasisChoice] = "spline",
        n_basis: int | Mapping[Term, int] = 3,
        covariates: Mapping[str, Iterable[str]] | None = None,
        formulas: Formulas = None,
        fit_amplitudes: bool = False,
        solver: Solver = "time",
        alpha: Penalty = (0, "auto"),
        fit_intercept: bool = False,
        margins: bool = False,
        noise: Noise = "ols",
        prior: Fitted | None = None,
        truncation: float = 1e-8,
        noise_spectrum: tuple[Array, Array] | None = None,
        cv: int = 5,
        max_memory: float = MAX_MEMORY,
        n_jobs: int | None = None,
    ) -> None:
        self.windows = windows
        self.sfreq = sfreq
        self.order = order
        self.interactions = interactions
        self.trial_start = trial_start
        self.basis = basis
        self.n_basis = n_basis
        self.covariates = covariates
        self.formulas = formulas
        self.fit_amplitudes = fit_amplitudes
        self.solver = solver
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.margins = margins
        self.noise = noise
        self.prior = prior
        self.truncation = truncation
        self.noise_spectrum = noise_spectrum
        self.cv = cv
        self.max_memory = max_memory
        self.n_jobs = n_jobs

    def model_for(self, data: Dataset[EventTable]) -> ERVModel:
        model = self.build_model(data.inputs, data.rows, data.longest, data.n_channels)
        if not self.margins:
            return model
        return model.with_margins(data, bool(self.fit_intercept))

    def build_model(
        self, table: EventTable, rows: Rows, longest: float, n_channels: int
    ) -> ERVModel:
        """Check the settings, and build the model they describe on some events."""
        check_options(self)
        model = build_model(self, self._windows(), table, rows, longest)
        if self.solver != "hansen":
            self._choose_solver(model, rows, n_channels)  # or refuse its size
        return model

    def _choose_solver(
        self, model: ERVModel, rows: Rows, n_channels: int
    ) -> TimeSolver:
        searched = is_searched(in_effect(self.alpha, self.prior), self.order)
        task = Task(
            model.n_columns,
            n_channels,
            [len(lags) for lags, _ in model.lagged_columns()],
            len(rows),
            n_rows(rows),
            self.cv if searched else 1,
            self.noise,
            delayed=len(model.lags) > 1,
            n_margins=model.n_margins,
        )
        return choose_solver(self.solver, task, self.max_memory, self.remedy(model))

    def remedy(self, model: ERVModel) -> str:
        """Say how to make a model smaller."""
        reach = np.abs(list(model.lags.values())).max() / self.sfreq
        return (
            f"{seconds_hint(reach)}Resample the data, shorten the windows, use fewer "
            "interactions or basis functions"
        )

    def warn_of_idle_options(self, data: Dataset) -> None:
        warn_of_idle_options(self, self.model_, self._windows())

    def pose(self, data: Dataset[EventTable], model: ERVModel | None = None) -> Problem:
        pose = partial(self._pose_kernels, model or self.model_for(data))
        return AmplitudeProblem(pose, data) if self.fit_amplitudes else pose(data)

    @property
    def amplitudes_(self) -> dict[str, Array]:
        edges = self._detail("amplitude_counts", "amplitudes='fit'").cumsum()[:-1]
        values = np.split(self.solution_.details["amplitudes"], edges)
        return dict(zip(self.model_.lags, values, strict=True))

    @property
    def freqs_(self) -> Array:
        return self._detail("freqs", "solver='hansen'")

    @property
    def singular_values_(self) -> Array:
        return self._detail("singular_values", "solver='hansen'")

    @property
    def truncated_(self) -> Array:
        return self._detail("truncated", "solver='hansen'")

    def _detail(self, name: str, option: str) -> Array:
        if name not in self.solution_.details:
            raise AttributeError(f"This attribute needs a fit with {option}.")
        return self.solution_.details[name]

    def _windows(self) -> Mapping[str, Window]:
        if self.windows is None and hasattr(self, "n_features_in_"):
            return {str(k): (0, 0.8) for k in range(self.n_features_in_)}
        return check_windows(self.windows)

    def _inputs(self, segments: list[Array], trials: bool) -> EventTable:
        events = list(self._windows())
        terms = list_covariates(events, self.covariates)
        for event, formula in parse_formulas(events, self.formulas).items():
            terms += [(event, column) for column in columns_of(formula)]
        names = list(dict.fromkeys([*events, *(name for _, name in terms)]))
        if segments[0].shape[1] != len(names):
            raise ValueError(
                f"X needs one column for each of {listing(names)}; got "
                f"{segments[0].shape[1]}."
            )
        X = np.concatenate(segments).astype(float)
        timeline = np.concatenate(
            [to_position(i, np.arange(len(x))) for i, x in enumerate(segments)]
        )
        table = EventTable({}, trials)
        for column, event in enumerate(events):
            rows = np.flatnonzero(X[:, column])
            values = {n: X[rows, names.index(n)] for e, n in terms if e == event}
            table.events[event] = Occurrences(timeline[rows], X[rows, column], values)
        return table

    def _pose_kernels(
        self, model: ERVModel, data: Dataset
    ) -> TimeProblem | HansenProblem:
        penalty = parse_alpha(in_effect(self.alpha, self.prior), model.ridge_blocks())
        # Only a test gives margins to Hansen's model, and tests are made in time.
        if self.solver != "hansen" or model.margins:
            solver = self._choose_solver(model, data.rows, data.n_channels)
            # In epochs, an event's window and margins already span every sample.
            levelled = bool(model.margins) and not data.inputs.epoched
            centre = bool(self.fit_intercept) or levelled
            problem = TimeProblem(model, data, penalty, self.cv, centre, solver)
            if levelled and (margins := problem.design.margins):
                lengths = [signal.n_times for signal in data.signals]
                problem.design.margins = margins.with_run_ends(lengths, model.sfreq)
            return problem
        return HansenProblem(
            model,
            data,
            penalty,
            self.cv,
            self.truncation,
            self.noise_spectrum,
            self.max_memory,
        )
