"""Test whether a model predicts better than a simpler one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...adapters.recording.runs import listed
from ...adapters.reporting import reporting
from ...adapters.types import Recording, Verbose
from ...core.base.checks import check_integer
from ...core.base.journal import warn
from ...core.base.limits import check_count
from ...core.base.parallel import threads_within
from ...core.base.types import Array, Seed
from ...core.effects.model import Solution
from ...core.fitting.problem import Problem
from ...core.series.signals import Rows, subtract
from ...results.fit import Inputs, VolterraFit
from ...results.poolable import check_pool, unmeasured
from ...results.pooling import Several, by_name, common_space
from ..resampling.draws import generator, sign_flips
from ..resampling.engine import run
from ..resampling.statistics import Sum
from ..validation import Split, forward_splits, nested_scores, over_problem, pose
from .permutation import centred, in_pieces, warn_if_few
from .result import ModelComparison

# The held-out data are compared in about this many blocks.
N_BLOCKS = 32


def compare_models(
    fit: VolterraFit[Inputs],
    baseline: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    *,
    n_permutations: int = 1000,
    cv: int = 5,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ModelComparison:
    """Test within one subject whether a model has lower held-out error than another.

    Parameters
    ----------
    fit : VolterraFit
        The larger model, such as order 2 or an ORF.
    baseline : VolterraFit
        The simpler one, such as order 1 or ``model="boxcar"``.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    n_permutations, cv, random_state, n_jobs, verbose
        As in :func:`permutation_test`.

    Returns
    -------
    comparison : ModelComparison
        With both models' scores, and a one-sided ``p`` corrected over channels.

    Notes
    -----
    **Model.** Each fold is predicted by both models, fitted and tuned on the folds
    before it alone. The held-out data are cut into about 32 blocks.

    **Statistic.** Student's t of the blocks' gain in squared error, which is a test of
    predictive accuracy in the manner of Diebold and Mariano (1995).

    **Null.** The larger model predicts no better. The signs of the blocks' gains are
    changed, and p is one-sided, from the largest t over channels.

    **Assumptions.** The blocks are independent. The test is conservative as a test of
    the added terms, since terms that are truly zero make the prediction worse. For
    those, use :func:`contrast_test`.

    References
    ----------
    - Diebold and Mariano (1995). Comparing predictive accuracy. Journal of Business and
      Economic Statistics, 13, 253-263.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_aespa(3, duration=20, sfreq=64, random_state=0)
    >>> linear = mv.fit_aespa(sim.raw, sim.inputs)
    >>> quadratic = mv.fit_aespa(sim.raw, sim.inputs, order=2)
    >>> test = mv.compare_models(quadratic, linear, sim.raw, sim.inputs, random_state=0)
    >>> print(test.p.min() < 0.05)
    True
    """
    check_count("n_permutations", n_permutations, 1, "permutations")
    check_count("cv", cv, 2, "folds")
    rng = generator(random_state)
    with reporting(verbose) as summary, threads_within(n_jobs):
        inst = listed(inst)
        problems = [pose(each, inst, inputs, n_jobs) for each in (fit, baseline)]
        targets = [
            (
                each.method,
                each.measure,
                each.output_space.names,
                problem.model.sfreq,
                problem.data.rows,
            )
            for each, problem in zip((fit, baseline), problems, strict=True)
        ]
        if targets[0] != targets[1]:
            raise ValueError(
                "The two models must predict the same data: fit them with one method "
                "and the same picks, rejection, band and rate."
            )
        if (
            list(fit) != list(baseline)
            and len({not p.model.margins for p in problems}) > 1
        ):
            warn(
                "Only one of the models has margins, so the difference is not due to "
                "their terms alone. Fit both with the same margins."
            )
        rows = subtract(problems[0].rows, subtract(problems[0].rows, problems[1].rows))
        splits = problems[0].folder.outer_splits(rows, cv)
        n_blocks = max(N_BLOCKS // (cv - 1), 2)
        tasks = [
            (split, problems[0].folder.blocks(split[1], n_blocks))
            for split in forward_splits(splits)
        ]
        scores, errors = [], []
        for each, problem in zip((fit, baseline), problems, strict=True):
            scores.append(nested_scores(each, problem, splits).mean(0))
            errors.append(
                np.vstack(over_problem(_held_out_errors, problem, tasks, "Comparing"))
            )
    gains = errors[1] - errors[0]
    gains[np.abs(gains) < 1e-10 * errors[1]] = 0  # the same model, but for rounding
    if gains.any():
        warn_if_few(problems[0], [split[1] for split, _ in tasks], gains.any(1).sum())
    return ModelComparison(
        fit.output_space,
        scores[0],
        baseline_scores=scores[1],
        summary=summary,
        n_folds=cv,
        **_test_gains(gains, n_permutations, rng),
    )


def compare_subjects(
    comparisons: Several[ModelComparison],
    *,
    n_permutations: int = 10000,
    random_state: Seed = None,
) -> ModelComparison:
    """Test across subjects whether the gain in held-out r is above zero.

    Parameters
    ----------
    comparisons : list | dict of ModelComparison
        One per subject, from :func:`compare_models`.
    n_permutations : int
        The number of sign flips. If there are no more than this, all are used.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    comparison : ModelComparison
        With mean scores, and a paired one-sided ``p`` corrected over channels. Its
        ``subject_gains`` and its figure show every subject.

    Notes
    -----
    **Model.** Each subject gives one gain in held-out r at each shared channel.

    **Statistic.** Student's t of the mean gain.

    **Null.** The signs of subjects are changed, and p is one-sided, from the largest t
    over channels (Nichols and Holmes, 2002).

    **Assumptions.** Subjects are independent, and their gains symmetric under the null.

    References
    ----------
    - Nichols and Holmes (2002). Nonparametric permutation tests for functional
      neuroimaging: a primer with examples. Human Brain Mapping, 15, 1-25.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> comparisons = []
    >>> for seed in range(6):
    ...     raw = mv.simulate_orf(20, sfreq=100, random_state=seed).raw.pick(["C3"])
    ...     fits = [mv.fit_orf(raw, "touch", model=m) for m in ("linear", "boxcar")]
    ...     comparisons.append(mv.compare_models(*fits, raw, random_state=0))
    >>> print(mv.compare_subjects(comparisons).p[0] < 0.05)
    True
    """
    check_integer("n_permutations", n_permutations, 1)
    rng = generator(random_state)
    named = by_name(comparisons, ModelComparison, "comparisons", 2)
    keys = comparisons if isinstance(comparisons, Mapping) else range(len(named))
    comparisons = list(named.values())
    with reporting() as summary:
        space, channels = common_space([each.space for each in comparisons])
        members = {name: each.as_member() for name, each in named.items()}
        summary.usage = check_pool(members, "test").usage
        if (lacking := unmeasured(members).any(0)).any():
            space = space.subset(np.array(space.names)[~lacking].tolist())
            channels = [rows[~lacking] for rows in channels]
    scores, baselines = np.stack(
        [
            (each.scores[rows], each.baseline_scores[rows])
            for each, rows in zip(comparisons, channels, strict=True)
        ],
        axis=1,
    )
    return ModelComparison(
        space,
        scores.mean(0),
        baseline_scores=baselines.mean(0),
        summary=summary,
        subject_gains=dict(zip(map(str, keys), scores - baselines, strict=True)),
        **_test_gains(scores - baselines, n_permutations, rng),
    )


def _held_out_errors(problem: Problem, task: tuple[Split, list[Rows]]) -> Array:
    (train, _), blocks = task
    return block_errors(problem, problem.solve(train), blocks)


def block_errors(problem: Problem, solution: Solution, blocks: list[Rows]) -> Array:
    """Get the squared error in each block, shape (n_blocks, n_channels)."""
    pieces = [in_pieces(problem, block) for block in blocks]
    owners = np.repeat(np.arange(len(blocks)), list(map(len, pieces)))
    pairs = problem.predictions(solution, tuple(p for own in pieces for p in own))
    errors = np.zeros((len(blocks), problem.data.n_channels))
    for owner, (predicted, observed) in zip(owners, pairs, strict=True):
        errors[owner] += (centred(observed - predicted) ** 2).sum(1)
    return errors


def _test_gains(
    gains: Array, n_permutations: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Test whether the mean of gains, shape (n_units, n_channels), is above zero."""
    signs = sign_flips(n_permutations, len(gains), rng, one_sided=True)
    t, p, null, how = run(Sum.of(gains[:, None]), signs, one_sided=True)
    return {
        "statistic": t,
        "null": null,
        "p": p,
        "resampling": how,
        "n_units": len(gains),
    }
