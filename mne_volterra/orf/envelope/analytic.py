"""The amplitude envelope of a frequency band, at the sensors or after a projection."""

from functools import partial

import numpy as np
from scipy import fft
from scipy.signal import hilbert

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.parallel import n_cores, on_all_cores
from ...core.base.types import Array
from ...core.series.resampling import ResampledSignal
from ...core.series.signals import Signal, Span, block_size

# The magnitude is taken at this multiple of the pass band's width, plus the output's
# Nyquist frequency, so that what folds back into the output is negligible.
_OVERSAMPLING = 2.2
_PREDICTION_ORDER = 24
# Values of the projected analytic signal held at a time: sized for the CPU's cache.
_TILE = 2**17


class AnalyticFilter:
    """A band-pass filter and a Hilbert transform in one finite complex filter.

    Parameters
    ----------
    taps : array, shape (n_taps,)
        A zero-phase band-pass filter of odd length.

    Attributes
    ----------
    reach : int
        Samples needed on either side of an output.
    width : float
        Width of the band, with its transitions, as a share of the sampling rate.
    passed : (float, float)
        The lowest and highest frequency of that width, likewise.
    """

    def __init__(self, taps: Array) -> None:
        self.reach = len(taps)
        n_fft = 16 * len(taps)
        centred = np.roll(np.pad(taps, (0, n_fft - len(taps))), -(len(taps) // 2))
        self._taps = hilbert(centred)[np.arange(-self.reach, self.reach + 1)]
        gain = np.abs(fft.rfft(centred))
        passed = np.flatnonzero(gain > 0.01 * gain.max())
        self.width = len(passed) / n_fft
        self.passed = float(passed[0] / n_fft), float(passed[-1] / n_fft)

    def spectrum(self, n_fft: int, skipped: int) -> Array:
        """Transform the filter, advanced so that output 0 lies at input ``skipped``."""
        taps = np.pad(self._taps, (0, n_fft - len(self._taps)))
        return fft.fft(np.roll(taps, -self.reach - skipped))

    def __call__(self, data: Array, step: int) -> Array:
        """Filter, drop ``reach`` samples at either end, and keep every ``step``-th."""
        n_out = -(-(data.shape[1] - 2 * self.reach) // step)
        n_fft = step * fft.next_fast_len(-(-data.shape[1] // step))
        spectrum = fft.fft(data, n_fft, workers=n_cores())
        spectrum *= self.spectrum(n_fft, self.reach) / step
        # Folding the spectrum thins the signal before the inverse transform.
        folded = spectrum.reshape(len(data), step, -1).sum(1)
        return fft.ifft(folded, workers=n_cores())[:, :n_out]


def extrapolate(data: Array, n_new: int, pooled: bool) -> Array:
    """Continue each row by linear prediction (Burg's method).

    A rhythm carries on in phase, where zeros or a mirror image would dent its
    envelope. ``pooled`` gives all rows one predictor, which commutes with projection.
    """
    mean = data.mean(1, keepdims=True)
    centred = data - mean
    forward = backward = centred * inverse_or_zero(centred.std(1, keepdims=True))
    order = min(_PREDICTION_ORDER, data.shape[1] // 3)
    polynomial = np.zeros((len(data), order + 1))
    polynomial[:, 0] = 1
    axis = None if pooled else 1
    for k in range(1, order + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        # The floor stops the recursion from fitting rounding error in a pure tone.
        power = (forward**2 + backward**2 + 1e-9).sum(axis, keepdims=True)
        reflection = -2 * (forward * backward).sum(axis, keepdims=True) / power
        forward, backward = (
            forward + reflection * backward,
            backward + reflection * forward,
        )
        polynomial[:, : k + 1] += reflection * polynomial[:, k::-1]
    series = np.zeros((order + n_new, len(data)))
    series[:order] = centred[:, data.shape[1] - order :].T
    weights = -polynomial[:, :0:-1].T
    for k in range(n_new):
        series[order + k] = (series[k : k + order] * weights).sum(0)
    return series[order:].T + mean


class EnvelopeSignal(ResampledSignal):
    """The envelope of a signal, computed block by block as it is read.

    Parameters
    ----------
    source, usable, period
        As for ``ResampledSignal``.
    band : AnalyticFilter
        The band.
    projection : array, shape (n_out * n_orientations, n_channels) | None
        Applied to the analytic signal before its magnitude is taken.
    n_orientations : int
        Number of consecutive rows pooled as √Σ|z|².
    """

    def __init__(
        self,
        source: Signal,
        usable: list[Span],
        period: float,
        band: AnalyticFilter,
        projection: Array | None = None,
        n_orientations: int = 1,
    ) -> None:
        super().__init__(source, usable, period)
        self.band, self.projection = band, projection
        self._n_orientations = n_orientations
        n_rows = source.n_channels if projection is None else len(projection)
        self.n_channels = n_rows // n_orientations
        if period > 1:
            rate = max(_OVERSAMPLING * band.width + 0.5 / period, 1 / period)
            self.step = max(int(1 / rate), 1)

    def _input_block(self) -> int:
        n_series = max(self.source.n_channels, self.n_channels // self.step)
        return max(2 * block_size(n_series), 4 * self.band.reach, int(80 * self.period))

    def _series(self, stretch: Span, start: int, stop: int) -> Array:
        analytic = self.band(self.padded(stretch, start, stop), self.step)
        n_times = analytic.shape[1]
        parts = np.hstack([analytic.real, analytic.imag])
        matrix, pooled = self.projection, self._n_orientations
        envelope = np.empty((self.n_channels, n_times))
        size = max(_TILE // (2 * n_times * pooled), 32)

        def fill(firsts: Array) -> None:
            for k in firsts:
                rows = slice(k * pooled, (k + size) * pooled)
                tile = parts[rows] if matrix is None else matrix[rows] @ parts
                tile = tile.reshape(-1, 2 * pooled, n_times)
                np.sqrt(
                    np.einsum("sot,sot->st", tile, tile), out=envelope[k : k + size]
                )

        tiles = np.arange(0, self.n_channels, size)
        if len(tiles) < 8:
            fill(tiles)
        else:
            on_all_cores([partial(fill, part) for part in np.array_split(tiles, 8)])
        return envelope.T

    def padded(self, stretch: Span, start: int, stop: int) -> Array:
        """Read with the filter's padding, predicted where the stretch ends."""
        reach, pooled = self.band.reach, self.projection is not None
        first, last = max(start - reach, stretch.start), min(stop + reach, stretch.stop)
        middle = self.source.read_finite(first, last)
        # The filter ignores offsets, and without them a flat channel gives exact zeros.
        offset, context = middle[:, :1], min(2 * reach, stretch.size)
        parts = [middle - offset]
        if missing := first - (start - reach):
            head = self.source.read_finite(first, first + context) - offset
            parts.insert(0, extrapolate(head[:, ::-1], missing, pooled)[:, ::-1])
        if missing := stop + reach - last:
            tail = self.source.read_finite(last - context, last) - offset
            parts.append(extrapolate(tail, missing, pooled))
        return np.hstack(parts)
