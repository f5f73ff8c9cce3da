"""The null distribution of a sum of independent shares, by changing their signs.

Unit u has a share s_u of the estimate T = Σ s_u, and a leverage h_u, with Σ h_u = 1
and c = Σ h_u². The statistic is

    t = T·sqrt((1 - c) / (Σ (s_u - h_u·T)² + m)),    m = max(floor - Σ s_u², 0).

The same formula under random signs of the shares gives the null. That is exact for
independent, symmetric shares. Blinks are not symmetric, and a rare condition that
happens to hold none has both a low mean and a small variance. So m makes up the
variance to a floor that all the units set, in ``variance_floor``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array

# Statistics held at a time.
_BATCH = 2**20
# Neighbours are merged if they inflate the variance this much, while that is this many
# standard errors beyond chance, and while this many units would be left.
_EXCESS, _EVIDENCE, _FEWEST = 1.03, 2.0, 10
# The floor sets in between these multiples of normal noise's kurtosis.
_TAILS = 1.05, 1.15
# The part of m that the null keeps. With all of it, m would cancel from an uncorrected
# p; with none, a corrected p would be too large. Half held both in real EEG.
_KEPT = 0.5


class Tie(NamedTuple):
    """By what factor neighbours' correlation raises a sum's variance, and its z."""

    inflation: float
    evidence: float


@dataclass(frozen=True)
class Sum:
    """Estimates that are sums over units.

    Attributes
    ----------
    shares : array, shape (n_units, k, n_tests)
        Each unit's share, with a sum of squares of 1 in each test. A joint test has k
        columns.
    leverage : array, shape (n_units,)
        The part of a true effect that each unit would hold, summing to 1.
    power : array, shape (n_tests,)
        The sum of squares that the shares had, in the estimate's units squared.
    missing : array, shape (n_tests,)
        What that lacks of its floor, as a multiple of it.
    """

    shares: Array
    leverage: Array
    power: Array
    missing: Array

    @classmethod
    def of(cls, shares: Array, leverage: Array, floor: Array | float = 0.0) -> "Sum":
        """Put every test on one scale, in place."""
        power = np.einsum("ukn,ukn->n", shares, shares)
        scale = inverse_or_zero(power)
        shares *= np.sqrt(scale)
        return cls(shares, leverage, power, np.maximum(floor * scale - 1, 0))

    @property
    def n_effective(self) -> float:
        """The number of equal units that would be worth as much."""
        return float(1 / np.sum(self.leverage**2))

    def t(self, signs: Array | None = None) -> Array:
        """Studentise the sum under signs of shape (n, n_units), to (n, n_tests).

        The error is what the shares leave after their part of the sum. With equal
        leverage that is Student's t; with k columns, the root of an F ratio.
        """
        n_units, k, n_tests = self.shares.shape
        missing = self.missing if signs is None else _KEPT * self.missing
        signs = np.ones((1, n_units)) if signs is None else signs
        both = np.vstack([signs, signs * self.leverage])
        total, weighted = (both @ self.shares.reshape(n_units, -1)).reshape(
            2, len(signs), k, n_tests
        )
        concentration = 1 / self.n_effective
        error = (1 + missing) + np.einsum(
            "skn,skn->sn", total, concentration * total - 2 * weighted
        )
        size = total[:, 0] if k == 1 else np.sqrt((total**2).sum(1))
        return size * np.sqrt((1 - concentration) / np.maximum(error, 1e-12))

    def null(self, n_permutations: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield batches of ``t``: under random signs, or all others if they are few."""
        n_free = len(self.shares) - 1
        if 2**n_free - 1 <= n_permutations:
            bits = np.arange(1, 2**n_free)[:, None] >> np.arange(n_free + 1) & 1
        else:
            bits = rng.integers(2, size=(n_permutations, n_free + 1), dtype=np.int8)
        step = max(_BATCH // self.shares[0].size, 8)
        for start in range(0, len(bits), step):
            yield self.t(1.0 - 2 * bits[start : start + step])

    def untied(self) -> tuple["Sum", Tie]:
        """Merge neighbours while slow noise ties them, and give the tie left."""
        level, tie = self, self.tie()
        if tie.evidence < _EVIDENCE or tie.inflation < _EXCESS:
            return self, Tie(1.0, 0.0)
        while level.n_effective >= 2 * _FEWEST and tie.evidence >= _EVIDENCE:
            level = level.in_pairs()
            tie = level.tie()
        return level, tie

    def tie(self) -> Tie:
        """Measure how consecutive units' errors agree, over all tests."""
        shares = self.shares.reshape(len(self.shares), -1)
        total, part = shares.sum(0), self.leverage
        along = shares @ total
        # Products of the errors s - leverage·total, without forming them.
        products = np.einsum("un,un->u", shares[1:], shares[:-1])
        products -= part[1:] * along[:-1] + part[:-1] * along[1:]
        products += part[1:] * part[:-1] * (total @ total)
        power = np.vdot(shares, shares) - 2 * part @ along + part @ part * total @ total
        # Taking the estimate out leaves independent errors slightly opposed.
        products += part[1:] * part[:-1] * power
        excess = products.sum()
        if excess <= 0 or len(products) < _FEWEST // 2:
            return Tie(1.0, 0.0)
        spread = np.linalg.norm(products - products.mean())
        return Tie(1 + 2 * excess / power, float(excess / spread))

    def in_pairs(self) -> "Sum":
        """Merge each unit with the next."""
        firsts = np.arange(0, len(self.shares), 2)
        shares = self.shares[::2].copy()
        shares[: len(self.shares) // 2] += self.shares[1::2]
        merged = Sum.of(shares, np.add.reduceat(self.leverage, firsts))
        missing = self.missing * inverse_or_zero(merged.power)
        return replace(merged, power=self.power * merged.power, missing=missing)


def variance_floor(errors: Array, leverage: Array) -> Array:
    """Predict the sum of squares of one channel's errors from all of its units.

    Each unit counts alike, as z_u = error_u / sqrt(leverage_u), in the course of the
    variance over time. Its level is that of the errors themselves over all times, so a
    rare condition may be noisier than the rest. With equal leverage the floor is the
    errors' own sum of squares, and changes nothing.

    Parameters
    ----------
    errors : array, shape (n_units, k, n_times)
        The shares of the whole model's residuals, over the whole window.
    leverage : array, shape (n_units,)
        As in ``Sum``.

    Returns
    -------
    floor : array, shape (n_times,)
        Zero if the noise has no heavier tails than normal noise, and so hides nothing.
    """
    squares = np.einsum("ukt,ukt->ut", errors, errors)
    # A unit that has no bearing on the estimate says nothing of the noise either.
    z2 = squares / (leverage + 1e-3 * leverage.mean())[:, None]
    is_common = leverage < 1.01 * leverage.mean()
    common, rare = z2[is_common], z2[~is_common]
    if not common.any():
        return np.zeros(z2.shape[1])
    # On one scale, so that noisier rare units do not set their own floor.
    common /= common.mean()
    course = common.sum(0) + (rare.sum(0) / rare.mean() if rare.any() else 0)
    kurtosis = np.mean(common**2) / np.mean(common.mean(0) ** 2)
    weight = np.interp(kurtosis / (1 + 2 / errors.shape[1]), _TAILS, (0, 1))
    return weight * course * (squares.sum() / course.sum())
