"""Test whether a model predicts at all."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import fft

from ..adapters.reporting import reporting
from ..core.checks import check_integer
from ..core.moments import FLAT, pearson
from ..core.problem import Problem
from ..core.signals import Rows, block_size
from ..core.types import Array
from ..results.fit import VolterraFit
from ..results.inference import PermutationTest
from .validation import Split, forward_splits, nested_scores, over_problem, pose

# Spans are shifted whole up to at least this many seconds, so that slow noise survives.
_LONG_ENOUGH = 60.0


def permutation_test(
    fit: VolterraFit,
    inst: Any,
    inputs: Any = None,
    *,
    n_permutations: int = 1000,
    cv: int = 5,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: Any = None,
) -> PermutationTest:
    """Test at each channel whether a model predicts held-out data.

    Each fold is predicted by a model fitted and tuned on the folds before it. The null
    shifts that prediction circularly against the data, independently in each unbroken
    stretch but alike for all channels and for repeats of a stimulus, so the
    autocorrelation of both is kept.

    Parameters
    ----------
    fit : VolterraFit
        The model, which supplies only its settings.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    n_permutations : int
        The number of random shifts.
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
    """
    check_integer("n_permutations", n_permutations, 1)
    check_integer("cv", cv, 2)
    with reporting(verbose):
        problem = pose(fit, inst, inputs, n_jobs)
        splits = problem.folder.outer_splits(problem.rows, cv)
        scores = nested_scores(fit, problem, splits).mean(0)
        seeds = generator(random_state).integers(2**63, size=cv - 1)
        tasks = [
            (s, n_permutations, seed)
            for s, seed in zip(forward_splits(splits), seeds, strict=True)
        ]
        shifted = over_problem(_shifted_scores, problem, tasks, "Permuting")
    # A weak model's skill grows with the root of the data it was trained on.
    statistics = np.average(shifted, axis=0, weights=np.sqrt(np.arange(1, cv)))
    null = statistics[1:].max(1)
    return PermutationTest(
        fit.output_space, scores, statistics[0], null, corrected_p(statistics[0], null)
    )


def generator(random_state: Any) -> np.random.Generator:
    """Make a generator from any seed that MNE accepts."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(random_state)


def corrected_p(statistic: Array, null: Array) -> Array:
    """Count the null maxima at least as large, with the observation as one of them."""
    return (1 + (null[:, None] >= statistic - 1e-12).sum(0)) / (1 + len(null))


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


def _shifted_scores(problem: Problem, task: tuple[Split, int, int]) -> Array:
    """Get a fold's r unshifted, then at random shifts, shape (1 + n, n_channels)."""
    (train, test), n_permutations, seed = task
    rng = np.random.default_rng(seed)
    covariance = np.zeros((1 + n_permutations, problem.data.n_channels))
    powers = np.zeros((2, problem.data.n_channels))
    pieces, groups = in_pieces(problem, test), problem.folder.groups
    # Repeats of a stimulus may share activity that is locked to it, so they move as
    # one.
    shared = {
        g: rng.random(n_permutations) for g, n in Counter(groups).items() if n > 1
    }
    pairs = problem.predictions(problem.solve(train), pieces)
    for piece, pair in zip(pieces, pairs, strict=True):
        predicted, observed = map(centred, pair)
        size = observed.shape[1]
        spectrum = fft.rfft(predicted, workers=-1).conj() * fft.rfft(
            observed, workers=-1
        )
        shares = shared.get(groups[piece.segment], rng.random(n_permutations))
        shifts = np.append(0, size * shares).astype(int)
        covariance += fft.irfft(spectrum, size, workers=-1)[:, shifts].T
        powers += [np.einsum("ct,ct->c", x, x) for x in (predicted, observed)]
    return pearson(covariance, *powers)
