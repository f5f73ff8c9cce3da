"""What every design matrix can do without being built, and X'X from its pieces."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from ..base.types import Array
from ..series.signals import Rows, Span, block_size
from .gram import Gram
from .margins import MarginColumns

#: From blocks of Y' and their number of channels to products, as ``Design.cross``.
Cross: TypeAlias = Callable[[Iterable[tuple[Span, Array]], int], Array]


class Design(ABC):
    """A design matrix X that is never built whole."""

    #: Further columns Z. Like intercepts, they are fitted freely and make no kernel.
    margins: MarginColumns | None = None

    @abstractmethod
    def gram(self, rows: Rows) -> tuple[Array, Array]:
        """Compute X'X, shape (..., p, p), and column sums, shape (n_spans, ..., p)."""

    @abstractmethod
    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        """Compute X'Y, shape (..., p, n_channels), from blocks of Y'."""

    @abstractmethod
    def predict(self, coef: Array, span: Span) -> Array:
        """Compute (X coef)', shape (n_channels, span.size)."""

    @abstractmethod
    def columns(self, span: Span) -> Array:
        """Build X' over a short span, shape (..., p, span.size)."""

    @property
    def n_margins(self) -> int:
        """The number of columns of Z."""
        return self.margins.size if self.margins else 0

    def respond(self, coef: Array, margins: Array | None, span: Span) -> Array:
        """Compute (X coef + Z margins)', shape (n_channels, span.size)."""
        fitted = self.predict(coef, span)
        if self.margins is None or margins is None:
            return fitted
        return fitted + self.margins.predict(margins, span)

    def mixed_cross(self, mixing: Array) -> Cross:
        """Prepare to compute mixing·X'Y, in the precision of ``mixing``, (r, p)."""
        return lambda blocks, n: mixing @ self.cross(blocks, n).astype(mixing.dtype)

    def structured_gram(self, rows: Rows) -> tuple[Gram, Array]:
        """Do as ``gram`` does without forming X'X, if the columns have ``delays``."""
        raise NotImplementedError

    def filtered(self, taps: Array) -> "Design | None":
        """Give the columns after a causal filter, if they keep a fast X'X."""
        return None

    def delays(self) -> tuple[Array, Array] | None:
        """Give each column's series and delay, if it is a delayed copy of one."""
        return None

    def constant(self, span: Span) -> Array:
        """Give the column that an intercept multiplies, shape (span.size,)."""
        return np.ones(span.size)

    def anchor(self, span: Span) -> float:
        """Give the span's share of any penalty on the square of its intercept."""
        return 0.0

    def block_size(self, n_channels: int) -> int:
        """Choose how many samples ``cross`` takes at a time."""
        return block_size(n_channels)


class OuterSum:
    """Sum X'X over small pieces of X, in batches large enough for BLAS."""

    def __init__(self, n_columns: int) -> None:
        self._total: Array | float = 0.0
        self._pending: list[Array] = []
        self._room = self._capacity = block_size(n_columns)

    def add(self, columns: Array) -> Array:
        """Queue a piece of X', shape (..., p, n), and give its column sums."""
        self._pending.append(columns)
        self._room -= columns.shape[-1]
        if self._room <= 0:
            self.result()
        return columns.sum(-1)

    def result(self) -> Array | float:
        """Get the sum so far."""
        if self._pending:
            stacked = np.concatenate(self._pending, -1)
            self._total = self._total + stacked @ stacked.swapaxes(-1, -2)
            self._pending, self._room = [], self._capacity
        return self._total
