"""The structured solver, as the problems see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...base.types import Array
from ...design.gram import Gram
from ...design.matrix import Design
from ...design.moments import Moments, Products, accumulate, combine
from ...design.toeplitz import Operator
from ...series.signals import Dataset, Rows
from ..penalty import Block, PenaltyPlan, lay_out, ridge_blocks
from ..solver import HeldOutError, Solver
from .equations import TOLERANCE, Equations, Fallback, UnsolvedError
from .preconditioner import Preconditioner
from .system import StructuredSystem, solve_in_batches
from .validation import PathValidator


@dataclass(frozen=True)
class StructuredSolver(Solver[Gram]):
    """Conjugate gradients on a design of delayed series.

    Attributes
    ----------
    windows : list of int
        The number of lags of each series.
    n_spans : int
        The number of unbroken stretches of data.
    whitened : bool
        Whether there is a noise model.
    fallback : Fallback
        What is done if they fail.
    """

    windows: list[int]
    n_spans: int
    whitened: bool
    fallback: Fallback
    description = f"structured (conjugate gradients, to a relative {TOLERANCE:.0e})"

    def n_values(self, n_columns: int, n_channels: int, n_folds: int) -> float:
        n_series, n_lags, copies = len(self.windows), max(self.windows), n_folds + 1.0
        correlations = (7 * copies + 10) * n_lags * n_series**2
        waveforms = (copies + 10) * sum(size**2 for size in set(self.windows))
        edges = 8 * copies * (self.n_spans + n_folds) * n_lags * n_series
        vectors = (10 * copies + 10) * n_channels + 20 * max(n_series, 25)
        # Whitening fills in each series' penalty.
        penalty = 8 * self.whitened * sum(size**2 for size in self.windows)
        return correlations + waveforms + edges + vectors * n_columns + penalty

    def moments(self, design: Design, data: Dataset, rows: Rows) -> Moments[Gram]:
        return accumulate(design, data, rows, structured=True)

    def system(self, xx: Gram, blocks: list[Block], alphas: Array) -> StructuredSystem:
        return StructuredSystem(xx, blocks, alphas, self.fallback)

    def validator(
        self,
        parts: Sequence[Moments[Gram]],
        products: Callable[[Moments[Gram]], Products[Gram]],
        penalty: PenaltyPlan,
        power: Array,
    ) -> HeldOutError:
        # Taking a fold off the total would keep its edges twice over.
        others = ([p for p in parts if p is not part] for part in parts)
        trains = [products(combine(rest)) for rest in others]
        tests = list(map(products, parts))
        return PathValidator(trains, tests, penalty, power, self.fallback)

    def inverse(
        self, xx: Gram, factorise: Callable[[Array], Operator], ridge: float = 0.0
    ) -> Operator:
        series = lay_out({str(k): size for k, size in enumerate(self.windows)})
        blocks, power = ridge_blocks(series, [1] * len(series)), xx.diagonal()
        scales = np.array([power[place].mean() for place in series.values()])
        alphas = ridge * np.maximum(scales, 1e-12 * scales.max())
        equations = Equations(xx, alphas, Preconditioner(xx.toeplitz, blocks))
        try:
            equations.require_unique()
        except UnsolvedError as error:
            return factorise(self.fallback.matrix(xx, error))
        dense = cache(lambda: factorise(self.fallback.matrix(xx, None)))

        def solve(right: Array) -> Array:
            try:
                return solve_in_batches(equations, right)
            except UnsolvedError:
                return dense()(right)

        return solve
