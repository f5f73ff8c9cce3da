"""Kernels as arrays: one waveform, or a family of them indexed by intervals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.journal import listing
from ..base.types import Array, Index
from ..design.bases import Basis, category_labels, tensor_product

# A covariate has no sampling grid, so it is shown at this many values.
_COVARIATE_STEPS = 50
# A period is shown in this many steps, which its halves, thirds and quarters fall on.
_CYCLE_STEPS = 48


class Components(NamedTuple):
    """The waveforms that a kernel mixes, shape (k, n_channels, n_lags).

    ``gain`` is their covariance under unit white noise, shape (k, k), if it is known.
    """

    data: Array
    first_lag: int
    gain: Array | None = None

    @property
    def lags(self) -> range:
        """The lags in samples."""
        return range(self.first_lag, self.first_lag + self.data.shape[2])

    def cropped(self, lags: range) -> Array:
        """Get the waveforms at some of the lags."""
        return self.data[..., lags.start - self.first_lag : lags.stop - self.first_lag]


@dataclass
class Waveform:
    """A time course per channel.

    Attributes
    ----------
    data : array, shape (n_channels, n_lags)
        Per-sample weights.
    first_lag : int
        The lag of the first sample.
    sfreq : float
        Sampling rate in Hz.
    noise_gain : float
        Mean variance of a weight under white noise of unit variance; 0 if unknown.
    """

    data: Array
    first_lag: int
    sfreq: float
    noise_gain: float = 0.0

    @property
    def times(self) -> Array:
        """The lags in seconds."""
        return (self.first_lag + np.arange(self.data.shape[1])) / self.sfreq

    def at(self, *values: Index) -> "Waveform":
        """Return itself: a first-order kernel depends on no interval."""
        if values:
            raise ValueError(f"A first-order kernel takes no interval; got {values}.")
        return self

    def sample_points(self, n_values: int) -> list[tuple[Index, ...]]:
        """List the one way to call ``at``."""
        return [()]

    def components(self) -> Components:
        """Give the one waveform."""
        return Components(
            self.data[None], self.first_lag, np.array([[self.noise_gain]])
        )


@dataclass
class LeadingWaveform(Waveform):
    """The first of several components, of which only effects need the others."""

    parts: Components = field(kw_only=True)

    def components(self) -> Components:
        """Give them all."""
        return self.parts


class Family(ABC):
    """Waveforms indexed by one or more intervals or covariates."""

    @abstractmethod
    def grids(self) -> list[Array]:
        """Get the values worth showing along each index, first to last."""

    @abstractmethod
    def _at(self, values: tuple[Index, ...]) -> Waveform: ...

    def is_interval(self) -> list[bool]:
        """Tell for each index whether it is in seconds, rather than a covariate."""
        return [True] * len(self.grids())

    def is_lag(self) -> list[bool]:
        """Tell for each index whether it picks a diagonal of a lag by lag kernel."""
        return [False] * len(self.grids())

    def sample_points(self, n_values: int) -> list[tuple[Index, ...]]:
        """List arguments for ``at``: every category, and evenly spaced numbers."""
        return spread_over(self.grids(), n_values)

    def quantiles(self, shares: Array) -> list[Array]:
        """Get each index's observed values at some shares; else its whole grid."""
        return self.grids()

    def typical_points(self, n_values: int) -> list[tuple[Index, ...]]:
        """List arguments for ``at`` that the data support: their central 80%."""
        return spread_over(self.quantiles(np.linspace(0.1, 0.9, n_values)), n_values)

    def at(self, *values: Index) -> Waveform:
        """Get the waveform at one value of each index."""
        grids = self.grids()
        if len(values) != len(grids):
            raise ValueError(
                f"This kernel takes {len(grids)} interval(s); got {len(values)}."
            )
        for value, grid, timed in zip(values, grids, self.is_interval(), strict=True):
            _check_inside(value, grid, " s" if timed else "")
        return self._at(values)

    def continued(self, values: tuple[Index, ...]) -> Waveform:
        """Get the waveform also beyond the fitted range, as a prediction would."""
        return self._at(values)


#: What a term's coefficients describe.
KernelArrays = Waveform | Family


def spread_over(grids: list[Array], n_values: int) -> list[tuple[Index, ...]]:
    """Combine every category with up to ``n_values`` numbers along each grid."""
    axes = []
    for grid in grids:
        size = len(grid) if grid.dtype.kind == "U" else min(n_values, len(grid))
        places = np.linspace(0, len(grid) - 1, size).round().astype(int)
        axes.append(list(dict.fromkeys(grid[places].tolist())))
    return list(product(*axes))


