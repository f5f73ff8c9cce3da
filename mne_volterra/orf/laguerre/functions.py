"""Discrete Laguerre functions, and their responses to blocks of stimulation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from ...core.base.types import Array
from ...core.design.matrix import Design
from ...core.series.signals import Rows, Span, block_size

#: The rate in Hz at which poles and coefficients are defined.
MODEL_RATE = 50.0
# The inputs' moving average, in samples at that rate: 200 ms.
_SMOOTHING = 10
#: How far in seconds that centred average looks ahead.
LOOK_AHEAD = _SMOOTHING / 2 / MODEL_RATE


def laguerre(pole: float, n_functions: int, n_lags: int, first_order: int = 0) -> Array:
    """Compute Laguerre functions by recursion, shape (n_lags, n_functions)."""
    root = np.sqrt(pole)
    functions = [np.sqrt(1 - pole) * root ** np.arange(n_lags)]
    for _ in range(first_order + n_functions - 1):
        functions.append(lfilter([root, -1], [1, -root], functions[-1]))
    return np.array(functions[first_order:]).T


def boxcar(blocks: Array, times: Array) -> Array:
    """Tell which times fall in a block, given sorted (onset, offset) rows."""
    # The tolerance keeps a sample that lies on an edge on its later side, even
    # after FIF has stored that edge in single precision.
    return np.searchsorted(blocks.ravel(), times + 1e-4) % 2 == 1


class BlockResponses:
    """Responses of kernels to the smoothed boxcar and to impulses at its offsets.

    Both are sums of shifted step responses. Reading those from a table gives the same
    function of time at any sampling rate, and for edges that fall between samples.

    Parameters
    ----------
    functions : array, shape (n_lags, n_functions)
        The kernels at ``MODEL_RATE``.
    """

    def __init__(self, functions: Array) -> None:
        padded = np.pad(functions, ((1, _SMOOTHING + 1), (0, 0)))
        smooth = lfilter(np.full(_SMOOTHING, 1 / _SMOOTHING), 1, padded, axis=0)
        self._steps = smooth.cumsum(0)

    def __call__(self, blocks: Array, times: Array) -> tuple[Array, Array]:
        """Get both responses at sorted times, each of shape (n_times, n_functions)."""
        onset_part, offset_part = np.zeros((2, len(times), self._steps.shape[1]))
        memory = len(self._steps) / MODEL_RATE
        near = (blocks[:, 0] < times[-1] + LOOK_AHEAD) & (
            blocks[:, 1] > times[0] - memory
        )
        for onset, offset in blocks[near]:
            edges = [onset - LOOK_AHEAD, onset + memory]
            edges += [offset - LOOK_AHEAD, offset + memory]
            rise, risen, fall, fallen = np.searchsorted(times, edges)
            onset_part[rise:risen] += self._step(times[rise:risen] - onset)
            onset_part[risen:fallen] += self._steps[-1]
            since = times[fall:fallen] - offset
            step = self._step(since)
            onset_part[fall:fallen] -= step
            offset_part[fall:fallen] += step - self._step(since - 1 / MODEL_RATE)
        return onset_part, offset_part

    def _step(self, since: Array) -> Array:
        last = len(self._steps) - 1
        position = np.clip((since + LOOK_AHEAD) * MODEL_RATE, 0, last)
        below = np.minimum(position.astype(int), last - 1)
        share = (position - below)[:, None]
        return self._steps[below] * (1 - share) + self._steps[below + 1] * share


@dataclass
class LaguerreDesign(Design):
    """The regressors of an ORF model at several poles at once.

    Attributes
    ----------
    model : str
        ``"linear"``, ``"nonlinear"``, ``"univariate"`` or ``"boxcar"``.
    functions : array, shape (n_poles, n_lags, n_basis)
        The Laguerre functions at each pole.
    kinds : list of list of array, shape (n_blocks, 2)
        For each kind of block, onsets and offsets in seconds from each segment's start.
    sfreq : float
        Sampling rate of the rows in Hz.
    coding : array, shape (n_kinds * k, p) | None
        Mixes the k regressors of each kind into the columns. None for a single kind.
    """

    model: str
    functions: Array
    kinds: list[list[Array]]
    sfreq: float
    coding: Array | None = None

    def __post_init__(self) -> None:
        # The functions at all poles together span few dimensions, so responses are
        # computed for those and mixed.
        stacked = np.hstack(list(self.functions))
        axes, sizes, _ = np.linalg.svd(stacked, full_matrices=False)
        axes = axes[:, sizes > 1e-14 * sizes[0]]
        self._responses, self._mixing = BlockResponses(axes), axes.T @ stacked

    def regressors(self, span: Span) -> Array:
        """Build rows of X, shape (span.size, n_poles, p)."""
        times = np.arange(span.start, span.stop) / self.sfreq
        parts = [self._of_kind(kind[span.segment], times) for kind in self.kinds]
        if self.coding is None:
            return parts[0]
        return np.tensordot(np.dstack(parts), self.coding, 1)

    def _of_kind(self, blocks: Array, times: Array) -> Array:
        if self.model == "boxcar":
            return boxcar(blocks, times).astype(float)[:, None, None]
        n_poles, _, n_basis = self.functions.shape
        onset, offset = (
            (part @ self._mixing).reshape(len(times), n_poles, n_basis)
            for part in self._responses(blocks, times)
        )
        if self.model == "linear":
            return np.dstack([onset, offset])
        i, j = np.triu_indices(n_basis)
        if self.model == "nonlinear":
            return np.dstack([onset, offset, onset[..., i] * offset[..., j]])
        return np.dstack([onset, onset[..., i] * onset[..., j]])

    def columns(self, span: Span) -> Array:
        return np.moveaxis(self.regressors(span), 0, -1)

    def block_size(self, n_channels: int) -> int:
        return block_size(max(n_channels, 12 * len(self.functions) * len(self.kinds)))

    def gram(self, rows: Rows) -> tuple[Array, Array]:
        xx, sums = np.zeros(()), []
        for span in rows:
            total = np.zeros(())
            for piece in span.blocks(self.block_size(1)):
                x = np.ascontiguousarray(self._reduced(piece).swapaxes(0, 1))
                xx, total = xx + x.swapaxes(1, 2) @ x, total + x.sum(1)
            sums.append(total)
        xx = self._expanded(self._expanded(xx).swapaxes(1, 2))
        return xx, np.array(
            [self._expanded(total[..., None])[..., 0] for total in sums]
        )

    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        xy = np.zeros(())
        for span, block in blocks:
            x = self._reduced(span)
            xy = xy + (x.reshape(span.size, -1).T @ block.T).reshape(*x.shape[1:], -1)
        return self._expanded(xy)

    def _reduced(self, span: Span) -> Array:
        """Get regressors; in the linear model, unmixed and so one set for all poles."""
        if self.model != "linear":
            return self.regressors(span)
        times = np.arange(span.start, span.stop) / self.sfreq
        parts = (self._responses(kind[span.segment], times) for kind in self.kinds)
        return np.hstack([part for pair in parts for part in pair])[:, None]

    def _expanded(self, products: Array) -> Array:
        """Mix the rows of products of ``_reduced``, to shape (n_poles, p, n)."""
        if self.model != "linear":
            return products
        mixing = self._mixing.T.reshape(len(self.functions), -1, len(self._mixing))
        parts = np.split(products, 2 * len(self.kinds), axis=1)
        mixed = np.hstack([mixing @ part for part in parts])
        return mixed if self.coding is None else self.coding.T @ mixed

    def predict(self, coef: Array, span: Span) -> Array:
        """Predict from coefficients of shape (n_poles, p, n_channels)."""
        return np.hstack(
            [
                np.tensordot(coef, self.regressors(piece), ((0, 1), (1, 2)))
                for piece in span.blocks(self.block_size(1))
            ]
        )


@dataclass
class OnePole(Design):
    """The regressors at a single pole, without an axis for it."""

    design: LaguerreDesign

    def gram(self, rows: Rows) -> tuple[Array, Array]:
        xx, sums = self.design.gram(rows)
        return xx[0], sums[:, 0]

    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        return self.design.cross(blocks, n_channels)[0]

    def predict(self, coef: Array, span: Span) -> Array:
        return self.design.predict(coef[None], span)

    def columns(self, span: Span) -> Array:
        return self.design.columns(span)[0]
