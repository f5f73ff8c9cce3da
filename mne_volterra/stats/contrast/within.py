"""Test a difference between responses, or a whole term, within one subject."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ...adapters.reporting import reporting
from ...adapters.types import Inverse, InverseMethod, Picks, Recording, Verbose
from ...core.base.checks import check_memory, check_option
from ...core.base.journal import Summary, listing, note, warn
from ...core.base.limits import check_count
from ...core.base.types import Array, Seed
from ...core.effects.effect import Contrast
from ...core.effects.kernels import ByLevel, Waveform
from ...core.effects.mixing import Readout, readout, terms_of
from ...core.effects.model import Model
from ...core.effects.spill import model_to_test
from ...core.fitting.problem import Problem, Regression
from ...core.folds.units import finest_units
from ...results.fit import Inputs, VolterraFit
from ...results.origin import Origin
from ..resampling.correction import Correction
from ..resampling.draws import FEWEST_UNITS, generator, sign_flips
from ..resampling.engine import run
from ..resampling.maps import ChannelMap, Regions, refuse_both
from ..resampling.neighbours import Adjacency
from ..resampling.scope import Baseline, Scope, Tests
from ..resampling.statistics import Statistic
from ..validation import refittable
from .bands import Uncertainty
from .methods import Procedure, Steps
from .result import ContrastTest, check_contrast
from .shares import split_estimate
from .steady import Steady, directions, steady_variance
from .tails import review_tails
from .waveforms import UnitWaveforms

# A tie between neighbours is beyond doubt from this z.
_CERTAIN = 3.5
# From this corrected p, regressors may be tuned to the contrast.
_ESTABLISHED = 0.05


def contrast_test(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    contrast: Contrast | None = None,
    *,
    picks: Picks = None,
    regions: Regions | None = None,
    inverse: Inverse | None = None,
    method: InverseMethod = "dSPM",
    lambda2: float = 1 / 9,
    pick_ori: Literal["normal"] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = None,
    margins: bool | Literal["auto"] = "auto",
    correction: Correction = "max",
    adjacency: Adjacency = None,
    threshold: float | None = None,
    n_permutations: int = 1000,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> ContrastTest:
    """Test where and when responses differ, within one subject.

    The estimate is written as a sum over trials or stretches of the data, from the
    residuals of the model without the contrast, and the signs of those shares are
    changed at random. That allows for overlap, coloured noise, and unequal variances
    and counts. The fit's penalties play no part.

    Parameters
    ----------
    fit : VolterraFit
        The model.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data that it was fitted to.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    contrast : Effect | str | tuple of str
        What is zero under the null: an :class:`Effect`, the response to an event, or
        a whole term such as ``("response", "stimulus")``.
    picks : str | array-like | None
        The channels or sources to test, by default all.
    regions : dict | list of mne.Label | None
        In place of ``picks``, a row for each of these, in order. A name maps to a list
        of channels or sources for their mean, to a dict of their weights, or to a
        :class:`mne.Label`. Clusters then form over time only, unless ``adjacency``
        links regions.
    inverse : mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer | None
        To test an ERV or AESPA fit at the sources, which ``picks`` and ``regions`` then
        name.
    method, lambda2 : str, float
        As in :func:`mne.minimum_norm.apply_inverse`.
    pick_ori : None | "normal"
        For a loose or free operator, None tests the three orientations jointly, and the
        estimate is their magnitude. ``"normal"`` tests the one normal to the cortex.
    tmin, tmax : float | None
        The times to test in seconds, by default all.
    baseline : (float | None, float | None) | None
        Times whose mean is subtracted first, as in :class:`mne.Epochs`.
    margins : bool | "auto"
        Whether to model the first-order response outside the windows, which a filter
        or a slow wave would otherwise turn into a second-order effect. ``"auto"`` does
        so if the contrast involves a second-order term, or a covariate that measures
        the time between events, and otherwise follows the fit.
    correction : "max" | "cluster" | "tfce" | None
        How p is corrected over channels and times: by the largest t, by the largest
        cluster mass, by threshold-free cluster enhancement, or not at all.
    adjacency : array | SourceSpaces | Forward | InverseOperator | False | None
        Which channels or sources are neighbours, for clusters and TFCE. None takes
        them from the whole montage, or from the inverse that made the sources. A matrix
        has a row for each of the fit's channels, or for each of ``picks`` in their
        order. False clusters over time only.
    threshold : float | None
        The t (not the p) at which a cluster forms, by default that of an uncorrected p
        of 0.05. TFCE needs none.
    n_permutations : int
        The number of random signs. If there are fewer patterns, all are used.
    random_state : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    test : ContrastTest
        With the ``estimate``, ``t`` and ``p``, and a ``confidence_band``.

    Notes
    -----
    This is a score test by sign flipping (Hemerik et al., 2020), also known as a wild
    cluster bootstrap (Cameron et al., 2008). ``test.methods()`` says which of the steps
    below were taken.

    **Model.** The data are the fit's regressors times their coefficients, plus noise.
    The contrast is estimated by least squares, under the fit's noise model. That is a
    weighted sum of the data, and is split into a share for each unit: a trial, or a
    stretch of five windows where responses span trials. The shares come from the
    residuals of the model in which the contrast is zero. For a large term in noisy
    channels they are found in single precision, which can move t by about 0.0001.

    **Regions and sources.** These are linear maps of the shares, after any pending
    projectors, so the test is that of the mapped data under the fit's model. A Label's
    signed sources are averaged as by MNE's ``"mean_flip"`` if ``inverse`` gives their
    orientations; vectors and envelopes take a plain mean.

    **The response to a block.** An ORF's ``Effect("block")`` is not estimated in the
    fit's Laguerre functions, whose tails carry an early effect to every later time. The
    envelope, in percent of rest, is regressed on a column for every 0.1 s before,
    during and after the blocks that last about that long, beside those of all other
    blocks. The estimate is then smoothed by a Hann window that ends 0.3 s either side,
    and does not cross the onset. Rest is what no column covers, typically the last 30%
    of a pause. The fit's pole and noise model play no part.

    **Statistic.** t is the estimate over a standard error from the scatter of those
    shares (a sandwich estimate). For one mean it is Student's t, and for a difference
    close to Welch's. A term's columns are decorrelated and summed as in an F ratio.

    **Null.** The signs of the shares are changed at random, and t is computed again. p
    is the rank of the data among those resamples, by their largest t (Nichols and
    Holmes, 2002) or their largest cluster (Maris and Oostenveld, 2007). TFCE (Smith and
    Nichols, 2009) first replaces each t by the integral of extent^0.5 · h² over the
    thresholds h from 0 to its size, where the extent is the number of points in its
    cluster at h. Each sign forms its own clusters, and the integral is exact.

    **Assumptions.** The model holds every response that correlates with the contrast.
    Units are independent. The noise of a unit is symmetric, or else the rest of the
    units show how it is skewed. They cannot for the mean of a few trials alone, or for
    artefacts that only the rare condition has, and p can then be too small.

    **Steps that depend on the data.** These are our own, and were set by simulation.

    - *Merging units.* If slow noise correlates the errors of neighbouring units, by
      over two standard errors and enough to add 3% to the variance, they are merged in
      pairs until it does not, or until fewer than 20 are left.
    - *Raising the variance.* A correlation ρ that is left raises it 1 + 2ρ times.
      For a block any positive ρ counts, since an envelope is known to wax and wane.
      Margins fit some of the slow noise, so they raise it too, by what a second fit of
      them would take from residuals with random signs.
    - *A floor on the variance.* A rare condition that happens to hold no blink has both
      a low mean and too small a scatter. So where noise is heavy-tailed, the variance
      is at least that of all units at that time, scaled to the overall noise of the
      units that carry the contrast. The null keeps half of what this adds.
    - *A floor for a block against rest.* A few blocks can miss an envelope's bursts, or
      keep step with a cycle of its own. So the variance is at least what the
      autocovariance of all the residuals implies. That makes t nearly normal. So the
      resamples weight the shares by normal numbers, and each t of theirs is turned into
      a nearly normal value with about the same p.
    - *Shrinking the contrast.* If the tested term had a penalty, and correlated
      regressors inflate its variance over tenfold, the contrast alone is shrunk by an
      amount that the design sets. It stays zero under the null.
    - *A second pass for an ORF.* A pole fitted with the contrast would be tuned to its
      noise, so it is first fitted without. That distorts a real effect's time course.
      So if the corrected p is at most 0.05, the test is repeated at the whole model's
      pole. No p may then fall below the first pass's smallest, so that the second adds
      no false positive at any level.

    References
    ----------
    - Cameron, Gelbach and Miller (2008). Bootstrap-based improvements for inference
      with clustered errors. Review of Economics and Statistics, 90, 414-427.
    - Hemerik, Goeman and Finos (2020). Robust testing in generalized linear models by
      sign flipping score contributions. Journal of the Royal Statistical Society B, 82,
      841-864.
    - Maris and Oostenveld (2007). Nonparametric statistical testing of EEG- and
      MEG-data. Journal of Neuroscience Methods, 164, 177-190.
    - Nichols and Holmes (2002). Nonparametric permutation tests for functional
      neuroimaging: a primer with examples. Human Brain Mapping, 15, 1-25.
    - Smith and Nichols (2009). Threshold-free cluster enhancement: addressing problems
      of smoothing, threshold dependence and localisation in cluster inference.
      NeuroImage, 44, 83-98.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(100, sfreq=50, noise=2e-6, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> test = mv.contrast_test(fit, sim.raw, contrast="stimulus", random_state=0)
    >>> print(test.mask(0.05).any())
    True
    """
    estimator = refittable(fit)
    contrast = check_contrast(fit, contrast)
    check_count("n_permutations", n_permutations, 1, "permutations")
    check_option("margins", margins, ("auto", True, False))
    rng = generator(random_state)
    with reporting(verbose) as summary:
        model, intercept = estimator.model_, bool(estimator.fit_intercept)
        terms = terms_of(model, contrast)
        refuse_both(regions, picks)
        options = regions, inverse, method, lambda2, pick_ori
        mapping = ChannelMap.of(fit.wrapper(contrast), model.sfreq, *options)
        space = mapping.space if mapping else fit.space
        tests = Tests.of(space, picks, correction, adjacency, threshold)
        prepared = fit.recipe.prepare(inst, inputs)
        model = model_to_test(model, terms, prepared.data, margins, intercept)
        problem = estimator.problem_for(prepared.data, model)
        regression = problem.regression(estimator.solution_, contrast)
        if (lost := regression.without_rest) is not None:
            regression = replace(regression, without_rest=lost | ~prepared.intact)
        scope = Scope(tmin, tmax, baseline)
        test_in = partial(
            _test, fit, contrast, problem, scope, mapping, n_permutations, rng
        )
        test = test_in(regression, tests)
        if regression.if_present is not None:
            corrected = replace(tests, correction="max")
            gate = test if correction else test_in(regression, corrected)
            if gate.p.min() <= _ESTABLISHED:
                # With this floor, retuning can add no false positive at any level.
                floor = test.p.min()
                test = test_in(regression.if_present(), tests, retuned=True)
                test = replace(test, p=np.maximum(test.p, floor))
        assert test.procedure is not None and test.procedure.steps is not None
        if advice := test.procedure.steps.tails:
            review_tails(advice, test.waveform.data, test.p, correction)
    # The fit lends only its model, so the test comes from the data that it was given.
    own = Origin.of_values(fit.space, test.waveform.data, summary.usage)
    origin = replace(own, quantity=fit.quantity, margins=model.margins is not None)
    return replace(test, summary=summary, origin=origin)


def _test(
    fit: VolterraFit,
    contrast: Contrast,
    problem: Problem,
    scope: Scope,
    mapping: ChannelMap | None,
    n_permutations: int,
    rng: np.random.Generator,
    regression: Regression,
    tests: Tests,
    retuned: bool = False,
) -> ContrastTest:
    """Test a contrast in one linear model."""
    estimator, model = refittable(fit), problem.model
    reading = regression.readout or readout(model, contrast, regression.solution)
    whole, window = _shapes(reading, scope, model.sfreq)
    whole = whole * _direction(fit, contrast, len(whole))
    shapes = whole[:, window]
    units = finest_units(problem.folder, regression.rows, model.sfreq)
    channels = mapping.inputs if mapping else tests.rows
    require_rest(regression.without_rest, channels, fit.ch_names)
    _check_size(shapes, whole, len(units), mapping, tests, estimator.max_memory)
    penalised = any(np.any(estimator.alpha_[term]) for term in reading.terms)
    cuts = model.stimulus_cuts(problem.data, reading.terms)
    split = split_estimate(
        regression, reading, units, channels, penalised, cuts, may_round=not mapping
    )
    gain = float(np.sum(shapes @ split.covariance * shapes) / shapes.shape[1])
    matrix = mapping.weights(tests.rows, gain) if mapping else None
    waveforms = UnitWaveforms(split, whole, matrix, window, regression.slow_noise)

    total, tie = waveforms.shares()
    steps = Steps(
        len(units),
        len(total.values),
        total.n_effective,
        tie.inflation,
        split.inflation,
        margins=bool(model.margins),
        floored=bool(np.any(np.greater(total.missing, 1e-6))),
        shrunk=split.shrunk,
        blind=regression.if_present is not None and not retuned,
        retuned=retuned,
        account=regression.account,
        duration=regression.duration,
        tails=None if regression.readout else model.tails(),
        steady=regression.against_rest,
    )
    evidence = tie.evidence
    if regression.slow_noise and evidence > _CERTAIN:
        # A strong response to blocks ties the shares by itself, but not the errors.
        evidence = waveforms.errors()[1].evidence
    _review(steps, evidence, penalised)
    same_rng = deepcopy(rng)
    signs = sign_flips(n_permutations, steps.n_units, rng)
    inflation = tie.inflation * split.inflation
    statistic: Statistic = total
    if steps.steady:
        mixing = np.eye(len(channels)) if matrix is None else matrix[0]
        course = whole[0] @ reading.axes
        floor = steady_variance(regression, course, channels, mixing, model.sfreq)
        statistic = Steady(total.values, total, inflation, floor[:, window].ravel())
        signs, inflation = directions(signs, n_permutations, rng), 1.0
    t, p, _, how = run(statistic, signs, tests, inflation=inflation)
    del total, statistic  # to make room for the errors

    errors, tie = waveforms.errors()
    signs = sign_flips(n_permutations, len(errors.values), same_rng)
    inflation = tie.inflation * split.inflation
    n_columns, localisation = errors.shape[1], mapping.localisation if mapping else None
    waveform, more = _estimate(contrast, model, regression, reading, waveforms, gain)
    more["uncertainty"] = Uncertainty.of(errors, signs.values, inflation, split.shrunk)
    more["procedure"] = Procedure(
        how, n_columns, scope.baseline, steps, localisation=localisation
    )
    wrapper = replace(fit.wrapper(contrast), space=tests.space, uneven=False)
    if mapping:
        wrapper = replace(wrapper, variance=None)
    return ContrastTest.of(
        contrast, wrapper, waveform, n_columns, t, p, tests, Summary(), **more
    )


def require_rest(lost: Array | None, channels: Array, names: list[str]) -> None:
    """Refuse a percent at channels that have ``lost`` their resting level."""
    if lost is not None and lost[channels].any():
        raise ValueError(
            "There is no resting level to take a percent of at "
            f"{listing(np.array(names)[channels[lost[channels]]], 5)}. Use an "
            "envelope that was not baseline-corrected or filtered, or leave those "
            "channels out with picks."
        )


def _check_size(
    shapes: Array,
    whole: Array,
    n_units: int,
    mapping: ChannelMap | None,
    tests: Tests,
    max_memory: float,
) -> None:
    """Refuse a test whose shares and waveforms would not fit in memory."""
    k, n_times, n_axes = shapes.shape
    n_channels = len(mapping.inputs if mapping else tests.rows)
    size = 2.0 * n_units * n_channels * (n_axes + k * n_times)
    if mapping:  # the matrix, the estimate, and a batch of resamples
        own = 2 * n_channels + 3 * whole[..., 0].size + n_axes
        size += len(tests.rows) * (len(mapping.matrix) * own + 32 * n_times)
    check_memory(
        size,
        max_memory,
        f"A test of {tests.space.describe()} at {n_times:,} times",
        "Narrow it with picks, tmin and tmax, or raise max_memory",
    )


def _estimate(
    contrast: Contrast,
    model: Model,
    regression: Regression,
    reading: Readout,
    waveforms: UnitWaveforms,
    gain: float,
) -> tuple[Waveform, dict[str, Any]]:
    """Get the estimate, and the ``family`` and ``stretches`` that a group needs."""
    whole, window, summed = waveforms.shapes, waveforms.window, waveforms.summed()
    shapes, first_lag = whole[:, window], reading.first_lag

    def as_kernel(parts: Array) -> Any:
        coef = reading.axes.T @ parts
        return model.kernel(reading.terms[0], replace(regression.solution, coef=coef))

    def as_values(parts: Array) -> Array:
        return (shapes[0] @ parts).T if len(shapes) == 1 else as_kernel(parts).coef

    more: dict[str, Any] = {"stretches": waveforms.stretches(as_values)}
    if len(summed) > 1 and not isinstance(contrast, tuple):
        more["family"] = _as_vector(whole @ summed, first_lag, model.sfreq, gain)
    elif len(summed) == 1 and isinstance(contrast, tuple):
        more["family"] = as_kernel(summed[0])
    columns = np.concatenate([shapes @ part for part in summed])
    data = columns[0] if len(columns) == 1 else np.linalg.norm(columns, axis=0)
    return Waveform(data.T, first_lag + window.start, model.sfreq, gain), more


def _as_vector(parts: Array, first_lag: int, sfreq: float, gain: float) -> ByLevel:
    """Keep three orientations as levels, whose root mean square is their magnitude."""
    waveforms = (Waveform(part.T, first_lag, sfreq, gain) for part in parts)
    coding = np.sqrt(3) * np.eye(3)
    return ByLevel(list(waveforms), ["x", "y", "z"], coding, gain / 3 * np.eye(3))


def _shapes(reading: Readout, scope: Scope, sfreq: float) -> tuple[Array, slice]:
    """Subtract the baseline from the whole window, and find the tested times in it."""
    lagged, first_lag = reading.shapes.swapaxes(1, 2), reading.first_lag
    whole, _ = scope._replace(tmin=None, tmax=None).apply(lagged, first_lag, sfreq)
    part, start = scope.apply(lagged, first_lag, sfreq)
    start -= first_lag
    return whole.swapaxes(1, 2), slice(start, start + part.shape[-1])


def _direction(fit: VolterraFit, contrast: Contrast, n_columns: int) -> float:
    """Turn a term of one column so that it rises with its predictor."""
    if not isinstance(contrast, tuple) or n_columns > 1:
        return 1.0
    estimator = refittable(fit)
    ones = replace(estimator.solution_, coef=np.ones_like(estimator.solution_.coef))
    family = estimator.model_.kernel(contrast, ones)
    rise = family.at(*family.sample_points(2)[-1]).data * family.components().data[0]
    return -1.0 if rise.sum() < 0 else 1.0


def _review(steps: Steps, evidence: float, penalised: bool) -> None:
    """Say what the test rests on, given the z of the tie that is left."""
    if steps.n_units < 2 or steps.n_effective < 1.5:
        raise ValueError(
            "One trial or stretch holds nearly all the evidence for this contrast, so "
            "its error is unknown. Use more data, or group_test over subjects."
        )
    note("Units", steps.units())
    if steps.shrunk:
        note("Estimate", "shrunk and smoothed, since the regressors are correlated")
    if penalised:
        note("Penalty", "not the fit's, so the estimate differs from its kernels")
    if steps.n_effective < FEWEST_UNITS - 0.5:
        warn(
            f"In effect only {steps.n_effective:.1f} trials or stretches bear on this "
            f"contrast, too few: p is unreliable below {FEWEST_UNITS}. Use more data, "
            "or group_test over subjects."
        )
    elif evidence > _CERTAIN:
        # A filter would take the resting level that a block's percentages need.
        first = "Give" if steps.duration else "High-pass filter the data, give"
        warn(
            "Slow noise ties together even long stretches of these data, so p may be "
            f"too small. {first} a baseline, or use group_test over subjects."
        )
