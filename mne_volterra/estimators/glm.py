"""A general linear model of unaveraged envelopes, with autocorrelated noise."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import fft, stats
from scipy.signal.windows import parzen

from ..core.checks import check_option, check_positive
from ..core.moments import FLAT, inverse_or_zero
from ..core.noise import extend_autocovariance
from ..core.parallel import cores_for_threads
from ..core.signals import Dataset, Span, block_size, n_rows
from ..core.types import Array
from .arrays import SeriesRegressor

# The noise model remembers this many seconds, and its autocovariance is followed for
# this many.
_AR_SECONDS = 1.0
_HORIZON_SECONDS = 60.0


class EnvelopeGLM(SeriesRegressor):
    """Least squares with a constant per run, and t-tests that allow for slow noise.

    The coefficients are those of ordinary least squares whatever ``noise`` is, so a
    regressor that misses the fine shape of the response does not bias them as it
    would after whitening. The noise model sets their standard errors.

    Parameters
    ----------
    sfreq : float
        Sampling rate in Hz.
    noise : "ar" | "ols"
        An autoregressive model of about 1 s fitted to each channel's residuals, or
        white noise.

    Attributes
    ----------
    coef_ : array, shape (n_channels, n_regressors)
        The coefficients.
    intercept_ : array, shape (n_channels,)
        The constant, averaged over runs.
    scale_ : array, shape (n_channels,)
        The standard deviation of the residuals.
    t_ : array, shape (n_channels, n_regressors)
        The t statistics, 0 for a flat channel.
    p_ : array, shape (n_channels, n_regressors)
        Two-sided p-values, uncorrected.
    dof_ : float
        Their degrees of freedom.
    """

    def __init__(self, sfreq: float = 10.0, *, noise: str = "ar") -> None:
        self.sfreq = sfreq
        self.noise = noise

    def fit_dataset(
        self, data: Dataset, observe: Callable[[Span, Array], None] | None = None
    ) -> Self:
        """Fit to regressors of shape (n_regressors, n_times) per segment.

        ``observe`` is shown each block of the data, which are read only once.
        """
        check_option("noise", self.noise, ("ar", "ols"))
        check_positive("sfreq", self.sfreq)
        size = n_rows(data.rows)
        order = max(round(_AR_SECONDS * self.sfreq), 1) if self.noise == "ar" else 0
        order = min(order, size // 4)
        with cores_for_threads():
            sums = _LaggedSums(data, order, observe)
        centred = _centre(data)
        xx = np.sum([x @ x.T for x in centred], axis=0)
        freedom = size - len(xx) - len(sums.zz)
        if freedom < 1 or np.linalg.matrix_rank(xx, hermitian=True) < len(xx):
            raise ValueError(
                f"The regressors do not vary independently over the usable data "
                f"(n_samples = {size}). The data must hold both blocks and rest."
            )
        inverse = np.linalg.inv(xx)
        coef, constants, counts = sums.solve(inverse)
        autocovariance = sums.residual_products(coef, constants) / freedom
        variance = np.outer(inverse.diagonal(), autocovariance[0])
        self.dof_ = float(freedom)
        if order:
            variance = self._variance([inverse @ x for x in centred], autocovariance)
            # An AR spectrum is as uncertain as a variance from n / (2·order) values.
            self.dof_ = max(freedom / (2 * order), 1.0)
        self.scale_ = np.sqrt(autocovariance[0])
        self.coef_, self.intercept_ = coef.T, np.average(constants, 0, counts)
        self.t_ = (coef * np.sqrt(inverse_or_zero(variance))).T
        self.p_ = 2 * stats.t.sf(np.abs(self.t_), self.dof_)
        return self

    def _variance(self, weights: list[Array], autocovariance: Array) -> Array:
        """Get the variance of Σ weight·noise, given the weights in each span."""
        horizon = max(round(_HORIZON_SECONDS * self.sfreq), 2)
        overlap = np.zeros((len(weights[0]), horizon))
        for part in weights:
            n_fft = fft.next_fast_len(part.shape[1] + horizon)
            overlap += fft.irfft(np.abs(fft.rfft(part, n_fft)) ** 2, n_fft)[:, :horizon]
        # The taper keeps the truncated sum positive; each lag counts in both
        # directions.
        overlap[:, 1:] *= 2 * parzen(2 * horizon - 1)[horizon:]
        step = block_size(horizon)
        return np.hstack(
            [
                overlap
                @ extend_autocovariance(autocovariance[:, k : k + step], horizon)
                for k in range(0, autocovariance.shape[1], step)
            ]
        )

    def _inputs(self, segments: list[Array], trials: bool) -> list[Array]:
        return [np.asarray(X, dtype=float).T for X in segments]

    def _predictor(self, inputs: Any) -> Callable[[Span], Array]:
        return lambda span: (
            self.coef_ @ _regressors(inputs, span) + self.intercept_[:, None]
        )


def _regressors(inputs: list[Array], span: Span) -> Array:
    return inputs[span.segment][:, span.start : span.stop]


def _centre(data: Dataset) -> list[Array]:
    """Get the regressors in each span, less the mean of their baseline."""
    groups: dict[int, list[Span]] = {}
    for span in data.rows:
        groups.setdefault(data.baselines[span.segment], []).append(span)
    centred = []
    for spans in groups.values():
        parts = [_regressors(data.inputs, span) for span in spans]
        mean = np.hstack(parts).mean(1, keepdims=True)
        centred += [part - mean for part in parts]
    return centred


class _LaggedSums:
    """Products of y and z = (regressors, 1) at lags 0 to ``order``, within spans.

    They give the fit and its residuals' autocovariance without a second pass.
    ``zy`` adds both directions of each lag, and like ``zz`` is kept per baseline.
    """

    def __init__(
        self, data: Dataset, order: int, observe: Callable[[Span, Array], None] | None
    ) -> None:
        n_z = len(data.inputs[0]) + 1
        self.yy = np.zeros((order + 1, data.n_channels))
        self.zy: dict[int, Array] = {}
        self.zz: dict[int, Array] = {}
        for span in data.rows:
            baseline = data.baselines[span.segment]
            zy = self.zy.setdefault(
                baseline, np.zeros((order + 1, n_z, data.n_channels))
            )
            zz = self.zz.setdefault(baseline, np.zeros((order + 1, n_z, n_z)))
            y, z = np.zeros((order, data.n_channels)), np.zeros((order, n_z))
            for piece in span.blocks(block_size(data.n_channels)):
                block = data.signals[span.segment].read_finite(piece.start, piece.stop)
                if observe:
                    observe(piece, block)
                new = np.vstack([_regressors(data.inputs, piece), np.ones(piece.size)])
                y = np.vstack([y[len(y) - order :], block.T])
                z = np.vstack([z[len(z) - order :], new.T])
                for lag in range(order + 1):
                    past = slice(order - lag, len(y) - lag)
                    self.yy[lag] += np.einsum("tc,tc->c", y[order:], y[past])
                    zy[lag] += new @ y[past] + z[past].T @ y[order:]
                    zz[lag] += new @ z[past]

    def solve(self, inverse: Array) -> tuple[Array, Array, Array]:
        """Get the coefficients, and each baseline's constants and sample count."""
        zz = np.array([sums[0] for sums in self.zz.values()])
        zy = np.array([sums[0] / 2 for sums in self.zy.values()])
        counts = zz[:, -1, -1]
        x_means, y_sums = zz[:, -1, :-1] / counts[:, None], zy[:, -1]
        spread = self.yy[0] - (y_sums**2 / counts[:, None]).sum(0)
        coef = inverse @ (zy[:, :-1].sum(0) - x_means.T @ y_sums)
        coef *= spread > FLAT * self.yy[0]
        return coef, y_sums / counts[:, None] - x_means @ coef, counts

    def residual_products(self, coef: Array, constants: Array) -> Array:
        """Get Σ e(t)·e(t - lag), shape (order + 1, n_channels)."""
        products = self.yy.copy()
        for zy, zz, constant in zip(
            self.zy.values(), self.zz.values(), constants, strict=True
        ):
            weights = np.vstack([coef, constant])
            products += ((zz @ weights - zy) * weights).sum(1)
        # An exact fit leaves only rounding error, which is treated as white noise.
        floor = FLAT * self.yy[0]
        exact = products[0] < floor
        products[:, exact] = 0
        products[0, exact] = floor[exact]
        return products
