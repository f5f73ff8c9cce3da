"""Choose penalties by their held-out error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.journal import count, track, warn
from ..base.types import Array
from .penalty import Axis

Point = tuple[int, ...]

# A grid's end matters if its last step gained this share of the explained variance.
_MATTERS = 0.01
# A model that explains less than this share of the variance predicts nothing.
_NOTHING = 1e-5


@dataclass
class ValidationCurve:
    """Held-out error along one penalty, with the others at their chosen values.

    These data chose the penalty, so the lowest error is no unbiased score.

    Attributes
    ----------
    name : str
        The order or term that the penalty acts on.
    alphas : array, shape (n_candidates,)
        The candidates, for the first of those terms.
    errors : array, shape (n_candidates,)
        Squared error as a share of each channel's power, averaged over channels.
        Infinite where the candidate leaves the model singular, or for the structured
        solver nearly so.
    chosen : int
        Index of the candidate in use.
    automatic : bool
        Whether the candidates were scaled to the data, rather than given.
    """

    name: str
    alphas: Array
    errors: Array
    chosen: int
    automatic: bool

    def warn_if_at_end(self) -> None:
        """Warn if the best penalty may lie beyond the candidates."""
        alpha, last = self.alphas[self.chosen], len(self.alphas) - 1
        if self.chosen not in (0, last) or alpha in (0, np.inf):
            return
        error = self.errors[self.chosen]
        gain = self.errors[1 if self.chosen == 0 else last - 1] - error
        if self.automatic and error > 1 - _NOTHING:
            warn(
                f"The penalty for {self.name} is the largest tried ({alpha:.3g}): the "
                "input barely predicts held-out data, so kernel amplitudes are shrunk "
                "to near zero. Check the alignment and filtering of the data."
            )
        elif not self.automatic and gain > _MATTERS * abs(1 - error):
            warn(
                f"The penalty for {self.name} ({alpha:.3g}) is at the end of the grid "
                f"of {count(last + 1, 'candidate')}, where held-out error still falls. "
                "Widen the grid or use alpha='auto'."
            )


class Search:
    """Coordinate descent over the grids of several penalties.

    Parameters
    ----------
    axes : list of Axis
        The grids.
    evaluate : callable
        Takes one index per grid and gives the relative held-out error of each
        channel, shape (n_channels,).
    start : tuple of int | None
        Where to descend from; None sweeps each grid first.

    Attributes
    ----------
    best : tuple of int
        The point with the lowest mean error.
    """

    def __init__(
        self,
        axes: list[Axis],
        evaluate: Callable[[Point], Array],
        start: Point | None = None,
    ) -> None:
        self._axes, self._evaluate = axes, evaluate
        self._errors: dict[Point, Array] = {}
        # Starting from the strongest penalties brings in one term at a time.
        self.best: Point = start or tuple(len(axis.grid) - 1 for axis in axes)
        if start is None:
            self._sweep()
        while any(self._descend(index) for index in range(len(axes))):
            pass

    def _sweep(self) -> None:
        for index, axis in enumerate(self._axes):
            size = len(axis.grid)
            coarse = [0, *range(1, size, 2)] if axis.relative else list(range(size))
            for position in track(coarse[::-1], len(coarse), "Choosing the penalty"):
                self._visit(self._moved(index, position))
        self._visit((0,) * len(self._axes))

    def best_by_channel(self) -> list[Point]:
        """Give each channel's best point, among all those on lines through the best."""
        for index, axis in enumerate(self._axes):
            for position in range(len(axis.grid)):
                self._error(self._moved(index, position))
        points = list(self._errors)
        return [points[i] for i in np.argmin(list(self._errors.values()), axis=0)]

    def curves(self, alphas: Callable[[Point], Array]) -> list[ValidationCurve]:
        """Collect the errors seen along each axis through the best point."""
        curves = []
        for index, axis in enumerate(self._axes):
            line = [self._moved(index, k) for k in range(len(axis.grid))]
            line = [point for point in line if point in self._errors]
            curves.append(
                ValidationCurve(
                    axis.name,
                    np.array([alphas(point)[axis.members[0]] for point in line]),
                    np.array([self._error(point) for point in line]),
                    line.index(self.best),
                    axis.relative,
                )
            )
        return curves

    def _moved(self, index: int, position: int) -> Point:
        return (*self.best[:index], position, *self.best[index + 1 :])

    def _error(self, point: Point) -> float:
        if point not in self._errors:
            self._errors[point] = self._evaluate(point)
        return float(self._errors[point].mean())

    def _visit(self, point: Point) -> bool:
        better = self._error(point) < self._error(self.best)
        if better:
            self.best = point
        return better

    def _descend(self, index: int) -> bool:
        here, size = self.best[index], len(self._axes[index].grid)
        nearby = [k for k in (here + 1, here - 1, here + 2, here - 2) if 0 <= k < size]
        return any(self._visit(self._moved(index, k)) for k in nearby)
