"""Normal equations of overlapping responses to weighted events."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import linalg

from ..base.types import Array
from ..series.signals import Reader, Rows, Span
from .correlation import convolve
from .gram import Gram, Source
from .lags import LagDesign
from .margins import MarginColumns, stacked
from .matrix import Cross, Design
from .toeplitz import Layout, Toeplitz

# Segments lie this far apart on one timeline, so no window can reach across a join.
_STRIDE = 2**36
# Products of event weights held at a time.
_BATCH = 2**21
_TILE = 2**17
# From this many values, adding a window where it lies beats gathering it.
_LARGE_WINDOW = 2**12
# From this many mixtures of the columns, forming them costs more than X'Y does.
_MANY_MIXTURES = 256
# Where more windows than this overlap, FFTs beat adding them up. A window that has to
# be gathered and weighted counts so many times.
_DEEPEST, _GATHERED = 16, 3


def to_position(segment: ArrayLike, sample: ArrayLike) -> Array:
    """Place samples of segments on the common timeline."""
    return np.asarray(segment, np.int64) * _STRIDE + np.asarray(sample, np.int64)


def from_position(position: Array) -> tuple[Array, Array]:
    """Get back segments and samples."""
    segment = (position + _STRIDE // 2) // _STRIDE
    return segment, position - segment * _STRIDE


def span_edges(rows: Rows) -> tuple[Array, Array]:
    """Get the start and stop of each span on the common timeline."""
    segment, start, stop = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    return to_position(segment, start), to_position(segment, stop)


def expand_ranges(first: Array, last: Array) -> tuple[Array, Array]:
    """List every (i, j) with ``first[i] <= j < last[i]``."""
    sizes = np.maximum(last - first, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(sizes.sum()) + (first - np.cumsum(sizes) + sizes)[owner]


@dataclass
class Train:
    """All the events of one kind.

    Attributes
    ----------
    starts : array, shape (n_events,)
        Where each event's window begins on the common timeline, in order.
    n_lags : int
        The length of the window.
    weights : array, shape (n_events, n_regressors)
        Each event's weight in each of the waveforms locked to it.
    """

    starts: Array
    n_lags: int
    weights: Array

    @property
    def n_columns(self) -> int:
        """Number of design columns, ordered by regressor and then by lag."""
        return self.weights.shape[1] * self.n_lags

    @property
    def is_unweighted(self) -> bool:
        """Whether there is one waveform, in which every event counts once."""
        return self.weights.shape[1] == 1 and bool((self.weights == 1).all())

    @property
    def depth(self) -> float:
        """How many windows typically overlap, times the cost of adding one."""
        gap = np.median(np.diff(self.starts)) if len(self.starts) > 1 else np.inf
        return float(self.n_lags / max(gap, 1) * (self.is_unweighted or _GATHERED))

    def reaching(self, start: Any, stop: Any) -> tuple[Any, Any]:
        """Find the range of events whose windows touch ``start`` to ``stop``."""
        return (
            np.searchsorted(self.starts, start - self.n_lags, side="right"),
            np.searchsorted(self.starts, stop, side="left"),
        )

    def impulses(self, span: Span) -> Array:
        """Put each event's weights where it starts, (n_regressors, span.size)."""
        origin = to_position(span.segment, span.start)
        events = slice(*np.searchsorted(self.starts, [origin, origin + span.size]))
        impulses = np.zeros((span.size, self.weights.shape[1]))
        np.add.at(impulses, self.starts[events] - origin, self.weights[events])
        return impulses.T

    def clipped(self, rows: Rows) -> tuple[Array, Array, Array, Array]:
        """List (span, event, start, stop) wherever a window meets a span."""
        starts, stops = span_edges(rows)
        span, event = expand_ranges(*self.reaching(starts, stops))
        start = np.maximum(self.starts[event], starts[span])
        stop = np.minimum(self.starts[event] + self.n_lags, stops[span])
        return span, event, start, stop


