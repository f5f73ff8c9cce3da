"""Random resamples of the units: signs, and weights."""

from typing import NamedTuple

import numpy as np

from ...core.base.checks import seeded
from ...core.base.limits import check_limit, check_values
from ...core.base.types import Array, Seed

#: Six signs are the fewest that can give a two-sided p below 0.05.
FEWEST_UNITS = 6


class Draws(NamedTuple):
    """Resamples under the null, without the data as they are.

    Attributes
    ----------
    values : array, shape (n_resamples, n_units)
        Each unit's sign.
    exhaustive : bool
        Whether they are all that there are.
    """

    values: Array
    exhaustive: bool = False


def generator(random_state: Seed) -> np.random.Generator:
    """Make a generator from any seed that MNE or NumPy accepts."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return seeded(random_state)


def random_signs(
    n_resamples: int, n_units: int, rng: np.random.Generator, one_sided: bool = True
) -> Array:
    """Draw 1 or -1 for each resample and unit."""
    # The type decides what a seed draws. These two keep published p-values repeatable.
    kind = np.int64 if one_sided else np.int8
    return 1.0 - 2 * rng.integers(2, size=(n_resamples, n_units), dtype=kind)


def sign_flips(
    n_resamples: int, n_units: int, rng: np.random.Generator, one_sided: bool = False
) -> Draws:
    """Draw signs at random, or list every pattern if there are no more of them."""
    # To a two-sided test, a pattern and its opposite are the same.
    n_patterns = 2 ** (n_units if one_sided else n_units - 1)
    n_draws = min(n_patterns - 1, n_resamples)
    check_limit("permutations", n_draws, "n_permutations")
    what = f"Drawing {n_draws:,} signs for each of {n_units:,} units"
    check_values(float(n_draws) * n_units, what, "Lower n_permutations")
    if n_patterns - 1 > n_resamples:
        return Draws(random_signs(n_resamples, n_units, rng, one_sided))
    bits = np.arange(1, n_patterns)[:, None] >> np.arange(n_units)[::-1] & 1
    return Draws(1.0 - 2 * bits, exhaustive=True)


def dirichlet_weights(
    n_resamples: int, n_units: int, rng: np.random.Generator
) -> Array:
    """Draw positive weights with a mean of 1, for the Bayesian bootstrap."""
    return n_units * rng.dirichlet(np.ones(n_units), n_resamples)
