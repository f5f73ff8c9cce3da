"""A floor on the variance of a response against rest, from the whole recording.

An envelope comes in bursts, and has cycles of its own. A few blocks that happen to hold
no burst have both a low mean and a small scatter, and blocks that keep step with a
cycle agree with one another. Their shares show neither. But if the blocks change
nothing, the noise in them is like that at any other time. An estimate Σ a_i·y_i then
has the variance

    Σ_lag A(lag)·C(lag),

where A is the autocorrelation of its weights, and C the noise's autocovariance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array
from ...core.design.remainders import Remainders
from ...core.fitting.problem import Regression
from ...core.series.signals import Span, in_blocks
from ...core.solve.linalg import Factor
from ..resampling.correction import maxima
from ..resampling.draws import FEWEST_UNITS, Draws
from ..resampling.statistics import Statistic, Sum

# The weights hardly change within this many seconds, so samples are summed over them.
_BIN = 0.05
# Lags count fully for half this many lengths of the response, and then fade out. Longer
# ones are poorly known, and fitting regular blocks has bent the residuals there.
_REACH = 4
# The draws whose sums are held at a time.
_BATCH = 32


def steady_variance(
    regression: Regression, shapes: Array, channels: Array, mixing: Array, sfreq: float
) -> Array:
    """Get the variance of an estimate, if the noise is alike at all times.

    Parameters
    ----------
    regression : Regression
        The model, without margins.
    shapes : array, shape (n_times, p)
        How the estimate follows from its coefficients.
    channels : array of int, shape (n_channels,)
        The channels to read.
    mixing : array, shape (n_rows, n_channels)
        What turns them into the tested rows.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    variance : array, shape (n_rows, n_times)
        In the estimate's units squared.
    """
    design, data, centre = regression.design, regression.data, regression.centre
    width, n_rows = max(int(_BIN * sfreq), 1), len(mixing)
    n_lags = _REACH * len(shapes[::width])
    # The weights are what a model with these coefficients leaves of a channel of zeros.
    zeros = np.zeros((len(shapes[::width]), len(channels)))
    moments = regression.moments.of_channels(
        lambda y: y[..., channels] @ np.vstack([mixing, zeros]).T
    )
    xx, xy, _ = moments.equations(centre)
    xy[:, n_rows:] = shapes[::width].T / width
    coef = Factor(xx, np.maximum(xx.diagonal(), 1)).solve(xy)
    levels = moments.background(coef, centre).levels
    baseline = Remainders(design, data, regression.moments, centre).baseline

    def residuals(span: Span) -> Array:
        left = -design.predict(coef, span) - levels[baseline(span)][:, None]
        left[:n_rows] += mixing @ data.read(span)[channels]
        return np.add.reduceat(left, np.arange(0, span.size, width), axis=1)

    size = width * max(design.block_size(data.n_channels) // width, 1)
    n_fft, power = fft.next_fast_len(5 * n_lags, real=True), 0.0
    for piece in in_blocks(regression.rows, 4 * n_lags * width):
        binned = np.hstack([residuals(span) for span in piece.blocks(size)])
        power += np.abs(fft.rfft(binned, n_fft)) ** 2
    noise, weights = np.split(fft.irfft(power, n_fft)[:, :n_lags], [n_rows])
    fade = 2 * np.minimum(2 - 2 * np.arange(n_lags) / n_lags, 1)  # lags of both signs
    fade[0] = 1
    variance = noise * fade @ weights.T * width / moments.counts.sum()
    return variance.clip(0).repeat(width, axis=1)[:, : len(shapes)]


@dataclass(frozen=True)
class Steady(Statistic):
    """A sum of shares, over the larger of their standard error and a known one.

    So large an error is hardly ever too small by chance, which makes t nearly normal.
    The null must be so too, but normal weights of n shares will not do: their sums span
    only n dimensions, so the largest over many tests is too small. The angles between
    the weights and each test's shares are as independent as the tests. So each angle
    gives a Student's t, which is turned into one of about the same p with the square of
    its degrees of freedom. That was set by simulation: it is normal for all but a few
    blocks, whose short recording leaves the floor uncertain.

    Attributes
    ----------
    values : array
        Those of ``shares``.
    shares : Sum
        One column.
    inflation : float
        The factor on their own variance.
    variance : array, shape (n_tests,)
        The floor.
    """

    values: Array
    shares: Sum
    inflation: float
    variance: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shares.shape

    @property
    def dof(self) -> float:
        return self.shares.dof

    def t(self, draws: Array | None = None) -> Array:
        if draws is not None:
            return self._nearly_normal(self._sums(draws))
        total = self._sums(np.ones((1, len(self.values))))
        own = self.shares.t() / np.sqrt(self.inflation)
        # Fitting the mean of n blocks has taken one part in n out of the residuals.
        floor = self.variance * (1 + 1 / self.dof) * inverse_or_zero(self.shares.power)
        return np.divide(total, np.sqrt(floor), own, where=total**2 < own**2 * floor)

    def largest(self, draws: Array) -> Array:
        batches = np.split(draws, range(_BATCH, len(draws), _BATCH))
        return self._nearly_normal(maxima(map(self._sums, batches)))

    def _sums(self, weights: Array) -> Array:
        sums = self.shares.blocks(np.tensordot(weights, self.values, 1))
        return np.hstack([part[:, 0] for _, part in sums])

    def _nearly_normal(self, cosines: Array) -> Array:
        """Match p through z² ≈ (dof - ½)·log(1 + t² / dof), and its inverse."""
        dof = len(self.values) - 1
        squares = (0.5 - dof) * np.log1p(-np.minimum(cosines**2, 1 - 1e-15))
        return np.copysign(dof * np.sqrt(np.expm1(squares / (dof**2 - 0.5))), cosines)


def directions(signs: Draws, n_draws: int, rng: np.random.Generator) -> Draws:
    """Draw weights of unit length in place of signs, evenly in all directions."""
    n_patterns, n_units = signs.values.shape
    # Too few units get no smaller a p than their signs could give.
    n_draws = n_patterns if n_units < FEWEST_UNITS else n_draws
    weights = rng.standard_normal((n_draws, n_units))
    return Draws(weights / np.linalg.norm(weights, axis=1, keepdims=True))
