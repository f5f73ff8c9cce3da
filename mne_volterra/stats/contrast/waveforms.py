"""Turn the shares of a contrast into waveforms at the tested channels or sources."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...core.base.parallel import map_on_cores
from ...core.base.types import Array
from ..resampling.statistics import MappedSum, Sum
from .shares import Shares, Stretches
from .variance import Tie, floored, untied, variance_floor

# Channels or sources whose errors a thread holds at a time.
_CHUNK = 16
# Below this share of values other than zero, a sparse product is the faster.
_SPARSE = 0.02
# From this many values in a unit's waveforms, they are made on threads.
_WORTH_THREADS = 2**15
# A test keeps at most this many errors by stretch of the stimulus.
_MOST_KEPT = 2**23


@dataclass(frozen=True)
class UnitWaveforms:
    """Reads each unit's part of a contrast out at the tested rows and times.

    Attributes
    ----------
    split : Shares
        The contrast, unit by unit.
    shapes : array, shape (k, n_times, r)
        As in ``Readout``, over the whole window.
    matrix : array, shape (n_orientations, n_rows, n_channels) | None
        The map from its channels to the tested rows, if these are other ones.
    window : slice
        The tested times among those of the shapes.
    slow_noise : bool
        Whether neighbouring units are expected to be tied.
    """

    split: Shares
    shapes: Array
    matrix: Array | None
    window: slice
    slow_noise: bool

    def shares(self) -> tuple[Sum, Tie]:
        """Get the shares to test, in which a term's columns are decorrelated."""
        if len(self.shapes) == 1:
            return self._as_sum(self.split.shares, self.shapes, self._error_floor)
        shapes = _decorrelated(self.shapes, self.split.uncertainty)
        return self._as_sum(self.split.shares, shapes, self._floor(shapes))

    def errors(self) -> tuple[Sum, Tie]:
        """Get the shares of residuals that hold none of the effect."""
        return self._as_sum(self.split.errors, self.shapes, self._error_floor)

    def summed(self) -> Array:
        """Add the shares up, to shape (n_orientations, r, n_rows)."""
        total = self.split.shares.sum(0, float)[None]
        return total if self.matrix is None else total @ self.matrix.swapaxes(1, 2)

    def stretches(self, read: Callable[[Array], Array]) -> Stretches | None:
        """Keep what ``read`` makes of any errors by stretch, at the tested rows."""
        stretches, matrix = self.split.stretches, self.matrix
        if stretches is None or stretches.errors is None:
            return None
        errors, kept = stretches.errors * np.sqrt(self.split.inflation), None
        n_orientations, n_rows = (
            (1, errors.shape[2]) if matrix is None else matrix.shape[:2]
        )
        size = len(errors) * n_rows * read(errors[0, :, :1]).size
        if n_orientations == 1 and size <= _MOST_KEPT:
            errors = errors if matrix is None else errors @ matrix[0].T
            kept = np.array([read(each) for each in errors], np.float32)
        return replace(stretches, errors=kept)

    @cached_property
    def _error_floor(self) -> Array:
        return self._floor(self.shapes)

    def _as_sum(self, parts: Array, shapes: Array, floor: Array) -> tuple[Sum, Tie]:
        shares, leverage = _read_out(parts, shapes[:, self.window]), self.split.leverage
        if self.matrix is None:
            total = Sum.of(shares.reshape(len(parts), len(shapes), -1), leverage)
        else:
            total = MappedSum.through(self.matrix, shares, leverage)
        return untied(floored(total, floor), self.slow_noise)

    def _floor(self, shapes: Array) -> Array:
        """Get the floor on the variance at every tested row and time.

        It draws on the whole window, so that t does not depend on tmin and tmax.
        """
        errors, leverage, matrix = self.split.errors, self.split.leverage, self.matrix
        n_rows = errors.shape[2] if matrix is None else matrix.shape[1]
        flat, (k, n_times, _) = _flat(shapes), shapes.shape
        n_columns = k if matrix is None else k * len(matrix)

        def floors(start: int) -> Array:
            rows = slice(start, min(start + _CHUNK, n_rows))
            if matrix is None:
                parts = errors[..., rows]
            else:
                parts = errors @ matrix[:, rows].reshape(-1, matrix.shape[2]).T
            squares = np.empty((rows.stop - start, len(errors), n_times))
            for unit, part in enumerate(parts):
                waves = (flat @ part).reshape(k, n_times, -1, len(squares))
                squares[:, unit] = np.einsum("ktor,ktor->tr", waves, waves).T
            return np.array([variance_floor(s, n_columns, leverage) for s in squares])

        is_large = n_rows * k * n_times > _WORTH_THREADS
        chunks = map_on_cores(floors, range(0, n_rows, _CHUNK), is_large)
        return np.vstack(list(chunks))[:, self.window].ravel()


def _flat(shapes: Array) -> Any:
    """Make a matrix of shapes, which is sparse where each lag has its own axes."""
    flat = shapes.reshape(-1, shapes.shape[2])
    is_sparse = np.count_nonzero(flat) < _SPARSE * flat.size
    return sparse.csr_array(flat) if is_sparse else flat


def _read_out(parts: Array, shapes: Array) -> Array:
    """Make waveforms of (n_units, r, n_rows), shape (n_units, k, n_rows, n_times)."""
    flat, (k, n_times, _) = _flat(shapes), shapes.shape
    waveforms = np.empty((len(parts), k, parts.shape[2], n_times))

    def fill(unit: int) -> None:
        waveforms[unit] = (flat @ parts[unit]).reshape(k, n_times, -1).swapaxes(1, 2)

    list(map_on_cores(fill, range(len(parts)), waveforms[0].size > _WORTH_THREADS))
    return waveforms


def _decorrelated(shapes: Array, covariance: Array) -> Array:
    """Recombine a term's columns at each time, so that no choice of basis matters."""
    mixed = np.zeros_like(shapes)
    spread = shapes @ covariance
    floor = 1e-12 * np.sum(spread * shapes) / shapes[..., 0].size
    for time, columns in enumerate(shapes.swapaxes(0, 1)):
        variances, axes = linalg.eigh(spread[:, time] @ columns.T, driver="evd")
        kept = variances > floor
        mixed[kept, time] = (axes[:, kept] / np.sqrt(variances[kept])).T @ columns
    return mixed
