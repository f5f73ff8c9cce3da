"""Fit the suppression and rebound of a rhythm."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from ..adapters.markers.triggers import Triggers
from ..adapters.recording.opening import Selection
from ..adapters.recording.runs import listed
from ..adapters.recording.space import Sensors
from ..adapters.reporting import reporting
from ..adapters.types import (
    Inverse,
    InverseMethod,
    Picks,
    Recording,
    Thresholds,
    Verbose,
)
from ..core.base.checks import MAX_MEMORY, check_integer, check_unused_seed, warn_unused
from ..core.base.journal import Summary, note
from ..core.base.parallel import threads_within
from ..core.base.types import Seed
from ..core.base.usage import Usage
from ..core.noise.model import Noise
from ..results.prior import match_prior
from .blocks.conditions import ConditionBlocks, Conditions, RowNames, name_conditions
from .envelope.band import Band, check_band
from .estimator import ORF, published_estimator
from .fitting.problem import Pole
from .inputs import BlockRecipe
from .laguerre.functions import MODEL_RATE
from .methods import describe_template
from .model import ORFKind
from .result import ORFFit


def fit_orf(
    inst: Recording,
    blocks: ConditionBlocks,
    *,
    fmin: float | None = 17,
    fmax: float | None = 23,
    model: ORFKind = "linear",
    n_basis: int = 3,
    first_order: int = 0,
    pole: Pole = "auto",
    support: float | Literal["auto"] = 2.0,
    sfreq: float = MODEL_RATE,
    noise: Noise = "ols",
    prior: ORFFit | None = None,
    average: bool = False,
    conditions: RowNames = None,
    duration: float | str | None = None,
    triggers: Triggers | None = None,
    inverse: Inverse | None = None,
    method: InverseMethod = "dSPM",
    lambda2: float = 1 / 9,
    picks: Picks = None,
    reject: Thresholds = None,
    flat: Thresholds = None,
    reject_by_annotation: bool = True,
    cv: int = 5,
    max_memory: float = MAX_MEMORY,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> ORFFit:
    """Model a rhythm's envelope as the response to blocks of stimulation or task.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data, or a list of runs. Never modified, and need not be preloaded.
    blocks : str | Annotations | DataFrame | path-like | array | list | dict
        Annotation descriptions; or for each run Annotations, a table, or an array of
        shape (n_blocks, 2) with onset and duration in seconds from the first sample.
        A dict of these by condition, such as ``{"left": "T1", "right": "T2"}``, gives
        each its own kernels in one model, with one pole.
    fmin, fmax : float | None
        The band in Hz. None for both says that the data already are an envelope.
    model : "linear" | "nonlinear" | "univariate" | "boxcar"
        Onset and offset kernels; those and their interaction; first- and second-order
        kernels of the boxcar alone; or a plain step, to compare with.
    n_basis : int
        The number of Laguerre functions.
    first_order : int
        The order of the first of them. The published models use 1.
    pole : float | "auto" | "channel"
        The Laguerre pole, defined at 50 Hz: fixed, fitted for all channels together,
        or fitted for each.
    support : float | "auto"
        The length of the kernels in seconds. ``"auto"`` takes the length nearest to
        4 s within the middle half of the pauses, in steps of 0.5 s. It is at most 8 s,
        a prior's support, or the 2 s that block averages hold.
    sfreq : float
        The rate of the envelope in Hz, at most that of the data.
    noise : "ols" | "ar" | "robust"
        Least squares; generalised for the noise's spectrum; or that, with bursts
        discounted. The last two are more precise if the model holds the whole response.
    prior : ORFFit | None
        Shrink towards this fit's kernels, usually :func:`average_fits` of other
        subjects, by a cross-validated amount.
    average : bool
        Fit detrended, variance-weighted block averages, as the paper does.
    conditions : str | list of str | dict | None
        Which of the given Annotations, or rows of a table, are blocks; by default all.
        A dict gives those of each condition.
    duration : float | str | None
        Replaces the blocks' durations: seconds, or the name of the offset marker.
    triggers : Triggers | None
        The stim channel to read, its bit mask and the shortest trigger.
    inverse : InverseOperator | Beamformer | None
        Fit the envelope of every source.
    method : str
        The inverse method, as in :func:`mne.minimum_norm.apply_inverse`.
    lambda2 : float
        Its regularisation.
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject, flat : dict of str to float | None
        Peak-to-peak limits by channel type, tested on each epoch or second of the
        unfiltered data.
    reject_by_annotation : bool
        Whether to leave out BAD spans.
    cv : int
        Has no effect: an ORF has no penalty to choose.
    max_memory : float
        Refuse a model that would need more than this many GB.
    n_jobs : int | None
        1 keeps the filters to one thread. More jobs do not make the fit faster, as an
        ORF is fitted in one pass.
    random_state : int | None
        Has no effect: the fit is deterministic.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    fit : ORFFit
        With ``fit["onset"]`` and ``fit["offset"]``; ``fit["onset", "offset"]`` in the
        nonlinear model; ``fit["onset", "onset"]`` in the univariate one. With
        conditions these are their mean, ``fit[Effect("onset", condition="left")]`` is
        one's own, and ``fit["onset", "condition"]`` their departures from the mean.

    Notes
    -----
    **Model.** The envelope is the magnitude of the band's analytic signal. It is
    modelled as a resting level for each run, plus the responses to the blocks' boxcar
    and to an impulse at each offset, both smoothed over 200 ms (Ramkumar et al., 2010).
    Each kernel is a weighted sum of Laguerre functions (Marmarelis, 1993), whose pole
    sets how slowly they decay. At a given pole, the weights are found by least squares.
    Nothing is tested here: see :func:`contrast_test` and :func:`modulation_depth`.

    **Assumptions.** All blocks of a condition share their kernels, which last no longer
    than ``support``. Whatever else changes the envelope is unrelated to the times of
    the blocks.

    **Steps that depend on the data.**

    - *Pole search.* The pole is the one that explains the largest share of variance,
      summed over the channels unless each has its own. The paper searches for all
      parameters at once. We scan the pole's whole range, and refine the two best peaks.
      The fit warns if a shared pole ends at a bound.
    - *Runs.* If runs differ in their blocks, each is first scaled to their mean resting
      level, so that a stronger rhythm does not pass for a larger response.
    - *A shared pole that fails some channels.* It fails one with a strong, clear
      response if it explains under two thirds of what that channel's own pole does,
      or under a third of what that gains over the fastest pole. The search is then
      repeated with an equal weight for each such response, leaving out transients that
      decay within 0.1 s, and kept if it fails fewer. The fit warns of any channels that
      are still failed. This step is our own.
    - *Support.* ``"auto"`` reads only the times of the blocks, so tests stay valid. The
      pole then sets how soon the response is over. The fit warns if over half of a
      strong response's peak is clearly left when the kernels end.
    - *Block averages.* With ``average=True``, blocks of one duration are detrended and
      averaged, with 2 s on either side. Each time is weighted by the inverse of its
      variance over blocks, as in the paper. Two steps are our own: the regressors are
      detrended too, and each variance is drawn towards the pooled one as by ten more
      blocks.
    - *Noise model, robust weights and prior.* As in :func:`fit_erv`. The prior's pole
      is kept, unless a search predicts held-out data better. None of these is in the
      paper.

    References
    ----------
    - Marmarelis, V. Z. (1993). Identification of nonlinear biological systems using
      Laguerre expansions of kernels. Annals of Biomedical Engineering, 21, 573-589.
    - Ramkumar, P., Parkkonen, L., and Hari, R. (2010). Oscillatory response function:
      towards a parametric model of rhythmic brain activity. Human Brain Mapping.
      doi:10.1002/hbm.20907.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_orf(20, sfreq=100, random_state=0).raw
    >>> fit = mv.fit_orf(raw, "touch", fmin=17, fmax=23)
    >>> list(fit)
    ['onset', 'offset']
    >>> figure = fit.plot_response(4, inst=raw, show=False)
    """
    with reporting(verbose) as summary, threads_within(n_jobs):
        check_unused_seed(random_state)
        check_integer("cv", cv, 2)
        warn_unused("on an ORF, which has no penalty to choose", cv=cv != 5)
        inst = listed(inst)
        band = Band.create(inst, fmin, fmax, sfreq, inverse, method, lambda2)
        estimator = ORF(
            band.sfreq,
            condition_names=list(name_conditions(blocks, conditions)) or None,
            model=model,
            n_basis=n_basis,
            first_order=first_order,
            pole=pole,
            support=support,
            noise=noise,
            average=average,
            max_memory=max_memory,
            n_jobs=n_jobs,
        )
        memory = estimator.build_model().support
        selection = Selection(picks, reject, flat, reject_by_annotation)
        recipe = BlockRecipe.create(
            selection, band, blocks, conditions, duration, memory, triggers
        )
        recipe = replace(recipe, common_level=True)
        prepared = recipe.prepare(inst, blocks)
        space = prepared.recording.space
        estimator.prior = match_prior(prior, ORFFit, space, band.quantity)
        if support == "auto":
            if (chosen := estimator.model_for(prepared.data).support) != memory:
                recipe = replace(recipe, memory=chosen)
                prepared = recipe.prepare(inst, blocks)
            note("Support", f"{chosen:g} s, from the pauses between blocks")
        estimator.y_names_ = space.names
        estimator.fit_dataset(prepared.data)
        estimator.solution_.details["intact"] = prepared.intact
    return ORFFit(estimator, recipe.bound_to(prepared), space, summary)


def published_orf(
    model: Literal["linear", "nonlinear", "univariate"] = "linear",
    *,
    fmin: float | None = 17,
    fmax: float | None = 23,
    sfreq: float = MODEL_RATE,
) -> ORFFit:
    """Get a group model of Ramkumar, Parkkonen and Hari (2010), Table I.

    These describe the rolandic 20 Hz rhythm during tactile stimulation. Their scale is
    arbitrary, so only the shape of a prediction has meaning. The paper is
    doi:10.1002/hbm.20907.

    Parameters
    ----------
    model : "linear" | "nonlinear" | "univariate"
        Which of the three.
    fmin, fmax : float | None
        The band of data that the model is scored on; None if they are an envelope.
    sfreq : float
        The rate of its predictions in Hz.

    Returns
    -------
    fit : ORFFit
        With one channel, ``"envelope"``.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> response = mv.published_orf("linear").block_response(4.0)
    >>> print(response.copy().crop(2, 3).data.max() < 0)  # suppression
    True
    """
    check_band(fmin, fmax)
    estimator = published_estimator(model, sfreq)
    fit = template_fit(estimator, Band(fmin, fmax, sfreq))
    return replace(fit, scaled=False)


def template_fit(
    estimator: ORF,
    band: Band,
    n_averaged: int = 0,
    names: list[str] | None = None,
    conditions: Conditions | None = None,
) -> ORFFit:
    """Wrap a one-channel model that belongs to no recording.

    It is a published one, or else the mean of ``n_averaged`` channels.
    """
    usage = Usage(members=[Usage()] * n_averaged)
    summary = Summary(describe_template(estimator, n_averaged), usage=usage)
    recipe = BlockRecipe(
        Selection(), band, names, None, estimator.support_, None, conditions
    )
    return ORFFit(
        estimator, recipe, Sensors.named(["envelope"], estimator.sfreq), summary
    )
