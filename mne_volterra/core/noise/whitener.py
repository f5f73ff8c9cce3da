"""The linear map that turns modelled noise into white noise, and its transpose."""

from bisect import bisect_right

import numpy as np
from scipy import fft

from ..base.types import Array
from ..design.correlation import convolve
from ..series.signals import Reader, Span
from .model import NoiseModel, bands


def prediction_errors(autocorrelation: Array) -> Array:
    """Invert the Cholesky factor of a Toeplitz covariance, by Levinson's recursion.

    Row k is the error of predicting a sample from the k before it, at unit variance.
    """
    size = len(autocorrelation)
    rows, taps, error = np.zeros((size, size)), np.zeros(size), autocorrelation[0]
    taps[0] = 1
    for k in range(size):
        if k:
            reflection = -(taps[:k] @ autocorrelation[k:0:-1]) / error
            taps[: k + 1] += reflection * taps[k::-1]
            error *= 1 - reflection**2
        rows[k, : k + 1] = taps[k::-1] / np.sqrt(error)
    return rows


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
        self._start_up = prediction_errors(noise.autocorrelation)
        self.taps = self._start_up[-1, ::-1].copy()
        self.cosines = fft.dct(np.eye(noise.frame), axis=0, norm="ortho")
        self._first_frames = noise.frame_edges()
        self._band_sizes = [band.stop - band.start for band in bands(noise.frame)]

    def apply(self, read: Reader, span: Span) -> Array:
        """Get the whitened series over ``span``, reading what that takes."""
        whole = self._widened(span)
        whitened = self._weighed(self.filter(read, whole), whole)
        return whitened[..., span.start - whole.start : span.stop - whole.start]

    def transpose(self, span: Span, block: Array) -> tuple[Span, Array]:
        """Apply the map's transpose to a block, which spreads it back in time."""
        whole, home = self._widened(span), self.home(span)
        padding = span.start - whole.start, whole.stop - span.stop
        block = np.pad(block, ((0, 0), padding)) if any(padding) else block
        block = self._weighed(block, whole)
        drawn_on, head = self._drawn_on(whole, home), self._head(whole, home)
        out = np.zeros((len(block), drawn_on.size))
        out[:, : head.shape[1]] = block[:, : len(head)] @ head
        if len(head) < whole.size:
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
        """Get the weight of each cosine in whole frames, shape (n_frames, frame)."""
        assert self.noise.weights is not None
        (index, home), frame = self._home(span), self.noise.frame
        first = self._first_frames[index] + (span.start - home.start) // frame
        own = self.noise.weights[first : first - (-span.size // frame)]
        return np.repeat(own, self._band_sizes, axis=1)

    def cells(self, series: Array) -> Array:
        """Transform frames to cosines, shape (..., n_frames, frame)."""
        frame = self.noise.frame
        if missing := -series.shape[-1] % frame:
            series = np.pad(series, [(0, 0)] * (series.ndim - 1) + [(0, missing)])
        cells = series.reshape(-1, frame) @ self.cosines.T
        return cells.reshape(*series.shape[:-1], -1, frame)

    def _weighed(self, series: Array, span: Span) -> Array:
        """Scale the cosines by the roots of their weights, which is symmetric."""
        if self.noise.weights is None:
            return series
        cells = self.cells(series)
        cells *= np.sqrt(self.weights(span))
        frames = cells.reshape(-1, self.noise.frame) @ self.cosines
        return frames.reshape(*series.shape[:-1], -1)[..., : span.size]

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
