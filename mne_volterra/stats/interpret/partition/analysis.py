"""Split the held-out variance that a model explains among its parts."""

from __future__ import annotations

from functools import partial
from typing import Literal

import numpy as np

from ....adapters.reporting import reporting
from ....adapters.types import Recording, Verbose
from ....core.base.arithmetic import inverse_or_zero
from ....core.base.checks import check_option
from ....core.base.journal import listing, note, warn
from ....core.base.limits import check_count
from ....core.base.parallel import threads_within
from ....core.base.types import Array, Splitter, Term
from ....core.fitting.problem import Problem
from ....core.series.signals import Rows
from ....results.fit import Inputs, VolterraFit
from ...validation import Split, over_problem, pose, read_folds, refittable
from .ceiling import noise_ceiling
from .parts import Parts, omissions
from .result import Partition, Settings

# At this ratio of response to prediction, a feature's copy would seem to add 7% to R².
_SHRUNK = 1.5


def partition(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    *,
    parts: Parts | None = None,
    ceiling: bool | Literal["auto"] = "auto",
    cv: int | Splitter = 5,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Partition:
    """Measure the held-out variance that a model explains, and that each part adds.

    Parameters
    ----------
    fit : VolterraFit
        The whole model, which supplies only its settings.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    parts : list | dict | None
        The features, events or terms to leave out in turn, by default every term. A
        dict names groups that are left out together, as in ``{"sound": ["envelope",
        "onsets"]}``. ``"band"`` stands for ``"band/0"``, ``"band/1"`` and so on.
    ceiling : bool | "auto"
        Whether to measure the noise ceiling, which needs a continuous stimulus that
        repeats. ``"auto"`` does so where it can.
    cv, n_jobs, verbose
        As in :func:`cross_validate`.

    Returns
    -------
    parts : Partition
        With ``total``, ``unique[name]`` and ``ceiling``, each by channel.

    Notes
    -----
    **Score.** R² is one less the squared error over the data's power, each summed over
    the held-out folds. The mean of each run within a fold is first taken off both the
    data and the prediction.

    **Parts.** A part's unique R² is the whole model's R² less that of the model without
    it. An event or feature takes with it its margins and every term that is built on
    it, such as its interactions. What two parts share is unique to neither, so the
    values need not add up to the total. They are not clipped at zero: a part that adds
    nothing costs a little, since its kernel is fitted to noise.

    **Refits.** Cross-validation is nested (Varma and Simon, 2006). In each training set
    the penalties, or an ORF's pole, are chosen for the whole model and again for each
    reduced one, whose search for penalties starts from the whole model's. A noise model
    is learnt once in each training set, from the whole model. A prior and fitted
    amplitudes are not used, since they suit only the whole model.

    **Ceiling.** With N presentations of a stimulus, the power of the response that they
    share is (N·var(mean) − mean var) / (N − 1). The ceiling is that over the mean
    variance. That power is the mean covariance of two presentations, and two in one run
    are paired only if no other run has the stimulus. No model can be expected to
    explain more of single trials, if the response is the same each time and the noise
    is independent. It holds only for the data that repeat, so compare it with
    ``total_in_repeats``, which is the whole model's R² in those.

    **Tests.** These are effect sizes, without a p. Give each subject's result to
    :func:`group_test`. It counts only a mean above zero, which shows that a part
    improves prediction. A mean at or below zero does not show that its kernel is zero.

    References
    ----------
    - Varma and Simon (2006). Bias in error estimation when using cross-validation for
      model selection. BMC Bioinformatics, 7, 91.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> parts = mv.partition(fit, sim.raw)
    >>> list(parts.unique), parts.total.shape
    (['stimulus', 'response'], (32,))
    """
    if isinstance(cv, str) or not hasattr(cv, "split"):
        check_count("cv", cv, 2, "folds")
    check_option("ceiling", ceiling, (True, False, "auto"))
    estimator = refittable(fit)
    with reporting(verbose) as summary, threads_within(n_jobs):
        problem = pose(fit, inst, inputs, n_jobs)
        left_out = omissions(problem.model, parts)
        splits = problem.folder.outer_splits(problem.rows, cv)
        folds = list(dict.fromkeys(test for _, test in splits))
        read_folds(fit, problem, folds)
        limit = noise_ceiling(problem, folds) if ceiling else None
        if limit is None and ceiling and ceiling != "auto":
            raise ValueError(
                "A noise ceiling needs a continuous stimulus that is presented more "
                "than once, with every feature the same, and these data have none. "
                "Give each presentation as a run or an epoch, or leave ceiling out."
            )
        repeats = limit.rows if limit else {}
        score = partial(_explained, omitted=list(left_out.values()), repeats=repeats)
        scored = over_problem(score, problem, splits, "Refitting")
        sums = np.sum([products for products, _ in scored], 0)
        shared, predicted, _ = (sums * inverse_or_zero(sums[:, 2:])).swapaxes(0, 1)
        total, *reduced, in_repeats = 2 * shared - predicted
        settings = Settings(
            len(splits),
            problem.model.terms(),
            margins=problem.model.margins is not None,
            noise=estimator.noise,
            tuned=any(tuned for _, tuned in scored),
            prior=estimator.prior is not None,
            amplitudes="amplitudes" in estimator.solution_.details,
            coverage=limit.coverage if limit else 0.0,
        )
        if not settings.tuned and shared[0].sum() > _SHRUNK * predicted[0].sum():
            warn(
                "The penalty is so strong that the held-out response is "
                f"{shared[0].sum() / predicted[0].sum():.2g} times the prediction. A "
                "feature that only repeats another then eases the penalty, and seems "
                "to add something of its own. Fit with alpha='auto'."
            )
        for topic, text in settings.facts():
            note(topic, text)
        if wider := {k: own for k, own in left_out.items() if own != [k]}:
            texts = (f"{listing(own, 6)} for {k!r}" for k, own in wider.items())
            note("Left out", "; ".join(texts))
    return Partition(
        fit.output_space,
        total,
        {name: total - own for name, own in zip(left_out, reduced, strict=True)},
        limit.values if limit else None,
        in_repeats if limit else None,
        left_out,
        settings,
        summary,
    )


def _explained(
    problem: Problem, split: Split, omitted: list[list[Term]], repeats: dict[Rows, Rows]
) -> tuple[Array, bool]:
    """Get ŷ'y, ŷ'ŷ and y'y in one fold, shape (n_models + 1, 3, n_channels).

    The last is the whole model again, in the rows that repeat. Also tells whether
    penalties were searched for.
    """
    train, test = split
    solutions = problem.solve_reduced(train, omitted)
    products = [problem.explained(each, test) for each in solutions]
    whole, rows = solutions[0], repeats.get(test)
    again = problem.explained(whole, rows) if rows else np.zeros_like(products[0])
    return np.array([*products, again]), bool(whole.curves)
