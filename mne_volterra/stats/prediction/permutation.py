"""Test whether a model predicts at all."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...adapters.reporting import reporting
from ...adapters.types import Recording, Verbose
from ...core.base.arithmetic import FLAT, inverse_or_zero, pearson
from ...core.base.journal import warn
from ...core.base.limits import check_count
from ...core.base.parallel import n_cores, threads_within
from ...core.base.types import Array, Seed
from ...core.fitting.problem import Problem
from ...core.folds.evidence import Pieces
from ...core.folds.units import cut_units
from ...core.series.signals import Rows, block_size, join, subtract
from ...results.fit import Inputs, VolterraFit
from ..resampling.correction import rank
from ..resampling.draws import generator, random_signs
from ..resampling.engine import Resampling
from ..validation import forward_splits, nested_scores, over_problem, pose
from .result import PermutationTest

# Spans are shifted whole up to at least this many seconds, so that slow noise survives.
_LONG_ENOUGH = 60.0
# From this many independent blocks, changing their signs costs little power.
_ENOUGH_BLOCKS = 20
# The blocks of a fold: their least length in seconds, and their number.
_BLOCK_SECONDS, _FEWEST_BLOCKS, _MOST_BLOCKS = 3.0, 4, 16
# Slow noise makes the ends of a stretch shorter than these seconds unlike its middle,
# so fewer of them are enough.
_SHORT, _ENOUGH_SHORT = 10.0, 12
# Five signs are the fewest that can give p < 0.05.
_FEWEST_UNITS = 5


class _Plan(NamedTuple):
    """A test fold: the spans to shift, and the blocks whose sign to change."""

    shifted: Rows
    flipped: list[Rows]


def permutation_test(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    *,
    n_permutations: int = 1000,
    cv: int = 5,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> PermutationTest:
    """Test at each channel whether a model predicts held-out data.

    Parameters
    ----------
    fit : VolterraFit
        The model, which supplies only its settings.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    n_permutations : int
        The number of random signs or shifts.
    cv : int
        The number of folds.
    random_state : int | numpy.random.Generator | None
        The seed.
    n_jobs : int | None
        The number of folds to work on at once. It does not change the result.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    test : PermutationTest
        With ``scores``, and ``p`` corrected over channels by the maximum statistic.

    Notes
    -----
    **Model.** Each fold is predicted by the model, fitted and tuned on the folds before
    it alone. In ordinary cross-validation any two folds help to predict each other,
    which doubles the variance of the mean score and makes p too small.

    **Statistic.** The mean over folds of the held-out correlation. Each fold's is
    scaled to a common spread under the null, and weighs by the root of the number of
    folds that it was trained on.

    **Null.** The prediction has nothing to do with the held-out data. It gets a random
    sign in each block of whole trials or epochs, at most 16 a fold and of 3 s or more.
    With fewer than 20 blocks that hold an event, signs would cost power, so it is
    shifted circularly within each unbroken stretch instead, except in short epochs.
    Both act alike on all channels, on repeats of a stimulus and on samples that epochs
    share. p is one-sided, from the largest statistic (Nichols and Holmes, 2002). This
    combination of steps is our own.

    **Assumptions.** For signs, the blocks are independent. For shifts, the noise is
    alike all along a stretch, so crop any drift at the ends of runs. A steady drift is
    the same in every block, and can make p too small: high-pass filter such data.

    References
    ----------
    - Nichols and Holmes (2002). Nonparametric permutation tests for functional
      neuroimaging: a primer with examples. Human Brain Mapping, 15, 1-25.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(60, sfreq=50, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, sim.inputs)
    >>> test = mv.permutation_test(fit, sim.raw, n_permutations=99, random_state=0)
    >>> print(test.p.min())
    0.01
    """
    check_count("n_permutations", n_permutations, 1, "permutations")
    check_count("cv", cv, 2, "folds")
    rng = generator(random_state)
    with reporting(verbose) as summary, threads_within(n_jobs):
        problem = pose(fit, inst, inputs, n_jobs)
        splits = problem.folder.outer_splits(problem.rows, cv)
        scores = nested_scores(fit, problem, splits).mean(0)
        forward = forward_splits(splits)
        tests = [test for _, test in forward]
        plans = _plan(problem, tests)
        signs = [block for plan in plans for block in plan.flipped]
        any_shifted = any(plan.shifted for plan in plans)
        warn_if_few(
            problem, tests, np.inf if any_shifted else _n_holding(problem, signs)
        )
        seeds = rng.integers(2**63, size=cv - 1)
        tasks = [
            (train, plan, n_permutations, seed)
            for (train, _), plan, seed in zip(forward, plans, seeds, strict=True)
        ]
        shifted = over_problem(_null_scores, problem, tasks, "Permuting")
    statistics = _pooled(np.array(shifted))
    null = statistics[1:].max(1)
    how = Resampling("signs", n_permutations)
    if any_shifted:
        how = Resampling("both" if signs else "shifts", n_permutations)
    return PermutationTest(
        fit.output_space,
        scores,
        statistics[0],
        null,
        rank(statistics[0], null),
        summary=summary,
        resampling=how,
        n_folds=cv,
    )


def _pooled(scores: Array) -> Array:
    """Average the folds' r, shape (n_folds, 1 + n, n_channels), at equal spreads.

    A model that did well by luck goes on to predict with a wider spread, which would
    skew the mean. The common spread keeps the result on the scale of r.
    """
    spreads = np.sqrt((scores**2).mean(1, keepdims=True))
    scaled = scores * inverse_or_zero(spreads) * spreads.mean()
    # A weak model's skill grows with the root of the data it was trained on.
    return np.average(scaled, axis=0, weights=np.sqrt(1 + np.arange(len(scores))))


def warn_if_few(problem: Problem, tests: list[Rows], n_units: float) -> None:
    """Warn if a test rests on too few units, or on too few trials within them."""
    folder = problem.folder
    if folder.cuts and not folder.entangled:
        n_units = min(n_units, _n_holding(problem, folder.trials(join(tests))))
    if n_units < _FEWEST_UNITS:
        warn(
            f"The held-out data have only {n_units:.0f} independent trials or blocks "
            f"that bear on the test, too few: p is unreliable below {_FEWEST_UNITS}. "
            "Use more data, or test across subjects."
        )


def _n_holding(problem: Problem, units: list[Rows]) -> int:
    """Count the units that hold any event."""
    return int(Pieces(units).holding(list(problem.folder.kinds.values())).any(0).sum())


def _plan(problem: Problem, tests: list[Rows]) -> list[_Plan]:
    """Decide how the null treats each stretch of each test fold.

    A change of sign needs only that blocks are independent, but many of them. A shift
    needs noise that is alike all along a stretch, which fails where a run ends in a
    drift, and in any epoch: slow noise is largest at its ends and a baseline pins it.
    """
    folder, sfreq = problem.folder, problem.model.sfreq
    plans = [_Plan((), _independent_blocks(problem, test)) for test in tests]
    n_signs = _n_holding(problem, [block for plan in plans for block in plan.flipped])
    if folder.entangled or n_signs >= _ENOUGH_BLOCKS:
        return plans
    sizes = Counter(folder.groups)

    def stretches(test: Rows) -> list[Rows]:
        return [
            stretch
            for unit in folder.units(test)
            for stretch in (
                [unit] if sizes[folder.groups[unit[0].segment]] > 1 else zip(unit)
            )
        ]

    def is_short(stretch: Rows) -> bool:
        return max(span.size for span in stretch) < _SHORT * sfreq

    folds = list(map(stretches, tests))
    many_short = sum(is_short(s) for fold in folds for s in fold) >= _ENOUGH_SHORT

    def is_flipped(stretch: Rows, alone: bool) -> bool:
        if not is_short(stretch):
            return False
        cuts = folder.cuts.get(stretch[0].segment)
        if many_short or cuts is None:
            return many_short
        # An epoch, or one trial that was dealt to a fold of others.
        return len(folder.trials(stretch)) == 1 and (len(cuts) == 1 or not alone)

    plans = []
    for test, fold in zip(tests, folds, strict=True):
        flipped = [stretch for stretch in fold if is_flipped(stretch, len(fold) == 1)]
        plans.append(_Plan(subtract(test, join(flipped)), flipped))
    return plans


def _independent_blocks(problem: Problem, test: Rows) -> list[Rows]:
    """Cut a fold so that a trial, and whatever overlaps or repeats, stays together."""
    folder, length = problem.folder, _BLOCK_SECONDS * problem.model.sfreq
    if folder.overlap:
        length = max(length, problem.data.longest / 2)
    fewest = _FEWEST_BLOCKS if folder.entangled else None
    return cut_units(folder, test, length, fewest, _MOST_BLOCKS)


def in_pieces(problem: Problem, rows: Rows) -> Rows:
    """Cut long spans evenly, so that each piece can be held in memory."""
    most = max(
        4 * block_size(problem.data.n_channels),
        round(2 * _LONG_ENOUGH * problem.model.sfreq),
    )
    return tuple(
        p for span in rows for p in span.blocks(-(-span.size // -(-span.size // most)))
    )


def centred(series: Array) -> Array:
    """Remove each row's mean, leaving exact zeros where it is constant."""
    rest = series - series.mean(1, keepdims=True)
    rest[
        np.einsum("ct,ct->c", rest, rest)
        <= FLAT * np.einsum("ct,ct->c", series, series)
    ] = 0
    return rest


