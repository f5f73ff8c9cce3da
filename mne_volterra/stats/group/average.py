"""Combine the fits of several subjects."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...adapters.recording.measurement import pool_results
from ...adapters.reporting import reporting
from ...core.base.journal import Summary, count, listing, warn
from ...core.base.types import Array, Index
from ...core.effects.effect import Contrast, Effect
from ...core.effects.kernels import Family
from ...core.fitting.ensemble import Ensemble
from ...results.fit import VolterraFit
from ...results.poolable import check_pool, unmeasured
from ...results.pooling import Several, by_name, common_space
from ..resampling.draws import FEWEST_UNITS
from .bias import warn_of_bias

Fit = TypeVar("Fit", bound=VolterraFit)


def average_fits(fits: Several[Fit]) -> Fit:
    """Average kernels over subjects, with equal weights.

    Interaction kernels are averaged at the intervals that every fit covers. In ERV,
    each is the departure from that subject's own mean response.

    Parameters
    ----------
    fits : list | dict of VolterraFit
        Fits of one method, with the same terms, windows and sampling rate.

    Returns
    -------
    fit : VolterraFit
        Over the channels they share. It predicts the mean of their predictions.

    Notes
    -----
    Each value is the plain mean of the fits' values, however much data each fit had.
    That is the usual estimate of a population's mean from one summary per subject
    (Holmes and Friston, 1998). It assumes one fit for each subject, and keeps any
    shrinkage that their penalties caused. A source that a morph did not reach in some
    subjects has the mean of the others.

    Nothing is tested. ``nave`` reflects the noise within the fits, not the differences
    between subjects: test those with :func:`group_test`.

    References
    ----------
    - Holmes, A. P., and Friston, K. J. (1998). Generalisability, random effects and
      population inference. NeuroImage, 7, S754.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_erv(40, sfreq=50, random_state=k) for k in range(3)]
    >>> fits = [mv.fit_erv(sim.raw, sim.inputs) for sim in sims]
    >>> round(mv.average_fits(fits)["stimulus"].nave / fits[0]["stimulus"].nave)
    3
    """
    return _average(by_name(fits, VolterraFit, "fits"))


def _average(fits: dict[str, Fit]) -> Fit:
    with reporting() as summary:
        pooled = _pool(fits)
    summary.usage = pooled.summary.usage
    average = replace(pooled, summary=summary)
    summary.facts["Average"] = f"of {count(len(fits), 'fit')}"
    if rules := average.rules():
        summary.facts["Rules"] = " ".join(rules)
    for kernel in average.arrays.values():  # fails now, if times or intervals disagree
        kernel.at(*kernel.sample_points(1)[0])
    return average


def _pool(named: dict[str, Fit]) -> Fit:
    """Make the mean of like fits, over the channels that they share."""
    fits = list(named.values())
    require_same_model(fits)
    _compare_levels(named)
    first, spaces = fits[0], [fit.space for fit in fits]
    space, channels = common_space(spaces)
    space, matrices = pool_results(spaces, space)
    members = {name: fit.as_member() for name, fit in named.items()}
    summary = Summary(usage=check_pool(members, "average").usage)
    lacking = unmeasured(members)
    scale = 1 / np.mean(~lacking, 0) if lacking.any() else None
    ensemble = Ensemble([fit.estimator for fit in fits], channels, matrices, scale)
    return type(first)(ensemble, first.recipe.for_group(space), space, summary)


def _compare_levels(fits: dict[str, Fit]) -> None:
    """Let a few fits lack a level of a factor, or have one more, but none differ."""
    levels = {name: fit.estimator.model_.levels() for name, fit in fits.items()}
    for factor in next(iter(levels.values())):
        own = {name: each[factor] for name, each in levels.items() if factor in each}
        usual = max(own.values(), key=list(own.values()).count)
        if not (odd := {name: set(v) for name, v in own.items() if v != usual}):
            continue
        shared, name = set(usual).intersection(*odd.values()), next(iter(odd))
        text = (
            f"The fits have different levels of {factor}: {listing(own[name])} in "
            f"{name}, and {listing(usual)} in others."
        )
        nested = all(v < set(usual) or v > set(usual) for v in odd.values())
        if not nested or len(shared) < 2 or 2 * len(odd) >= len(own):
            raise ValueError(
                f"{text} Name them alike, and write NaN for a level that not every "
                "subject has."
            )
        warn(
            f"{text} Each subject's kernels are relative to the mean of their own "
            f"levels, so read only Effects that name {listing(sorted(shared))}."
        )


def require_same_model(fits: list[Fit]) -> None:
    """Refuse fits of different methods or terms."""
    first = fits[0]
    for fit in fits:
        if (fit.method, set(fit), fit.output_space is fit.space) != (
            first.method,
            set(first),
            first.output_space is first.space,
        ):
            raise ValueError(
                f"The fits are different models: {first.method} with {listing(first)}, "
                f"and {fit.method} with {listing(fit)}. Fit them all alike."
            )


def stack_kernels(
    fits: Several[VolterraFit], term: Contrast, *intervals: Index
) -> Array:
    """Stack one kernel over subjects, for the cluster tests of :mod:`mne.stats`.

    Parameters
    ----------
    fits : list | dict of VolterraFit
        As for :func:`average_fits`, whose result has the matching channels, times
        and intervals.
    term : str | tuple of str | Effect
        The kernel, or a predicted response or difference.
    *intervals : float | str
        Above first order, where to take it. By default, at all shared intervals.

    Returns
    -------
    data : array, shape (n_subjects, [n_intervals, ...,] n_times, n_channels)
        The kernels. A source that only some subjects have data at is zero in all.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_erv(40, sfreq=50, random_state=k) for k in range(3)]
    >>> fits = [mv.fit_erv(sim.raw, sim.inputs) for sim in sims]
    >>> mv.stack_kernels(fits, "stimulus").shape  # subjects, times, channels
    (3, 46, 32)
    """
    fits = by_name(fits, VolterraFit, "fits")
    average = _average(fits)
    ensemble = average.estimator
    assert isinstance(ensemble, Ensemble)
    contrast = term if isinstance(term, Effect) else average.check_term(term)
    if len(fits) >= FEWEST_UNITS:  # else no test of them finds anything
        warn_of_bias(fits, contrast, compares=False)
    tested = 1 if ensemble.scale is None else ensemble.scale == 1
    if isinstance(term, Effect):
        if intervals:
            raise TypeError(
                f"An Effect names its own values; got {intervals} beside it."
            )
        average[term]  # fails if its events differ in units, or subjects in times
        effects = zip(ensemble.member_effects(term), ensemble.channels, strict=True)
        data = np.array([waveform.data[rows].T for waveform, rows in effects])
        return data * tested
    term = average.check_term(term)
    mean, points = average.arrays[term], [intervals]
    shape: tuple[int, ...] = ()
    if isinstance(mean, Family) and not intervals:
        shape = tuple(map(len, mean.grids()))
        points = mean.sample_points(max(shape))
    data = np.array(
        [
            [kernels[term].at(*point).data[rows].T for point in points]
            for kernels, rows in zip(
                ensemble.member_kernels(), ensemble.channels, strict=True
            )
        ]
    )
    return data.reshape(len(fits), *shape, *data.shape[2:]) * tested
