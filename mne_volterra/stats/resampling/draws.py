"""Seeds, and p-values from random draws."""

from numbers import Integral

import numpy as np

from ...core.base.types import Array, Seed


def generator(random_state: Seed) -> np.random.Generator:
    """Make a generator from any seed that MNE or NumPy accepts."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        error = ValueError if isinstance(random_state, Integral) else TypeError
        raise error(
            "random_state must be a whole number of at least 0, a NumPy generator or "
            f"None; got {random_state!r}."
        ) from None


def corrected_p(statistic: Array, null: Array) -> Array:
    """Count the null maxima at least as large, with the observation as one of them."""
    return (1 + (null[:, None] >= statistic - 1e-12).sum(0)) / (1 + len(null))
