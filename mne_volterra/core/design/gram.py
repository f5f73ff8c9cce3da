"""X'X as something to multiply by, which adds and centres as the matrix would."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.types import Array
from .toeplitz import Operator, Toeplitz


class Source(NamedTuple):
    """Some rows of a design, and how much they count.

    ``build`` gives their dense X'X and column sums. ``correction`` is what their X'X
    has beyond its Toeplitz part, if anything.
    """

    weight: float
    build: Callable[[], tuple[Array, Array]]
    correction: Operator | None = None


@dataclass(frozen=True)
class Gram:
    """X'X, never formed unless ``dense`` is called.

    Attributes
    ----------
    toeplitz : Toeplitz
        All of it, or under a noise model the greater part.
    power : array, shape (p,)
        The diagonal before centring.
    sources : tuple of Source
        The rows that it sums over.
    means : array, shape (n, p) | None
        The M for which M'M is taken off, if intercepts or margins are fitted.
    """

    toeplitz: Toeplitz
    power: Array
    sources: tuple[Source, ...]
    means: Array | None = None

    @classmethod
    def total(cls, parts: Sequence["Gram"], weights: Array) -> "Gram":
        """Add several that are not centred, each with a weight."""
        sources = (
            source._replace(weight=weight * source.weight)
            for weight, part in zip(weights, parts, strict=True)
            for source in part.sources
        )
        return cls(
            Toeplitz.total([part.toeplitz for part in parts], weights),
            weights @ np.array([part.power for part in parts]),
            tuple(sources),
        )

    def less(self, rows: Array) -> "Gram":
        """Take off rows'·rows, for rows of shape (n, p)."""
        earlier = () if self.means is None else (self.means,)
        return replace(self, means=np.vstack([*earlier, rows]))

    def __matmul__(self, coef: Array) -> Array:
        product = self.toeplitz @ coef
        for weight, _, correction in self.sources:
            if correction is not None:
                product += weight * correction(coef)
        if self.means is not None:
            product -= self.means.T @ (self.means @ coef)
        return product

    def diagonal(self) -> Array:
        """Get the power of each column."""
        return self.power - (0 if self.means is None else (self.means**2).sum(0))

    def dense(self) -> Array:
        """Build the matrix from the design again, shape (p, p)."""
        xx = np.zeros((len(self.power),) * 2)
        for weight, build, _ in self.sources:
            xx += weight * build()[0]
        if self.means is not None:
            xx -= self.means.T @ self.means
        return xx
