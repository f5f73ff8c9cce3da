"""An approximate inverse of X'X + P, in waveforms that suit the series.

In a basis of sinusoids, lagged series would decouple but for leakage, which for a
band-limited regressor swamps its stop band. The eigenvectors of the series' mean
covariance over lags do not leak. Only the blocks that join all series within one such
waveform are kept, and they are small enough to invert.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse
from scipy.linalg import lapack

from ...base.arithmetic import inverse_or_zero
from ...base.types import Array
from ...design.toeplitz import Operator, Toeplitz
from ..penalty import Block

# Added to each block, as a share of its series' power, so that none is singular.
_JITTER = 1e-10
# The edges are taken off the blocks of a waveform if they could change them this much,
# and if that costs no more than this many operations.
_EDGE_SHARE, _EDGE_BUDGET = 1.0, 2e10


class _Group(NamedTuple):
    """Series that share their delays.

    ``columns`` has shape (n_lags, n_series), and ``terms`` numbers each series' term.
    For each of the ``waveforms``, shape (n_lags, n_lags), ``products`` has the block of
    X'X, and ``penalties`` and ``floors`` the diagonals of P and of the jitter.
    """

    columns: Array
    terms: Array
    waveforms: Array
    products: Array
    penalties: Array
    floors: Array


class Preconditioner:
    """The part of the work that serves every weight of the penalties.

    Parameters
    ----------
    xx : Toeplitz
        X'X, or something near it.
    blocks : list of Block
        The terms, each made of whole series.

    Attributes
    ----------
    terms : array of int, shape (p,)
        The term of each column.
    penalty : sparse array, shape (p, p)
        Every term's P, with a weight of 1.
    """

    def __init__(self, xx: Toeplitz, blocks: Sequence[Block]) -> None:
        source, delay = xx.layout
        sizes = [block.columns.stop - block.columns.start for block in blocks]
        terms = np.repeat(np.arange(len(blocks)), sizes)
        penalty = sparse.csr_array(sparse.block_diag([b.matrix for b in blocks]))
        self.terms, self.penalty = terms, penalty
        alike: dict[bytes, list[Array]] = {}
        for own in np.split(
            np.arange(len(source)), np.flatnonzero(np.diff(source)) + 1
        ):
            alike.setdefault(delay[own].tobytes(), []).append(own)
        self._groups = [
            _group(xx, columns, terms[columns[0]], penalty)
            for columns in map(np.column_stack, alike.values())
        ]

    def at(self, alphas: Array) -> Operator:
        """Invert the blocks at some weights. A term with an infinite one stays zero."""
        inverses = [_inverses(group, alphas[group.terms]) for group in self._groups]

        def apply(right: Array) -> Array:
            out = np.empty_like(right)
            for group, inverse in zip(self._groups, inverses, strict=True):
                own = right[group.columns]
                shape, flat = own.shape, (len(own), -1)
                own = (group.waveforms.T @ own.reshape(flat)).reshape(shape)
                own = group.waveforms @ (inverse @ own).reshape(flat)
                out[group.columns] = own.reshape(shape)
            return out

        return apply


def _group(
    xx: Toeplitz, columns: Array, terms: Array, penalty: sparse.csr_array
) -> _Group:
    series, delays = xx.layout.source[columns[0]], xx.layout.delay[columns[:, 0]]
    correlations = xx.correlations[:, series[:, None], series]
    power = correlations[0].diagonal()
    mean = np.einsum("kaa,a->k", correlations, inverse_or_zero(power))
    penalties = [penalty[a : b + 1, a : b + 1] for a, b in columns[[0, -1]].T]
    waveforms = _waveforms(mean[np.abs(delays[:, None] - delays)], penalties)
    taps = np.zeros((len(correlations), len(delays)))
    taps[delays] = waveforms
    n_fft = fft.next_fast_len(2 * len(taps) - 1, real=True)
    spectra = fft.rfft(taps, n_fft, axis=0)
    overlaps = fft.irfft(np.abs(spectra) ** 2, n_fft, axis=0)[: len(taps)]
    overlaps[0] /= 2
    products = np.tensordot(overlaps.T, correlations, 1)
    products += products.swapaxes(1, 2).copy()
    for index, excess in _edge_blocks(xx, series, spectra, n_fft, products):
        products[index] -= excess
    return _Group(
        columns,
        terms,
        waveforms,
        products,
        np.array([(waveforms * (p @ waveforms)).sum(0) for p in penalties]).T,
        _JITTER * np.where(power > 0, power, 1) * np.ones((len(delays), 1)),
    )


def _waveforms(covariance: Array, penalties: list[sparse.csr_array]) -> Array:
    """Find unit vectors that make both the covariance and the mean penalty diagonal."""
    penalty = sum(penalties[1:], penalties[0]).toarray()
    a, b = (m / (m.diagonal().mean() or 1) for m in (covariance, penalty))
    vectors = linalg.eigh(a, a + b + 1e-6 * np.eye(len(a)))[1]
    return vectors / np.linalg.norm(vectors, axis=0)


def _edge_blocks(
    xx: Toeplitz, series: Array, spectra: Array, n_fft: int, products: Array
) -> Iterator[tuple[int, Array]]:
    """Yield what the partial rows add to a waveform's block, where that matters.

    Cutting a band-limited series off makes a step, which has power at all frequencies.
    """
    edges, reach = xx.edges, xx.layout.reach
    if not len(edges.series):
        return
    own = fft.rfft(edges.series[:, series], n_fft).swapaxes(0, 1)
    tails, roots = edges.weights[:, 0] == 0, np.sqrt(np.abs(edges.weights).max(1))
    own *= roots[:, None]

    def rows(index: int, which: slice) -> Array:
        full = fft.irfft(own[which] * spectra[:, index], n_fft)
        halves = full[..., reach : 2 * reach], full[..., :reach]
        return np.where(tails[:, None], *halves).reshape(len(full), -1)

    # One series tells how much of a block is due to the edges. They are concentrated in
    # as many directions as there are edges.
    weakest = np.argsort(products[:, 0, 0])
    concentration = max(len(series) / len(tails), 1) * len(series)
    cost = len(series) * len(tails) * reach * (len(series) + 200)
    for index in weakest[: int(_EDGE_BUDGET / cost)]:
        share = concentration * np.sum(rows(index, slice(1)) ** 2)
        if share < _EDGE_SHARE * products[index, 0, 0]:
            return
        partial = rows(index, slice(None))
        yield index, partial @ partial.T


def _inverses(group: _Group, alphas: Array) -> Array:
    kept = np.isfinite(alphas)
    inverses = group.products * np.outer(kept, kept)
    diagonal = np.einsum("kaa->ka", inverses)
    diagonal += group.floors + np.where(kept, alphas, 0) * group.penalties
    for block in inverses:
        root, failed = lapack.dpotrf(block, lower=1)
        if failed:  # by rounding; any positive block will do
            root = np.diag(np.sqrt(np.abs(block.diagonal())))
        root = lapack.dtrtri(root, lower=1)[0] * kept
        np.matmul(root.T, root, out=block)
    return inverses
