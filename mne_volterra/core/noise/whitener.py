"""The linear map that turns modelled noise into white noise, and its transpose."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import fft

from ..base.types import Array
from ..design.correlation import convolve
from ..series.signals import Reader, Span
from .model import BAND_STARTS, NoiseModel, bands

# So many cosines lie below the top band, whose weight is 1 except in bursts.
_LOW = BAND_STARTS[-1]


def predictors(autocorrelation: Array) -> Iterator[tuple[Array, float]]:
    """Yield the prediction-error filter of each order from 0, and its error variance.

    This is Levinson's recursion, which overwrites each filter with the next.
    """
    taps, error = np.eye(1, len(autocorrelation))[0], autocorrelation[0]
    for k in range(len(taps)):
        if k:
            reflection = -(taps[:k] @ autocorrelation[k:0:-1]) / error
            taps[: k + 1] += reflection * taps[k::-1]
            error *= 1 - reflection**2
        yield taps[: k + 1], error


class Whitener:
    """Filter within each span of a noise model, then weigh each frame's bands.

    The first samples of a span are predicted from as many as there are before them, so
    none is lost and nothing is read beyond a span's ends.

    Attributes
    ----------
    noise : NoiseModel
        The model.
    taps : array, shape (order + 1,)
        The filter, once it has its whole memory.
    cosines : array, shape (frame, frame)
        The orthonormal functions of a frame, as rows.
    """

    def __init__(self, noise: NoiseModel) -> None:
        self.noise = noise
        # Row k is the error of predicting a sample from the k before, at unit variance.
        self._start_up = np.zeros((noise.order + 1, noise.order + 1))
        for k, (taps, error) in enumerate(predictors(noise.autocorrelation)):
            self._start_up[k, : k + 1] = taps[::-1] / np.sqrt(error)
        self.taps = self._start_up[-1, ::-1].copy()
        self.cosines = fft.dct(np.eye(noise.frame), axis=0, norm="ortho")
        self._first_frames = noise.frame_edges()
        self._band_sizes = [band.stop - band.start for band in bands(noise.frame)]

    def apply(self, read: Reader, span: Span) -> Array:
        """Get the whitened series over ``span``, reading what that takes."""
        return self.weighted(partial(self.filter, read), span)

    def weighted(self, read_errors: Reader, span: Span) -> Array:
        """Weigh prediction errors over ``span``, reading whole frames of them."""
        whole = self._widened(span)
        whitened = self._weighed(read_errors(whole), whole)
        return whitened[..., span.start - whole.start : span.stop - whole.start]

    def weigh(self, span: Span, block: Array) -> tuple[Span, Array]:
        """Apply the weights alone to a block, which spreads it over whole frames."""
        whole = self._widened(span)
        padding = span.start - whole.start, whole.stop - span.stop
        block = np.pad(block, ((0, 0), padding)) if any(padding) else block
        return whole, self._weighed(block, whole)

    def transpose(self, span: Span, block: Array) -> tuple[Span, Array]:
        """Apply the filter's transpose to a block, which spreads it back in time."""
        home = self.home(span)
        drawn_on, head = self._drawn_on(span, home), self._head(span, home)
        out = np.zeros((len(block), drawn_on.size))
        out[:, : head.shape[1]] = block[:, : len(head)] @ head
        if len(head) < span.size:
            spread = convolve(block[:, len(head) :], self.taps[::-1], "full")
            out[:, -spread.shape[1] :] += spread
        return drawn_on, out

    def filter(self, read: Reader, span: Span) -> Array:
        """Get the prediction errors over ``span``, without weights."""
        home = self.home(span)
        series, head = read(self._drawn_on(span, home)), self._head(span, home)
        if not len(head):
            return convolve(series, self.taps)
        early = series[..., : head.shape[1]] @ head.T
        if len(head) == span.size:
            return early
        return np.concatenate([early, convolve(series, self.taps)], -1)

    def constant(self, span: Span) -> Array:
        """Get the prediction errors of a series of ones over ``span``."""
        errors = np.full(span.size, self.taps.sum())
        head = self._head(span, self.home(span))
        errors[: len(head)] = head.sum(1)
        return errors

    def steady_part(self, span: Span) -> Span:
        """Get the whole frames of ``span`` in which the filter has all its memory."""
        home, frame = self.home(span), self.noise.frame
        start = max(span.start, home.start + self.noise.order)
        start = min(start + (home.start - start) % frame, span.stop)
        return Span(span.segment, start, span.stop - (span.stop - start) % frame)

    @property
    def start_up(self) -> Array:
        """The filter of a span's first samples, shape (order, order)."""
        return self._start_up[:-1, :-1]

    def starting_part(self, span: Span) -> Span:
        """Get the part of ``span`` in which the filter lacks some of its memory."""
        stop = self.home(span).start + self.noise.order
        return span._replace(stop=max(min(stop, span.stop), span.start))

    def home(self, span: Span) -> Span:
        """Find the span of the noise model that holds ``span``."""
        return self._home(span)[1]

    def weights(self, span: Span) -> Array:
        """Get the weights of whole frames, shape (n_frames, n_bands)."""
        assert self.noise.weights is not None
        (index, home), frame = self._home(span), self.noise.frame
        first = self._first_frames[index] + (span.start - home.start) // frame
        return self.noise.weights[first : first - (-span.size // frame)]

    def cells(self, series: Array) -> Array:
        """Transform frames to cosines, shape (..., n_frames, frame)."""
        frame = self.noise.frame
        cells = self._framed(series).reshape(-1, frame) @ self.cosines.T
        return cells.reshape(*series.shape[:-1], -1, frame)

    def scaled(self, series: Array, gains: Array) -> Array:
        """Multiply each frame's bands by gains, shape (n_frames, n_bands)."""
        change = np.repeat(gains - 1, self._band_sizes, axis=1)
        frames = self._framed(series).reshape(-1, *change.shape)
        low, top = self.cosines[:_LOW], self.cosines[_LOW:]
        cells = frames @ low.T
        cells *= change[:, :_LOW]
        out = cells @ low
        out += frames
        if (bursts := change[:, _LOW:].any(1)).any():
            out[:, bursts] += frames[:, bursts] @ (top.T @ top) * change[bursts, -1:]
        return out.reshape(*series.shape[:-1], -1)[..., : series.shape[-1]]

    def _weighed(self, series: Array, span: Span) -> Array:
        """Scale the bands by the roots of their weights, which is symmetric."""
        if self.noise.weights is None:
            return series
        return self.scaled(series, np.sqrt(self.weights(span)))

    def _framed(self, series: Array) -> Array:
        """Fill up the last frame with zeros."""
        missing = -series.shape[-1] % self.noise.frame
        padding = [(0, 0)] * (series.ndim - 1) + [(0, missing)]
        return np.pad(series, padding) if missing else series

    def _home(self, span: Span) -> tuple[int, Span]:
        """Give the number of ``home`` too."""
        index = bisect_right(self.noise.rows, span[:2], key=lambda home: home[:2]) - 1
        home = self.noise.rows[index]
        assert home.segment == span.segment
        assert home.start <= span.start <= span.stop <= home.stop
        return index, home

    def _widened(self, span: Span) -> Span:
        home, frame = self.home(span), self.noise.frame
        stop = min(span.stop + (home.start - span.stop) % frame, home.stop)
        return Span(span.segment, span.start - (span.start - home.start) % frame, stop)

    def _drawn_on(self, span: Span, home: Span) -> Span:
        return span._replace(start=max(span.start - self.noise.order, home.start))

    def _head(self, span: Span, home: Span) -> Array:
        """Get the matrix for the rows of ``span`` that lack a whole memory."""
        stop = min(span.stop - home.start, self.noise.order)
        return self._start_up[span.start - home.start : stop, :stop]
