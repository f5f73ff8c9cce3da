"""The paper's group analysis of ORF parameters.

Its unit is one channel of one fit, such as one hemisphere of one subject.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..adapters.optional import pandas
from ..adapters.recording.runs import listed
from ..core.base.arithmetic import pearson
from ..core.base.types import Array
from ..core.fitting.rest import resting_level
from ..core.series.signals import Span
from ..results.kernel import Response
from ..results.poolable import Member, Purpose, check_pool
from ..results.pooling import Several, Subjects, arguments_for, as_list, by_name
from .blocks.conditions import ConditionBlocks
from .blocks.schedule import Schedule
from .estimator import ORF
from .fit import fit_orf, template_fit
from .laguerre.averages import SURROUND
from .result import ORFFit

if TYPE_CHECKING:
    from pandas import DataFrame


def _channel_models(fits: list[ORFFit]) -> list[ORF]:
    """List the one-channel models in some fits, which have to be of one form."""
    forms = [fit.single_estimator().model_ for fit in fits]
    if any(form != forms[0] for form in forms):
        raise ValueError(
            "The fits differ in model, n_basis, first_order, support, sfreq or "
            "conditions. Fit them all alike."
        )
    return [
        fit.single_estimator().channel(k)
        for fit in fits
        for k in range(len(fit.ch_names))
    ]


def _check(fits: dict[str, ORFFit], purpose: Purpose) -> None:
    """Check fits whose channels are not matched by name."""
    members = {name: Member(fit.origin, fit.space) for name, fit in fits.items()}
    check_pool(members, purpose, rows=[])


def _mean_model(models: list[ORF]) -> ORF:
    """Average poles, and coefficients relative to each channel's resting level."""
    levels = np.array([resting_level(model)[0] for model in models])
    if not (levels > 0).all():
        raise ValueError(
            "A channel is flat or not an amplitude envelope. Leave it out with picks."
        )
    coef = np.mean([model.coef_[0] for model in models] / levels[:, None], axis=0)
    pole = float(np.mean(np.array([model.pole_ for model in models])))
    return ORF.from_parameters(coef, 1.0, **models[0].get_params() | {"pole": pole})


def average_orf(fits: Several[ORFFit]) -> ORFFit:
    """Average the poles and coefficients of every channel of some fits.

    This is how the published models were made. Coefficients are first divided by
    their channel's resting level, so that units and strong rhythms carry no weight.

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

    A response is not linear in its pole, so this is the mean response only if the poles
    are alike. :func:`average_fits` averages the responses themselves.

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
    models = _channel_models(fits)
    _check(named, "models")
    mean, recipe = _mean_model(models), fits[0].recipe
    return template_fit(
        mean,
        replace(recipe.band, projection=None),
        len(models),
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
        :meth:`ORFFit.parameters`, indexed by fit and channel.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_orf(20, sfreq=100, random_state=k) for k in range(3)]
    >>> fits = [mv.fit_orf(sim.raw, "touch", picks=["C3"]) for sim in sims]
    >>> len(mv.orf_parameters(fits))
    3
    """
    tables = [fit.parameters() for fit in as_list(fits, ORFFit)]
    labels = list(fits) if isinstance(fits, Mapping) else list(range(len(tables)))
    pd = pandas("The parameter table")
    return pd.concat(tables, keys=pd.Index(labels, tupleize_cols=False), names=["fit"])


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
    _channel_models(fits)
    _check(named, "likeness")
    responses = np.vstack([fit.block_waveform(duration).data for fit in fits])
    responses -= responses.mean(1, keepdims=True)
    products = responses @ responses.T
    return pearson(products, products.diagonal()[:, None], products.diagonal())


def compare_orf_models(
    subjects: Subjects, blocks: ConditionBlocks = None, **options: Any
) -> DataFrame:
    """Compare the three models and the boxcar, leaving one subject out at a time.

    The parameters of all other subjects are averaged, and the prediction is correlated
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
    parameters are averaged as in :func:`average_orf`. The score is Pearson's r between
    that model's prediction and the subject's block averages, with those of all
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
        scores: dict[tuple[str, str], float] = {}
        for name, fit in fits.items():
            if name not in averages:
                averages[name] = fit.block_averages(
                    settings[name]["inst"], settings[name]["blocks"]
                )
            others = _mean_model(
                _channel_models([f for n, f in fits.items() if n != name])
            )
            r = _score_averages(others, averages[name])
            scores |= {
                (name, channel): value
                for channel, value in zip(fit.ch_names, r, strict=True)
            }
        columns[model] = scores
    return pd.DataFrame(columns).rename_axis(["subject", "channel"])


def _score_averages(model: ORF, averages: dict[float, Response]) -> Array:
    if not averages:
        raise ValueError(f"No block has {SURROUND:g} s of usable data on either side.")
    start = -round(SURROUND * model.sfreq)
    observed = np.hstack([average.data for average in averages.values()])
    predicted = np.hstack(
        [
            model.responder(Schedule.single(duration))(
                Span(0, start, start + len(average.times))
            )[0]
            for duration, average in averages.items()
        ]
    )
    observed -= observed.mean(1, keepdims=True)
    predicted -= predicted.mean()
    return pearson(observed @ predicted, (observed**2).sum(1), predicted @ predicted)
