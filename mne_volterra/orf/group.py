"""The paper's group analysis of ORF parameters.

Its unit is one channel of one fit, such as one hemisphere of one subject.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..adapters.optional import pandas
from ..adapters.recording.runs import listed
from ..core.base.arithmetic import pearson
from ..core.base.journal import muted, warn
from ..core.base.types import Array
from ..core.effects.padding import with_zeros
from ..core.fitting.rest import resting_level
from ..core.series.signals import Span
from ..results.kernel import Response
from ..results.poolable import Member, Purpose, check_pool
from ..results.pooling import Several, Subjects, arguments_for, as_list, by_name
from .averaging import FAR, MeanResponse, are_alike, resting_levels
from .blocks.conditions import ConditionBlocks
from .blocks.schedule import Schedule
from .estimator import ORF
from .fit import fit_orf, template_fit
from .laguerre.averages import SURROUND
from .result import ORFFit

if TYPE_CHECKING:
    from pandas import DataFrame


def _estimators(fits: list[ORFFit]) -> list[ORF]:
    """List the estimators of some fits, which have to be of one form."""
    estimators = [fit.single_estimator() for fit in fits]
    if not are_alike(estimators):
        raise ValueError(
            "The fits differ in model, first_order, sfreq or conditions. Fit them all "
            "alike."
        )
    return estimators


def _check(fits: dict[str, ORFFit], purpose: Purpose) -> None:
    """Check fits whose channels are not matched by name."""
    members = {name: Member(fit.origin, fit.space) for name, fit in fits.items()}
    check_pool(members, purpose, rows=[])


def average_orf(fits: Several[ORFFit]) -> ORFFit:
    """Make one model of the mean response of every channel of some fits.

    Each response is first divided by its channel's resting level, so that units and
    strong rhythms carry no weight.

    Parameters
    ----------
    fits : list | dict of ORFFit
        Fits of one model, usually to a representative channel or two.

    Returns
    -------
    fit : ORFFit
        A one-channel model that rests at 1, usable like :func:`published_orf`.

    Notes
    -----
    The pole and each coefficient are plain means over all channels of all fits
    (Ramkumar et al., 2010), so a fit with more channels counts for more. Dividing by
    the resting level is our own step. Nothing is tested.

    A response is not linear in its pole, so that is the mean response only if poles and
    supports are alike. If it misses by 5% or more, over blocks of several durations,
    the model is fitted to the mean response instead. It then has the longest support,
    and as many Laguerre functions as it needs to come that close, up to eight. The
    summary says which was done. :func:`average_fits` keeps the channels apart.

    References
    ----------
    - Ramkumar, P., Parkkonen, L., and Hari, R. (2010). Oscillatory response function:
      towards a parametric model of rhythmic brain activity. Human Brain Mapping.
      doi:10.1002/hbm.20907.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_orf(20, sfreq=100, random_state=k) for k in range(3)]
    >>> fits = [mv.fit_orf(sim.raw, "touch", picks=["C3"]) for sim in sims]
    >>> mv.average_orf(fits).ch_names
    ['envelope']
    """
    named = by_name(fits, ORFFit, "fits")
    fits = list(named.values())
    estimators = _estimators(fits)
    _check(named, "models")
    mean, recipe = MeanResponse(estimators).model(), fits[0].recipe
    return template_fit(
        mean,
        replace(recipe.band, projection=None),
        sum(len(fit.ch_names) for fit in fits),
        recipe.names,
        recipe.conditions,
    )


def orf_parameters(fits: Several[ORFFit]) -> DataFrame:
    """List the parameters of several fits, for tests between conditions.

    Parameters
    ----------
    fits : list | dict of ORFFit
        The fits. A dict's keys label the rows.

    Returns
    -------
    table : DataFrame
        :meth:`ORFFit.parameters`, indexed by fit and channel. Coefficients compare
        only at like poles, so it warns if their mean misses the mean response by 20%.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_orf(20, sfreq=100, random_state=k) for k in range(3)]
    >>> fits = [mv.fit_orf(sim.raw, "touch", picks=["C3"]) for sim in sims]
    >>> len(mv.orf_parameters(fits))
    3
    """
    listed_fits = as_list(fits, ORFFit)
    tables = [fit.parameters() for fit in listed_fits]
    _warn_of_unlike_poles([fit.single_estimator() for fit in listed_fits])
    labels = list(fits) if isinstance(fits, Mapping) else list(range(len(tables)))
    pd = pandas("The parameter table")
    return pd.concat(tables, keys=pd.Index(labels, tupleize_cols=False), names=["fit"])


def _warn_of_unlike_poles(estimators: list[ORF]) -> None:
    with muted():  # a table needs no resting levels
        have_rest = all((resting_level(each) > 0).all() for each in estimators)
    if not (have_rest and are_alike(estimators)):
        return
    if MeanResponse(estimators).miss_of_parameters() > FAR:
        warn(
            "These coefficients weigh different functions, since the poles, supports "
            "or n_basis differ, so a column cannot be averaged or tested. Fit all with "
            "one fixed pole and support, or compare responses with response_maps."
        )


def orf_similarity(fits: Several[ORFFit], duration: float = 1.0) -> Array:
    """Correlate the responses that every two channels predict to one block.

    Parameters
    ----------
    fits : list | dict of ORFFit
        Fits of one model.
    duration : float
        The block's length in seconds.

    Returns
    -------
    r : array, shape (n_channels, n_channels)
        In the order of the fits, and of the channels within each.

    Notes
    -----
    Each value is Pearson's r over time between two predicted responses, by which
    Ramkumar et al. (2010) describe how much models vary. It compares shapes, whatever
    their size. It has no p-value: the curves are smooth and made of the same few
    functions, so even fits to noise can correlate strongly.

    References
    ----------
    - Ramkumar, P., Parkkonen, L., and Hari, R. (2010). Oscillatory response function:
      towards a parametric model of rhythmic brain activity. Human Brain Mapping.
      doi:10.1002/hbm.20907.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_orf(20, sfreq=100, random_state=k) for k in range(3)]
    >>> fits = [mv.fit_orf(sim.raw, "touch", picks=["C3"]) for sim in sims]
    >>> print(mv.orf_similarity(fits).min() > 0.9)
    True
    """
    named = by_name(fits, ORFFit, "fits")
    fits = list(named.values())
    _estimators(fits)
    _check(named, "likeness")
    responses = np.vstack(
        [each.data for each in with_zeros([f.block_waveform(duration) for f in fits])]
    )
    responses -= responses.mean(1, keepdims=True)
    products = responses @ responses.T
    return pearson(products, products.diagonal()[:, None], products.diagonal())


def compare_orf_models(
    subjects: Subjects, blocks: ConditionBlocks = None, **options: Any
) -> DataFrame:
    """Compare the three models and the boxcar, leaving one subject out at a time.

    The responses of all other subjects are averaged, and that prediction is correlated
    with the left-out block averages, as in the paper's Table I.

    Parameters
    ----------
    subjects : dict
        For each name, the data; or a dict with ``"inst"`` and any other arguments that
        differ between subjects, such as ``picks``.
    blocks : object
        The blocks, as in :func:`fit_orf`, if they are the same for all.
    **options
        Passed to :func:`fit_orf`. The defaults here are ``average=True`` and
        ``pole="channel"``.

    Returns
    -------
    r : DataFrame
        A row per subject and channel, and a column per model.

    Notes
    -----
    Each model is fitted to each subject. For one subject at a time, the others'
    responses are averaged, each as a share of its channel's rest. With one pole for
    all, that equals the paper's averaging of parameters. The score is Pearson's r
    between that prediction and the subject's block averages, with those of all
    durations laid end to end. Ramkumar et al. (2010) leave out one channel in one
    condition. We leave out the whole subject, so that none of their data shape the
    prediction.

    Nothing is tested. The rows are not independent, since a subject's channels share
    noise and all subjects share training data. The scores are optimistic if the
    channels were picked for their response in these same data.

    References
    ----------
    - Ramkumar, P., Parkkonen, L., and Hari, R. (2010). Oscillatory response function:
      towards a parametric model of rhythmic brain activity. Human Brain Mapping.
      doi:10.1002/hbm.20907.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_orf(20, sfreq=100, random_state=k) for k in range(3)]
    >>> raws = {f"sub-{k}": sim.raw for k, sim in enumerate(sims)}
    >>> r = mv.compare_orf_models(raws, "touch", picks=["C3"])
    >>> print((r["linear"] > r["boxcar"]).all())
    True
    """
    pd = pandas("compare_orf_models")
    if not isinstance(subjects, Mapping) or len(subjects) < 2:
        raise ValueError("subjects must be a dict of two or more subjects' data.")
    shared = {"blocks": blocks, "average": True, "pole": "channel"} | options
    settings = {name: arguments_for(given, shared) for name, given in subjects.items()}
    for each in settings.values():
        each["inst"] = listed(each["inst"])
    columns, averages = {}, {}
    for model in ("linear", "nonlinear", "univariate", "boxcar"):
        idle = ("n_basis", "first_order", "pole") if model == "boxcar" else ()
        fits = {
            name: fit_orf(
                model=model, **{k: v for k, v in each.items() if k not in idle}
            )
            for name, each in settings.items()
        }
        if model == "linear":
            _check({f"subjects[{name!r}]": fit for name, fit in fits.items()}, "test")
        totals = dict(
            zip(fits, map(_summed_response, _estimators([*fits.values()])), strict=True)
        )
        scores: dict[tuple[str, str], float] = {}
        for name, fit in fits.items():
            if name not in averages:
                averages[name] = fit.block_averages(
                    settings[name]["inst"], settings[name]["blocks"]
                )
            others = [each for n, each in totals.items() if n != name]
            r = _score_averages(others, averages[name])
            scores |= {
                (name, channel): value
                for channel, value in zip(fit.ch_names, r, strict=True)
            }
        columns[model] = scores
    return pd.DataFrame(columns).rename_axis(["subject", "channel"])


def _summed_response(estimator: ORF) -> Callable[[float, int], Array]:
    """Make a function that adds up the channels' responses, each a share of its rest.

    It takes a block's duration, and the number of samples in its average.
    """
    per_rest, start = 1 / resting_levels(estimator), -round(SURROUND * estimator.sfreq)

    @cache
    def respond(duration: float, n_times: int) -> Array:
        span = Span(0, start, start + n_times)
        return per_rest @ estimator.responder(Schedule.single(duration))(span)

    return respond


def _score_averages(
    others: list[Callable[[float, int], Array]], averages: dict[float, Response]
) -> Array:
    if not averages:
        raise ValueError(f"No block has {SURROUND:g} s of usable data on either side.")
    observed = np.hstack([average.data for average in averages.values()])
    predicted = np.hstack(
        [
            sum(respond(duration, len(average.times)) for respond in others)
            for duration, average in averages.items()
        ]
    )
    observed -= observed.mean(1, keepdims=True)
    predicted -= predicted.mean()
    return pearson(observed @ predicted, (observed**2).sum(1), predicted @ predicted)