def _null_scores(problem: Problem, task: tuple[list[Rows], _Plan, int, int]) -> Array:
    """Get a fold's r as it is, then in each permutation, shape (1 + n, n_channels)."""
    train, plan, n_permutations, seed = task
    rng = np.random.default_rng(seed)
    covariance = np.zeros((1 + n_permutations, problem.data.n_channels))
    powers = np.zeros((2, problem.data.n_channels))
    groups = problem.folder.groups
    # Repeats of a stimulus may share activity that is locked to it, so they move as
    # one.
    shared = {
        g: rng.random(n_permutations) for g, n in Counter(groups).items() if n > 1
    }
    owners = {
        piece: owner
        for owner, rows in enumerate(plan.flipped)
        for piece in in_pieces(problem, rows)
    }
    by_block = np.zeros((len(plan.flipped), problem.data.n_channels))
    pieces = (*in_pieces(problem, plan.shifted), *owners)
    pairs = problem.predictions(problem.solve(train), pieces)
    for piece, pair in zip(pieces, pairs, strict=True):
        predicted, observed = map(centred, pair)
        powers += [np.einsum("ct,ct->c", x, x) for x in (predicted, observed)]
        if piece in owners:
            by_block[owners[piece]] += (predicted * observed).sum(1)
        else:
            shares = shared.get(groups[piece.segment], rng.random(n_permutations))
            shifts = np.append(0, piece.size * shares).astype(int)
            covariance += _circular_covariance(predicted, observed)[:, shifts].T
    signs = random_signs(len(covariance), len(by_block), rng)
    signs[0] = 1
    return pearson(covariance + signs @ by_block, *powers)


def _circular_covariance(predicted: Array, observed: Array) -> Array:
    """Get the inner product at every circular shift, shape (n_channels, n_times)."""
    first, second = (fft.rfft(x, workers=n_cores()) for x in (predicted, observed))
    return fft.irfft(first.conj() * second, observed.shape[1], workers=n_cores())
