"""Quadratic terms as delayed products of the spline-filtered stimulus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...core.base.types import Array, Lags
from ...core.effects.kernels import LagSurface
from ...core.solve.penalty import difference_penalty


@dataclass
class Splines:
    """Quadratic B-splines ``spacing`` samples apart that lie wholly within ``lags``.

    They are shifts of one filter, which keeps the design shift-invariant. A spacing of
    1 gives one function per lag.
    """

    lags: Lags
    spacing: int

    @cached_property
    def taps(self) -> Array:
        """The filter, scaled so that its shifts sum to one."""
        box = np.ones(self.spacing)
        return np.convolve(np.convolve(box, box), box) / self.spacing**2

    @property
    def n_lags(self) -> int:
        """The length of the window."""
        return self.lags[1] - self.lags[0] + 1

    @property
    def size(self) -> int:
        """The number of splines."""
        return (self.n_lags - (3 * self.spacing - 2)) // self.spacing + 1

    @property
    def first_lag(self) -> int:
        """The lag at which the first spline begins."""
        return self.lags[0] + (self.n_lags - len(self.taps)) % self.spacing // 2

    def functions(self) -> Array:
        """Evaluate the splines, shape (n_lags, size)."""
        functions = np.zeros((self.n_lags, self.size))
        for k in range(self.size):
            start = self.first_lag - self.lags[0] + k * self.spacing
            functions[start : start + len(self.taps), k] = self.taps
        return functions


@dataclass
class Pair:
    """The quadratic kernel of two features, or of one with itself.

    Its columns are z₁(t - i·spacing)·z₂(t - j·spacing), for z the filtered features,
    ordered by j - i and then by delay. ``hollow`` leaves x(t)² out, which for a
    two-valued feature only repeats x(t).
    """

    first: int
    second: int
    hollow: bool
    splines: Splines

    @property
    def distances(self) -> range:
        """The values of j - i, each of which is one product series."""
        size = self.splines.size
        if self.first != self.second:
            return range(1 - size, size)
        return range(int(self.hollow and self.splines.spacing == 1), size)

    @property
    def n_columns(self) -> int:
        """The number of coefficients."""
        size = self.splines.size
        if self.first != self.second:
            return size**2
        size -= self.distances.start
        return size * (size + 1) // 2

    def indices(self) -> tuple[Array, Array]:
        """Get (i, j) for every column."""
        size = self.splines.size
        i = [np.arange(max(-d, 0), size - max(d, 0)) for d in self.distances]
        j = [rows + d for rows, d in zip(i, self.distances, strict=True)]
        return np.concatenate(i), np.concatenate(j)

    def fill(self, out: Array, raw: Array, filtered: Array) -> None:
        """Write the product series, given features that end where ``out`` does."""
        size, step, taps = out.shape[1], self.splines.spacing, self.splines.taps

        def delayed(feature: int, steps: int) -> Array:
            stop = filtered.shape[1] - max(steps, 0) * step
            return filtered[feature, stop - size : stop]

        for series, d in zip(out, self.distances, strict=True):
            np.multiply(delayed(self.first, -d), delayed(self.second, d), out=series)
            if self.hollow and d * step < len(taps):
                shared = taps * np.pad(taps, (d * step, 0))[: len(taps)]
                series -= np.convolve(raw[self.first] ** 2, shared, "valid")[-size:]

    def unpacking(self) -> sparse.csr_array:
        """Map the coefficients to the flattened matrix, halving off the diagonal."""
        i, j = self.indices()
        size, columns = self.splines.size, np.arange(len(i))
        shape = (size**2, len(i))
        matrix = sparse.csr_array((np.ones(len(i)), (i * size + j, columns)), shape)
        if self.first != self.second:
            return matrix
        mirror = sparse.csr_array((np.ones(len(i)), (j * size + i, columns)), shape)
        return (matrix + mirror) / 2

    def roughness(self) -> sparse.csr_array:
        """Build the penalty on squared first differences along both lags."""
        unpacking, size = self.unpacking(), self.splines.size
        along = difference_penalty(size)
        grid = sparse.kronsum(along, along, format="csr")
        if self.distances.start == 1:  # no differences with the missing diagonal
            present = sparse.diags_array(1 - np.eye(size).ravel())
            links = present @ (sparse.diags_array(grid.diagonal()) - grid) @ present
            grid = sparse.diags_array(np.ravel(links.sum(1))) - links
        return unpacking.T @ grid @ unpacking

    def surface(self, coef: Array, sfreq: float, gain: Array | None) -> LagSurface:
        """Turn coefficients, shape (n_columns, n_channels), into the kernel."""
        splines = self.splines
        matrix = (self.unpacking() @ coef).T.reshape(-1, splines.size, splines.size)
        functions = splines.functions()[None] if splines.spacing > 1 else None
        signed = self.first != self.second
        return LagSurface(
            matrix, functions, splines.lags[0], sfreq, signed, self.hollow, gain
        )

    def noise_gain(self, left: Array, right: Array) -> Array:
        """Get the mean variance along each diagonal, given covariance left·right'."""
        splines, unpacking = self.splines, self.unpacking()
        size, n_lags = splines.size, splines.n_lags
        if splines.spacing == 1:
            variance = unpacking.power(2) @ np.einsum("pk,pk->p", left, right)
            variance = variance.reshape(size, size)
        else:
            covariance = unpacking @ (unpacking @ (left @ right.T)).T
            by_axis = (
                covariance.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
            )
            functions = splines.functions()
            squares = (functions[:, :, None] * functions[:, None]).reshape(n_lags, -1)
            variance = squares @ by_axis @ squares.T
        first = 0 if self.first == self.second else 1 - n_lags
        return np.array([variance.diagonal(d).mean() for d in range(first, n_lags)])
