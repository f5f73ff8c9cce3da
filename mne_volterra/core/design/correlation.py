"""Lagged cross-products and convolutions by block FFTs."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from ..base.types import Array

# Up to this many series, elementwise products beat a matrix product per frequency.
_FEW_SERIES = 3
_TILE = 2**16
# Up to this memory, a matrix product filters sooner than FFTs.
_SHORT = 96


def fft_length(reach: int) -> int:
    """Choose a transform long enough that at most a quarter of it is overlap."""
    return max(1 << (4 * reach).bit_length(), 128)


def convolve(
    series: Array, taps: Array, mode: Literal["valid", "full"] = "valid"
) -> Array:
    """Filter along the last axis."""
    if len(taps) == 1:
        return series if taps[0] == 1 else series * taps[0]
    size, reach = series.shape[-1], len(taps) - 1
    if mode == "valid" and reach <= _SHORT and size >= 4 * _SHORT:
        return _convolve_directly(series, taps)
    first, stop = (reach, size) if mode == "valid" else (0, size + reach)
    n_fft = fft.next_fast_len(stop, real=True)
    rows, gain = series.reshape(-1, size), fft.rfft(taps, n_fft)
    out = np.empty((len(rows), stop - first))
    step = max(_TILE // 2 // n_fft, 4)  # so many rows stay in the CPU's cache
    for k in range(0, len(rows), step):
        spectrum = fft.rfft(rows[k : k + step], n_fft)
        spectrum *= gain
        out[k : k + step] = fft.irfft(spectrum, n_fft)[:, first:stop]
    return out.reshape(*series.shape[:-1], stop - first)


def _convolve_directly(series: Array, taps: Array) -> Array:
    """Multiply overlapping stretches by a small Toeplitz matrix."""
    step = 16
    matrix = linalg.convolution_matrix(taps[::-1], step)
    rows = series.reshape(-1, series.shape[-1])
    stretches = sliding_window_view(rows, len(matrix), axis=1)
    out = np.empty((len(rows), rows.shape[1] - len(taps) + 1))
    whole = out[:, : -(out.shape[1] % step) or None].reshape(len(rows), -1, step)
    np.matmul(stretches[:, ::step].swapaxes(0, 1), matrix, whole.swapaxes(0, 1))
    out[:, -step:] = stretches[:, -1] @ matrix
    return out.reshape(*series.shape[:-1], -1)


def respond(kernels: Array, series: Array) -> Array:
    """Convolve series, shape (n_series, reach + n), with kernels and add them up.

    ``kernels`` has shape (n_out, n_series, reach + 1), and the result (n_out, n).
    """
    reach = kernels.shape[2] - 1
    n_fft, size = fft_length(reach), series.shape[1] - reach
    series = np.pad(series, ((0, 0), (0, -size % (n_fft - reach))))
    blocks = sliding_window_view(series, n_fft, axis=1)[:, :: n_fft - reach]
    gains, inputs = fft.rfft(kernels, n_fft), fft.rfft(blocks)
    if len(series) == 1:
        spectra = gains * inputs
    else:
        spectra = np.einsum("csk,sbk->cbk", gains, inputs)
    return fft.irfft(spectra, n_fft)[:, :, reach:].reshape(len(kernels), -1)[:, :size]


class Correlator:
    """Accumulate Σₜ series(t - k) · target(t) for k from 0 to ``reach``.

    The result is exact, not a spectral estimate: each block of the targets meets the
    series with their true history, and is padded so that nothing wraps.
    """

    def __init__(self, n_series: int, n_targets: int, reach: int) -> None:
        self._reach, self._n_fft = reach, fft_length(reach)
        # Laid out as the products come, so that adding them runs along memory.
        order: Literal["C", "F"] = "F" if n_series == 1 else "C"
        shape = self._n_fft // 2 + 1, n_targets, n_series
        self._spectra = np.zeros(shape, complex, order)

    def add(self, series: Array, targets: Array) -> None:
        """Add targets, shape (n_targets, n), and series, (n_series, reach + n)."""
        n_fft, step = self._n_fft, self._n_fft - self._reach
        n_whole, rest = divmod(targets.shape[1], step)
        n_blocks = n_whole + (rest > 0)
        series = np.pad(series, ((0, 0), (0, -rest % step)))
        history = sliding_window_view(series, n_fft, axis=1)[:, ::step]
        few = len(series) <= _FEW_SERIES
        right = fft.rfft(history).conj()
        if not few:
            right = np.ascontiguousarray(right.T)
        # Targets go through in tiles that stay in the CPU's cache.
        n_values = n_blocks * n_fft
        size = max(_TILE // n_values, 1) if few else max(2 * _TILE // n_values, 32)
        buffer = np.zeros((min(size, len(targets)), n_blocks, n_fft))
        for k in range(0, len(targets), size):
            tile = targets[k : k + size]
            blocks = buffer[: len(tile)]
            whole = tile[:, : n_whole * step]
            blocks[:, :n_whole, :step] = whole.reshape(len(tile), n_whole, step)
            blocks[:, n_whole:, :rest] = tile[:, None, n_whole * step :]
            if len(series) == 1:
                spectra = fft.rfft(blocks)
                spectra *= right
                product = spectra.sum(1).T[:, :, None]
            elif few:
                product = np.einsum("cbk,fbk->kcf", fft.rfft(blocks), right)
            else:
                product = fft.rfft(blocks.transpose(2, 0, 1), axis=0) @ right
            self._spectra[:, k : k + size] += product

    def result(self) -> Array:
        """Get the sums, shape (reach + 1, n_targets, n_series)."""
        circular = fft.irfft(self._spectra, self._n_fft, axis=0)
        return circular[np.arange(-self._reach, 1)]
