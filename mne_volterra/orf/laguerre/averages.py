"""Envelopes averaged over blocks of equal duration, as the paper trains on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import detrend

from ...core.base.arithmetic import add_up
from ...core.base.types import Array
from ...core.series.signals import Rows, Signal, Span, contains
from .functions import LaguerreDesign
from .pole import Equations

#: Seconds of envelope kept on either side of a block.
SURROUND = 2.0
# Durations are grouped to this many decimals of a second.
_DECIMALS = 1
# A variance from few blocks is noisy, so it leans on the pooled variance as much as
# this many extra blocks would.
_PRIOR_BLOCKS = 10


def block_windows(
    blocks: list[Array], rows: Rows, sfreq: float
) -> dict[float, list[Span]]:
    """Group by duration the blocks that lie in ``rows`` with their surround."""
    windows: dict[float, list[Span]] = {}
    surround = round(SURROUND * sfreq)
    for segment, edges in enumerate(blocks):
        own = tuple(span for span in rows if span.segment == segment)
        for onset, offset in edges[np.isfinite(edges).all(1)]:
            # Rounding twice keeps equal durations together when they lie on a tie.
            duration = round(round(float(offset - onset), 3), _DECIMALS)
            start = round(round(onset * sfreq, 3)) - surround
            window = Span(
                segment, start, start + round(duration * sfreq) + 2 * surround
            )
            if contains(own, window):
                windows.setdefault(duration, []).append(window)
    return dict(sorted(windows.items()))


def _level(series: Array) -> Array:
    """Remove the linear trend along the first axis, keeping the mean."""
    return detrend(series, axis=0) + series.mean(0)


@dataclass
class _Average:
    x: Array
    y: Array
    squares: Array
    size: float


def averaged_equations(
    design: LaguerreDesign,
    signals: list[Signal],
    windows: Sequence[list[Span]],
    weights: Sequence[Sequence[float]],
) -> Equations:
    """Build the weighted normal equations (Eq. 11) of detrended block averages.

    The regressors are detrended and averaged like the data. Otherwise the part of the
    response that looks like a trend would be lost from the kernels.
    """
    averages = [
        _average(design, signals, group, shares)
        for group, shares in zip(windows, weights, strict=True)
    ]
    freedom = sum(max(a.size - 1, 0) * len(a.y) for a in averages)
    pooled = sum(a.squares.sum(0) for a in averages) / max(freedom, 1e-12)
    # Without noise, or with one block per duration, only the counts set the weights.
    pooled = np.where(pooled > 1e-10 * (averages[0].y ** 2).mean(0), pooled, np.inf)
    parts = [_weighted(average, pooled) for average in averages]
    xx, xy, yy, x_sum, y_sum, total = add_up(parts)
    return Equations(xx, xy, yy, x_sum / total[:, None], y_sum / total)


def _weighted(average: _Average, pooled: Array) -> tuple[Array, ...]:
    """Get one average's centred products, then its weighted sums and total weight.

    Each duration has its own level, so slow drift between blocks does no harm.
    """
    x, y = average.x, average.y
    freedom = max(average.size - 1, 0) + _PRIOR_BLOCKS
    weights = average.size * freedom / (average.squares / pooled + _PRIOR_BLOCKS)
    total, y_sum = weights.sum(0), (weights * y).sum(0)
    x_sum = np.tensordot(weights, x, (0, 0)).swapaxes(0, 1)
    y = (y - y_sum / total) * (np.ptp(y, axis=0) > 1e-12 * np.abs(y[0]))
    outer = (node[:, :, None] * node[:, None] for node in x.swapaxes(0, 1))
    xx = np.array([np.tensordot(weights, products, (0, 0)) for products in outer])
    xx -= x_sum[..., None] * x_sum[..., None, :] / total[:, None, None]
    xy = np.tensordot(weights * y, x, (0, 0)).swapaxes(0, 1)
    return xx, xy, (weights * y**2).sum(0), x_sum, y_sum, total


def _average(
    design: LaguerreDesign,
    signals: list[Signal],
    windows: list[Span],
    weights: Sequence[float],
) -> _Average:
    x = y = squares = np.zeros(())
    for window, weight in zip(windows, weights, strict=True):
        block = _level(signals[window.segment].read_finite(window.start, window.stop).T)
        x = x + weight * design.regressors(window)
        y, squares = y + weight * block, squares + weight * block**2
    size = float(sum(weights))
    return _Average(
        _level(x / size), y / size, np.maximum(squares - y**2 / size, 0), size
    )


class WindowMeans:
    """Average windows of a signal while it streams past in blocks.

    Attributes
    ----------
    means : dict of float to array, shape (n_channels, n_times)
        The mean for each duration, complete once every block has been added.
    """

    def __init__(self, windows: dict[float, list[Span]], n_channels: int) -> None:
        self._windows = windows
        self.means = {d: np.zeros((n_channels, w[0].size)) for d, w in windows.items()}

    def add(self, span: Span, block: Array) -> None:
        """Add whatever part of each window lies in a block."""
        for duration, windows in self._windows.items():
            for segment, start, stop in windows:
                first, last = max(start, span.start), min(stop, span.stop)
                if segment == span.segment and first < last:
                    part = block[:, first - span.start : last - span.start]
                    self.means[duration][:, first - start : last - start] += part / len(
                        windows
                    )
