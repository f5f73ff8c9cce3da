"""Standard errors that allow for autocorrelated noise."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from ...adapters.reporting import reporting
from ...adapters.types import Recording, Verbose
from ...core.base.arithmetic import inverse_or_zero
from ...core.base.checks import check_flag, check_memory, check_option
from ...core.base.journal import note, warn
from ...core.base.limits import check_count
from ...core.base.parallel import threads_within
from ...core.base.types import Array, Seed, Term
from ...core.design.events import Train
from ...core.effects.model import Model, Solution
from ...core.fitting.problem import Problem
from ...core.folds.evidence import Pieces
from ...core.folds.folder import Folder
from ...core.folds.units import cut_units
from ...core.series.signals import Rows, by_segment
from ...results.fit import Inputs, VolterraFit
from ..resampling.draws import dirichlet_weights, generator, random_signs
from ..validation import check_folds, over_problem, pose, refittable
from .result import Bootstrap, JointEvidence

# The default number of units, and the length they aim for.
_FEWEST, _MOST, _SECONDS = 10, 50, 5.0
_N_TASKS = 10
# The linear approximation is checked by so many refits, whose weights lie this far
# from 1. It is kept if a resample would lie within this many standard errors of its
# refit. Their scatter, which is all that counts, then agrees within a few percent.
_N_CHECKS, _STEP, _CLOSE = 6, 0.25, 0.5

Units: TypeAlias = int | Literal["auto", "runs", "trials"]


def bootstrap(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    *,
    n_resamples: int = 200,
    units: Units = "auto",
    exact: bool = False,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Bootstrap:
    """Estimate the sampling error of a fit's kernels from resampled data.

    Parameters
    ----------
    fit : VolterraFit
        The fit.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data that it was fitted to.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    n_resamples : int
        The number of resamples.
    units : "auto" | "runs" | "trials" | int
        What is resampled. A number cuts the data into that many blocks, of whole runs
        or trials where there are enough. ``"auto"`` makes 10 to 50 such blocks, of 5 s
        or more where the data allow, and splits no trial. It adds more where a
        condition is confined to a few.
    exact : bool
        Whether to fit every resample in full, even where a linear approximation gives
        nearly the same errors many times faster.
    random_state : int | numpy.random.Generator | None
        The seed.
    n_jobs : int | None
        The number of refits to work on at once. It does not change the result.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    bootstrap : Bootstrap
        With ``standard_error``, ``confidence_band`` and ``plot``.

    Notes
    -----
    **Method.** This is the Bayesian bootstrap (Rubin, 1981): the units get random
    Dirichlet weights, so no rare event drops out of a resample, and the model is fitted
    again. Penalties and the noise model stay as fitted; poles and amplitudes are
    estimated anew.

    **The linear approximation.** To first order, a resample moves the coefficients by
    Σ (w - 1)·d, where w is a unit's weight and d is the fit to that unit's residuals
    alone. That takes one factorisation for all resamples. It is used if at least 10
    units hold each kind of event, and if six refits with fixed weights show that, for
    every waveform, a resample would lie within half a standard error of its refit. A
    unit that dominates a waveform fails that check. Every resample is fitted in full
    otherwise, and also if there are at most 12, and for an ORF, fitted amplitudes,
    Hansen's solver, a backward model or a mean of runs' own fits, or if the
    approximation would exceed ``max_memory``. The summary and ``methods()`` say which
    was done. The check does not see an Effect far out in a predictor's range, which can
    rest on a few units. Its error is rough by either method, and the two can differ
    widely at single points.

    **Error and band.** The standard error is the scatter of the resamples. Reweighted
    data vary less than new data would, by about (n - 1) / (n + 1) for n units that hold
    a kernel's events, so the variance is divided by that share. A band is the estimate,
    less and plus Student's quantile times the error. Its degrees of freedom are
    Satterthwaite's count of those units.

    **Assumptions.** Units are independent, and the estimate is about normal. Bands are
    pointwise, and leave out a penalty's bias: fit with ``alpha=0`` where they have to
    cover the true kernel. They are too narrow if only a few trials tell two overlapping
    responses apart, in which case the fit warns that these are barely separable.

    References
    ----------
    - Rubin (1981). The Bayesian bootstrap. Annals of Statistics, 9, 130-134.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> errors = mv.bootstrap(fit, sim.raw, n_resamples=20, random_state=0)
    >>> lower, upper = errors.confidence_band("stimulus")
    >>> print((lower.data < upper.data).all())
    True
    """
    check_count("n_resamples", n_resamples, 2, "resamples")
    if isinstance(units, str):
        check_option("units", units, ("auto", "runs", "trials"))
    else:
        check_count("units", units, 2, "folds")
    check_flag("exact", exact)
    rng = generator(random_state)
    with reporting(verbose) as summary, threads_within(n_jobs):
        problem = pose(fit, inst, inputs, n_jobs, same_model=True)
        estimator = refittable(fit)
        fitted, pieces = estimator.solution_, _cut(problem, units)
        check_memory(
            float(n_resamples) * fitted.coef.size,
            estimator.max_memory,
            f"Keeping {n_resamples:,} resamples",
            "Use fewer resamples or channels, or raise max_memory",
        )
        # Resamples hold one copy of each unit's moments, where folds hold three.
        check_folds(fit, problem, len(pieces) // 3)
        _require_same_data(
            problem.resample(pieces, np.ones(len(pieces)), fitted), fitted
        )
        weights = dirichlet_weights(n_resamples, len(pieces), rng)
        # The approximation holds a few copies of each unit's products and levels.
        n_rows = len(fitted.coef) + len(set(problem.data.baselines))
        size = (n_resamples + 4.0 * len(pieces)) * n_rows * problem.data.n_channels
        exact = exact or 8e-9 * size > estimator.max_memory
        solutions = None if exact else _approximated(problem, pieces, weights, fitted)
        linear = solutions is not None
        if solutions is None:
            note("Resamples", "each was fitted in full")
            solutions = _refitted(problem, pieces, weights, fitted)
    evidence = problem.evidence(pieces), _joint_evidence(problem.folder, pieces)
    return Bootstrap(fit, solutions, len(pieces), weights, *evidence, summary, linear)


def _refitted(
    problem: Problem, pieces: list[Rows], weights: Array, fitted: Solution
) -> list[Solution]:
    batches = np.array_split(weights, min(_N_TASKS, len(weights)))
    done = over_problem(partial(_refit, pieces, fitted), problem, batches, "Resampling")
    return [solution for batch in done for solution in batch]


def _approximated(
    problem: Problem, pieces: list[Rows], weights: Array, fitted: Solution
) -> list[Solution] | None:
    """Resample to first order in the weights, if a few refits bear that out."""
    held = Pieces(pieces).holding(list(problem.folder.kinds.values())).sum(1)
    fewest = held[held > 0].min(initial=len(pieces))
    if fewest < _FEWEST or len(weights) <= 2 * _N_CHECKS:
        return None
    # These are the same in every call, so that the seed does not choose the method.
    signs = random_signs(_N_CHECKS, len(pieces), np.random.default_rng(0))
    checks = 1 + _STEP * (signs - signs.mean(1, keepdims=True))
    rows = np.vstack([np.ones(len(pieces)), checks, weights])
    if (solutions := problem.approximate(pieces, rows, fitted)) is None:
        return None
    whole, *linear = (each.coef for each in solutions[: 1 + _N_CHECKS])
    refits = [each.coef for each in _refitted(problem, pieces, checks, fitted)]
    # The change grows with the step, and what it misses with the step's square.
    missed, change = np.subtract(refits, linear) / _STEP, np.subtract(linear, whole)
    if _worst_ratio(problem.model, missed, change) > _CLOSE**2:
        return None
    note(
        "Resamples", f"from a linear approximation, checked by {_N_CHECKS} full refits"
    )
    return solutions[1 + _N_CHECKS :]


def _worst_ratio(model: Model, missed: Array, change: Array) -> float:
    """Compare the power of two sets of coefficients, shape (n, p, n_channels).

    Channels count alike. Each waveform is judged alone, so that common conditions
    cannot hide a rare one.
    """
    starts = {place.start for place in model.columns().values()}
    starts |= {first for _, first in model.lagged_columns() or []}
    missed, change = (
        np.add.reduceat((each**2).sum(0), sorted(starts)) for each in (missed, change)
    )
    # A flat channel, or a term that the penalty removed, has no change to compare with.
    n_live = np.maximum(np.count_nonzero(change, axis=1), 1)
    return float(np.max((missed * inverse_or_zero(change)).sum(1) / n_live))


def _joint_evidence(folder: Folder, pieces: list[Rows]) -> dict[str, JointEvidence]:
    """Join the terms that weigh one event's occurrences, as an Effect mixes them."""
    joint = {}
    for event, own in folder.marks.items():
        others = {
            term: train
            for term, train in folder.marks.items()
            if isinstance(term, tuple) and term[0] == event and train is not own
            if np.array_equal(train.starts, own.starts)
        }
        if isinstance(event, str) and others:
            trains: dict[Term, Train] = {event: own} | others
            weights = np.hstack([train.weights for train in trains.values()])
            sizes = {term: train.weights.shape[1] for term, train in trains.items()}
            joint[event] = sizes, Pieces(pieces).products(replace(own, weights=weights))
    return joint