def _check_inside(value: Index, grid: Array, unit: str) -> None:
    if grid.dtype.kind == "U":
        if category_labels(np.array([value], object), grid.tolist())[0] not in grid:
            raise ValueError(f"{value!r} is not among the categories {listing(grid)}.")
        return
    if isinstance(value, str) or np.ndim(value):
        raise TypeError(f"Expected one number per interval; got {value!r}.")
    slack = 1e-9 * np.abs(grid).max()
    if not grid[0] - slack <= value <= grid[-1] + slack:
        raise ValueError(
            f"{value:g}{unit} is outside the range the kernel was estimated on, "
            f"{grid[0]:g} to {grid[-1]:g}{unit}. Choose a value within it."
        )


@dataclass
class Expansion(Family):
    """Waveforms that are sums over products of basis functions.

    ``coef`` has shape (n_functions, n_lags, n_channels), and ``gain`` is the mean
    over lags of their covariance, shape (n_functions, n_functions). ``centre`` is
    taken off the products.
    """

    coef: Array
    bases: list[Basis]
    timed: bool
    first_lag: int
    sfreq: float
    gain: Array | None
    centre: Array | float = 0.0

    def at(self, *values: Index) -> Waveform:
        """Get the waveform at one value of each index; a cyclic one wraps around."""
        wrapped = list(values)
        for k, (basis, value) in enumerate(zip(self.bases, values, strict=False)):
            if basis.family == "cyclic" and not isinstance(value, str):
                wrapped[k] = value % basis.knots[-1]
        return super().at(*wrapped)

    def is_interval(self) -> list[bool]:
        return [self.timed] * len(self.bases)

    def grids(self) -> list[Array]:
        return [self._grid(basis) for basis in self.bases]

    def quantiles(self, shares: Array) -> list[Array]:
        return [
            grid
            if basis.quantiles is None
            else basis.quantiles[
                np.round(shares * (len(basis.quantiles) - 1)).astype(int)
            ]
            for basis, grid in zip(self.bases, self.grids(), strict=True)
        ]

    def components(self) -> Components:
        """Give the waveform of each basis function."""
        return Components(self.coef.swapaxes(1, 2), self.first_lag, self.gain)

    def _grid(self, basis: Basis) -> Array:
        if basis.levels:
            return np.array(basis.levels)
        low, high = basis.limits
        if basis.family == "cyclic":
            return np.linspace(low, high, _CYCLE_STEPS + 1)
        if not self.timed:
            return np.unique(np.linspace(low, high, _COVARIATE_STEPS))
        first, last = round(low * self.sfreq), round(high * self.sfreq)
        return np.arange(first, last + 1) / self.sfreq

    def weights(self, values: tuple[Index, ...]) -> Array:
        """Get the weight of each function at one value of each index."""
        factors = [b(np.array([v])) for b, v in zip(self.bases, values, strict=True)]
        return tensor_product(factors)[0] - self.centre

    def _at(self, values: tuple[Index, ...]) -> Waveform:
        weights = self.weights(values)
        gain = 0.0 if self.gain is None else float(weights @ self.gain @ weights)
        data = np.tensordot(weights, self.coef, 1).T
        return Waveform(data, self.first_lag, self.sfreq, gain)


@dataclass
class LagSurface(Family):
    """A weight for each pair of lags, read along its diagonals.

    The waveform at interval d holds, at time t, the weight of the primary input t
    ago times the modulator t + d ago.

    Attributes
    ----------
    coef : array, shape (n_channels, k, k)
        Coefficients, primary by modulator.
    functions : array, shape (1 or n_channels, n_lags, k) | None
        What they weight along either lag. None if there is one per lag.
    first_lag : int
        The lag of the first sample.
    sfreq : float
        Sampling rate in Hz.
    signed : bool
        Whether negative intervals hold anything of their own.
    hollow : bool
        Whether the main diagonal is left out of the model.
    gain : array, shape (n_intervals,) | None
        The noise gain at each interval.
    """

    coef: Array
    functions: Array | None
    first_lag: int
    sfreq: float
    signed: bool
    hollow: bool = False
    gain: Array | None = None

    @property
    def n_lags(self) -> int:
        """Number of lags along either axis."""
        return (self.coef if self.functions is None else self.functions).shape[1]

    def grids(self) -> list[Array]:
        first = 1 - self.n_lags if self.signed else 0
        return [np.arange(first, self.n_lags) / self.sfreq]

    def is_lag(self) -> list[bool]:
        return [True]

    def matrix(self, rows: Array | slice = slice(None)) -> Array:
        """Get the weights of some channels, shape (n_channels, n_lags, n_lags)."""
        matrix = self.coef[rows].copy()
        if (functions := self.functions) is not None:
            functions = functions if len(functions) == 1 else functions[rows]
            matrix = functions @ matrix @ functions.swapaxes(1, 2)
        return matrix * (1 - np.eye(self.n_lags)) if self.hollow else matrix

    def components(self) -> Components:
        """Give a waveform for each of the modulator's lags or functions."""
        data = self.coef if self.functions is None else self.functions @ self.coef
        return Components(data.transpose(2, 0, 1), self.first_lag)

    def _at(self, values: tuple[Index, ...]) -> Waveform:
        shift = round(float(values[0]) * self.sfreq)
        lags = np.arange(max(-shift, 0), self.n_lags - max(shift, 0))
        data = np.zeros((len(self.coef), self.n_lags))
        if self.functions is None:
            data[:, lags] = self.coef[:, lags, lags + shift]
        elif shift or not self.hollow:
            primary = self.functions[:, lags] @ self.coef
            data[:, lags] = (primary * self.functions[:, lags + shift]).sum(-1)
        index = shift + self.n_lags - 1 if self.signed else shift
        gain = 0.0 if self.gain is None else float(self.gain[index])
        return Waveform(data, self.first_lag, self.sfreq, gain)


