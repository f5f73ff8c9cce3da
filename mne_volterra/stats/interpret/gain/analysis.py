"""Estimate two responses with their errors, and match one to the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np

from ....adapters.reporting import reporting
from ....adapters.types import Picks, Recording, Verbose
from ....core.base.checks import check_memory, check_option
from ....core.base.journal import listing, note, warn
from ....core.base.types import Array
from ....core.effects.effect import Effect, as_effect
from ....core.effects.mixing import Readout, readout, terms_of
from ....core.effects.model import Solution
from ....core.fitting.problem import Problem, Regression
from ....core.folds.units import finest_units
from ....core.series.signals import Rows
from ....results.fit import Inputs, VolterraFit
from ....results.methods import enumerated, window
from ....results.origin import Origin
from ...contrast.shares import split_estimate
from ...contrast.variance import untied
from ...contrast.within import require_rest
from ...resampling.draws import FEWEST_UNITS
from ...resampling.scope import Baseline, Scope, Tests
from ...resampling.statistics import Sum
from ...validation import refittable
from .margins import pose_with_margins
from .matching import FEWEST_TIMES, Match, Pair, channel_weights, match
from .result import Along, GainAndLatency

# The scatter of fewer units than this says nothing of the noise.
_FEWEST_FOR_ERROR = 2.5


def gain_and_latency(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    *,
    effect: Effect | str | Sequence[Effect | str],
    reference: Effect | str,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = None,
    margins: bool | Literal["auto"] = "auto",
    verbose: Verbose = None,
) -> GainAndLatency:
    """Find how much larger and later one response is than another.

    The model is ``effect(t) ≈ gain · reference(t - latency)``, with one gain and one
    latency for all the picked channels. Both responses are estimated from the data as
    in :func:`contrast_test`, so the fit's penalties play no part.

    Parameters
    ----------
    fit : VolterraFit
        The model.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data that it was fitted to.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    effect : Effect | str | list
        The response to describe, or an event's name. A list gives a curve, such as the
        recovery over several intervals. For an ORF, use ``Effect("block", ...)``.
    reference : Effect | str
        The response to compare it with.
    picks : str | array-like | None
        The channels or sources, by default all. Each is divided by its noise, so they
        may be of several types.
    tmin, tmax : float | None
        The times to compare in seconds, by default all that the responses share. They
        should hold the whole peak in both. The latency is at most half of their span.
    baseline : (float | None, float | None) | None
        Times whose mean is subtracted from each response first.
    margins : bool | "auto"
        Whether to model the first-order response outside the windows, which a
        high-pass filter would otherwise add to both responses. ``"auto"`` does so
        wherever :func:`contrast_test` would, and else unless the events come so
        regularly that it would raise the responses' variance over 2.5 times.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    change : GainAndLatency
        With the ``gain``, the ``latency`` in seconds, their 95% intervals, and the
        share of the difference that they have ``explained``.

    Warns
    -----
    RuntimeWarning
        If the shapes differ, if the reference is mostly noise, if the latency cannot be
        determined, or if it may have paired the wrong peaks.

    Notes
    -----
    **Errors.** Each response is a least-squares estimate, whose error is a sum over
    trials or stretches of the data. The scatter of those shares gives the noise of both
    responses, with its correlation over channels, over times, and between the two.
    Units that slow noise ties together are merged, as in :func:`contrast_test`, and any
    correlation of neighbours that is left raises the variance.

    **Estimate.** The responses are shifted by half the latency each, in opposite
    directions, with quintic splines. They are compared where they then overlap, and
    smoothed above the frequency at which both fall below their noise. Noisy channels
    and frequencies count for less, as do the ends of the window. The gain and the
    latency make the residual smallest relative to the noise that it should hold. That
    is total least squares, so noise in the reference does not shrink the gain, and
    exchanging the two responses gives the inverse gain and the opposite latency. The
    search starts at the greatest cross-correlation, of either sign.

    **Intervals.** The units' shares are carried through the estimate (a sandwich
    estimate). Both numbers are ratios, so their intervals are Fieller's (1954). That of
    the gain is unbounded if the reference could be zero, and that of the latency if
    either response could be. Both are if the latency reaches its limit. They allow for
    noise, and not for a difference in shape or for a match to another peak.

    **The share explained** is 1 - ‖effect - gain · shifted reference‖² / ‖effect -
    reference‖², after the power that noise adds is taken from both. At times that the
    shifted reference lacks, the effect's course about its mean there is unexplained.
    The share is kept between 0 and 1, and is NaN if the two responses do not differ
    beyond noise.

    **Warnings.** The shapes differ if the residual exceeds its noise at p ≤ 0.01 and
    less than 90% is explained. The reference is mostly noise if noise has over half of
    its power, or could have all of it at p > 0.01, or if it could be zero. The wrong
    peaks may be paired if a gain of the opposite sign fits as well at another latency,
    if only the shift makes the gain negative, or if the times that it leaves out hold a
    quarter of the smaller response's power.

    References
    ----------
    - Fieller (1954). Some problems in interval estimation. Journal of the Royal
      Statistical Society B, 16, 175-185.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(100, sfreq=50, noise=2e-6, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> once = mv.Effect("stimulus")
    >>> change = mv.gain_and_latency(fit, sim.raw, effect=2 * once, reference=once)
    >>> print(f"{change.gain:.2f}")
    2.00
    """
    estimator = refittable(fit)
    is_list = not isinstance(effect, Effect | str)
    reference, *effects = every = _as_effects(effect, reference)
    check_option("margins", margins, ("auto", True, False))
    with reporting(verbose) as summary:
        chosen = Tests.of(fit.space, picks, None, None, None)
        prepared = fit.recipe.prepare(inst, inputs)
        problem = pose_with_margins(estimator, prepared.data, every, margins)
        model, unit = problem.model, fit.wrapper(sum(effects, reference)).unit
        regression, readings = _readouts(problem, estimator.solution_, every)
        if (lost := regression.without_rest) is not None:
            require_rest(lost | ~prepared.intact, chosen.rows, fit.ch_names)
        lags = _shared_lags(every, readings, Scope(tmin, tmax, None), model.sfreq)
        times = np.array(lags) / model.sfreq
        scope = Scope(times[0], times[-1], baseline)
        units = finest_units(problem.folder, regression.rows, model.sfreq)
        check_memory(
            len(lags) * (10.0 * len(units) * len(chosen.rows) + 24 * len(lags)),
            estimator.max_memory,
            f"Comparing {chosen.space.describe()} at {len(lags):,} times",
            "Narrow it with picks, tmin and tmax, or raise max_memory",
        )
        matches, found, weights = [], [], np.zeros(len(chosen.rows))
        for each, reading in zip(effects, readings[1:], strict=True):
            both = _joined(each, [reading, readings[0]], scope, model.sfreq)
            pair = _estimate(regression, both, units, chosen.rows)
            matches.append(match(pair, model.sfreq))
            found.append(pair.curves[0])
            weights += channel_weights(pair) / len(effects)
        _review(effects, reference, matches)
        span = window((lags[0], lags[-1]), model.sfreq)
        note("Compared", f"{chosen.space.describe()}, from {span}")
    curves = np.array([pair.curves[1], *found])
    origin = Origin.of_values(chosen.space, curves, summary.usage)
    is_stimulus = any(each.stimulus for each in fit.origin.lineages)
    terms = [term for each in every for term in terms_of(model, each)]
    return GainAndLatency(
        effects=list(map(str, effects)),
        reference=str(reference),
        matches=matches,
        along=Along.of(effects, model) if is_list else None,
        curves=curves,
        times=times,
        weights=weights,
        space=chosen.space,
        unit=unit,
        baseline=None if baseline is None else list(baseline),
        account=regression.account,
        heard=fit.origin.heard(terms) if is_stimulus else [],
        origin=replace(origin, quantity=fit.quantity, margins=bool(model.margins)),
        summary=summary,
    )


def _as_effects(effect: Any, reference: Any) -> list[Effect]:
    """Check the arguments, and list the reference before the effects."""
    effects = list(effect) if isinstance(effect, list | tuple) else [effect]
    is_term = isinstance(effect, tuple) and all(isinstance(e, str) for e in effect)
    if is_term or not all(isinstance(e, Effect | str) for e in [reference, *effects]):
        raise TypeError(
            "reference must be an Effect or an event's name, and effect one of those "
            f"or a list of them; got {reference!r:.60} and {effect!r:.60}. For a term, "
            "name its values, as in Effect('target', target=8)."
        )
    every = [as_effect(each) for each in [reference, *effects]]
    if len(set(every)) < 2 or len(set(every[1:])) < len(effects):
        raise ValueError(
            "effect must name each response once, and one at least that is not the "
            f"reference, {every[0]}; got {listing(map(str, every[1:])) or 'none'}."
        )
    return every


def _readouts(
    problem: Problem, fitted: Solution, effects: list[Effect]
) -> tuple[Regression, list[Readout]]:
    """Pose one regression without penalties, and say how each response follows."""
    together = sum(effects[1:], effects[0])
    regression = problem.regression(fitted, together)
    if regression.readout is not None:
        # The regressors suit the responses that are named, whatever their weights.
        each = (problem.regression(fitted, 0 * together + e).readout for e in effects)
        return regression, cast(list[Readout], list(each))
    if regression.if_present is not None:  # no null is tested, so nothing is left out
        regression = regression.if_present()
    if problem.model.tails():
        warn(
            "The fit's basis functions start at the event and cannot be shifted, so "
            "the latency, and with it the gain, can be far off. Compare the observed "
            "responses to whole blocks instead, with Effect('block', ...)."
        )
    return regression, [readout(problem.model, e, regression.solution) for e in effects]


def _shared_lags(
    effects: list[Effect], readings: list[Readout], scope: Scope, sfreq: float
) -> range:
    """Find the lags within a scope that all the responses have."""
    ends = [(r.first_lag, r.first_lag + r.shapes.shape[1] - 1) for r in readings]
    lags = np.arange(max(first for first, _ in ends), min(last for _, last in ends) + 1)
    if not len(lags):
        spans = (
            f"{effect} lasts from {window(own, sfreq)}"
            for effect, own in zip(effects, ends, strict=True)
        )
        raise ValueError(
            f"These responses share no times: {enumerated(spans)}. Fit them with the "
            "same window."
        )
    lags, _ = scope.apply(lags, lags[0], sfreq)
    if len(lags) < FEWEST_TIMES:
        raise ValueError(
            f"A latency needs at least {FEWEST_TIMES} samples, but the responses share "
            f"{len(lags)}, from {window((lags[0], lags[-1]), sfreq)}. Widen tmin and "
            "tmax, or the windows of the fit."
        )
    return range(lags[0], lags[-1] + 1)


def _joined(
    effect: Effect, readings: list[Readout], scope: Scope, sfreq: float
) -> Readout:
    """Read two responses at once, so that one pass over the data serves both."""
    used, parts = np.any([each.axes.any(0) for each in readings], 0), []
    for each in readings:
        shapes, first_lag = scope.apply(each.shapes[0].T, each.first_lag, sfreq)
        parts.append(shapes.T @ each.axes[:, used])
    both = Readout.of(effect, [], np.array(parts), first_lag)
    axes = np.zeros((len(both.axes), len(used)))
    axes[:, used] = both.axes
    return both._replace(axes=axes)


def _estimate(
    regression: Regression, both: Readout, cut: list[Rows], channels: Array
) -> Pair:
    """Estimate two responses and their errors, merging units that slow noise ties."""
    split = split_estimate(regression, both, cut, channels, may_shrink=False)
    shapes = both.shapes.swapaxes(1, 2)
    curves = split.shares.sum(0).T @ shapes
    if not curves.any((1, 2)).all():
        raise ValueError(
            "A response is zero at all the picked channels and times, so it has no "
            "gain or latency. Check picks, tmin and tmax."
        )
    errors = split.errors.swapaxes(1, 2)[:, None] @ shapes
    total = Sum.of(errors.reshape(len(errors), 1, -1), split.leverage)
    # A gain sums over times, and so feels even a slight tie through slow noise.
    units, tie = untied(total, expected=True)
    if units.n_effective < _FEWEST_FOR_ERROR:
        raise ValueError(
            "One or two trials or stretches hold nearly all the evidence for these "
            "responses, so their noise is unknown. Use more data."
        )
    if units.n_effective < FEWEST_UNITS - 0.5:
        warn(
            f"These responses rest on only about {units.n_effective:.0f} trials or "
            "stretches, so the intervals are unreliable. Use more data."
        )
    # A unit's own noise moves the estimate, and so is partly missing from its error.
    factor = tie.inflation * split.inflation / (1 - units.leverage)
    errors = units.values[:, 0] * np.sqrt(np.outer(factor, units.power))
    return Pair(curves, errors.reshape(-1, *curves.shape).swapaxes(0, 1), units.dof)


def _review(effects: list[Effect], reference: Effect, matches: list[Match]) -> None:
    """Warn of whatever keeps the numbers from meaning what they seem to."""
    found = dict(zip(map(str, effects), matches, strict=True))
    if any(each.weak_reference for each in matches):
        warn(
            f"The reference, {reference}, is mostly noise at these channels and times, "
            "so the gain and the latency are poorly known. Narrow picks, tmin and tmax "
            "to its response, or take a stronger response as the reference."
        )
    elif lost := [n for n, m in found.items() if np.isinf(m.latency_interval).any()]:
        warn(
            f"The latency of {enumerated(lost)} cannot be determined: the response is "
            "mostly noise, or these times hold too little of it. Check picks, and "
            "widen tmin and tmax."
        )
    for name, each in found.items():
        if each.doubt:
            warn(
                f"The latency of {name}, {1e3 * each.latency:+.1f} ms, may have paired "
                f"the wrong peaks: {each.doubt}. Look at the figure, and set tmin and "
                "tmax around one peak."
            )
    if unlike := [
        f"{each.explained:.0%} for {name}"
        for name, each in found.items()
        if each.shapes_differ
    ]:
        warn(
            "The shapes of the responses differ beyond noise, so the gain and the "
            "latency describe them poorly: the share of the difference explained is "
            f"{enumerated(unlike)}. Compare one peak at a time with tmin and tmax, or "
            "see where they differ with contrast_test."
        )
