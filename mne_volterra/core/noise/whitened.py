"""A design, data and penalty seen through a noise model, to be solved as usual."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np
from scipy import linalg, sparse

from ..base.types import Array
from ..design.gram import Gram, Source
from ..design.lags import LagDesign
from ..design.matrix import Design, OuterSum
from ..design.toeplitz import Layout, Operator, Patches
from ..series.signals import Dataset, Rows, Span, block_size, in_blocks
from ..solve.penalty import PenaltyPlan
from .model import NoiseModel
from .weighted import weighted_gram
from .whitener import Whitener

# Fewer rows than this are not worth a fast path.
_FEW = 256


def whiten(design: Design, data: Dataset, noise: NoiseModel) -> tuple[Design, Dataset]:
    """Transform both sides of a regression, so that least squares is generalised."""
    whitener = Whitener(noise)
    whitened = replace(
        data.derived(partial(whitener.apply, data.read)), rows=noise.rows
    )
    return WhitenedDesign(design, whitener, data.baselines), whitened


class WhitenedDesign(Design):
    """The columns of another design, whitened.

    Where the filter is steady, the columns are delayed copies of filtered series, whose
    products have fast paths. Only other rows are built.
    """

    def __init__(
        self, design: Design, whitener: Whitener, baselines: list[int]
    ) -> None:
        self.original, self.whitener = design, whitener
        self._filtered = design.filtered(whitener.taps)
        delays = design.delays()
        self._n_series = delays[0].max() + 1 if delays else np.inf
        reach = delays[1].max() if delays else 0
        self._shortest = max(2 * (whitener.noise.order + reach), _FEW)
        if margins := design.margins:
            self.margins = margins._replace(read=partial(whitener.apply, margins.read))
        self._baselines, self._sizes = baselines, Counter[int]()
        for span in whitener.noise.rows:
            self._sizes[baselines[span.segment]] += span.size

    def block_size(self, n_channels: int) -> int:
        noise = self.whitener.noise
        size = max(self.original.block_size(n_channels), 3 * noise.order)
        return size + -size % noise.frame

    def columns(self, span: Span) -> Array:
        return self.whitener.apply(self.original.columns, span)

    def constant(self, span: Span) -> Array:
        return self.whitener.weighted(self.whitener.constant, span)

    def anchor(self, span: Span) -> float:
        anchor = self.whitener.noise.anchor
        share = span.size / self._sizes[self._baselines[span.segment]]
        return anchor * share if np.isfinite(anchor) else 0.0

    def predict(self, coef: Array, span: Span) -> Array:
        return self.whitener.apply(partial(self.original.predict, coef), span)

    def cross(self, blocks: Iterable[tuple[Span, Array]], n_channels: int) -> Array:
        total = None
        for design, run in groupby(self._routed(blocks), lambda each: each[0]):
            own = design.cross((each[1] for each in run), n_channels)
            total = own if total is None else total + own
        return self.original.cross((), n_channels) if total is None else total

    def gram(self, rows: Rows) -> tuple[Array, Array]:
        first = rows[0]._replace(stop=rows[0].start + 1)
        shape = self.original.columns(first).shape[:-1]
        n_columns = int(np.prod(shape))
        size = max(block_size(n_columns), 2 * self.whitener.noise.order)
        built, steady = OuterSum(n_columns), {}
        sums = np.zeros((len(rows), *shape))
        for k, span in enumerate(rows):
            rest = [span]
            middle = self.whitener.steady_part(span)
            if self._filtered and middle.size >= self._shortest:
                steady[k] = middle
                rest = [span._replace(stop=middle.start)]
                rest.append(span._replace(start=middle.stop))
            for piece in in_blocks(rest, size):
                built.add(columns := self.columns(piece))
                sums[k] += columns @ self.constant(piece)
        xx = built.result()
        if steady:
            assert isinstance(self._filtered, LagDesign)
            weighted = partial(weighted_gram, self._filtered, self.whitener)
            plain = self.whitener.noise.weights is None
            own, own_sums = (self._filtered.gram if plain else weighted)(
                tuple(steady.values())
            )
            xx += own
            sums[list(steady)] += own_sums * self.whitener.taps.sum()
        return np.asarray(xx), sums

    def structured_gram(self, rows: Rows) -> tuple[Gram, Array]:
        """Take the filtered series for the Toeplitz part, and correct it exactly."""
        assert self._filtered is not None
        steady, _ = self._filtered.structured_gram(rows)
        power, noise = steady.power.copy(), self.whitener.noise
        size = max(block_size(len(power)), 2 * noise.order)
        correction: Operator
        if noise.weights is None:
            built = [s for s in map(self.whitener.starting_part, rows) if s.size]
            correction = partial(_add_up, self._start_ups(built))
        else:
            built, correction = list(rows), partial(self._excess, steady, rows)
        for piece in in_blocks(built, size):
            true, taken = self.columns(piece), self._filtered.columns(piece)
            power += np.einsum("pt,pt->p", true, true)
            power -= np.einsum("pt,pt->p", taken, taken)
        source = Source(1.0, partial(self.gram, rows), correction)
        sums = np.array([self._column_sums(span) for span in rows])
        return Gram(steady.toeplitz, power, (source,)), sums

    def _start_ups(self, spans: list[Span]) -> list[Operator]:
        """Swap the filtered rows of some spans for those with a shorter memory."""
        plain, filtered = self.original.filtered(np.ones(1)), self._filtered
        assert isinstance(plain, LagDesign)
        assert isinstance(filtered, LagDesign)
        if not spans:
            return []
        layout, order = Layout(*plain.delays()), self.whitener.noise.order
        homes = [self.whitener.home(span) for span in spans]
        whole = [home._replace(stop=home.start + order) for home in homes]
        counted = np.zeros((len(spans), layout.reach + order))
        for row, span, home in zip(counted, spans, homes, strict=True):
            row[layout.reach :][span.start - home.start : span.stop - home.start] = 1
        true, taken = (
            np.array([design.with_history(span) for span in whole])
            for design in (plain, filtered)
        )
        return [
            Patches(true, counted, self.whitener.start_up).operator(layout),
            Patches(taken, -counted).operator(layout),
        ]

    def _excess(self, steady: Gram, rows: Rows, coef: Array) -> Array:
        """Weighted rows have no structure, so multiply through the whole design."""
        size = self.block_size(coef.shape[1])
        pieces = in_blocks(rows, size)
        fitted = ((piece, self.predict(coef, piece)) for piece in pieces)
        return self.cross(fitted, coef.shape[1]) - steady @ coef

    def _routed(
        self, blocks: Iterable[tuple[Span, Array]]
    ) -> Iterator[tuple[Design, tuple[Span, Array]]]:
        """Pair each block with the filtered regressors, or filter it for the others."""
        whitener, filtered = self.whitener, self._filtered
        for each in blocks:
            span, block = whitener.weigh(*each)
            n = whitener.starting_part(span).size
            short = span.size - n < self._shortest
            if filtered is None or short or len(block) < self._n_series:
                yield self.original, whitener.transpose(span, block)
                continue
            if n:
                head = whitener.starting_part(span)
                yield self.original, whitener.transpose(head, block[:, :n])
            yield filtered, (span._replace(start=span.start + n), block[:, n:])

    def _column_sums(self, span: Span) -> Array:
        pieces = span.blocks(self.block_size(1))
        return self.cross(((p, self.constant(p)[None]) for p in pieces), 1)[..., 0]


def _add_up(operators: list[Operator], coef: Array) -> Array:
    return sum((operator(coef) for operator in operators), np.zeros(coef.shape))


def whiten_penalty(
    penalty: PenaltyPlan, source: Array, delay: Array, taps: Array
) -> PenaltyPlan:
    """Turn each P into T·P·T, for T² the X'X that the filter gives white series.

    Whitening makes slow waves count for less. Against an unchanged penalty they would
    be shrunk the most, and they are most of a response. So kernels are whitened too
    before they are penalised, and ``alpha`` shrinks each frequency as much as it did
    without.
    """
    overlaps = np.pad(
        np.correlate(taps, taps, "full")[len(taps) - 1 :], (0, delay.max())
    )
    blocks = []
    for block, fixed in zip(penalty.blocks, penalty.fixed, strict=True):
        if fixed in (0, np.inf):
            blocks.append(block)
            continue
        # The columns of one series lie together.
        edges = np.flatnonzero(np.diff(source[block.columns])) + 1
        roots = [
            _root(overlaps[np.abs(own[:, None] - own)])
            for own in np.split(delay[block.columns], edges)
        ]
        root = sparse.block_diag([sparse.coo_array(each) for each in roots], "csr")
        blocks.append(replace(block, matrix=root @ block.matrix @ root))
    return replace(penalty, blocks=blocks)


def _root(matrix: Array) -> Array:
    values, vectors = linalg.eigh(matrix, driver="evd")
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
