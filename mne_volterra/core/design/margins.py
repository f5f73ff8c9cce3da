"""Smooth regressors for the first-order response that lies outside a window.

A high-pass filter spreads every response beyond its window, and so does a slow wave.
What spills into the next event's window depends on the interval between the two, so a
model that leaves it out takes it for an interaction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline
from scipy.linalg import null_space

from ..base.types import Array, Lags
from ..series.signals import Reader, Span, block_size

#: Knots lie this many seconds apart at the window, this factor further apart each
#: time, and reach this many seconds beyond it.
FIRST_STEP, GROWTH, REACH = 0.05, 1.2, 16.0
# The waves at the ends of a run fade over that reach, with these powers of a line.
_FADES = (1, 3)
# Splines that are convolved by one product.
_TOGETHER = 8


@dataclass(frozen=True)
class Margins:
    """Quadratic B-splines over the lags on either side of one window.

    Attributes
    ----------
    before, after : array of int
        The knots in samples, rising. A side covers the lags from its first knot up to
        its last, which is excluded. It has none if it was never observed.
    anchored : bool
        Whether the response averages zero before the window, or else after it, as over
        a baseline. In short segments, that is what tells a kernel from a constant.
    """

    before: Array
    after: Array
    anchored: bool = False

    @classmethod
    def around(
        cls, window: Lags, observed: Lags, sfreq: float, anchored: bool = False
    ) -> "Margins":
        """Place knots beside a window, as far as the ``observed`` lags go."""
        start, stop = window[0], window[1] + 1
        return cls(
            start - _distances(start - observed[0], sfreq)[::-1],
            stop + _distances(observed[1] + 1 - stop, sfreq),
            anchored,
        )

    @cached_property
    def lags(self) -> range:
        """The lags from the first knot to the last, with the window in between."""
        knots = np.concatenate([self.before, self.after]).astype(int)
        return range(knots[0], knots[-1]) if len(knots) else range(0)

    @cached_property
    def splines(self) -> Array:
        """Their values at ``lags``, each of unit length, shape (size, n_lags)."""
        parts = [np.empty((0, len(self.lags)))]
        for knots in filter(len, (self.before, self.after)):
            middles = np.arange(knots[0], knots[-1]) + 0.5
            padded = np.pad(knots, 2, "edge")
            values = BSpline.design_matrix(middles, padded, 2).toarray().T
            if self.anchored and len(parts) == 1:
                # Lags count less the further out they are, and so the less observed.
                far = knots[0] if len(self.before) else knots[-1]
                values = null_space([values @ np.abs(middles - far)]).T @ values
            ends = knots[0] - self.lags.start, self.lags.stop - knots[-1]
            parts.append(np.pad(values, ((0, 0), ends)))
        splines = np.vstack(parts)
        return splines / np.linalg.norm(splines, axis=1, keepdims=True)

    @property
    def size(self) -> int:
        """The number of splines."""
        return len(self.splines)

    def respond(self, read: Reader, span: Span) -> Array:
        """Convolve each series with each spline, to (n_series * size, span.size).

        A quadratic spline's third differences vanish except at its knots. So a few
        delays of the series' triple running sum give the whole convolution.
        """
        reach, first = len(self.lags) + 2, self.lags.start
        parts = []
        # Short pieces keep the running sums, and so their rounding error, small.
        for piece in span.blocks(max(reach, 256)):
            segment, start, stop = piece
            sums = read(Span(segment, start - first - reach, stop - first))
            sums = sums.cumsum(1).cumsum(1).cumsum(1)
            delayed = sliding_window_view(sums, piece.size, axis=1)
            part = np.empty((len(sums), self.size, piece.size))
            for splines, delays, steps in self._steps:
                np.matmul(steps, delayed[:, reach - delays], out=part[:, splines])
            parts.append(part.reshape(-1, piece.size))
        return _joined(parts, 1)

    @cached_property
    def _steps(self) -> list[tuple[slice, Array, Array]]:
        """Neighbouring splines, with the delays and values of their third differences.

        A spline has only four knots, so a few splines need only a few of the delays.
        """
        knots = np.concatenate([self.before, self.after]).astype(int)
        delays = np.unique(knots[:, None] - self.lags.start + np.arange(3))
        steps = np.diff(np.pad(self.splines, ((0, 0), (3, 3))), 3)[:, delays]
        groups = [slice(k, k + _TOGETHER) for k in range(0, self.size, _TOGETHER)]
        used = [steps[group].any(0) for group in groups]
        return [
            (group, delays[own], steps[group, own])
            for group, own in zip(groups, used, strict=True)
        ]


def is_short(n_times: int, sfreq: float) -> bool:
    """Tell whether margins span most of a segment, so that they can make a constant."""
    return n_times < 2 * REACH * sfreq


def _distances(n_observed: int, sfreq: float) -> Array:
    """Give the distances of one side's knots from the window, in samples."""
    reach = min(n_observed, round(REACH * sfreq))
    if reach < 1:
        return np.empty(0, int)
    distances, step = [0], max(FIRST_STEP * sfreq, 2.0)
    while distances[-1] + 1.5 * step < reach:
        distances.append(round(distances[-1] + step))
        step *= GROWTH
    return np.array([*distances, reach])


class MarginColumns(NamedTuple):
    """The columns Z that margins add to a design.

    Attributes
    ----------
    read : callable
        Builds Z' over a span, shape (q, span.size).
    sizes : array of int, shape (n_series,)
        The number of consecutive columns that belong to each series.
    """

    read: Reader
    sizes: Array

    @classmethod
    def of(cls, parts: Sequence[tuple[Margins, Reader, int]]) -> "MarginColumns | None":
        """Join windows' margins, each with its series and their number."""
        parts = [part for part in parts if part[0].size]
        readers = [partial(margins.respond, read) for margins, read, _ in parts]
        sizes = [margins.size for margins, _, n in parts for _ in range(n)]
        return cls(partial(stacked, readers), np.array(sizes)) if parts else None

    def with_run_ends(self, lengths: list[int], sfreq: float) -> "MarginColumns":
        """Append slow waves at both ends of each long segment, the same in all.

        A filter has to invent the data beyond an end. What that leaves in the recording
        is no response to any event, and would distort the margins.
        """
        ends = partial(_run_ends, lengths, round(REACH * sfreq))
        sizes = np.append(self.sizes, 2 * len(_FADES))
        return MarginColumns(partial(stacked, [self.read, ends]), sizes)

    @property
    def size(self) -> int:
        """The number of columns, q."""
        return int(self.sizes.sum())

    def predict(self, coef: Array, span: Span) -> Array:
        """Compute (Z coef)', shape (n_channels, span.size)."""
        pieces = span.blocks(block_size(self.size))
        return _joined([coef.T @ self.read(piece) for piece in pieces], 1)


def _run_ends(lengths: list[int], reach: int, span: Span) -> Array:
    length = lengths[span.segment]
    # In short segments, such waves would stand in for the responses.
    if length < 2 * reach or reach <= span.start <= span.stop <= length - reach:
        return np.zeros((2 * len(_FADES), span.size))
    samples = np.arange(span.start, span.stop)
    lines = np.maximum(1 - np.array([samples, length - 1 - samples]) / reach, 0)
    return np.vstack([lines**power for power in _FADES])


def stacked(readers: Sequence[Reader], span: Span) -> Array:
    """Put the series of several readers one below the other."""
    return _joined([read(span) for read in readers], 0)


def _joined(parts: list[Array], axis: int) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
