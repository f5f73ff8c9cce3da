"""Lagged cross-products by block FFTs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .types import Array

# Up to this many series, elementwise products beat a matrix product per frequency.
_FEW_SERIES = 3


def fft_length(reach: int) -> int:
    """Choose a transform long enough that at most a quarter of it is overlap."""
    return max(1 << (4 * reach).bit_length(), 128)


class Correlator:
    """Accumulate Σₜ series(t - k) · target(t) for k from 0 to ``reach``.

    The result is exact, not a spectral estimate: each block of the targets meets the
    series with their true history, and is padded so that nothing wraps.
    """

    def __init__(self, n_series: int, n_targets: int, reach: int) -> None:
        self._reach, self._n_fft = reach, fft_length(reach)
        self._spectra = np.zeros((self._n_fft // 2 + 1, n_targets, n_series), complex)

    def add(self, series: Array, targets: Array) -> None:
        """Add targets, shape (n_targets, n), and series, (n_series, reach + n)."""
        n_fft, step = self._n_fft, self._n_fft - self._reach
        n_whole, rest = divmod(targets.shape[1], step)
        n_blocks = n_whole + (rest > 0)
        series = np.pad(series, ((0, 0), (0, -rest % step)))
        history = sliding_window_view(series, n_fft, axis=1)[:, ::step]
        blocks = np.zeros((len(targets), n_blocks, n_fft))
        whole = targets[:, : n_whole * step]
        blocks[:, :n_whole, :step] = whole.reshape(len(targets), n_whole, step)
        blocks[:, n_whole:, :rest] = targets[:, None, n_whole * step :]
        if len(series) <= _FEW_SERIES:
            right = fft.rfft(history).conj()
            left = fft.rfft(blocks, workers=-1)
            self._spectra += np.einsum("cbk,fbk->fck", left, right).T
        else:
            right = fft.rfft(history.transpose(2, 0, 1), axis=0, workers=-1)
            left = fft.rfft(blocks.transpose(2, 0, 1), axis=0, workers=-1)
            self._spectra += left @ np.conj(right, out=right).swapaxes(1, 2)

    def result(self) -> Array:
        """Get the sums, shape (reach + 1, n_targets, n_series)."""
        circular = fft.irfft(self._spectra, self._n_fft, axis=0, workers=-1)
        return circular[np.arange(-self._reach, 1)]
