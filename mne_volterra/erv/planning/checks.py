"""Check and plan event-related designs before recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Protocol, TypeAlias

import mne
import numpy as np

from ...adapters.formula.parsing import Formulas
from ...adapters.markers.markers import is_table
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.opening import Selection
from ...adapters.recording.space import is_source_estimate
from ...adapters.reporting import VERSIONS, reporting
from ...adapters.types import EventId, Events, Recording, Verbose
from ...core.base.checks import (
    MAX_MEMORY,
    check_positive,
    seeded,
    warn_unused,
)
from ...core.base.journal import Summary, listing
from ...core.base.limits import check_count, check_limit
from ...core.base.types import Array, BasisChoice, Seed, Term, Window
from ..estimator import ERV, Solver
from ..inputs import EventRecipe
from ..reading.values import Amplitudes, Covariates
from .analysis import analyse_design
from .result import DesignCheck, DesignPlan


class Distribution(Protocol):
    """A frozen distribution of ``scipy.stats``."""

    def rvs(self, *, size: int, random_state: np.random.Generator) -> Array:
        """Draw values."""


#: Seconds: fixed, uniform between two, drawn from a list, or from a distribution.
Interval: TypeAlias = float | Sequence[float] | Array | Distribution


def check_design(
    events: Events | Recording,
    windows: Mapping[str, Window],
    inputs: Events = None,
    *,
    sfreq: float | None = None,
    event_id: EventId | None = None,
    triggers: Triggers | None = None,
    order: int = 1,
    interactions: list[tuple[str, ...]] | None = None,
    trial_start: str | list[str] | None = None,
    basis: BasisChoice | Mapping[Term, BasisChoice] = "spline",
    n_basis: int | Mapping[Term, int] = 3,
    formulas: Formulas = None,
    covariates: Covariates = None,
    amplitudes: Amplitudes = None,
    solver: Solver = "time",
    truncation: float = 1e-8,
    max_memory: float = MAX_MEMORY,
    verbose: Verbose = None,
) -> DesignCheck:
    """Find out from event times alone whether :func:`fit_erv` can separate responses.

    Parameters
    ----------
    events : array | Annotations | DataFrame | path-like | list | Raw | Epochs
        The events, as in :func:`fit_erv`; or a recording that holds them, or its runs.
    windows : dict of str to (float, float)
        Each event's window in seconds.
    inputs : array | Annotations | DataFrame | path-like | Epochs | list | None
        After a recording, its events, so that ``check_design(raw, windows, epochs)``
        checks what ``fit_erv(raw, windows, epochs)`` would fit.
    sfreq : float
        The sampling rate in Hz. A recording gives its own.
    event_id, order, interactions, trial_start, basis, n_basis, covariates
        As in :func:`fit_erv`.
    formulas, triggers, amplitudes, solver, truncation, max_memory, verbose
        As in :func:`fit_erv`.

    Returns
    -------
    check : DesignCheck
        The verdict, and the numbers behind it.

    Notes
    -----
    In white noise of unit variance, unpenalised kernels have the covariance
    ``inv(X'X)``, which depends on the events alone (Dale, 1999). A kernel's variance
    inflation is its mean variance times its mean diagonal of ``X'X``, which is 1 for a
    plain average without overlap. It is infinite if the events leave the kernel
    undetermined. The singular values are those of the matrix that Hansen's method
    inverts at each frequency (Hansen, 1983; Pflieger), and with ``solver="hansen"`` the
    variances come from them.

    Nothing is tested, and the limits are our own. A kernel is barely separable above an
    inflation of 5. Two such kernels are confounded if the size of their covariance
    exceeds 0.4 of the geometric mean of their own.

    The figures assume white noise, responses that lie within their windows, and no
    intercept or margins. Slow noise, as in EEG, can make overlap cost more.

    References
    ----------
    - Dale, A. M. (1999). Optimal experimental design for event-related fMRI. Human
      Brain Mapping, 8, 109-114.
    - Hansen, J. C. (1983). Separation of overlapping waveforms having known temporal
      distributions. Journal of Neuroscience Methods, 9, 127-139.
    - Pflieger, M. E. (undated). Volterra-Hansen theory of event-related transients
      modulated by inter-event intervals.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> mv.check_design(sim.raw, sim.inputs).identifiable
    True
    """
    with reporting(verbose) as summary:
        warn_unused("on a design", amplitudes=isinstance(amplitudes, str))
        recipe = EventRecipe.create(
            Selection(picks="all"),
            windows,
            trial_start,
            event_id,
            covariates,
            amplitudes,
            triggers,
            formulas,
        )
        if inputs is not None or _is_recording(events, sfreq):
            prepared = recipe.prepare(events, inputs)
            if sfreq not in (None, prepared.recording.sfreq):
                raise ValueError(f"sfreq={sfreq} is not the recording's. Leave it out.")
            data, sfreq = prepared.data, prepared.recording.sfreq
            table, rows, longest = data.inputs, data.rows, data.longest
        else:
            check_positive("sfreq", sfreq)
            table, rows, longest = recipe.without_data(events, float(sfreq or 0))
        settings = ERV(
            recipe.windows,
            float(sfreq or 0),
            order=order,
            interactions=interactions,
            trial_start=trial_start,
            basis=basis,
            n_basis=n_basis,
            covariates=recipe.covariates,
            formulas=formulas,
            solver=solver,
            alpha=0,
            truncation=truncation,
            max_memory=max_memory,
        )
        return analyse_design(settings, table, rows, longest, summary)


def _is_recording(events: Events | Recording, sfreq: float | None) -> bool:
    """Tell data, or the names of their files, from events."""
    first = next(iter(events), None) if isinstance(events, list | tuple) else events
    if isinstance(first, str | PathLike):
        return sfreq is None and not is_table(str(first))
    return isinstance(first, mne.io.BaseRaw | mne.BaseEpochs) or is_source_estimate(
        first
    )


def plan_design(
    candidates: Mapping[str, Mapping[str, Interval]],
    windows: Mapping[str, Window],
    *,
    sfreq: float,
    n_trials: Sequence[int] = (50, 100, 200, 400),
    random_state: Seed = 0,
    **options: Any,
) -> DesignPlan:
    """Compare interval distributions and numbers of trials.

    Parameters
    ----------
    candidates : dict of str to dict
        Each design by name: for every event in the order of a trial, the seconds since
        the event before it (for the first, since the previous trial's last). An
        interval is a number, a tuple ``(low, high)`` for a uniform distribution, a
        list or array to draw from, or a frozen ``scipy.stats`` distribution.
    windows : dict of str to (float, float)
        Each event's window in seconds.
    sfreq : float
        The sampling rate in Hz.
    n_trials : sequence of int
        The numbers of trials to try.
    random_state : int | numpy.random.Generator | None
        Seeds the drawn intervals.
    **options
        Passed to :func:`check_design`, such as ``order`` and ``solver``.

    Returns
    -------
    plan : DesignPlan
        With ``trials_needed`` and ``plot``.

    Notes
    -----
    For each candidate, one sequence of independent intervals is drawn, and
    :func:`check_design` judges its first ``n_trials`` trials under its own assumptions.
    A design is worth as many plain averages as the inverse of a kernel's variance in
    white noise, which is the efficiency of Dale (1999). ``trials_needed`` takes that to
    grow in proportion to the number of trials.

    This compares precision, and is no power analysis: it knows neither the size of the
    response nor that of the noise. Another ``random_state`` gives slightly different
    figures.

    References
    ----------
    - Dale, A. M. (1999). Optimal experimental design for event-related fMRI. Human
      Brain Mapping, 8, 109-114.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> candidates = {"jittered": {"cue": 2.0, "target": (0.3, 0.7)}}
    >>> windows = {"cue": (0, 0.8), "target": (0, 0.8)}
    >>> plan = mv.plan_design(candidates, windows, sfreq=50)
    >>> plan.trials_needed(100)["jittered"] > 100
    True
    """
    check_positive("sfreq", sfreq)
    total = 0
    for number in n_trials if np.iterable(n_trials) else [n_trials]:
        check_count("n_trials", number, 2, "trials")
        check_limit("trials", total := total + number, "n_trials, added up,")
    rng, numbers = seeded(random_state), np.unique(n_trials)
    checks, summary = {}, Summary(versions=dict(VERSIONS))
    for name, intervals in candidates.items():
        if not isinstance(intervals, Mapping) or set(intervals) != set(windows):
            raise ValueError(
                f"The candidate {name!r} must be a dict with an interval before each "
                f"of {listing(windows)}."
            )
        gaps = np.column_stack(
            [_draw(spec, numbers[-1], rng) for spec in intervals.values()]
        )
        # Each interval is rounded alone, so that a constant one stays constant.
        samples = np.round(gaps * sfreq).astype(int).cumsum()
        codes = np.tile(np.arange(len(intervals)), numbers[-1])
        events = np.column_stack([samples, 0 * codes, codes])
        settings: dict[str, Any] = {
            "event_id": {event: code for code, event in enumerate(intervals)},
            "trial_start": next(iter(intervals)),
        }
        checks[name] = [
            check_design(
                events[: n * len(intervals)], windows, sfreq=sfreq, **settings | options
            )
            for n in numbers
        ]
        worst = max(checks[name][-1].variance_inflation.values())
        summary.facts[name] = (
            f"variance inflation up to {worst:.3g} at {numbers[-1]} trials"
        )
    return DesignPlan(numbers, checks, summary)


def _draw(spec: Interval, size: int, rng: np.random.Generator) -> Array:
    if hasattr(spec, "rvs"):
        values = spec.rvs(size=size, random_state=rng)
    elif isinstance(spec, tuple) and len(spec) == 2:
        values = rng.uniform(spec[0], spec[1], size)
    else:
        values = rng.choice(np.atleast_1d(np.asarray(spec, float)), size)
    if not (values >= 0).all():
        raise ValueError(
            f"Intervals cannot be negative or NaN; drew {values.min():g} s from "
            f"{spec!r}."
        )
    return values
