"""Type names used throughout the package."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

#: A first-order kernel is named by a string, any other by a tuple of strings.
Term: TypeAlias = str | tuple[str, ...]
#: Where a higher-order kernel is read: an interval in seconds, a number or a category.
Index: TypeAlias = float | str
#: The first and last lag of a kernel in samples, both included.
Lags: TypeAlias = tuple[int, int]
#: ``(tmin, tmax)`` in seconds.
Window: TypeAlias = tuple[float, float]

#: A penalty weight, candidates for one, or a way to search for it.
Weight: TypeAlias = (
    float | Sequence[float] | Array | Literal["auto", "banded", "channel"]
)
#: What ``alpha`` takes: one weight, a tuple of them by order, or a dict by term.
Penalty: TypeAlias = Weight | tuple[Weight, ...] | Mapping[Term, Weight]

#: A family of functions by name, or a function from shape (n,) to (n, n_basis).
BasisChoice: TypeAlias = (
    Literal["spline", "fourier", "polynomial", "linear", "categorical"]
    | Callable[[Array], ArrayLike]
)
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


@runtime_checkable
class Splitter(Protocol):
    """A cross-validator of scikit-learn."""

    def split(
        self, X: Array, y: None = None, groups: Array | None = None
    ) -> Iterable[tuple[Array, Array]]:
        """Yield the indices of each training and test set."""
