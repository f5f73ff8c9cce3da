"""Fit overlapping event-related responses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import mne
import numpy as np

from ..adapters.formula.parsing import Formulas
from ..adapters.markers.triggers import Triggers
from ..adapters.recording.examining import examine_envelope
from ..adapters.recording.opening import Selection
from ..adapters.reporting import reporting
from ..adapters.types import (
    EventId,
    Events,
    Picks,
    Recording,
    Thresholds,
    Verbose,
)
from ..core.base.checks import MAX_MEMORY, check_flag, check_unused_seed
from ..core.base.parallel import threads_within
from ..core.base.types import Array, BasisChoice, Penalty, Seed, Term, Window
from ..core.noise.model import Noise
from ..results.prior import match_prior
from .estimator import ERV, Solver
from .inputs import EventRecipe
from .reading.epochs import warn_about_weights
from .reading.scanned import for_scan
from .reading.values import Amplitudes, Covariates
from .result import ERVFit, TrialAmplitudes
from .terms.level import needs_intercept

NoiseSpectrum: TypeAlias = (
    mne.time_frequency.Spectrum
    | mne.time_frequency.EpochsSpectrum
    | tuple[Array, Array]
)


def fit_erv(
    inst: Recording,
    windows: Mapping[str, Window],
    events: Events = None,
    *,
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
    alpha: Penalty = (0, "auto"),
    fit_intercept: bool = False,
    margins: bool = False,
    noise: Noise = "ols",
    prior: ERVFit | None = None,
    truncation: float = 1e-8,
    noise_spectrum: NoiseSpectrum | None = None,
    picks: Picks = None,
    reject: Thresholds = None,
    flat: Thresholds = None,
    reject_by_annotation: bool = True,
    cv: int = 5,
    max_memory: float = MAX_MEMORY,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> ERVFit:
    """Separate overlapping responses, and find how intervals change them.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data, or a list of runs. Never modified, and need not be preloaded.
    windows : dict of str to (float, float)
        Each event's window in seconds. Names match ``/``-separated tags. For Epochs,
        a name is the time-locking event or a metadata column of latencies.
    events : array, shape (n_events, 3) | Annotations | DataFrame | Epochs | list
        The events, one set per run. None uses the annotations, else the stim channel.
        A table's ``response_time`` makes an event ``"response"``. For a source
        estimate, the Raw that it was made from will do. Epochs that were cut from the
        data lend their names and metadata, and the stretches of those that were
        dropped are left out. A path is read as a table.
    event_id : dict of str to int | None
        Names for the codes of an events array, the stim channel or a table.
    triggers : Triggers | None
        The stim channel to read, its bit mask and the shortest trigger.
    order : int
        The most events in one term.
    interactions : list of tuple of str | None
        The terms ``(primary, modulator, ...)`` to fit. None fits all of distinct
        events up to ``order``. An event modulates itself through its previous
        occurrence.
    trial_start : str | list of str | None
        The events that begin a trial. By default, the one that follows the longest
        pause, and any conditions that take its place.
    basis : str | callable | dict
        How kernels vary with an interval: ``"spline"``, ``"fourier"``,
        ``"polynomial"``, ``"linear"``, or a function from shape (n,) to (n, n_basis).
        A dict gives one per term; that also makes a covariate other than linear, or
        ``"categorical"``.
    n_basis : int | dict
        The number of functions per interval, besides the constant; or one per term.
    formulas : dict of str to str | None
        For each event, a right-hand side over its columns, such as ``"category * side
        + spline(amplitude, 5) + cyclic(angle, 4, period=360)"``. Text and ``C(x)``
        make categories. Its terms, such as ``(event, "category:side")``, take the
        first order's penalty, and :class:`Effect` gives the predicted responses.
    covariates : dict | None
        For each event, a list of column names (of the event table, annotation extras
        or metadata), or a dict or DataFrame of values per occurrence or trial. Text
        makes categories. Each adds a term ``(event, covariate)``, which takes the
        first order's penalty; one that the event's formula names only gives its values.
    amplitudes : "fit" | dict | DataFrame | array, shape (n_trials, n_events) | None
        Response amplitudes: estimated, or for each event a column name or values.
    solver : "time" | "dense" | "structured" | "hansen"
        Least squares in time, or Hansen's SVD per frequency over whole trials.
        ``"time"`` takes the quicker of ``"dense"``, which factorises X'X, and
        ``"structured"``, which reaches the same answer without forming it.
    alpha : float | "auto" | list | tuple | dict
        The weight in ``|y - Xw|² + alpha·|w|²``. ``"auto"`` cross-validates it, and a
        list gives the candidates. A tuple has an entry per order, the last serving
        all higher ones; a dict has one per term.
    fit_intercept : bool
        Whether each run has an offset. Data that keep one sign, such as envelopes and
        magnitudes, get one anyway, to keep their resting level out of the kernels.
    margins : bool
        Also model the first-order response before and after each window, and a level
        for each run. Use this with interactions: without it, a high-pass filter or a
        slow wave can pass for one. The kernels keep their windows.
    noise : "ols" | "ar" | "robust"
        Least squares; generalised for the noise's spectrum; or that, with bursts
        discounted. The last two are more precise if the model holds the whole response.
    prior : ERVFit | None
        Shrink towards this fit's kernels, usually :func:`average_fits` of other
        subjects, by a cross-validated amount wherever ``alpha`` is 0 or searched.
    truncation : float
        Hansen's solver zeroes singular values below this share of the largest.
    noise_spectrum : mne.time_frequency.Spectrum | (array, array) | None
        For Hansen's solver to whiten by: a Spectrum, or frequencies and power, shape
        (n_freqs,) or (n_trials, n_freqs).
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject, flat : dict of str to float | None
        Peak-to-peak limits by channel type, tested on each epoch or second.
    reject_by_annotation : bool
        Whether to leave out BAD spans.
    cv : int
        The number of folds that choose a penalty.
    max_memory : float
        Refuse a model that would need more than this many GB.
    n_jobs : int | None
        The number of folds to read at once, and the most threads for reading and FFTs.
        None uses up to four, or fewer if a limit such as ``OMP_NUM_THREADS`` is set.
    random_state : int | None
        Has no effect: the fit is deterministic.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    fit : ERVFit
        ``fit["a"]`` is the mean response to ``a``, and ``fit["a", "b"].at(0.4)`` its
        change when ``b`` came 0.4 s earlier.

    Notes
    -----
    **Model.** Each channel is a sum of overlapping responses, one for each event, plus
    noise (Hansen, 1983; Smith and Kutas, 2015). A response is its event's mean
    waveform, plus a change that depends smoothly on the interval to another event
    (Pflieger). The functions of the interval are centred, so the changes average zero.
    All kernels are estimated together, by least squares with the ridge penalty
    ``alpha`` (Hoerl and Kennard, 1970). Nothing is tested here: see
    :func:`contrast_test`.

    **Assumptions.** Responses add up, and lie within their windows or margins. The
    noise is unrelated to the times of the events. The intervals vary enough to tell the
    responses apart, which :func:`check_design` measures. A penalty shrinks a kernel,
    and can move part of it into the kernels that it overlaps; the fit warns if that is
    large.

    **Steps that depend on the data.** Where no source is given, the rule is our own.

    - *Penalty search.* The data are cut into ``cv`` folds: whole runs if there are
      enough, else trials, with each kind of event spread over the folds. The penalty
      with the least held-out squared error wins, each channel's error being taken
      relative to its own power. ``"auto"`` tries 0, and half decades from 1e-6 to 1e4
      times the mean diagonal of X'X. Above first order it also tries leaving the terms
      out. Several penalties are searched one at a time, until none improves.
    - *Noise model.* ``"ar"`` fits one autoregression, with up to 4 s of memory, to the
      residuals of all channels. It filters data and regressors by that, and fits again
      (after Cochrane and Orcutt, 1949). Akaike's criterion chooses the memory, and
      noise that looks white is left alone. The penalty is filtered too, so that
      ``alpha`` shrinks as much as it does without.
    - *Robust weights.* ``"robust"`` also weighs each eighth of a second, in four
      frequency bands, by the inverse of the noise's variance around it. Those variances
      are drawn towards their typical value as in Smyth (2004), and no weight exceeds 2.
      After severe bursts, fit and weights are renewed, for up to four rounds in all.
    - *Prior.* The penalty becomes ``alpha·|w - g·w0|²``, for the prior's kernels
      ``w0``. The one scale ``g`` is that which best predicts these data, and at least
      0.
    - *Amplitudes.* ``"fit"`` alternates least squares for the kernels and for one
      amplitude per event, as Pflieger suggests. The channels share it, and each kind of
      event keeps a mean of 1. An event with under 5% of the usual response in its
      usable samples is modelled at 1, and reported as NaN.
    - *Level.* An intercept is added if 99% of some channel's values have one sign.

    References
    ----------
    - Cochrane, D., and Orcutt, G. H. (1949). Application of least squares regression to
      relationships containing auto-correlated error terms. Journal of the American
      Statistical Association, 44, 32-61.
    - Hansen, J. C. (1983). Separation of overlapping waveforms having known temporal
      distributions. Journal of Neuroscience Methods, 9, 127-139.
    - Hoerl, A. E., and Kennard, R. W. (1970). Ridge regression: biased estimation for
      nonorthogonal problems. Technometrics, 12, 55-67.
    - Pflieger, M. E. (undated). Volterra-Hansen theory of event-related transients
      modulated by inter-event intervals.
    - Smith, N. J., and Kutas, M. (2015). Regression-based estimation of ERP waveforms:
      II. Nonlinear effects, overlap correction, and practical considerations.
      Psychophysiology, 52, 169-181.
    - Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing
      differential expression in microarray experiments. Statistical Applications in
      Genetics and Molecular Biology, 3, Article 3.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_erv(60, random_state=0).raw
    >>> fit = mv.fit_erv(raw, {"stimulus": (-0.1, 0.8), "response": (-0.3, 0.4)})
    >>> fit["stimulus"].data.shape
    (32, 91)
    """
    with reporting(verbose) as summary, threads_within(n_jobs):
        check_unused_seed(random_state)
        selection = Selection(picks, reject, flat, reject_by_annotation)
        recipe = EventRecipe.create(
            selection,
            windows,
            trial_start,
            event_id,
            covariates,
            amplitudes,
            triggers,
            formulas,
        )
        prepared = recipe.prepare(inst, events)
        sfreq, space = prepared.recording.sfreq, prepared.recording.space
        check_flag("fit_intercept", fit_intercept)
        data, details = prepared.data, {}
        if space.quantity.envelope:
            found = examine_envelope(prepared.recording, doubts=False)
            details["intact"] = found.intact(len(space.names))
            data = for_scan(prepared, recipe.windows, details["intact"])
        if not fit_intercept:
            expected = space.quantity.envelope or margins
            fit_intercept = needs_intercept(
                data, recipe.windows, sfreq, expected, solver != "hansen"
            )
        estimator = ERV(
            recipe.windows,
            sfreq,
            order=order,
            interactions=interactions,
            trial_start=trial_start,
            basis=basis,
            n_basis=n_basis,
            covariates=recipe.covariates,
            formulas=None if formulas is None else dict(formulas),
            fit_amplitudes=isinstance(amplitudes, str),
            solver=solver,
            alpha=alpha,
            fit_intercept=fit_intercept,
            margins=margins,
            noise=noise,
            prior=match_prior(prior, ERVFit, space),
            truncation=truncation,
            noise_spectrum=_as_arrays(noise_spectrum),
            cv=cv,
            max_memory=max_memory,
            n_jobs=n_jobs,
        ).fit_dataset(data)
        estimator.solution_.details.update(details)
        warn_about_weights(prepared.recording.epochs, estimator.solution_.noise)
    fitted = (
        TrialAmplitudes.collect(estimator, prepared)
        if estimator.fit_amplitudes
        else None
    )
    return ERVFit(estimator, recipe.bound_to(prepared), space, summary, fitted)


def _as_arrays(spectrum: NoiseSpectrum | None) -> tuple[Array, Array] | None:
    """Average a Spectrum over its channels, each on one scale."""
    kinds = (mne.time_frequency.Spectrum, mne.time_frequency.EpochsSpectrum)
    if not isinstance(spectrum, kinds):
        return spectrum
    power = spectrum.get_data().reshape(-1, *spectrum.get_data().shape[-2:])
    scale = power.mean((0, 2))
    return spectrum.freqs, np.mean(power[:, scale > 0] / scale[scale > 0, None], axis=1)
