"""Statistics that are computed for a batch of resamples by one matrix product."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.parallel import map_on_cores
from ...core.base.types import Array
from .correction import maxima

# Statistics held at a time, and products worked on at a time.
_BATCH, _CACHED = 2**20, 2**17
# Screening pays from this many tests, if it leaves at most this share of them.
_WORTH_SCREENING, _MOST_LEFT = 2**10, 0.01
# From this many multiplications, it is shared out among threads.
_WORTH_THREADS = 2**30


class Statistic(ABC):
    """A t at each of many tests, from values of shape (n_units, k, n_tests).

    A joint test has k columns, and its t is the root of an F ratio.
    """

    values: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of units, of columns and of tests."""
        return self.values.shape

    @property
    @abstractmethod
    def dof(self) -> float:
        """The degrees of freedom that set a cluster's default threshold."""

    @abstractmethod
    def t(self, draws: Array | None = None) -> Array:
        """Get t as it is, or under draws (n, n_units), with shape (n, n_tests)."""

    def null(self, draws: Array) -> Iterator[Array]:
        """Yield ``t`` in batches, so that memory does not grow with the draws."""
        step = max(_BATCH // (self.shape[1] * self.shape[2]), 8)
        for start in range(0, len(draws), step):
            yield self.t(draws[start : start + step])

    def largest(self, draws: Array) -> Array:
        """Get the largest size of t under each draw."""
        return maxima(self.null(draws))


@dataclass(frozen=True)
class Sum(Statistic):
    """An estimate that is a sum of independent shares, whose signs are changed.

    Unit u has a share s_u of the estimate T = Σ s_u. Its leverage h_u is the part of a
    true effect that it would hold, so that Σ h_u = 1 and s_u - h_u·T is its error. With
    c = Σ h_u², and m for any variance that the errors are known to lack,

        t = T·sqrt((1 - c) / (Σ (s_u - h_u·T)² + m)).

    With equal leverage that is Student's t. The same formula under random signs gives
    the null, which is exact for independent, symmetric shares.

    Attributes
    ----------
    values : array, shape (n_units, k, n_tests)
        The shares, scaled to a sum of squares of 1 in each test.
    leverage : array, shape (n_units,)
        Each unit's h.
    power : array, shape (n_tests,)
        The sum of squares that the shares had, in the estimate's units squared.
    missing, missing_in_null : array, shape (n_tests,) | float
        m as a multiple of ``power``, in the data and in the resamples.
    """

    values: Array
    leverage: Array
    power: Array
    missing: Array | float = 0.0
    missing_in_null: Array | float = 0.0

    @classmethod
    def of(cls, shares: Array, leverage: Array | None = None) -> "Sum":
        """Put every test on one scale, in place. By default all units weigh alike."""
        if leverage is None:
            leverage = np.full(len(shares), 1 / len(shares))
        power = np.einsum("ukn,ukn->n", shares, shares)
        shares *= np.sqrt(inverse_or_zero(power))
        return cls(shares, leverage, power)

    @property
    def n_effective(self) -> float:
        """The number of equal units that would be worth as much, 1 / c."""
        return float(1 / np.sum(self.leverage**2))

    @property
    def dof(self) -> float:
        return self.n_effective - 1

    def blocks(self, values: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield runs of tests, with their scaled shares or any sums of ``values``."""
        yield slice(None), self.values if values is None else values

    def regrouped(self, values: Array, leverage: Array) -> "Sum":
        """Make other units from sums of ``values``."""
        other = Sum.of(values, leverage)
        return replace(other, power=self.power * other.power)

    def t(self, draws: Array | None = None) -> Array:
        n_units, _, n_tests = self.shape
        missing = self.missing if draws is None else self.missing_in_null
        missing = np.broadcast_to(missing, n_tests)
        signs = np.ones((1, n_units)) if draws is None else draws
        both = np.vstack([signs, signs * self.leverage])
        t = np.empty((len(signs), n_tests))
        for tests, sums in self.blocks(np.tensordot(both, self.values, 1)):
            total, weighted = np.split(sums, 2)
            t[:, tests] = self._studentised(total, weighted, missing[tests])
        return t

    def largest(self, draws: Array) -> Array:
        # Sources' shares are not at hand, and few tests are sooner computed in full.
        if self.values.shape != self.shape or self.shape[2] < _WORTH_SCREENING:
            return super().largest(draws)
        step = max(8 * _BATCH // self.shape[2], 64)
        batches = np.split(draws, range(step, len(draws), step))
        return np.concatenate([self._screened(signs) for signs in batches])

    def _screened(self, signs: Array) -> Array:
        """Do as ``largest``, but compute t only where it could be the largest.

        The shares have a sum of squares of 1, so Σ h_u·s_u lies within d = |h - c| of
        c·T. With a = |T| / sqrt(1 + m), that gives t² ≤ (1 - c)·a² / (1 - c·a² - 2d·a).
        So a test can beat the one with the largest a only from some a on, and single
        precision is enough to tell which tests those are.
        """
        rough, draws = self._rough_sizes(signs), np.arange(len(signs))
        best = self._size_at(signs, draws, rough.argmax(1))
        c, square = 1 / self.n_effective, best**2
        linear = square * np.linalg.norm(self.leverage - c)
        root = np.sqrt(linear**2 + square * (1 - c + c * square))
        least = square * inverse_or_zero(linear + root)
        rounding = np.finfo(np.float32).eps * len(self.values) ** 1.5
        found = np.flatnonzero(rough >= (least - rounding).astype(np.float32)[:, None])
        if len(found) > _MOST_LEFT * rough.size:
            return super().largest(signs)
        draws, tests = np.divmod(found, rough.shape[1])
        np.maximum.at(best, draws, self._size_at(signs, draws, tests))
        return best

    def _rough_sizes(self, signs: Array) -> Array:
        """Get |T| / sqrt(1 + m) in single precision, shape (n_draws, n_tests)."""
        n_units, k, n_tests = self.shape
        signs, step = signs.astype(np.float32), max(_CACHED * 4 // (n_units * k), 1)
        variances = np.broadcast_to(np.float32(1 + self.missing_in_null), n_tests)
        sizes = np.empty((len(signs), n_tests), np.float32)

        def fill(start: int) -> None:
            tests = slice(start, start + step)
            total = np.tensordot(signs, self.values[..., tests].astype(np.float32), 1)
            squares = np.einsum("skn,skn->sn", total, total)
            sizes[:, tests] = np.sqrt(squares / variances[tests])

        is_large = len(signs) * self.values.size > _WORTH_THREADS
        list(map_on_cores(fill, range(0, n_tests, step), is_large))
        return sizes

    def _size_at(self, signs: Array, draws: Array, tests: Array) -> Array:
        """Get |t| for pairs of a draw and a test."""
        sums = np.empty((2, 1, self.shape[1], len(tests)))
        # In the order of the tests, their shares lie close together in memory.
        order, step = np.argsort(tests), max(_CACHED // self.values[..., 0].size, 1)
        for pairs in np.split(order, range(step, len(order), step)):
            shares = self.values.take(tests[pairs], 2) * signs[draws[pairs]].T[:, None]
            sums[0, 0][:, pairs] = shares.sum(0)
            sums[1, 0][:, pairs] = np.tensordot(self.leverage, shares, 1)
        missing = np.broadcast_to(self.missing_in_null, self.shape[2])[tests]
        return np.abs(self._studentised(sums[0], sums[1], missing)[0])

    def _studentised(self, total: Array, weighted: Array, missing: Array) -> Array:
        """Get t from Σ s_u and Σ h_u·s_u, each of shape (n_draws, k, n_tests)."""
        concentration = 1 / self.n_effective
        error = (1 + missing) + np.einsum(
            "skn,skn->sn", total, concentration * total - 2 * weighted
        )
        size = total[:, 0] if self.shape[1] == 1 else np.sqrt((total**2).sum(1))
        return size * np.sqrt((1 - concentration) / np.maximum(error, 1e-12))


@dataclass(frozen=True)
class MappedSum(Sum):
    """A ``Sum`` at many sources, whose shares are only ever held at the channels.

    Sums over units commute with the map, so they are taken first.

    Attributes
    ----------
    values : array, shape (n_units, k, n_channels, n_times)
        The shares, not scaled.
    matrix : array, shape (n_orientations, n_sources, n_channels)
        The map. Each orientation adds k columns to the joint test.
    """

    matrix: Array = field(kw_only=True)

    @classmethod
    def through(cls, matrix: Array, shares: Array, leverage: Array) -> Sum:
        """Map shares, at once if that makes them no larger."""
        if matrix[..., 0].size <= matrix.shape[2]:
            return Sum.of(_mapped(matrix, shares), leverage)
        unscaled = cls(
            shares, leverage, np.ones(matrix.shape[1] * shares.shape[3]), matrix=matrix
        )
        power = [np.einsum("ukn,ukn->n", part, part) for _, part in unscaled.blocks()]
        return replace(unscaled, power=np.concatenate(power))

    @property
    def shape(self) -> tuple[int, ...]:
        n_units, k = self.values.shape[:2]
        return n_units, k * len(self.matrix), len(self.power)

    def blocks(self, values: Array | None = None) -> Iterator[tuple[slice, Array]]:
        values = self.values if values is None else values
        n_times = values.shape[3]
        step = max(_BATCH // (len(values) * self.shape[1] * n_times), 16)
        for start in range(0, self.matrix.shape[1], step):
            tests = slice(start * n_times, (start + step) * n_times)
            part = _mapped(self.matrix[:, start : start + step], values)
            part *= np.sqrt(inverse_or_zero(self.power[tests]))
            yield tests, part

    def regrouped(self, values: Array, leverage: Array) -> Sum:
        return self.through(self.matrix, values, leverage)


def _mapped(matrix: Array, values: Array) -> Array:
    """Apply a ``MappedSum``'s matrix, for shape (n, k * n_orientations, n_tests)."""
    mapped = matrix.reshape(-1, matrix.shape[2]) @ values
    return mapped.reshape(len(values), values.shape[1] * len(matrix), -1)


class Linear(Statistic):
    """Some columns of a linear model of the units, whose residuals change sign.

    Let Q be orthonormal columns that span the model, of which Z are tested, and h the
    diagonal of QQ'. For data y with the residuals e = y - QQ'y,

        t = |Z'y| / sqrt(Σ c_u·e_u²),    c_u = |Z_u|² / (1 - h_u).

    That error allows each unit its own variance (HC2). For a mean, t is Student's, and
    for two groups Welch's. A draw changes the signs of what the untested columns leave
    of y, and fits the whole model again.

    Parameters
    ----------
    values : array, shape (n_units, k, n_tests)
        What the untested columns leave of the data.
    basis : array, shape (n_units, p)
        Q, with the tested columns first.
    n_tested : int
        How many those are.
    """

    def __init__(self, values: Array, basis: Array, n_tested: int) -> None:
        self.values, self._basis, self._n_tested = values, basis, n_tested
        left = 1 - (basis**2).sum(1)
        #: Each unit's c.
        self.weights = (basis[:, :n_tested] ** 2).sum(1) / np.where(
            left > 1e-9, left, 1
        )
        self._power = np.einsum("u,ukn,ukn->n", self.weights, values, values)

    @property
    def dof(self) -> float:
        return len(self._basis) - self._basis.shape[1]

    def t(self, draws: Array | None = None) -> Array:
        n_units, k, n_tests = self.values.shape
        signs = np.ones((1, n_units)) if draws is None else draws
        rows = self.rows(signs)
        t, step = np.empty((len(signs), n_tests)), max(_CACHED // (len(rows) * k), 64)
        for start in range(0, n_tests, step):
            tested, error = self.refit(rows, slice(start, start + step))
            size = tested[0, :, 0]
            if k * self._n_tested > 1:
                size = np.sqrt(np.einsum("pskn,pskn->sn", tested, tested))
            t[:, start : start + step] = size / np.sqrt(error)
        return t

    def rows(self, signs: Array) -> Array:
        """Get the weights of the units that ``refit`` needs, for some signs."""
        # With b = Q'y, Σ c·e² = Σ c·y² + b'(Q'CQQ' - 2Q'C)y, and signs leave the first.
        basis = self._basis.T
        weighted = basis * self.weights
        rows = np.stack([basis, weighted @ basis.T @ basis - 2 * weighted])
        return (rows[:, :, None] * signs).reshape(-1, len(self.values))

    def refit(self, rows: Array, tests: slice) -> tuple[Array, Array]:
        """Get Z'y, shape (q, n_draws, k, n_tests), and Σ c·e², at some tests."""
        part, power = self.values[..., tests], self._power[tests]
        b, rest = (rows @ part.reshape(len(part), -1)).reshape(
            2, self._basis.shape[1], -1, *part.shape[1:]
        )
        error = power + np.einsum("pskn,pskn->sn", b, rest)
        error = np.maximum(error, 1e-12 * power + np.finfo(float).tiny)
        return b[: self._n_tested], error
