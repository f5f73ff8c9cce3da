"""Anti-aliased resampling, in blocks and within stretches of usable data."""

import numpy as np

from ..base.types import Array
from .signals import Signal, Span, block_size

# The low-pass filter of scipy.signal.resample_poly: a Kaiser-windowed sinc.
_CROSSINGS = 10
_OFFSETS = np.linspace(0, _CROSSINGS, 2048 * _CROSSINGS + 1)
_FILTER = np.sinc(_OFFSETS) * np.i0(5 * np.sqrt(1 - (_OFFSETS / _CROSSINGS) ** 2))
# Output samples per matrix product: few, because each sees only its neighbours.
_BAND = 32
# So many sets of weights are kept, which from 256 to 50 Hz come round after 25.
_KEPT = 32


def resample_at(series: Array, positions: Array, period: float) -> Array:
    """Low-pass series and read them between their samples.

    Parameters
    ----------
    series : array, shape (n_times, n_series)
        The input. Near its ends the filter is renormalised, not padded.
    positions : array, shape (n_out,)
        Where to read, in input samples, increasing.
    period : float
        Input samples per output sample.

    Returns
    -------
    resampled : array, shape (n_out, n_series)
        The output.
    """
    period = max(period, 1.0)
    known: dict[tuple[int, bytes], Array] = {}
    out = np.empty((len(positions), series.shape[1]))
    for k in range(0, len(positions), _BAND):
        wanted = np.clip(positions[k : k + _BAND], 0, len(series) - 1)
        first = max(int(wanted[0] - _CROSSINGS * period), 0)
        last = min(int(wanted[-1] + _CROSSINGS * period) + 1, len(series))
        # At a simple ratio of rates, one band's weights serve later ones.
        layout = last - first, (wanted - first).round(9).tobytes()
        if (weights := known.get(layout)) is None:
            distance = np.abs(np.arange(first, last) - wanted[:, None]) / period
            weights = np.interp(distance, _OFFSETS, _FILTER, right=0)
            weights /= weights.sum(1, keepdims=True)
            if len(known) < _KEPT:
                known[layout] = weights
        np.matmul(weights, series[first:last], out=out[k : k + _BAND])
    return out


class ResampledSignal(Signal):
    """A signal at another rate. Each usable stretch is filtered alone.

    Parameters
    ----------
    source : Signal
        The input.
    usable : list of Span
        Its stretches that hold good data. Elsewhere the output is NaN.
    period : float
        Input samples per output sample. Output 0 coincides with input 0.
    n_times : int | None
        The length of the output, if it is to be rounded otherwise than to the nearest.

    Attributes
    ----------
    spans : list of Span
        The same stretches in output samples. Some may be empty.
    """

    #: Input samples per sample of the series that is low-passed.
    step = 1

    def __init__(
        self,
        source: Signal,
        usable: list[Span],
        period: float,
        n_times: int | None = None,
    ) -> None:
        self.source, self.usable, self.period = source, usable, period
        self.n_channels = source.n_channels
        self.is_costly = period != 1 or type(self) is not ResampledSignal
        self.n_times = max(
            round(source.n_times / period) if n_times is None else n_times, 1
        )
        self.spans = [
            Span(span.segment, self._next(span.start), self._next(span.stop))
            for span in usable
        ]

    def read(self, start: int, stop: int) -> Array:
        inside = (s.start <= start and stop <= s.stop for s in self.spans)
        if not self.is_costly and any(inside):
            return self.source.read_finite(start, stop)
        out = np.full((stop - start, self.n_channels), np.nan)
        size = max(int(self._input_block() / self.period), 1)
        for stretch, span in zip(self.usable, self.spans, strict=True):
            wanted = Span(0, max(span.start, start), min(span.stop, stop))
            for _, first, last in wanted.blocks(size):
                out[first - start : last - start] = self._resample(stretch, first, last)
        return out.T

    def _next(self, sample: int) -> int:
        return min(int(np.ceil(sample / self.period - 1e-9)), self.n_times)

    def _input_block(self) -> int:
        return block_size(self.source.n_channels)

    def _resample(self, stretch: Span, start: int, stop: int) -> Array:
        if self.period == 1:
            return self._series(stretch, start, stop)
        period = self.period / self.step
        positions = (np.arange(start, stop) * self.period - stretch.start) / self.step
        reach = _CROSSINGS * max(period, 1) + 1
        first = stretch.start + self.step * max(int(positions[0] - reach), 0)
        last = stretch.start + self.step * (int(positions[-1] + reach) + 1)
        series = self._series(stretch, first, min(last, stretch.stop))
        positions -= (first - stretch.start) // self.step
        return resample_at(series, positions, period)

    def _series(self, stretch: Span, start: int, stop: int) -> Array:
        """Get every ``step``-th sample to be low-passed, shape (n, n_channels)."""
        return self.source.read_finite(start, stop).T
