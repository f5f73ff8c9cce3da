"""Measure the spectrum of a regression's noise, in one pass over the data.

The cosine transform is orthonormal, and its coefficients are nearly uncorrelated for
any smooth spectrum. So with Xk and Yk the regressors' and the data's cosines in band k,
and A the inverse of X'X, least squares gives

    b = A·Σ Xk'Yk        cov(b) = Σ level(k)·A·Xk'Xk·A

where level(k) is the noise's variance per cosine. The residuals measure it:

    power(k) = |Yk - Xk·b|² = Yk'Yk - 2·b'Xk'Yk + b'Xk'Xk·b
    freedom(k) = the number of cosines - trace(A·Xk'Xk), which the fit used up
    level(k) = Σj w(k, j)·power(j) / Σj w(k, j)·freedom(j), over neighbouring bands j

``BandSums`` keeps the three products of each band, which need no b, and
``level_weights`` gives the last line as a matrix. ``EnvelopeGLM`` puts them together.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy import fft

from ...core.base.types import Array

_BANDS_PER_OCTAVE = 6
# Samples transformed at a time, and how many of their slowest coefficients are passed
# on, to be resolved together with those of the other frames.
_FRAME, _SLOW = 512, 32
# A level is averaged over neighbouring bands until it rests on _PLENTY coefficients.
# It reaches further than _REACH octaves only to find _FEWEST.
_PLENTY, _REACH, _FEWEST = 60, 0.72, 6


class BandSums:
    """Products of regressors z and data y, summed within bands of frequency.

    They give the residuals' power in each band once the coefficients are known.

    Attributes
    ----------
    counts : array, shape (n_bands,)
        The number of cosine coefficients in each band, from the slowest up.
    periods : array, shape (n_bands,)
        Their mean period in samples.
    zz : array, shape (n_bands, n_z, n_z)
    with_y : array, shape (n_bands, n_z + 1, n_channels)
        ``zy``, and then ``yy``.
    gain : float | array, shape (n_channels,)
        A factor on the data, which only ``residual_power`` applies.
    """

    def __init__(self, n_z: int, n_channels: int, longest: int) -> None:
        self._n_z, self._longest = n_z, longest
        n_bands = int(_BANDS_PER_OCTAVE * np.log2(longest)) + 2
        self.counts, self.periods = np.zeros((2, n_bands))
        self.zz = np.zeros((n_bands, n_z, n_z))
        self.with_y: Array = np.zeros((n_bands, n_z + 1, n_channels))
        self.gain: float | Array = 1.0

    @property
    def zy(self) -> Array:
        """The products of z and y, shape (n_bands, n_z, n_channels)."""
        return self.with_y[:, :-1]

    @property
    def yy(self) -> Array:
        """The power of y, shape (n_bands, n_channels)."""
        return self.with_y[:, -1]

    def add(self, blocks: Iterable[Array], size: int, duration: float) -> Array:
        """Add one series, and give its constant coefficient, which is in no band.

        The ``blocks`` have rows z and then y. Their ``size`` columns in all stand for
        ``duration`` samples.
        """
        if size <= _FRAME:
            series = np.hstack(list(blocks))
            return self._add_fast(series, 1, duration)[:, 0]
        # The frames' slow parts make a shorter series, which is split in the same way.
        n_frames = -(-size // _FRAME)
        slow = (
            fft.idct(self._add_fast(frame, _SLOW, duration / n_frames), norm="ortho")
            for frame in _frames(blocks, size, n_frames)
        )
        return self.add(slow, n_frames * _SLOW, duration)

    def residual_power(self, weights: Array) -> Array:
        """Get each band's Σ (gain·y - weights·z)², shape (n_bands, n_channels)."""
        zy, yy = self.gain * self.zy, self.gain**2 * self.yy
        power = yy + ((self.zz @ weights - 2 * zy) * weights).sum(1)
        return np.maximum(power, 0)

    def _add_fast(self, frame: Array, n_slow: int, duration: float) -> Array:
        """Add all but a frame's ``n_slow`` slowest coefficients, and give those."""
        coefficients = fft.dct(frame, norm="ortho", overwrite_x=True)
        periods = 2 * duration / np.arange(n_slow, frame.shape[1])
        octaves = np.log2(2 * self._longest / periods)
        bands, starts = np.unique(
            np.rint(_BANDS_PER_OCTAVE * octaves).astype(int), return_index=True
        )
        for band, (a, b) in zip(bands, pairwise([*starts, len(periods)]), strict=True):
            part = coefficients[:, n_slow + a : n_slow + b]
            z, y = part[: self._n_z], part[self._n_z :]
            self.counts[band] += b - a
            excess = (periods[a:b] - self.periods[band]).sum()
            self.periods[band] += excess / self.counts[band]
            self.zz[band] += z @ z.T
            self.zy[band] += z @ y.T
            self.yy[band] += np.einsum("ck,ck->c", y, y)
        return coefficients[:, :n_slow].copy()


def _frames(blocks: Iterable[Array], size: int, n_frames: int) -> Iterator[Array]:
    """Cut blocks anew, into frames of equal length to within a sample."""
    lengths = list(np.diff(np.arange(n_frames + 1) * size // n_frames))
    held: list[Array] = []
    for block in blocks:
        while lengths and block.shape[1] >= (
            missing := lengths[-1] - sum(part.shape[1] for part in held)
        ):
            frame, held = np.hstack([*held, block[:, :missing]]), []
            yield frame
            block = block[:, missing:]
            lengths.pop()
        held.append(block)


def level_weights(periods: Array, freedom: Array, n_runs: int) -> Array:
    """Get the matrix that turns bands' residual power into the noise level in each.

    A band borrows from its neighbours, slower and faster ones being balanced so that
    the level is unbiased for any mixture of white and 1/f noise. The slowest bands
    have no such balance, and take the noise for 1/f.

    Parameters
    ----------
    periods : array, shape (n_bands,)
        The bands' mean periods, in descending order.
    freedom : array, shape (n_bands,)
        The degrees of freedom that the fit left in each.
    n_runs : int
        Over how many runs such levels will be averaged. More need less smoothing.
    """
    ratios = periods / periods[:, None]
    octaves = np.abs(np.log2(ratios))
    # Row k is the band to estimate, and column j one that it may borrow from. This
    # counts the degrees of freedom that lie closer to k than j does.
    nearer = (octaves[:, None] < octaves[..., None] - 1e-9) @ freedom * n_runs
    needed = nearer < _FEWEST
    near = needed | ((nearer < _PLENTY) & (octaves < _REACH))
    slower, faster = near & (ratios > 1), near & (ratios < 1)
    # Noise of level a + b·period is unbiased at k if Σj w·freedom·(ratio - 1) = 0.
    tilt = freedom * (ratios - 1)
    up, down = (tilt * slower).sum(1)[:, None], -(tilt * faster).sum(1)[:, None]
    # Each side is weighted down until it pulls no harder than the other.
    pull = np.maximum(np.minimum(up, down), 1e-12)
    weights = np.eye(len(periods))
    weights += slower * pull / np.maximum(up, pull)
    weights += faster * pull / np.maximum(down, pull)
    balanced = (up > 0) & (down > 0)
    weights = np.where(balanced, weights, needed)
    weights /= (weights @ freedom)[:, None]
    # Under 1/f, a faster band has only ``ratio`` times the level at k.
    return np.where(balanced, weights, weights / np.minimum(ratios, 1))
