"""Nested cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..adapters.reporting import reporting
from ..adapters.types import Recording, Verbose
from ..core.base.checks import check_jobs
from ..core.base.journal import listing, warn
from ..core.base.limits import check_count
from ..core.base.parallel import Item, Result, run_tasks, threads_within
from ..core.base.types import Array, Splitter
from ..core.fitting.estimator import VolterraEstimator
from ..core.fitting.problem import Problem
from ..core.series.signals import Rows
from ..results.fit import Inputs, VolterraFit

Split = tuple[list[Rows], Rows]


def cross_validate(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    *,
    cv: int | Splitter = 5,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Array:
    """Score a model on data that took no part in fitting it.

    Parameters
    ----------
    fit : VolterraFit
        The model, which supplies only its settings.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    cv : int | scikit-learn splitter
        The number of folds, or a splitter. That is given the runs or epochs, grouped
        by stimulus, or 20 contiguous blocks if those are too few.
    n_jobs : int | None
        The number of folds to work on at once.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    r : array, shape (n_folds, n_channels)
        Pearson r in every fold.

    Notes
    -----
    This is nested cross-validation (Varma and Simon, 2006): coefficients, penalties,
    noise models and poles are all estimated anew within each training set. Folds are
    whole runs or epochs, else whole trials, else contiguous blocks, and each holds
    every kind of event that is frequent enough. A repeated stimulus, or the samples
    that epochs share, lie in one fold only.

    The folds' scores are not independent, since the folds train one another. Do not
    test them against zero, but use :func:`permutation_test`.

    References
    ----------
    - Varma and Simon (2006). Bias in error estimation when using cross-validation for
      model selection. BMC Bioinformatics, 7, 91.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> mv.cross_validate(fit, sim.raw, cv=4).shape  # folds, channels
    (4, 32)
    """
    if isinstance(cv, str) or not hasattr(cv, "split"):
        check_count("cv", cv, 2, "folds")
    with reporting(verbose), threads_within(n_jobs):
        problem = pose(fit, inst, inputs, n_jobs)
        return nested_scores(
            fit, problem, problem.folder.outer_splits(problem.rows, cv)
        )


def refittable(fit: VolterraFit) -> VolterraEstimator:
    """Get the estimator of a fit that was made from data of its own."""
    if not isinstance(fit, VolterraFit):
        raise TypeError(
            f"Expected the result of a fit_* function; got {type(fit).__name__}."
        )
    if (
        not isinstance(fit.estimator, VolterraEstimator)
        or fit.recipe.selection.space is None
    ):
        raise ValueError(
            "A published or averaged model cannot be refitted. Use fit.score on data "
            "that it has not seen."
        )
    return fit.estimator


def pose(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None,
    n_jobs: int | None,
    same_model: bool = False,
) -> Problem:
    """Bind a fit's settings to data; with ``same_model``, its bases too."""
    estimator = refittable(fit)
    check_jobs(n_jobs)
    data = fit.recipe.prepare(inst, inputs).data
    model = estimator.model_ if same_model else estimator.model_for(data)
    problem = estimator.problem_for(data, model)
    problem.n_jobs = n_jobs
    return problem


def check_folds(fit: VolterraFit, problem: Problem, n_held: int) -> None:
    """Refuse folds whose moments would not fit in memory."""
    remedy = "Use fewer folds or units, a smaller model"
    shape = problem.model.n_columns, problem.data.n_channels
    problem.solver.check_size(shape, n_held, refittable(fit).max_memory, remedy)


def read_folds(fit: VolterraFit, problem: Problem, folds: list[Rows]) -> None:
    """Compute the moments of some folds, if they fit in memory."""
    check_folds(fit, problem, len(folds))
    problem.moments(folds)


def nested_scores(fit: VolterraFit, problem: Problem, splits: list[Split]) -> Array:
    """Fit each training set and score its test set, shape (n_folds, n_channels)."""
    read_folds(fit, problem, list(dict.fromkeys(test for _, test in splits)))
    scores = np.array(over_problem(_score, problem, splits, "Cross-validating"))
    if empty := np.flatnonzero(~scores.any(1)).tolist():
        warn(
            f"Fold {listing(empty)} scores 0 because its prediction is constant: it "
            "holds no events or blocks. Leave such data out, or use fewer folds."
        )
    return scores


def forward_splits(splits: list[Split]) -> list[Split]:
    """Train only on the folds that precede each test fold.

    In ordinary cross-validation any two folds each help to predict the other, which
    doubles the variance of the mean score and makes tests on it too liberal. Here each
    prediction is fixed before its test data are seen, however it was tuned.
    """
    folds = [test for _, test in splits]
    return [(folds[:k], folds[k]) for k in range(1, len(folds))]


def over_problem(
    function: Callable[[Problem, Item], Result],
    problem: Problem,
    items: Sequence[Item],
    label: str,
) -> list[Result]:
    """Call ``function(problem, item)`` for every item, in parallel."""
    with problem.suiting_threads():
        return run_tasks(partial(function, problem), items, problem.n_jobs, label)


def _score(problem: Problem, split: Split) -> Array:
    return problem.correlate(problem.solve(split[0]), split[1])