class EventDesign(Design):
    """Lagged copies of weighted event trains.

    Two events contribute to one diagonal of X'X, over the lags at which both windows
    lie in usable data. Marking where each such stretch starts and ends, then summing
    down the diagonals, gives X'X exactly at a cost that does not grow with the
    recording. X'Y is a weighted sum of event-aligned windows.
    """

    def __init__(
        self, trains: list[Train], margins: MarginColumns | None = None
    ) -> None:
        self.trains, self.margins = trains, margins
        edges = np.cumsum([0, *(train.n_columns for train in trains)])
        self.slices = [slice(*edges[k : k + 2]) for k in range(len(trains))]
        self.n_columns = int(edges[-1])

    def gram(self, rows: Rows) -> tuple[Array, Array]:
        xx = np.empty((self.n_columns, self.n_columns))
        for a, b in combinations_with_replacement(range(len(self.trains)), 2):
            overlap = _overlap(self.trains[a], self.trains[b], rows)
            block = xx[self.slices[a], self.slices[b]]
            np.reshape(block, overlap.shape, copy=False)[:] = overlap
            if a != b:
                xx[self.slices[b], self.slices[a]] = block.T
        return xx, self.column_sums(rows)

    def structured_gram(self, rows: Rows) -> tuple[Gram, Array]:
        layout, (heads, tails) = Layout(*self.delays()), self._as_lags().ends(rows)
        correlations = _correlations(self.trains, rows, layout.reach)
        xx = Toeplitz.of(layout, correlations, heads, tails)
        gram = Gram(xx, xx.diagonal(), (Source(1.0, partial(self.gram, rows)),))
        return gram, self.column_sums(rows)

    def column_sums(self, rows: Rows) -> Array:
        """Sum X over each span, shape (n_spans, p)."""
        return np.hstack([_column_sums(train, rows) for train in self.trains])

    def block_size(self, n_channels: int) -> int:
        # Each block is gone through several times, so it should stay in the cache.
        return super().block_size(n_channels) // 2

    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        sums = [
            np.zeros((train.weights.shape[1], n_channels, train.n_lags))
            for train in self.trains
        ]
        for span, block in blocks:
            origin = to_position(span.segment, span.start)
            for train, total in zip(self.trains, sums, strict=True):
                _add_windows(total, train, block, int(origin))
        return np.vstack([s.transpose(0, 2, 1).reshape(-1, n_channels) for s in sums])

    def mixed_cross(self, mixing: Array) -> Cross:
        if len(mixing) < _MANY_MIXTURES:
            return super().mixed_cross(mixing)
        own = [np.ascontiguousarray(mixing[:, columns].T) for columns in self.slices]

        def cross(blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
            held = list(blocks)
            first, *others = (
                _mixed_windows(part, train, held, n_channels)
                for train, part in zip(self.trains, own, strict=True)
            )
            return sum(others, first)

        return cross

    def predict(self, coef: Array, span: Span) -> Array:
        out = np.zeros((span.size, coef.shape[1]))
        origin = to_position(span.segment, span.start)
        for train, columns in zip(self.trains, self.slices, strict=True):
            waveforms = coef[columns].reshape(train.weights.shape[1], -1)
            for event in range(*train.reaching(origin, origin + span.size)):
                response = (train.weights[event] @ waveforms).reshape(train.n_lags, -1)
                samples, lags = clip(
                    train.starts[event] - origin, train.n_lags, span.size
                )
                out[samples] += response[lags]
        return out.T

    def columns(self, span: Span) -> Array:
        return self._as_lags().columns(span)

    def filtered(self, taps: Array) -> LagDesign:
        wide = [replace(t, n_lags=t.n_lags + len(taps) - 1) for t in self.trains]
        lags = self._as_lags().filtered(taps)
        if sum(train.depth for train in wide) > _DEEPEST:
            return lags
        return _FilteredEvents(lags, EventDesign(wide), taps)

    def delays(self) -> tuple[Array, Array]:
        sizes = [t.n_lags for t in self.trains for _ in range(t.weights.shape[1])]
        return expand_ranges(np.zeros(len(sizes), int), np.array(sizes))

    def _as_lags(self) -> LagDesign:
        """Describe each column as a delayed series of impulses."""
        return LagDesign(impulses(self.trains), *self.delays())


class _FilteredEvents(LagDesign):
    """Filtered trains, whose X'Y is a sum of longer windows, filtered afterwards."""

    def __init__(self, lags: LagDesign, wide: EventDesign, taps: Array) -> None:
        super().__init__(lags._series, *lags.delays())
        self._wide, self._taps = wide, taps

    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        sums = self._wide.cross(blocks, n_channels)
        starts = np.flatnonzero(self._wide.delays()[1] == 0)[1:]
        return np.vstack(
            [convolve(own.T, self._taps[::-1]).T for own in np.split(sums, starts)]
        )


def impulses(trains: list[Train]) -> Reader:
    """Make a series of each regressor of some trains."""
    return partial(stacked, [train.impulses for train in trains])


def clip(start: int, n_lags: int, size: int) -> tuple[slice, slice]:
    """Match the samples of a block with the lags of a window that may overhang it."""
    first, last = max(start, 0), min(start + n_lags, size)
    return slice(first, last), slice(first - start, last - start)


def _overlap(a: Train, b: Train, rows: Rows) -> Array:
    """Compute X'X between two trains, by regressor and lag of each."""
    shape = (a.weights.shape[1], b.weights.shape[1])
    steps = np.zeros((a.n_lags + 1, b.n_lags + 1, *shape))
    _, events, starts, stops = a.clipped(rows)
    first, last = b.reaching(starts, stops)
    batch = max(_BATCH // (steps[0, 0].size * np.max(last - first, initial=1)), 1)
    for k in range(0, len(events), batch):
        piece, j = expand_ranges(first[k : k + batch], last[k : k + batch])
        i = events[k + piece]
        start = np.maximum(starts[k + piece], b.starts[j])
        stop = np.minimum(stops[k + piece], b.starts[j] + b.n_lags)
        products = a.weights[i, :, None] * b.weights[j, None, :]
        np.add.at(steps, (start - a.starts[i], start - b.starts[j]), products)
        np.add.at(steps, (stop - a.starts[i], stop - b.starts[j]), -products)
    for lag in range(1, a.n_lags):
        steps[lag, 1:] += steps[lag - 1, :-1]
    return steps[:-1, :-1].transpose(2, 0, 3, 1)


def _correlations(trains: list[Train], rows: Rows, reach: int) -> Array:
    """Correlate the impulses that each span draws on, one distance at a time."""
    starts = np.concatenate([train.starts for train in trains])
    order = np.argsort(starts, kind="stable")
    weights = linalg.block_diag(*(train.weights for train in trains))[order]
    starts, (opens, closes) = starts[order], span_edges(rows)
    first = np.searchsorted(starts, opens - reach)
    span, event = expand_ranges(first, np.searchsorted(starts, closes))
    pair, earlier = expand_ranges(
        np.maximum(np.searchsorted(starts, starts[event] - reach), first[span]),
        np.searchsorted(starts, starts[event], side="right"),
    )
    later = event[pair]
    distances = starts[later] - starts[earlier]
    sizes = np.bincount(distances, minlength=reach + 1)
    groups = np.split(np.argsort(distances, kind="stable"), sizes.cumsum()[:-1])
    return np.array([weights[later[g]].T @ weights[earlier[g]] for g in groups])


def _column_sums(train: Train, rows: Rows) -> Array:
    steps = np.zeros((len(rows), train.n_lags + 1, train.weights.shape[1]))
    span, event, start, stop = train.clipped(rows)
    np.add.at(steps, (span, start - train.starts[event]), train.weights[event])
    np.add.at(steps, (span, stop - train.starts[event]), -train.weights[event])
    return steps.cumsum(1)[:, :-1].transpose(0, 2, 1).reshape(len(rows), -1)


def _mixed_windows(
    mixing: Array, train: Train, blocks: list[tuple[Span, Array]], n_channels: int
) -> Array:
    """Compute mixing'·X'Y for one train, given ``mixing`` of shape (n_columns, r).

    If there are fewer events than regressors, it is sooner done event by event.
    """
    n_regressors, n_lags = train.weights.shape[1], train.n_lags
    origins = [int(to_position(span.segment, span.start)) for span, _ in blocks]
    found = [
        (event, origin, block)
        for origin, (span, block) in zip(origins, blocks, strict=True)
        for event in range(*train.reaching(origin, origin + span.size))
    ]
    if len(found) >= n_regressors:
        total = np.zeros((n_regressors, n_channels, n_lags))
        for origin, (_, block) in zip(origins, blocks, strict=True):
            _add_windows(total, train, block, origin)
        products = total.swapaxes(1, 2).astype(mixing.dtype, order="C")
        return mixing.T @ products.reshape(-1, n_channels)
    windows = np.zeros((n_channels, len(found), n_lags), mixing.dtype)
    for k, (event, origin, block) in enumerate(found):
        samples, lags = clip(train.starts[event] - origin, n_lags, block.shape[1])
        windows[:, k, lags] = block[:, samples]
    weights = train.weights[[event for event, _, _ in found]].astype(mixing.dtype)
    by_event = (weights @ mixing.reshape(n_regressors, -1)).reshape(-1, mixing.shape[1])
    return by_event.T @ windows.reshape(n_channels, -1).T


def _add_windows(total: Array, train: Train, block: Array, origin: int) -> None:
    """Add a block's event-aligned windows, weighted, to ``total``."""
    size = block.shape[1]
    events = slice(*train.reaching(origin, origin + size))
    starts, weights = train.starts[events] - origin, train.weights[events]
    if len(total) == 1 and total.size >= _LARGE_WINDOW and (weights == 1).all():
        (waveform,) = total
        for start in starts.tolist():
            if 0 <= start <= size - train.n_lags:
                waveform += block[:, start : start + train.n_lags]
            else:
                samples, lags = clip(start, train.n_lags, size)
                waveform[:, lags] += block[:, samples]
        return
    whole = (starts >= 0) & (starts + train.n_lags <= size)
    for start, weight in zip(starts[~whole].tolist(), weights[~whole], strict=True):
        samples, lags = clip(start, train.n_lags, size)
        total[:, :, lags] += weight[:, None, None] * block[:, samples]
    if not whole.any():
        return
    starts, weights = starts[whole], weights[whole]
    windows = sliding_window_view(block, train.n_lags, axis=1).swapaxes(0, 1)
    # Windows are gathered in tiles that stay in the CPU's cache.
    n_events = min(len(starts), max(_TILE // train.n_lags, 1))
    n_channels = max(_TILE // (n_events * train.n_lags), 1)
    for k, c in product(
        range(0, len(starts), n_events), range(0, len(block), n_channels)
    ):
        tile = windows[starts[k : k + n_events], c : c + n_channels]
        sums = weights[k : k + n_events].T @ tile.reshape(len(tile), -1)
        total[:, c : c + n_channels] += sums.reshape(len(total), -1, train.n_lags)
