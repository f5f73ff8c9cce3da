"""Normal equations of a design whose columns are delayed copies of a few series."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.types import Array
from ..series.signals import Rows, Span, block_size
from .correlation import Correlator, convolve, fft_length, respond
from .gram import Gram, Source
from .matrix import Design, OuterSum
from .toeplitz import Layout, Toeplitz, overhang_sums

# Longer blocks cost memory and gain no speed.
_LONGEST_BLOCK = 2**14
# From this many, FFTs predict faster than a product with the columns.
_COLUMNS_PER_SERIES = 64
# A point of an FFT costs about as much as this many products in a matrix.
_DIRECT = 128


class LagDesign(Design):
    """Column j at row t is ``series[source[j]]`` at ``t - delay[j]``.

    A quadratic column x(t - a)·x(t - b) is a delayed copy of the product series
    x(t)·x(t - (b - a)), so this covers both orders. X'X then depends only on pairs of
    series and differences of delays (for products, these are the fourth moments of
    x), apart from the rows at either end of a span, which are corrected exactly.

    Parameters
    ----------
    series : callable
        Takes a span, which may overhang its segment, and gives the series there,
        shape (n_series, span.size).
    source : array of int, shape (p,)
        The series of each column.
    delay : array of int, shape (p,)
        The delay of each column in samples, 0 or more.
    """

    def __init__(
        self, series: Callable[[Span], Array], source: Array, delay: Array
    ) -> None:
        self._series, self._source, self._delay = series, source, delay
        self._n_series, self._reach = int(source.max()) + 1, int(delay.max())

    def block_size(self, n_channels: int) -> int:
        step = fft_length(self._reach) - self._reach
        # A matrix product per frequency pays off only over many blocks at once.
        size = block_size(max(n_channels, self._n_series)) * min(1 + self._n_series, 3)
        return max(min(size, _LONGEST_BLOCK) // step, 1) * step

    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        total, correlator = np.zeros((len(self._delay), n_channels)), None
        # A few rows are not worth the FFTs that end a correlation.
        left = _DIRECT * self._n_series * fft_length(self._reach) // len(self._delay)
        for span, block in blocks:
            if (left := left - span.size) >= 0:
                total += self.columns(span) @ block.T
                continue
            correlator = correlator or Correlator(
                self._n_series, n_channels, self._reach
            )
            correlator.add(self.with_history(span), block)
        if correlator:
            total += correlator.result()[self._delay, :, self._source]
        return total

    def gram(self, rows: Rows) -> tuple[Array, Array]:
        n_columns = len(self._delay)
        correlator = Correlator(self._n_series, self._n_series, self._reach)
        sums = np.zeros((len(rows), n_columns))
        direct, excess = OuterSum(n_columns), OuterSum(n_columns)
        for span, total in zip(rows, sums, strict=True):
            if span.size <= 2 * self._reach:
                total += direct.add(self.columns(span))
                continue
            total += self._correlate(span, correlator)[self._source]
            for overhang in self._overhangs(span):
                total -= excess.add(self._columns(overhang))
        xx = self._toeplitz(correlator.result())
        xx += direct.result()
        xx -= excess.result()
        return xx, sums

    def structured_gram(self, rows: Rows) -> tuple[Gram, Array]:
        correlator = Correlator(self._n_series, self._n_series, self._reach)
        totals = np.array([self._correlate(span, correlator) for span in rows])
        heads, tails = self.ends(rows)
        excess = overhang_sums(heads, tails)[:, self._source, self._reach - self._delay]
        layout = Layout(self._source, self._delay)
        xx = Toeplitz.of(layout, correlator.result(), heads, tails)
        gram = Gram(xx, xx.diagonal(), (Source(1.0, partial(self.gram, rows)),))
        return gram, totals[:, self._source] - excess

    def predict(self, coef: Array, span: Span) -> Array:
        if len(coef) < _COLUMNS_PER_SERIES * self._n_series or span.size < self._reach:
            pieces = span.blocks(block_size(len(coef)))
            return np.hstack([coef.T @ self.columns(piece) for piece in pieces])
        kernels = np.zeros((coef.shape[1], self._n_series, self._reach + 1))
        kernels[:, self._source, self._delay] = coef.T
        pieces = span.blocks(self.block_size(coef.shape[1]))
        return np.hstack([respond(kernels, self.with_history(p)) for p in pieces])

    def columns(self, span: Span) -> Array:
        return self._columns(self.with_history(span))

    def delays(self) -> tuple[Array, Array]:
        return self._source, self._delay

    def filtered(self, taps: Array) -> "LagDesign":
        series = partial(_filtered, self._series, taps)
        return LagDesign(series, self._source, self._delay)

    def with_history(self, span: Span) -> Array:
        """Get the series that a span's rows draw on, (n_series, reach + size)."""
        return self._series(span._replace(start=span.start - self._reach))

    def ends(self, rows: Rows) -> tuple[Array, Array]:
        """Get the series before each span's start and stop, (n, n_series, reach)."""
        heads = [self.with_history(span._replace(stop=span.start)) for span in rows]
        tails = [self.with_history(span._replace(start=span.stop)) for span in rows]
        return np.array(heads), np.array(tails)

    def _columns(self, series: Array) -> Array:
        """Build X' for the rows that follow the first ``reach`` samples."""
        windows = sliding_window_view(series, series.shape[1] - self._reach, axis=1)
        return windows[self._source, self._reach - self._delay]

    def _correlate(self, span: Span, correlator: Correlator) -> Array:
        """Add the autocorrelation of all that a span's rows draw on; give its sum."""
        history = np.zeros((self._n_series, self._reach))
        total = np.zeros(self._n_series)
        drawn_on = span._replace(start=span.start - self._reach)
        for piece in drawn_on.blocks(self.block_size(self._n_series)):
            series = self._series(piece)
            extended = np.hstack([history, series])
            correlator.add(extended, series)
            history = extended[:, piece.size :]
            total += series.sum(1)
        return total

    def _overhangs(self, span: Span) -> list[Array]:
        """Get the partial rows that an autocorrelation counts beyond a span's ends."""
        if self._reach == 0:
            return []
        (head,), (tail,) = self.ends((span,))
        zeros = np.zeros_like(head)
        return [np.hstack([zeros, head]), np.hstack([tail, zeros])]

    def _toeplitz(self, correlations: Array) -> Array:
        """Look up each pair of columns by their series and difference of delays."""
        by_series = correlations.transpose(2, 1, 0)
        two_sided = np.dstack([by_series.swapaxes(0, 1)[:, :, :0:-1], by_series])
        offsets = self._source * two_sided.shape[2] + self._reach - self._delay
        xx = np.empty((len(offsets), len(offsets)))
        for series, table in enumerate(two_sided):
            own = self._source == series
            xx[own] = table.ravel()[self._delay[own, None] + offsets]
        return xx


def _filtered(series: Callable[[Span], Array], taps: Array, span: Span) -> Array:
    return convolve(series(span._replace(start=span.start - len(taps) + 1)), taps)
