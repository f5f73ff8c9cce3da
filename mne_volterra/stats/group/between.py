"""Test what subjects give, in one linear model over them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...adapters.reporting import reporting
from ...adapters.types import FileName, Picks, Verbose
from ...core.base.arithmetic import inverse_or_zero
from ...core.base.checks import check_flag, check_integer
from ...core.base.journal import note
from ...core.base.types import Array, Seed
from ...core.effects.effect import Contrast
from ...core.effects.kernels import Waveform
from ...results.pooling import Several
from ..contrast.bands import Uncertainty, effective_columns
from ..contrast.methods import Group, Procedure
from ..contrast.result import ContrastTest, Members
from ..contrast.tails import review_tails, without_tails
from ..resampling.correction import Correction, maxima
from ..resampling.draws import generator, sign_flips
from ..resampling.engine import run
from ..resampling.maps import Regions, refuse_both
from ..resampling.neighbours import Adjacency
from ..resampling.scope import Baseline, Scope, Tests
from ..resampling.statistics import Linear
from .cohort import Cohort
from .design import GroupDesign, remove
from .samples import SubjectResult
from .scales import warn_of_scales
from .stimulus import TwoWay, over_stretches

if TYPE_CHECKING:
    from pandas import DataFrame


def group_test(
    fits: Several[SubjectResult],
    contrast: Contrast | None = None,
    *,
    versus: Several[SubjectResult] | None = None,
    paired: bool = False,
    subjects: FileName | DataFrame | None = None,
    formula: str | None = None,
    term: str | None = None,
    picks: Picks = None,
    regions: Regions | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = None,
    correction: Correction = "max",
    adjacency: Adjacency = None,
    threshold: float | None = None,
    n_permutations: int = 1000,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> ContrastTest:
    """Test over subjects: their mean, a difference between groups, or a covariate.

    Parameters
    ----------
    fits : list | dict
        One result for each subject, all of one kind and with the same channels or
        sources: a :class:`ContrastTest`, a fit, a depth map, an Evoked, a source
        estimate, or held-out scores. Scores are a number, a value for each channel, the
        result of :func:`cross_validate` or :func:`partition`, or a test of prediction.
    contrast : Effect | str | tuple of str | None
        For fits, what to test, as in :func:`contrast_test`. For depth maps, a condition
        or an Effect of conditions; None takes their mean. For partitions, the name of a
        part; None takes the total.
    versus : list | dict | None
        A second group or session, which is subtracted.
    paired : bool
        Whether ``versus`` holds the same subjects. Dicts are paired by key, and lists
        by position.
    subjects : path-like | DataFrame | None
        A table with a row for each subject, such as ``participants.tsv``. Its
        ``participant_id``, or else its index, matches the keys of ``fits``.
    formula : str | None
        The model of that table's columns, such as ``"group + age"``, written as for
        :func:`fit_erv`.
    term : str | None
        The term of the formula to test. None tests the mean, or the difference from
        ``versus``, adjusted for all of them.
    picks, regions, tmin, tmax, baseline, correction, adjacency, threshold
        As in :func:`contrast_test`.
    n_permutations, random_state, verbose
        As in :func:`contrast_test`.

    Returns
    -------
    test : ContrastTest
        With the ``estimate``, ``t`` and ``p``. The estimate of a numeric term is per
        unit, and that of two levels is the second less the first, as
        ``contrast`` says. For more levels it is the size of what they explain.

    Notes
    -----
    **Model.** At each channel and time, the subjects' values are regressed on the
    formula's columns and a mean, by least squares, so that subjects weigh alike. Every
    column is centred: the mean, and a term that is part of an interaction, are those at
    the sample's mean of the other columns. A pair gives its difference. A whole term of
    a fit is read at its levels and across the range that all subjects cover. Where
    subjects or sessions are compared, it is taken relative to its mean over those
    values, or per unit if it has one column, so that their predictors may differ.

    **Statistic.** The estimate over a standard error that allows each subject their own
    variance (HC2; MacKinnon and White, 1985). That is Student's t for a mean or for
    pairs, and Welch's for two groups. Several columns are summed as in an F ratio.

    **Null.** The model is fitted without the tested term, the signs of its residuals
    are changed at random, and the whole model is fitted again (the scheme of Freedman
    and Lane, with signs; Winkler et al., 2014). Exchanging subjects would instead
    assume equal variances. Corrections are as in :func:`contrast_test`.

    **Assumptions.** Subjects are independent, and their errors symmetric. p is exact
    for a mean or pairs without covariates, and otherwise approximate. Kernels enter as
    they were fitted, with any bias from a penalty or from missing margins, which adds
    up over subjects and draws a warning. The subjects' own tests have neither, so pool
    those where you can. Sources that only some subjects have data at are left out.
    An ORF's fitted curves have tails, so only the subjects' tests of a block say when
    there is an effect. For fitted blocks, p is 1 where the curve has died away.
    Held-out R² tends to be negative without an effect, so p is 1 where its mean is.

    **A shared stimulus.** If subjects hear one story, the chance overlap of a feature
    with what the model misses is the same in all, and their scatter does not show it.
    Given their tests, the variance is then that over subjects plus that over stretches
    of the stimulus, less the noise that both hold (Cameron et al., 2011), and at least
    0.85 of the stretches'. The signs of both are changed. That floor and null are our
    own, and were set by simulation. Fits keep no stretches, and draw a warning.

    References
    ----------
    - Cameron, Gelbach and Miller (2011). Robust inference with multiway clustering.
      Journal of Business and Economic Statistics, 29, 238-249.
    - MacKinnon and White (1985). Some heteroskedasticity-consistent covariance matrix
      estimators with improved finite sample properties. Journal of Econometrics, 29,
      305-325.
    - Winkler, Ridgway, Webster, Smith and Nichols (2014). Permutation inference for the
      general linear model. NeuroImage, 92, 381-397.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_erv(40, sfreq=50, random_state=k) for k in range(8)]
    >>> fits = [mv.fit_erv(sim.raw, sim.inputs) for sim in sims]
    >>> difference = mv.Effect("stimulus") - mv.Effect("response")
    >>> test = mv.group_test(fits, difference, correction="cluster", random_state=0)
    >>> print(test.p.min() < 0.05)
    True
    """
    check_integer("n_permutations", n_permutations, 1)
    check_flag("paired", paired)
    refuse_both(regions, picks)
    rng = generator(random_state)
    with reporting(verbose) as summary:
        cohort = Cohort.of(fits, versus, paired, contrast)
        design = GroupDesign.of(cohort.keys, cohort.n_versus, subjects, formula, term)
        if regions is not None:
            cohort = cohort.in_regions(regions)
        cohort = cohort.read_for(design.compares)
        space, rows = cohort.channels(picks)
        origin = cohort.origin(rows, design.compares)
        tests = Tests.of(space, rows, correction, adjacency, threshold)
        pooled, scope = cohort.pooled(tests.space), Scope(tmin, tmax, baseline)
        data, axes, wrapper = cohort.stack(pooled, scope)
        warn_of_scales(cohort, design.compares or paired, baseline)
        n, k = data.shape[:2]
        members = Members(
            cohort.names,
            _size(data.swapaxes(0, 1), np.float32),
            design.by,
            design.by_name,
        )
        parts = np.tensordot(design.weights, data, 1).reshape(-1, *data.shape[2:])
        estimate = _size(parts) * np.sqrt(len(design.weights))
        values = design.remove_untested(data).reshape(n, k, -1)
        two_way = over_stretches(cohort, design, values, pooled, scope)
        n_stretches, q = len(two_way.leverage) if two_way else 0, len(design.weights)
        signs = sign_flips(n_permutations, n + n_stretches, rng)
        t, p, _, how = run(two_way or Linear(values, design.basis, q), signs, tests)
        first = next(iter(cohort.samples.values()))
        if gains_only := first.gains_only and not (design.compares or paired):
            p = np.where(t > 0, p, 1.0)
            note("Direction", "only a mean above 0 counts, so p is 1 elsewhere")
        advice = first.tails
        if trimmed := bool(advice and cohort.is_whole):
            p = without_tails(estimate, p)
        if advice:
            review_tails(advice, estimate, p, correction)
        group = Group(
            cohort.source,
            n,
            cohort.n_versus,
            paired,
            formula,
            design.effect,
            n_stretches,
            trimmed,
            gains_only,
        )
        note("Subjects", group.subjects())
        if formula:
            note("Model", f"{formula}; tested: {design.effect or 'the adjusted mean'}")
    gain = axes.noise_gain * np.sum(design.weights**2) / q
    label = cohort.label + f", {design.effect}" * bool(design.effect)
    return ContrastTest.of(
        label,
        wrapper,
        Waveform(estimate, axes.first_lag, axes.sfreq, float(gain)),
        k * q,
        t,
        p,
        tests,
        summary,
        uncertainty=_uncertainty(values, design, signs.values, two_way),
        procedure=Procedure(
            how,
            k * q,
            baseline,
            group=group,
            localisation=cohort.localisation,
            in_each=cohort.steps,
        ),
        origin=origin,
        members=members,
    )


def _size(columns: Array, dtype: type = float) -> Array:
    """Copy one column with its sign, or give the root mean square of several."""
    if len(columns) == 1:
        return columns[0].astype(dtype)
    return np.sqrt(np.einsum("k...,k...->...", columns, columns) / len(columns)).astype(
        dtype
    )


def _uncertainty(
    values: Array, design: GroupDesign, signs: Array, two_way: TwoWay | None
) -> Uncertainty:
    """Measure the error from the residuals of the whole model. Uses up ``values``."""
    basis, (q, n), k = design.basis, design.weights.shape, values.shape[1]
    errors: Linear | TwoWay
    errors = Linear(remove(basis[:, :q], values), basis, q)
    residual = np.eye(n) - basis @ basis.T
    variance, spread = np.zeros((2, values.shape[2]))
    # Satterthwaite's degrees of freedom, with one variance for each cell: Welch's.
    for cell in np.unique(design.cells):
        own = errors.weights * (design.cells == cell)
        if (expected := own @ residual.diagonal()) > 1e-12:
            part = np.einsum("u,ukn,ukn->n", own, values, values)
            variance += part
            spread += part**2 * (own @ residual**2 @ own) / expected**2
    dof = np.maximum(variance**2 * inverse_or_zero(spread), 1)
    if two_way:
        errors = two_way.around(values)
        variance, dof = errors.variance, errors.freedom(dof)
    error = np.sqrt(variance * np.sum(design.weights**2) / (q * k))
    n_columns = effective_columns(values, basis[:, :q]) if k * q > 1 else None
    largest = np.sort(maxima(errors.null(signs)))
    return Uncertainty(error, error, dof, largest, n_columns, n_columns is None)