@dataclass
class ByLevel(Family):
    """How a kernel departs from its mean at each level of a factor, the last index.

    Attributes
    ----------
    parts : list of Waveform | list of LagSurface
        A kernel for each contrast between the levels.
    levels : list of str
        The levels.
    coding : array, shape (n_levels, n_parts)
        The weight of each part at each level.
    gain : array, shape (n_parts, n_parts) | None
        The covariance of waveforms under unit white noise, averaged over lags.
    """

    parts: list[Waveform | LagSurface]
    levels: list[str]
    coding: Array
    gain: Array | None = None

    def grids(self) -> list[Array]:
        inner = self.parts[0].grids() if isinstance(self.parts[0], Family) else []
        return [*inner, np.array(self.levels)]

    def is_interval(self) -> list[bool]:
        return [grid.dtype.kind != "U" for grid in self.grids()]

    def is_lag(self) -> list[bool]:
        return self.is_interval()

    def components(self) -> Components:
        """Give the components of every part."""
        data = np.concatenate([part.components().data for part in self.parts])
        return Components(data, self.parts[0].first_lag, self.gain)

    def _at(self, values: tuple[Index, ...]) -> Waveform:
        level = category_labels(np.array(values[-1:], object), self.levels)[0]
        weights = self.coding[self.levels.index(level)]
        parts = [part.at(*values[:-1]) for part in self.parts]
        data = np.tensordot(weights, [part.data for part in parts], 1)
        gain = 0.0 if self.gain is None else float(weights @ self.gain @ weights)
        return Waveform(data, parts[0].first_lag, parts[0].sfreq, gain)


#: The kernel of one fit, as against a mean of several.
FittedKernel = Waveform | Expansion | LagSurface | ByLevel


@dataclass
class MeanFamily(Family):
    """The mean of several families, over the intervals that they all cover.

    ``channels`` lists for each member the rows that make up the common channels.
    """

    members: list[Family]
    channels: list[Array]

    def is_interval(self) -> list[bool]:
        return self.members[0].is_interval()

    def is_lag(self) -> list[bool]:
        return self.members[0].is_lag()

    def grids(self) -> list[Array]:
        axes = zip(*(member.grids() for member in self.members), strict=True)
        return [shared_grid(grids) for grids in axes]

    def quantiles(self, shares: Array) -> list[Array]:
        axes = zip(*(member.quantiles(shares) for member in self.members), strict=True)
        return [
            np.clip(np.median(each, 0), grid[0], grid[-1])
            if grid.dtype.kind != "U" and all(len(q) == len(shares) for q in each)
            else grid
            for each, grid in zip(axes, self.grids(), strict=True)
        ]

    def _at(self, values: tuple[Index, ...]) -> Waveform:
        return mean_waveform([m._at(values) for m in self.members], self.channels)


def shared_grid(grids: tuple[Array, ...]) -> Array:
    """Keep the categories, or the range of numbers, that all grids cover."""
    if grids[0].dtype.kind == "U":
        shared = np.array([v for v in grids[0] if all(v in grid for grid in grids)])
    else:
        low, high = max(g[0] for g in grids), min(g[-1] for g in grids)
        shared = np.union1d(grids[0], [low, high])
        shared = shared[(shared >= low) & (shared <= high)]
    if shared.size == 0:
        ranges = ", ".join(f"{grid[0]} to {grid[-1]}" for grid in grids)
        raise ValueError(
            f"The fits have no interval in common ({ranges}). Average fits whose "
            "ranges overlap."
        )
    return shared


def mean_waveform(members: list[Waveform], channels: list[Array]) -> Waveform:
    """Average waveforms with equal weights, over the given rows of each."""
    first = members[0]
    axes = {(m.first_lag, m.data.shape[1], m.sfreq) for m in members}
    if len(axes) > 1:
        raise ValueError(
            "The kernels differ in times: (first lag, length, rate) is "
            f"{listing(sorted(axes))}. Fit with the same windows and sampling rate."
        )
    data = np.mean([m.data[rows] for m, rows in zip(members, channels, strict=True)], 0)
    gain = sum(member.noise_gain for member in members) / len(members) ** 2
    return Waveform(data, first.first_lag, first.sfreq, gain)
