"""X'X of delayed series: block Toeplitz, less the rows beyond the ends of spans."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import fft

from ..base.types import Array

#: Multiplies coefficients, shape (p, n), by a symmetric matrix.
Operator: TypeAlias = Callable[[Array], Array]

# Values of the patches' responses held at a time.
_BATCH = 2**18


class Layout(NamedTuple):
    """Column j is series ``source[j]``, delayed by ``delay[j]`` samples."""

    source: Array
    delay: Array

    @property
    def n_series(self) -> int:
        """Number of series."""
        return int(self.source.max()) + 1

    @property
    def reach(self) -> int:
        """The longest delay."""
        return int(self.delay.max())

    def transform(self, coef: Array, n_fft: int) -> Array:
        """Turn coefficients, (p, n), into spectra, (n_freqs, n_series, n)."""
        kernels = np.zeros((n_fft, self.n_series, coef.shape[1]))
        kernels[self.delay, self.source] = coef
        return fft.rfft(kernels, axis=0)

    def restore(self, spectra: Array, n_fft: int) -> Array:
        """Undo ``transform``."""
        return fft.irfft(spectra, n_fft, axis=0)[self.delay, self.source]


@dataclass(frozen=True)
class Patches:
    """A few consecutive rows of X here and there, each set held as its short series.

    Attributes
    ----------
    series : array, shape (n, n_series, n_times)
        What each patch draws on. Row t of a patch has ``series[..., t - delay]``.
    weights : array, shape (n, n_rows)
        How much each of those rows counts in X'X.
    mixing : array, shape (m, m) | None
        A matrix that acts on the last m rows before they are weighted.
    """

    series: Array
    weights: Array
    mixing: Array | None = None

    def operator(self, layout: Layout) -> Operator:
        """Make a function that multiplies by the X'X of these rows alone."""
        # What wraps around falls on the first ``reach`` rows, which must not count.
        n_fft = fft.next_fast_len(self.weights.shape[1], real=True)
        own = self.spectra(n_fft)

        def multiply(coef: Array) -> Array:
            kernels = layout.transform(coef, n_fft)
            product = np.zeros_like(kernels)
            self.add_product(own, kernels, product, n_fft)
            return layout.restore(product, n_fft)

        return multiply

    def spectra(self, n_fft: int) -> Array:
        """Transform the series, to shape (n_freqs, n, n_series)."""
        return np.ascontiguousarray(fft.rfft(self.series, n_fft).transpose(2, 0, 1))

    def add_product(self, own: Array, kernels: Array, out: Array, n_fft: int) -> None:
        """Add the spectra of X'X·coef to ``out``, given ours and those of coef."""
        n_rows = self.weights.shape[1]
        size = max(_BATCH // (n_fft * kernels.shape[2]), own.shape[2])
        for k in range(0, len(self.series), size):
            series = own[:, k : k + size]
            rows = fft.irfft(series @ kernels, n_fft, axis=0)
            rows[n_rows:] = 0
            self._weigh(rows[:n_rows], self.weights[k : k + size].T[:, :, None])
            out += series.conj().swapaxes(1, 2) @ fft.rfft(rows, axis=0)

    def _weigh(self, rows: Array, weights: Array) -> None:
        if self.mixing is None:
            rows *= weights
            return
        mixed = rows[-len(self.mixing) :]
        mixed[:] = np.tensordot(self.mixing, mixed, 1)
        rows *= weights
        mixed[:] = np.tensordot(self.mixing.T, mixed, 1)


@dataclass(frozen=True)
class Toeplitz:
    """X'X over some spans, in memory that grows with the lags and not their square.

    A correlation of all that a span's rows draw on also counts partial rows before its
    start and after its stop. Those are taken off again, so the product is exact.

    Attributes
    ----------
    layout : Layout
        The columns.
    correlations : array, shape (reach + 1, n_series, n_series)
        At [k, a, b], the sum of a(t)·b(t - k).
    edges : Patches
        The partial rows, with negative weights.
    """

    layout: Layout
    correlations: Array
    edges: Patches

    @classmethod
    def of(
        cls, layout: Layout, correlations: Array, heads: Array, tails: Array
    ) -> "Toeplitz":
        """Take the ``reach`` samples before each start, and before each stop."""
        before = np.arange(2 * layout.reach) < layout.reach
        series = np.concatenate([heads, tails])
        weights = np.repeat([before, ~before], len(heads), axis=0)
        used = series.any((1, 2))
        return cls(layout, correlations, Patches(series[used], -1.0 * weights[used]))

    @classmethod
    def total(cls, parts: Sequence["Toeplitz"], weights: Array) -> "Toeplitz":
        """Add several, each with a weight."""
        pairs = list(zip(weights, parts, strict=True))
        correlations = np.zeros_like(parts[0].correlations)
        for weight, part in pairs:
            correlations += weight * part.correlations
        edges = Patches(
            np.concatenate([part.edges.series for part in parts]),
            np.concatenate([weight * part.edges.weights for weight, part in pairs]),
        )
        return replace(parts[0], correlations=correlations, edges=edges)

    def __matmul__(self, coef: Array) -> Array:
        n_fft, whole, (edges, own, brief) = self._n_fft, self._spectra, self._edges
        kernels = self.layout.transform(coef, n_fft)
        product = whole @ kernels
        edges.add_product(own, kernels, product, n_fft)
        out = self.layout.restore(product, n_fft)
        for columns, multiply in brief:
            out[columns] += multiply(coef[columns])
        return out

    def diagonal(self) -> Array:
        """Get the power of each column."""
        (source, delay), reach = self.layout, self.layout.reach
        whole = self.correlations[0].diagonal()[source]
        if not len(self.edges.series):
            return whole
        ends = self.edges.weights[:, [0, -1]].T
        heads, tails = np.tensordot(ends, self.edges.series**2, 1)
        power = whole + overhang_sums(heads, tails)[source, reach - delay]
        # A column that is never observed is left with rounding error.
        return power * (power > 1e-13 * whole)

    @property
    def _n_fft(self) -> int:
        return fft.next_fast_len(2 * self.layout.reach + 1, real=True)

    @cached_property
    def _spectra(self) -> Array:
        reach, n_fft = self.layout.reach, self._n_fft
        circular = np.zeros((n_fft, *self.correlations.shape[1:]))
        circular[: reach + 1] = self.correlations.swapaxes(1, 2)
        circular[n_fft - reach :] = self.correlations[:0:-1]
        return fft.rfft(circular, axis=0)

    @cached_property
    def _edges(self) -> tuple[Patches, Array, list[tuple[Array, Operator]]]:
        """Give the long edges with their spectra, and a cheaper product for the rest.

        The first rows of a padded run draw on it only as far as they look ahead.
        """
        (source, delay), reach = self.layout, self.layout.reach
        series, weights = self.edges.series, self.edges.weights
        size = reach // 4
        brief = ~series[..., : reach - size].any((1, 2)) & ~weights[:, reach:].any(1)
        columns = np.flatnonzero(delay < size)
        products: list[tuple[Array, Operator]] = []
        if brief.any() and len(columns):
            layout = Layout(source[columns], delay[columns])
            short = Patches(
                series[brief, : layout.n_series, -size:],
                weights[brief, reach - size : reach + size],
            )
            products.append((columns, short.operator(layout)))
        edges = Patches(series[~brief], weights[~brief])
        return edges, edges.spectra(self._n_fft), products


def overhang_sums(heads: Array, tails: Array) -> Array:
    """Sum each column over the partial rows; the last axis becomes reach - delay."""
    sums = np.zeros((*heads.shape[:-1], heads.shape[-1] + 1))
    sums[..., 1:] = heads.cumsum(-1)
    sums[..., :-1] += tails[..., ::-1].cumsum(-1)[..., ::-1]
    return sums
