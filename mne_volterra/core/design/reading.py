"""Sum products with the data in one pass, block by block."""

from collections.abc import Callable, Iterator

import numpy as np

from ..base.arithmetic import FLAT, pearson, row_products
from ..base.types import Array
from ..series.signals import Dataset, Rows, Span, block_size, in_blocks, n_rows
from .matrix import Design

# Fewer values than this are read faster than threads are started.
_WORTH_THREADS = 2**21


def is_worth_threads(data: Dataset, rows: Rows) -> bool:
    """Tell whether reading some rows takes longer than starting threads."""
    return n_rows(rows) * data.n_channels > _WORTH_THREADS


def equal_shares(rows: Rows, size: int, n_shares: int) -> list[list[tuple[int, Span]]]:
    """Deal out as many samples to each thread, in blocks with their span's number."""
    each, done = max(-(-n_rows(rows) // n_shares), 1), 0
    shares: dict[int, list[tuple[int, Span]]] = {}
    for index, (segment, start, stop) in enumerate(rows):
        while start < stop:
            length = min(stop - start, size, each - done % each)
            piece = Span(segment, start, start + length)
            shares.setdefault(done // each, []).append((index, piece))
            start, done = start + length, done + length
    return list(shares.values())


def read_share(
    design: Design, data: Dataset, pieces: list[tuple[int, Span]], n_spans: int
) -> tuple[Array, ...]:
    """Get X'[Y Z], Z'[Y Z], spans' sums of [Y Z], the diagonal of Y'Y, and counts."""
    n_margins, n_series = design.n_margins, data.n_channels + design.n_margins
    counts, yy = np.zeros(n_spans), np.zeros(data.n_channels)
    sums, with_margins = np.zeros((n_spans, n_series)), np.zeros((n_margins, n_series))

    def blocks() -> Iterator[tuple[Span, Array]]:
        for index, piece in pieces:
            signal = data.signals[piece.segment]
            block = signal.read(piece.start, piece.stop)
            power = row_products(block, block)
            if not np.isfinite(power).all():
                signal.require_finite(block, piece.start)
            yy[:] += power
            if design.margins:
                block = np.vstack([block, design.margins.read(piece)])
                with_margins[:] += block[data.n_channels :] @ block.T
            constant = design.constant(piece)
            sums[index] += row_products(block, constant[None])
            counts[index] += constant @ constant + design.anchor(piece)
            yield piece, block

    return design.cross(blocks(), n_series), with_margins, sums, yy, counts


def streamed_correlation(
    predict: Callable[[Span], Array], data: Dataset, rows: Rows
) -> Array:
    """Correlate a prediction with the data in blocks, centring each baseline."""
    return pearson(*streamed_products(predict, data, rows))


def streamed_products(
    predict: Callable[[Span], Array], data: Dataset, rows: Rows
) -> tuple[Array, Array, Array]:
    """Get the centred ŷ'y, ŷ'ŷ and y'y of each channel."""
    products = np.zeros((2, 2, data.n_channels))
    sums: dict[int, Array] = {}
    counts: dict[int, int] = {}
    for piece in in_blocks(rows, block_size(data.n_channels)):
        baseline, observed = data.baselines[piece.segment], data.read_finite(piece)
        pair = np.array(np.broadcast_arrays(predict(piece), observed))
        products += np.einsum("act,bct->abc", pair, pair)
        sums[baseline] = sums.get(baseline, 0) + pair.sum(2)
        counts[baseline] = counts.get(baseline, 0) + piece.size
    centred = products - sum(s[:, None] * s / counts[k] for k, s in sums.items())
    own, observed = (
        centred[k, k] * (centred[k, k] > FLAT * products[k, k]) for k in (0, 1)
    )
    return centred[0, 1], own, observed
