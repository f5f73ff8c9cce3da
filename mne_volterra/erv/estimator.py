"""The ERV estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from ..adapters.formula.parsing import Formulas, columns_of, parse_formulas
from ..core.base.checks import (
    MAX_MEMORY,
    check_flag,
    check_jobs,
    check_option,
    check_positive,
    check_rate,
    check_share,
    seconds_hint,
    warn_unused,
)
from ..core.base.journal import listing
from ..core.base.limits import check_count, check_limit
from ..core.base.types import Array, BasisChoice, Penalty, Term, Window
from ..core.design.bases import check_family
from ..core.design.events import to_position
from ..core.fitting.estimator import Fitted, VolterraEstimator
from ..core.fitting.prior import in_effect
from ..core.fitting.problem import Problem
from ..core.noise.model import NOISES, Noise
from ..core.series.signals import Dataset, Rows, n_rows
from ..core.solve.penalty import is_searched, parse_alpha
from ..core.solve.solver import Solver as TimeSolver
from ..core.solve.structured.choice import Task, choose_solver
from .events.trials import EventTable, Occurrences
from .fitting.amplitudes import AmplitudeProblem
from .fitting.building import build_model
from .fitting.hansen import HansenProblem
from .fitting.problem import TimeProblem
from .model import ERVModel
from .terms.choices import Setting, TermChoices, check_windows, list_covariates

Solver = Literal["time", "dense", "structured", "hansen"]
_MANY_LAGS = 10_000


class ERV(VolterraEstimator[ERVModel]):
    """Event-related Volterra model on arrays.

    The columns of ``X`` are the events of ``windows`` in order, then any covariates,
    then the formulas' other columns, each in order of first mention. An event's column
    is 0 except where it occurs; there it holds the response amplitude, normally 1.
    A DataFrame whose columns have these names may hold them in any order.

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

    Notes
    -----
    The model, its assumptions and its sources are in :func:`mne_volterra.fit_erv`.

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
        self._check_options()
        choices = TermChoices(
            self._windows(),
            self.order,
            self.interactions,
            self.trial_start,
            self.basis,
            self.n_basis,
            self.covariates,
            self.formulas,
        )
        by_trial = self.solver == "hansen"

        def check_size(lengths: list[int], remark: str) -> None:
            remedy = _remedy(
                max(abs(float(t)) for w in choices.windows.values() for t in w)
            )
            if not by_trial:
                self._choose_solver(lengths, 0, rows, n_channels, remedy + remark)
            elif max(lengths) > _MANY_LAGS:  # these fit in memory, but are very slow
                seconds = max(lengths) / self.sfreq
                check_limit("seconds of response", seconds, "windows", remedy)

        sfreq = float(self.sfreq)
        return build_model(choices, sfreq, table, rows, longest, by_trial, check_size)

    def _choose_solver(
        self,
        lengths: list[int],
        n_margins: int,
        rows: Rows,
        n_channels: int,
        remedy: str,
    ) -> TimeSolver:
        """Choose for waveforms of these ``lengths``, or refuse their size."""
        searched = is_searched(in_effect(self.alpha, self.prior), self.order)
        task = Task(
            sum(lengths),
            n_channels,
            lengths,
            len(rows),
            n_rows(rows),
            self.cv if searched else 1,
            self.noise,
            delayed=len(self._windows()) > 1,
            n_margins=n_margins,
        )
        return choose_solver(self.solver, task, self.max_memory, remedy)

    def remedy(self, model: ERVModel) -> str:
        """Say how to make a model smaller."""
        return _remedy(np.abs(list(model.lags.values())).max() / self.sfreq)

    def _check_options(self) -> None:
        """Refuse any value that makes no sense, even if this model would not use it."""
        check_positive("sfreq", self.sfreq)
        check_option("solver", self.solver, ("time", "dense", "structured", "hansen"))
        check_flag("fit_intercept", self.fit_intercept)
        check_flag("margins", self.margins)
        check_flag("fit_amplitudes", self.fit_amplitudes)
        check_count("cv", self.cv, 2, "folds")
        check_jobs(self.n_jobs)
        check_positive("max_memory", self.max_memory)
        check_share("truncation", self.truncation)
        if self.solver == "hansen" and self.fit_intercept:
            raise ValueError(
                "solver='hansen' cannot tell an intercept from the kernels' 0 Hz part. "
                "Use solver='time', or high-pass the data and leave fit_intercept off."
            )
        if self.solver == "hansen" and self.margins:
            raise ValueError(
                "solver='hansen' fits each trial alone, so it has no margins, which "
                "reach into other trials. Use solver='time'."
            )
        if self.solver != "hansen" and self.noise_spectrum is not None:
            raise ValueError("noise_spectrum whitens only with solver='hansen'.")
        check_option("noise", self.noise, NOISES)
        if self.noise != "ols" and self.solver == "hansen":
            raise ValueError(
                f"noise={self.noise!r} needs solver='time'. Hansen's solver whitens by "
                "noise_spectrum instead."
            )
        if self.prior is not None and self.fit_amplitudes:
            raise ValueError(
                "A prior cannot be combined with amplitudes='fit', which rescales the "
                "kernels as it goes. Leave one out, or give the amplitudes."
            )
        if self.noise != "ols" and self.fit_amplitudes:
            raise ValueError(
                f"noise={self.noise!r} would take the trials that amplitudes='fit' "
                "measures for noise. Use noise='ols', or give the amplitudes."
            )
        for family in _each(self.basis):
            check_family(family)
        for size in _each(self.n_basis):
            check_count("n_basis", size, 1, "basis functions")

    def warn_of_idle_terms(self, model: ERVModel) -> None:
        """Warn of the options for terms that the model does not have."""
        expanded = [term for term in model.event_terms if term.bases]
        intervals = [term for term in expanded if not term.covariate]
        highest = max(term.order for term in model.event_terms)
        warn_unused(
            "without an interaction; for a covariate, give it as {(event, name): ...}",
            basis=not (
                intervals or isinstance(self.basis, Mapping) or self.basis == "spline"
            ),
        )
        families = _each(self.basis)
        if not isinstance(self.basis, Mapping) and not intervals:
            families = []
        elif isinstance(self.basis, Mapping):
            families = families + [
                "spline" for t in intervals if t.key not in self.basis
            ]
        warn_unused(
            "without a spline, Fourier or polynomial basis",
            n_basis=self.n_basis != 3
            and not any(f in ("spline", "fourier", "polynomial") for f in families),
        )
        warn_unused(
            f"when no term has more than {highest} event(s)", order=self.order > highest
        )

    def warn_of_idle_options(self, data: Dataset) -> None:
        check_rate(self.sfreq, list(self._windows().values()))
        self.warn_of_idle_terms(self.model_)
        highest = max(term.order for term in self.model_.event_terms)
        warn_unused(
            f"with solver={self.solver!r}",
            truncation=self.solver != "hansen" and self.truncation != 1e-8,
        )
        warn_unused(
            "when no penalty is searched for",
            cv=self.cv != 5
            and not is_searched(in_effect(self.alpha, self.prior), highest),
        )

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

    def _predictors(self, events: list[str]) -> list[tuple[str, ...]]:
        """List the (event, column) pairs of the covariates, then of the formulas."""
        terms = list_covariates(events, self.covariates)
        for event, formula in parse_formulas(events, self.formulas).items():
            terms += [(event, column) for column in columns_of(formula)]
        return terms

    def _input_names(self) -> list[str] | None:
        if self.windows is None:
            return None
        events = list(self._windows())
        return list(dict.fromkeys([*events, *(n for _, n in self._predictors(events))]))

    def _inputs(self, segments: list[Array], trials: bool) -> EventTable:
        events = list(self._windows())
        terms = self._predictors(events)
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
            lengths = [len(lags) for lags, _ in model.lagged_columns()]
            solver = self._choose_solver(
                lengths, model.n_margins, data.rows, data.n_channels, self.remedy(model)
            )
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


def _each(value: Setting | Mapping[Term, Setting]) -> list[Setting]:
    return list(value.values()) if isinstance(value, Mapping) else [value]


def _remedy(reach: float) -> str:
    return (
        f"{seconds_hint(reach)}Resample the data, shorten the windows, use fewer "
        "interactions or basis functions"
    )
