"""The columns of a design, less what its intercepts and margins hold of them."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..base.types import Array
from ..series.signals import Dataset, Span
from .matrix import Cross, Design
from .moments import Moments


class Remainders:
    """The regressors whose products ``moments.equations(centre)`` gives.

    With ``mixing``, shape (r, p), they are replaced by r weighted sums of them, and
    the products have its precision.
    """

    def __init__(
        self,
        design: Design,
        data: Dataset,
        moments: Moments,
        centre: bool,
        mixing: Array | None = None,
    ) -> None:
        self._design, self._labels = design, data.baselines
        self._rows = {label: k for k, label in enumerate(moments.baselines)}
        means, margins = moments.column_background(centre)
        self._cross: Cross = design.cross
        if mixing is not None:
            means = means @ mixing.T
            margins = None if margins is None else margins @ mixing.T
            self._cross = design.mixed_cross(mixing)
        self._held = means, margins

    def baseline(self, span: Span) -> int:
        """Find a span's row among the moments' baselines."""
        return self._rows[self._labels[span.segment]]

    def cross(
        self,
        blocks: Iterable[tuple[Span, Array]],
        n_series: int,
        levels: Array | None = None,
    ) -> Array:
        """Correlate them with blocks of residuals, to shape (p or r, n_series).

        ``levels`` are the intercepts that were taken off, on which an anchor pulls.
        """
        design, (means, margins) = self._design, self._held
        sums: dict[int, Array] = {}
        products = np.zeros((0 if margins is None else len(margins), n_series))

        def summed() -> Iterator[tuple[Span, Array]]:
            for span, block in blocks:
                k = self.baseline(span)
                pull = 0 if levels is None else design.anchor(span) * levels[k]
                sums[k] = sums.get(k, 0) + block @ design.constant(span) - pull
                if design.margins:
                    products[:] += design.margins.read(span) @ block.T
                yield span, block

        total = self._cross(summed(), n_series)
        held = means[list(sums)]
        if margins is not None:
            held = np.vstack([held, margins])
        taken = np.vstack([*sums.values(), products])
        return total - np.dot(held.T.astype(total.dtype), taken.astype(total.dtype))
