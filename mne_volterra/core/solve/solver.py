"""How normal equations are held and solved: the interface, and the dense way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeAlias

import numpy as np
from scipy.linalg import LinAlgError

from ..base.checks import check_memory
from ..base.types import Array
from ..design.matrix import Design
from ..design.moments import XX, Moments, Products, accumulate, combine
from ..design.toeplitz import Operator
from ..series.signals import Dataset, Rows
from .linalg import Factor
from .penalty import Block, PenaltyPlan
from .ridge import RidgeSystem, System, squared_error

#: From each term's penalty weight to each channel's squared error over the folds.
HeldOutError: TypeAlias = Callable[[Array], Array]
# This share of each column's power keeps a singular design solvable.
_RIDGE = 1e-8


class Solver(ABC, Generic[XX]):
    """A way to hold X'X, and to solve with it."""

    #: What a summary calls it.
    description: str

    @abstractmethod
    def n_values(self, n_columns: int, n_channels: int, n_folds: int) -> float:
        """Estimate how many numbers it holds, with the moments of so many folds."""

    @abstractmethod
    def moments(self, design: Design, data: Dataset, rows: Rows) -> Moments[XX]:
        """Compute the moments of some rows."""

    @abstractmethod
    def system(self, xx: XX, blocks: list[Block], alphas: Array) -> System:
        """Prepare to solve at one set of penalty weights."""

    @abstractmethod
    def validator(
        self,
        parts: Sequence[Moments[XX]],
        products: Callable[[Moments[XX]], Products[XX]],
        penalty: PenaltyPlan,
        power: Array,
    ) -> HeldOutError:
        """Prepare to leave out each part in turn. ``power`` is the diagonal of X'X."""

    @abstractmethod
    def inverse(
        self, xx: XX, factorise: Callable[[Array], Operator], ridge: float = 0.0
    ) -> Operator:
        """Invert X'X, with the share ``ridge`` added to its diagonal.

        Where X'X is a matrix, or has to become one, ``factorise`` does both.
        """

    def near_inverse(self, xx: XX) -> Operator:
        """Invert X'X with a ridge that only keeps a singular design solvable."""
        return self.inverse(xx, _factorise_with_ridge, _RIDGE)

    def check_size(
        self, shape: tuple[int, int], n_folds: int, max_memory: float, remedy: str
    ) -> None:
        """Refuse coefficients of a shape that needs more than ``max_memory`` GB."""
        check_memory(
            self.n_values(*shape, n_folds),
            max_memory,
            f"A model with {shape[0]:,} coefficients per channel",
            f"{remedy}, or raise max_memory",
        )


class DenseSolver(Solver[Array]):
    """Forms X'X, and factorises it for each penalty."""

    description = "dense"

    def n_values(self, n_columns: int, n_channels: int, n_folds: int) -> float:
        # Each fold has raw, held-out and training moments, and solving copies a few.
        return (3 * n_folds + 3) * float(n_columns) * (n_columns + n_channels)

    def moments(self, design: Design, data: Dataset, rows: Rows) -> Moments[Array]:
        return accumulate(design, data, rows)

    def system(self, xx: Array, blocks: list[Block], alphas: Array) -> RidgeSystem:
        return RidgeSystem(xx, blocks, alphas)

    def validator(
        self,
        parts: Sequence[Moments[Array]],
        products: Callable[[Moments[Array]], Products[Array]],
        penalty: PenaltyPlan,
        power: Array,
    ) -> HeldOutError:
        total = combine(parts)
        tests = [products(part) for part in parts]
        trains = [products(combine([total, part], [1, -1])) for part in parts]

        def held_out_error(alphas: Array) -> Array:
            error = np.zeros(len(tests[0].yy))
            # Zero is a candidate only where it gives a unique answer.
            singular_ok = penalty.all_penalised(alphas)
            for train, test in zip(trains, tests, strict=True):
                try:
                    system = RidgeSystem(
                        train.xx, penalty.blocks, alphas, power, singular_ok
                    )
                except LinAlgError:
                    return error + np.inf
                error += squared_error(test, system.solve(train.xy))
            return error

        return held_out_error

    def inverse(
        self, xx: Array, factorise: Callable[[Array], Operator], ridge: float = 0.0
    ) -> Operator:
        return factorise(xx)


def _factorise_with_ridge(xx: Array) -> Operator:
    scale = np.maximum(xx.diagonal(), 1e-12 * xx.diagonal().max())
    return Factor(xx + np.diag(_RIDGE * scale), scale).solve
