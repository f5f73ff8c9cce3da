"""X'WX for delayed copies of a few series, at the cost of one row for each frame.

W weighs the cosines of each frame. They are the eigenvectors of a second difference
that is reflected at the frame's edges, so W commutes with the plain second difference
except at those edges. Neighbouring columns of a series differ by one sample of delay,
and so G = X'WX obeys a wave equation with a source at each edge:

    G[i + 1, j] + G[i - 1, j] - G[i, j + 1] - G[i, j - 1] = (B'A - A'B)[i, j]

A holds the step of each column of X across each edge, and B that of WX. The first two
columns of each series and its last are computed directly, and the rest follows.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.types import Array
from ..design.correlation import convolve
from ..design.lags import LagDesign
from ..series.signals import Rows, Span, block_size
from .model import bands
from .whitener import Whitener

# With fewer frames than this at a time, the matrix product is slow.
_FEWEST_FRAMES = 128


def weighted_gram(
    design: LagDesign, whitener: Whitener, rows: Rows
) -> tuple[Array, Array]:
    """Compute X'WX over spans of whole frames, and the column sums of WX in each."""
    source, delay = design.delays()
    follows = np.r_[False, (np.diff(source) == 0) & (np.diff(delay) == 1), False]
    inner = follows[:-1] & follows[1:] & np.roll(follows[:-1], 1)
    known, free = np.flatnonzero(~inner), np.flatnonzero(inner)
    frame, reach = whitener.noise.frame, delay.max()
    n_frames = block_size((source.max() + 1) * frame) // frame
    size = frame * min(max(n_frames, _FEWEST_FRAMES), block_size(len(delay)))
    steps, sums = np.zeros((len(delay), len(delay))), np.zeros((len(rows), len(delay)))

    def blocks() -> Iterator[tuple[Span, Array]]:
        for k, span in ((k, p) for k, own in enumerate(rows) for p in own.blocks(size)):
            series, weights = design.with_history(span), whitener.weights(span)
            # A constant lies wholly in the lowest band.
            sums[k] += _frame_sums(series, weights[:, 0], frame)[source, reach - delay]
            plain, weighted = _steps(series, whitener, span, source, delay)
            steps[:] += weighted.T @ plain
            delayed = sliding_window_view(series, span.size, axis=1)
            columns = delayed[source[known], reach - delay[known]]
            yield span, whitener.scaled(columns, weights)

    xx = np.empty_like(steps)
    xx[:, known] = design.cross(blocks(), len(known))
    xx[known] = xx[:, known].T
    for i in free - 1:
        across = xx[i, free + 1] + xx[i, free - 1] - xx[i - 1, free]
        xx[i + 1, free] = across + steps[i, free] - steps[free, i]
    return np.add(xx, xx.T, steps) / 2, sums


def _frame_sums(series: Array, weights: Array, frame: int) -> Array:
    """Sum the series with a weight for each frame, from each of their first samples."""
    n_starts = series.shape[1] - frame * len(weights) + 1
    totals = convolve(series, np.ones(frame))
    return weights @ sliding_window_view(totals, n_starts, axis=1)[:, ::frame]


def _steps(
    series: Array, whitener: Whitener, span: Span, source: Array, delay: Array
) -> tuple[Array, Array]:
    """Get A and B, shape (n_frames + 1, p), with W zero outside the span."""
    cosines, frame, reach = whitener.cosines, whitener.noise.frame, delay.max()

    def by_edge(values: Array) -> Array:
        """Give what lies up to ``reach`` before each edge, with the edges first."""
        windows = sliding_window_view(values, reach + 1, axis=-1)
        return np.moveaxis(windows[..., ::frame, :], -2, 0)

    plain = by_edge(np.diff(-series, prepend=0, append=0))
    # What each band gives the first sample of a frame, and then the last.
    ends = [cosines[b, k] @ cosines[b] for k in (0, -1) for b in bands(frame)]
    frames = sliding_window_view(series, series.shape[1] - frame + 1, axis=1)
    parts = by_edge(np.array(ends) @ np.ascontiguousarray(frames))
    first, last = np.split(parts, 2, axis=2)
    weights, weighted = whitener.weights(span)[:, None, None], np.zeros(plain.shape)
    np.matmul(weights, last, weighted[1:, :, None])
    weighted[:-1, :, None] -= weights @ first
    place = source * (reach + 1) + reach - delay
    a, b = (x.reshape(len(x), -1).take(place, axis=1) for x in (plain, weighted))
    return a, b
