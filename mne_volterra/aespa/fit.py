"""Fit linear and quadratic responses to a continuous stimulus."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..adapters.markers.triggers import Triggers, check_triggers
from ..adapters.recording.opening import Selection
from ..adapters.reporting import reporting
from ..adapters.types import (
    Picks,
    Recording,
    Thresholds,
    Verbose,
)
from ..core.base.checks import MAX_MEMORY, check_unused_seed
from ..core.base.journal import listing, warn
from ..core.base.parallel import threads_within
from ..core.base.types import Penalty, Seed, Window
from ..core.noise.model import Noise
from ..core.solve.structured.choice import SolverName
from ..results.prior import match_prior
from .estimator import AESPA, Direction, PenaltyMatrix
from .inputs import Stimuli, StimulusRecipe
from .model import Edges
from .result import AESPAFit
from .terms.windows import Limit


def fit_aespa(
    inst: Recording,
    stimulus: Stimuli,
    *,
    tmin: Limit = -0.2,
    tmax: Limit = 0.4,
    order: int = 1,
    alpha: Penalty = "auto",
    penalty: PenaltyMatrix = "ridge",
    quadratic_window: Window | None = None,
    resolution: float | Literal["auto"] | None = "auto",
    interactions: list[tuple[str, str]] | None = None,
    edges: Edges = "mean",
    direction: Direction = "forward",
    fit_intercept: bool | Literal["shared"] = True,
    margins: bool = False,
    noise: Noise = "ols",
    prior: AESPAFit | None = None,
    average: bool = False,
    solver: SolverName = "auto",
    triggers: Triggers | None = None,
    picks: Picks = None,
    reject: Thresholds = None,
    flat: Thresholds = None,
    reject_by_annotation: bool = True,
    cv: int = 5,
    max_memory: float = MAX_MEMORY,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> AESPAFit:
    """Estimate temporal response functions of first and second order.

    The model is ``y(t) = b + Σ w1(a)·x(t-a) + ΣΣ w2(a,b)·x(t-a)·x(t-b)``, with the
    stimulus ``x`` centred.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data, or a list of runs. Never modified, and need not be preloaded.
    stimulus : array | str | Stimulus | Impulses | Steps | list | dict
        An array at the data's rate with time last, one per run or epoch or one for
        all; the name of a channel, or of markers to use as impulses; a
        :class:`Stimulus`; :class:`Impulses`; :class:`Steps`; or a dict of these by
        feature name. An unnamed one is called ``"stimulus"``, and the rows of a 2-D one
        ``"<name>/0"``, ``"<name>/1"``, ... A list may still hold the entries of epochs
        that were dropped.
    tmin, tmax : float | dict of str to float
        The window in seconds. Positive times follow the stimulus. In a forward model,
        a dict gives each feature its own; ``"<name>"`` covers all its rows.
    order : 1 | 2
        Linear, or linear and quadratic.
    alpha : float | str | list | tuple | dict
        The weight in ``|y - Xw|² + alpha·w'Pw``. ``"auto"`` cross-validates one per
        order, ``"banded"`` one per term, ``"channel"`` one per order and channel; a
        list gives the candidates. A tuple has an entry per order, a dict per term.
    penalty : "ridge" | "smooth"
        P: the identity, or squared first differences along every lag axis.
    quadratic_window : (float, float) | None
        The window of the quadratic kernels. By default, each has the causal times that
        the linear windows of its two features share.
    resolution : float | "auto" | None
        Seconds between the splines that make up a quadratic kernel. ``"auto"`` follows
        the stimulus bandwidth and a size budget; None fits every pair of lags.
    interactions : list of (str, str) | None
        The pairs of features with a quadratic kernel; by default all self and cross
        terms.
    edges : "mean" | "zero" | "drop"
        Beyond a run, take the stimulus to be its mean or zero, or leave out the
        samples that would need it.
    direction : "forward" | "backward"
        Predict the data from the stimulus, or the stimulus from the data.
    fit_intercept : bool | "shared"
        An offset for each run or epoch, none, or one for all.
    margins : bool
        Also model the linear response before and after each window, and an offset. Use
        this with ``order=2``: without it, a response that outlasts the window can pass
        for a quadratic one. The kernels keep their windows.
    noise : "ols" | "ar" | "robust"
        Least squares; generalised for the noise's spectrum; or that, with bursts
        discounted. The last two are more precise if the model holds the whole response.
    prior : AESPAFit | None
        Shrink towards this fit's kernels, usually :func:`average_fits` of other
        subjects, by a cross-validated amount wherever ``alpha`` is 0 or searched.
    average : bool
        Fit each run alone and average the kernels, as the paper does.
    solver : "auto" | "dense" | "structured"
        Factorise X'X, or reach the same answer without forming it, which suits large
        first-order models. ``"auto"`` takes the quicker of those that fit in memory.
    triggers : Triggers | None
        The stim channel to read, its bit mask and the shortest trigger.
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
    fit : AESPAFit
        ``fit["stimulus"]`` is w1, and ``fit["stimulus", "stimulus"]`` is w2.

    Notes
    -----
    **Model.** The kernels of the equation above are estimated together, by penalised
    least squares (Power et al., 2011; Crosse et al., 2016). The quadratic kernel of a
    feature with itself is symmetric. Building it from splines is our own step, and
    ``resolution=None`` leaves that out. A backward model regresses the stimulus on the
    lagged channels, and its kernels are the patterns of Haufe et al. (2014), not the
    filters. Nothing is tested here: see :func:`contrast_test` and
    :func:`permutation_test`.

    **Assumptions.** The response is the same throughout, and lies within its window or
    margins. The noise is unrelated to the stimulus. A kernel is known only at the
    frequencies that the stimulus holds, and a penalty shrinks it most where the
    stimulus is weak. So compare amplitudes only between fits with like stimuli and
    penalties.

    **Steps that depend on the data.**

    - *Penalty search, noise model, robust weights and prior.* As in :func:`fit_erv`.
      Runs or stretches whose stimuli correlate above 0.99 share a fold, so that no
      model is scored on a stimulus that it was trained on. That rule is our own.
    - *Runs.* With ``average=True``, a searched penalty is chosen on the pooled runs and
      divided by their number, since each run holds that share of X'X.
    - *Two-valued features.* Their square repeats them, so the quadratic kernel has no
      diagonal.

    References
    ----------
    - Crosse, M. J., Di Liberto, G. M., Bednar, A., and Lalor, E. C. (2016). The
      multivariate temporal response function (mTRF) toolbox: a MATLAB toolbox for
      relating neural signals to continuous stimuli. Frontiers in Human Neuroscience,
      10, 604.
    - Haufe, S., et al. (2014). On the interpretation of weight vectors of linear models
      in multivariate neuroimaging. NeuroImage, 87, 96-110.
    - Power, A. J., Reilly, R. B., and Lalor, E. C. (2011). Comparison of linear and
      quadratic modelling of the human auditory system using a system identification
      approach. Irish Signals and Systems Conference.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_aespa(3, duration=20, sfreq=64, random_state=0)
    >>> fit = mv.fit_aespa(sim.raw, sim.inputs, tmin=0, tmax=0.25, order=2)
    >>> list(fit)
    ['stimulus', ('stimulus', 'stimulus')]
    """
    with reporting(verbose) as summary, threads_within(n_jobs):
        check_unused_seed(random_state)
        check_triggers(triggers)
        selection = Selection(picks, reject, flat, reject_by_annotation)
        recipe = StimulusRecipe(selection, direction == "backward", {}, [], triggers)
        prepared = recipe.prepare(inst, stimulus)
        space = prepared.recording.space
        types = sorted(set(space.types))
        if (
            recipe.backward
            and len(types) > 1
            and not isinstance(alpha, str)
            and np.asarray(alpha).any()
        ):
            warn(
                f"One numeric alpha penalises {listing(types)} channels in their own "
                "units, so the smallest will hardly count. Use alpha='auto'."
            )
        estimator = AESPA(
            tmin,
            tmax,
            prepared.recording.sfreq,
            feature_names=prepared.features,
            order=order,
            alpha=alpha,
            penalty=penalty,
            quadratic_window=quadratic_window,
            resolution=resolution,
            interactions=interactions,
            edges=edges,
            direction=direction,
            fit_intercept=fit_intercept,
            margins=margins,
            noise=noise,
            prior=match_prior(prior, AESPAFit, space),
            average=average,
            solver=solver,
            cv=cv,
            max_memory=max_memory,
            n_jobs=n_jobs,
        ).fit_dataset(prepared.data)
    return AESPAFit(estimator, recipe.bound_to(prepared), space, summary)
