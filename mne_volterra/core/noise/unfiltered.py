"""The moments under an autoregression, from data that are left unfiltered.

For a filter F, X'F'FY is (F'FX)'Y, so the few series behind X can be filtered twice in
place of every channel. F'F is one convolution except near the ends of a span. Y is
therefore split into its inner part and its ends, and only the ends are filtered.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arithmetic import add_up, row_products
from ..base.parallel import n_cores, on_all_cores
from ..base.types import Array
from ..design.gram import Gram
from ..design.matrix import Design
from ..design.moments import Moments, Products
from ..design.reading import equal_shares, is_worth_threads, read_share
from ..series.signals import Dataset, Span, n_rows
from .whitened import WhitenedDesign

# Spans must average so many times the filter's memory for their ends to be few.
_LONG = 16


def unfiltered_moments(
    design: WhitenedDesign, data: Dataset, plain: Moments
) -> Moments | None:
    """Get the whitened moments of all rows, given the ``plain`` ones of those data.

    All is exact but Y'Y, whose spread stays that of the plain data. That tells which
    channels are flat, but can neither score a fit nor weigh channels against others.
    Gives None where this way is not open, or would save nothing.
    """
    whitener = design.whitener
    rows, order, taps = whitener.noise.rows, whitener.noise.order, whitener.taps
    short = n_rows(rows) < _LONG * order * len(rows)
    if short or whitener.noise.weights is not None or design.margins:
        return None
    twice = np.correlate(taps, taps, "full")
    if (filtered := design.original.filtered(twice)) is None:
        return None

    def inner(home: Span) -> Span:
        start = min(home.start + order, home.stop)
        return Span(home.segment, start, max(home.stop - order, start))

    def outer(span: Span) -> Array:
        _, start, stop = inner(whitener.home(span))
        samples = np.arange(span.start, span.stop)
        return data.read(span) * ((samples < start) | (samples >= stop))

    middles, ends = tuple(map(inner, rows)), []
    for k, (home, (_, start, stop)) in enumerate(zip(rows, middles, strict=True)):
        ends.append((k, home._replace(stop=min(start + order, stop))))
        ends += [(k, home._replace(start=stop))] * (stop < home.stop)
    large = is_worth_threads(data, rows)
    size = filtered.block_size(data.n_channels)
    structured = isinstance(plain.products.xx, Gram)
    jobs: list[Callable[[], Sequence[Any]]] = [
        partial(design.structured_gram if structured else design.gram, rows),
        partial(
            read_share,
            design,
            data.derived(partial(whitener.apply, outer)),
            ends,
            len(rows),
        ),
    ]
    jobs += [
        partial(_read_ahead, filtered, order, data, pieces, len(rows))
        for pieces in equal_shares(middles, size, n_cores() if large else 1)
    ]
    (xx, x_sums), (xy, _, y_sums, _, counts), *parts = (
        on_all_cores(jobs) if large else [job() for job in jobs]
    )
    inner_xy, inner_sums = add_up(parts)
    y_sums += twice.sum() * inner_sums
    counts += twice.sum() * np.array([max(span.size - order, 0) for span in middles])
    labels = [data.baselines[span.segment] for span in rows]
    owners = sparse.eye_array(len(plain.counts), format="csc")[
        :, np.searchsorted(plain.baselines, labels)
    ]
    counts, x_sums, y_sums = (owners @ each for each in (counts, x_sums, y_sums))
    yy = plain.spread() + (y_sums**2 / counts[:, None]).sum(0)
    products = Products(xx, xy + inner_xy, yy)
    return replace(
        plain, products=products, counts=counts, x_sums=x_sums, y_sums=y_sums
    )


def _read_ahead(
    design: Design,
    lead: int,
    data: Dataset,
    pieces: list[tuple[int, Span]],
    n_spans: int,
) -> Sequence[Array]:
    """Get X'Y with the rows of X taken ``lead`` samples later, and the spans' sums."""
    sums = np.zeros((n_spans, data.n_channels))

    def blocks() -> Iterator[tuple[Span, Array]]:
        for index, (segment, start, stop) in pieces:
            block = data.read(Span(segment, start, stop))
            sums[index] += row_products(block, np.ones((1, stop - start)))
            yield Span(segment, start + lead, stop + lead), block

    return design.cross(blocks(), data.n_channels), sums
