"""What was learnt about the noise in some rows of a dataset."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import linalg

from ..base.types import Array
from ..series.signals import Rows, Span, join, n_rows

Noise: TypeAlias = Literal["ols", "ar", "robust"]
NOISES: tuple[Noise, ...] = get_args(Noise)

#: Weights change this many times a second, so a frame's cosines are 4 Hz apart.
FRAME_RATE = 8.0
#: The first cosine of each band: below 2 Hz, to 14 Hz, to 30 Hz, and above.
BAND_STARTS = (0, 1, 4, 8)
#: Data whose weight is below this count as discounted.
DISCOUNTED = 0.25


def bands(frame: int) -> list[slice]:
    """Locate each band among the cosines of a frame of that many samples."""
    edges = [start for start in BAND_STARTS if start < frame]
    return [slice(*pair) for pair in pairwise([*edges, frame])]


@dataclass(frozen=True)
class NoiseModel:
    """An autoregression, and weights in time and frequency for what it leaves.

    All channels share it, so a fit treats them alike and topographies stay as they are.

    Attributes
    ----------
    rows : tuple of Span
        The samples it describes. The filter starts anew in each span.
    sfreq : float
        Sampling rate in Hz.
    autocorrelation : array, shape (order + 1,)
        That of the noise, from lag 0.
    spectra : array, shape (3, n_freqs)
        Frequencies in Hz, and the residual's power before and after the filter.
    frame : int
        The number of samples that share a weight. Each span starts a new frame.
    weights : array, shape (n_frames, n_bands) | None
        The precision of each frame and band, 1 where the noise is typical.
    anchor : float
        How firmly the level of the weighted noise is held at zero, as a number of
        samples. Discounting blinks, which have one sign, moves that level.
    """

    rows: Rows
    sfreq: float
    autocorrelation: Array
    spectra: Array
    frame: int = 1
    weights: Array | None = None
    anchor: float = np.inf

    @property
    def order(self) -> int:
        """The filter's memory in samples."""
        return len(self.autocorrelation) - 1

    @property
    def taps(self) -> Array:
        """The filter that leaves prediction errors of unit variance."""
        taps = linalg.solve_toeplitz(self.autocorrelation, np.eye(1, self.order + 1)[0])
        return taps / np.sqrt(taps[0])

    @property
    def is_plain(self) -> bool:
        """Whether the noise is white and steady, as least squares takes it to be."""
        return self.order == 0 and self.weights is None

    @property
    def discounted(self) -> float:
        """The share of the data that weights below 1 take away."""
        lost = [
            np.diff(edges) @ (1 - np.minimum(weights, 1))
            for _, edges, weights in self.course()
        ]
        return float(sum(lost) / n_rows(self.rows))

    def frame_edges(self) -> Array:
        """Get each span's first frame, and then the number of frames."""
        return np.cumsum([0, *(-(-span.size // self.frame) for span in self.rows)])

    def course(self) -> list[tuple[int, Array, Array]]:
        """List each span's segment, its frames' edges, and their lowest weights."""
        if self.weights is None:  # one frame will do for a span of any length
            return [(k, np.array(ends), np.ones(1)) for k, *ends in self.rows]
        edges, lowest = self.frame_edges(), self.weights.min(1)
        return [
            (segment, np.append(np.arange(start, stop, self.frame), stop), weights)
            for (segment, start, stop), weights in zip(
                self.rows, np.split(lowest, edges[1:-1]), strict=True
            )
        ]

    def below(self, threshold: float) -> Rows:
        """Find where some band's weight is below ``threshold``."""
        return join(
            tuple(
                Span(segment, int(edges[k]), int(edges[k + 1]))
                for k in np.flatnonzero(weights < threshold)
            )
            for segment, edges, weights in self.course()
        )
