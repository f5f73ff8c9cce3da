"""Type names used throughout the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A first-order kernel is named by a string, any other by a tuple of strings.
Term: TypeAlias = str | tuple[str, ...]

#: The first and last lag of a kernel in samples, both included.
Lags: TypeAlias = tuple[int, int]
