"""Combine the fits of several subjects."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...adapters.recording.measurement import pool_results
from ...adapters.reporting import reporting
from ...core.base.journal import Summary, count, listing
from ...core.base.types import Array, Index
from ...core.effects.effect import Contrast, Effect
from ...core.effects.kernels import Family
from ...core.fitting.ensemble import Ensemble
from ...results.fit import VolterraFit
from ...results.origin import Origin
from ...results.pooling import Several, as_list, common_space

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
    shrinkage that their penalties caused.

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
    fits = as_list(fits, VolterraFit)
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


def _pool(fits: list[Fit]) -> Fit:
    """Make the mean of like fits, over the channels that they share."""
    require_same_model(fits)
    first = fits[0]
    for fit in fits:
        expected, found = (each.estimator.model_.levels() for each in (first, fit))
        unlike = (n for n in expected if n in found and expected[n] != found[n])
        if name := next(unlike, None):
            raise ValueError(
                f"The fits have different levels of {name}: {listing(expected[name])} "
                f"in one, and {listing(found[name])} in another. Name them "
                "alike, and write NaN for a level that not every subject has."
            )
    summary = Summary(usage=Origin.pooled([fit.origin for fit in fits]).usage)
    spaces = [fit.space for fit in fits]
    space, channels = common_space(spaces)
    space, matrices = pool_results(spaces, space)
    ensemble = Ensemble([fit.estimator for fit in fits], channels, matrices)
    return type(first)(ensemble, first.recipe.for_group(space), space, summary)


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
        The kernels.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_erv(40, sfreq=50, random_state=k) for k in range(3)]
    >>> fits = [mv.fit_erv(sim.raw, sim.inputs) for sim in sims]
    >>> mv.stack_kernels(fits, "stimulus").shape  # subjects, times, channels
    (3, 46, 32)
    """
    fits = as_list(fits, VolterraFit)
    average = average_fits(fits)
    ensemble = average.estimator
    assert isinstance(ensemble, Ensemble)
    if isinstance(term, Effect):
        if intervals:
            raise TypeError(
                f"An Effect names its own values; got {intervals} beside it."
            )
        average[term]  # fails if its events differ in units, or subjects in times
        effects = zip(ensemble.member_effects(term), ensemble.channels, strict=True)
        return np.array([waveform.data[rows].T for waveform, rows in effects])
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
    return data.reshape(len(fits), *shape, *data.shape[2:])
