"""The continuous input of an AESPA model, and what a fit needs to know about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import welch

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array
from ...core.series.signals import Rows, Signal, Span, block_size, by_segment

# The stimulus bandwidth is the frequency below which this share of its power lies.
_POWER_SHARE = 0.8


@dataclass(frozen=True)
class Features:
    """The series that a model lags: the stimulus, or in a backward model the data.

    Attributes
    ----------
    signals : list of Signal
        One per segment, as long as the data.
    known : tuple of Span
        Where they can be trusted.
    """

    signals: list[Signal]
    known: Rows

    @cached_property
    def _known(self) -> dict[int, list[Span]]:
        return by_segment(self.known)

    def read(self, span: Span, fill: Array) -> Array:
        """Read a span, with ``fill`` wherever it overhangs the known samples."""
        out = np.repeat(fill[:, None], span.size, axis=1)
        for _, start, stop in self._known.get(span.segment, ()):
            first, last = max(start, span.start), min(stop, span.stop)
            if first < last:
                block = self.signals[span.segment].read(first, last)
                out[:, first - span.start : last - span.start] = block
        return out

    def survey(self) -> "Survey":
        """Read everything once, checking that it is finite."""
        n_features = self.signals[0].n_channels
        sums = np.zeros((len(self.signals), n_features))
        counts = np.zeros(len(self.signals))
        extremes, between = [], np.zeros(n_features, bool)
        for span in self.known:
            for piece in span.blocks(block_size(n_features)):
                block = self.signals[span.segment].read_finite(piece.start, piece.stop)
                sums[span.segment] += block.sum(1)
                counts[span.segment] += piece.size
                extremes += [block.min(1, keepdims=True), block.max(1, keepdims=True)]
                between |= ((block > extremes[-2]) & (block < extremes[-1])).any(1)
        n_values = np.array([len(np.unique(row)) for row in np.hstack(extremes)])
        return Survey(
            sums.sum(0) / counts.sum(),
            sums * inverse_or_zero(counts)[:, None],
            np.where(between, 3, np.minimum(n_values, 3)),
        )

    def bandwidth(self, features: list[int], mean: Array, n_lags: int) -> float:
        """Get the widest bandwidth among some features, in cycles per sample."""
        n_fft = max(4 * n_lags, 256)
        power = np.zeros((len(features), n_fft // 2 + 1))
        for span in self.known:
            for piece in span.blocks(max(block_size(len(mean)), n_fft)):
                series = (self.read(piece, mean) - mean[:, None])[features]
                size = min(n_fft, piece.size)
                density = welch(series, nperseg=size, nfft=n_fft, detrend=False)[1]
                power += piece.size * density
        below = power.cumsum(1) < _POWER_SHARE * power.sum(1, keepdims=True)
        return max(int(below.sum(1).max()), 1) / n_fft


@dataclass(frozen=True)
class Survey:
    """Means of each feature, overall and by segment, and its distinct values (to 3)."""

    mean: Array
    segment_means: Array
    n_values: Array
