"""The few things that a formula may do to a column of numbers."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..base.journal import listing
from ..base.types import Array

FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_ARITHMETIC: dict[str, Callable[[Array, float], Array]] = {
    "+": np.add,
    "*": np.multiply,
    "**": np.power,
}

#: The name of a function with None, or an operator with its number.
Step: TypeAlias = tuple[str, float | None]


def transformed(values: Array, steps: Sequence[Step]) -> Array:
    """Apply the steps in turn, refusing values at which one is undefined."""
    try:
        given = values = np.asarray(values, float)
    except ValueError as error:
        raise ValueError(f"A predictor was fitted as numbers, but {error}.") from None
    for name, number in steps:
        if name not in (FUNCTIONS if number is None else _ARITHMETIC):
            raise ValueError(f"{name!r} is not among {listing(FUNCTIONS)}.")
        with np.errstate(all="ignore"):
            if number is None:
                values = FUNCTIONS[name](values)
            else:
                values = _ARITHMETIC[name](values, number)
        if (undefined := ~np.isfinite(values)).any():
            what = name if number is None else f"{name} {number:g}"
            raise ValueError(
                f"{what} has no finite result for "
                f"{listing(np.unique(given[undefined]).tolist(), 3)}. Shift or scale "
                "the column, as in log(x + 1), or write NaN where a value is missing."
            )
    return values