def _cut(problem: Problem, units: Units) -> list[Rows]:
    rows, folder = problem.rows, problem.folder
    if not isinstance(units, str):
        pieces = folder.blocks(rows, units)
    elif units == "auto":
        pieces = cut_units(folder, rows, _SECONDS * problem.model.sfreq, _FEWEST, _MOST)
        pieces = _refine(problem, pieces if pieces[1:] else folder.blocks(rows, 2))
    else:
        pieces = [tuple(spans) for spans in by_segment(rows).values()]
        if folder.overlap:
            warn(
                f"The epochs overlap, so units={units!r} takes the same noise for "
                "independent and errors can be too small. Use units='auto'."
            )
        elif folder.cuts and units == "trials":
            pieces = folder.trials(rows)
    if len(pieces) < 2:
        raise ValueError(f"The data have only one of the {units}. Use units='auto'.")
    if len(pieces) < _FEWEST // 2 and units != "auto":
        warn(
            f"With only {len(pieces)} units, standard errors are very rough. Use "
            "units='auto'."
        )
    return pieces


def _refine(problem: Problem, pieces: list[Rows]) -> list[Rows]:
    """Cut the blocks finer where a condition is confined to a few long ones."""
    folder, length = problem.folder, _SECONDS * problem.model.sfreq
    for kind in folder.kinds.values():
        (held,) = Pieces(pieces).holding([kind])
        if not 0 < held.sum() < _FEWEST:
            continue
        finer = []
        for piece, holds in zip(pieces, held, strict=True):
            parts = [piece]
            if holds:
                parts = cut_units(folder, piece, length, 1, 2 * _FEWEST // held.sum())
            finer += parts if Pieces(parts).holding([kind]).sum() > 1 else [piece]
        pieces = finer
    return pieces


def _require_same_data(refitted: Solution, fitted: Solution) -> None:
    size = np.linalg.norm(fitted.coef, axis=0)
    change = np.linalg.norm(refitted.coef - fitted.coef, axis=0)
    if np.mean(change > 0.05 * size) > 0.5:
        raise ValueError(
            "These data and inputs do not reproduce the fit, so their errors are not "
            "its errors. Pass what it was fitted to."
        )


def _refit(
    pieces: list[Rows], fitted: Solution, problem: Problem, weights: Array
) -> list[Solution]:
    return [problem.resample(pieces, row, fitted) for row in weights]
