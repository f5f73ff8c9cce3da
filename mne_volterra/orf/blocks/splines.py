"""A response to blocks that may take any smooth course."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from ...core.base.types import Array
from ..laguerre.functions import boxcar

#: The seconds between knots, and the most that a response to an edge may last.
SPACING, LONGEST = 0.5, 8.0
# The last fifth of a typical block is its plateau, and that of a typical pause is rest.
_CHANGING = 0.8


@dataclass(frozen=True)
class BlockSplines:
    """A step during each block, and cubic splines that follow its onset and its offset.

    Each spline is local in time, where a Laguerre function has a tail. Together they
    fade to zero, with no slope, at the end of their span.

    Attributes
    ----------
    after_onset, after_offset : float
        Their spans in seconds.
    """

    after_onset: float
    after_offset: float

    @classmethod
    def suiting(cls, blocks: list[Array]) -> "BlockSplines":
        """Take the longest spans that the blocks of some segments can tell apart."""
        lengths = [np.diff(own.ravel()) for own in blocks]
        durations, pauses = (
            typical(np.concatenate([own[first::2] for own in lengths]))
            for first in (0, 1)
        )
        return cls(*(min(_CHANGING * each, LONGEST) for each in (durations, pauses)))

    def columns(self, blocks: Array, times: Array) -> Array:
        """Evaluate them for (onset, offset) rows, shape (n_times, n_columns)."""
        return np.column_stack(
            [
                boxcar(blocks, times),
                _following(blocks[:, 0], times, self.after_onset),
                _following(blocks[:, 1], times, self.after_offset),
            ]
        )

    def cycle_starts(self, blocks: Array) -> Array:
        """Find the times at which the rest before each block but the first begins."""
        return np.minimum(blocks[:-1, 1] + self.after_offset, blocks[1:, 0])


def typical(lengths: Array) -> float:
    """Get the median of the lengths that are known, or else infinity."""
    known = lengths[np.isfinite(lengths)]
    return float(np.median(known)) if len(known) else np.inf


def _following(edges: Array, times: Array, span: float) -> Array:
    """Sum the splines that follow each edge, at sorted times."""
    if (n_pieces := round(span / SPACING)) == 0:
        return np.zeros((len(times), 0))
    knots = np.pad(np.linspace(0, span, n_pieces + 1), 3, mode="edge")
    splines = BSpline(knots, np.eye(n_pieces + 3)[:, :-2], 3)
    total = np.zeros((len(times), n_pieces + 1))
    # As in boxcar, a sample that lies on an edge is on its later side.
    ends = np.searchsorted(times, [edges - 1e-4, edges + span]).T
    for edge, (start, stop) in zip(edges, ends, strict=True):
        if stop > start:
            total[start:stop] += splines(times[start:stop] - edge)
    return total
