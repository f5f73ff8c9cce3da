"""A general linear model of unaveraged envelopes, with autocorrelated noise."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from ...core.base.arithmetic import FLAT, inverse_or_zero
from ...core.base.checks import check_option, check_positive
from ...core.base.parallel import cores_for_threads
from ...core.base.shelf import shelved
from ...core.base.types import Array
from ...core.fitting.regressor import SeriesRegressor
from ...core.series.signals import Dataset, Span, block_size
from .spectrum import BandSums, level_weights
from .stretches import Stretch, fresh_spans, stretches

# Epochs less than this many seconds apart are one series to the noise model.
_BRIDGE_SECONDS = 1.0
# Degrees of freedom are those of noise whose power goes as the period to this power,
# between white and 1/f. They then depend on the design alone.
_TYPICAL_SLOPE = 0.5

_Observer: TypeAlias = Callable[[Span, Array], None]


class Contrast(NamedTuple):
    """A weighted sum of coefficients in each channel, and its two-sided t-test."""

    effect: Array
    t: Array
    p: Array
    dof: float


@dataclass(frozen=True)
class Freedom:
    """The independent estimates of noise that a covariance is made of.

    ``shares``, shape (n, k, k), is each one's typical part in the covariance of k
    coefficients, and ``counts``, shape (n,), its degrees of freedom.
    """

    shares: Array
    counts: Array

    def of(self, weights: Array) -> float:
        """Get Satterthwaite's degrees of freedom for a weighted sum."""
        shares = self.shares @ weights @ weights
        return float(shares.sum() ** 2 / (shares**2 / self.counts).sum())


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
        Autocorrelated noise, whose spectrum is measured in each channel's residuals
        around the regressors' own frequencies; or white noise.

    Attributes
    ----------
    coef_ : array, shape (n_channels, n_regressors)
        The coefficients.
    covariance_ : array, shape (n_channels, n_regressors, n_regressors)
        Their covariance.
    intercept_ : array, shape (n_channels,)
        The constant, averaged over runs.
    scale_ : array, shape (n_channels,)
        The standard deviation of the residuals.
    t_ : array, shape (n_channels, n_regressors)
        The t statistics, 0 for a flat channel.
    p_ : array, shape (n_channels, n_regressors)
        Two-sided p-values, uncorrected.
    dof_ : float
        Their degrees of freedom: the fewest that any one regressor has.
    freedom_ : object
        Its ``of(weights)`` gives those that the noise leaves any weighted sum.

    Notes
    -----
    Each channel is modelled as ``y = Xb + constant + noise``. For weights ``c``, the
    null hypothesis is ``c'b = 0``, and ``t = c'b / sqrt(c'Vc)``, with ``V`` the
    covariance of ``b``. With ``"ols"``, ``V`` is the usual ``s²·inv(X'X)``, which holds
    only for white noise.

    With ``"ar"`` no autoregression is fitted, despite the name. The residuals of each
    run are cosine-transformed, and their power is summed in bands of a sixth of an
    octave. Allowing for the part that the fit removed, and borrowing from neighbouring
    bands, gives the noise's level in each. Then ``V = Σ level·inv(X'X)·Xk'Xk·inv(X'X)``
    over runs and bands, where ``Xk`` is the part of the centred regressors in that
    band. This estimator is our own, and the manual gives its false positives in
    simulated and real noise.

    The degrees of freedom are those of Satterthwaite (1946), for a spectrum halfway
    between white and 1/f. So they depend on the design alone.

    The test assumes that runs are independent, and that within a run the noise is
    steady and has a smooth spectrum. At the slowest frequencies, which have too few
    values, it is taken to be 1/f.

    References
    ----------
    - Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance
      components. Biometrics Bulletin, 2, 110-114.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> X = (np.arange(3000) % 100 > 60)[:, None].astype(float)
    >>> envelope = 1 - 0.3 * X + 0.1 * np.random.default_rng(0).random((3000, 1))
    >>> print(mv.EnvelopeGLM().fit(X, envelope).coef_.round(1))
    [[-0.3]]
    """

    def __init__(self, sfreq: float = 10.0, *, noise: str = "ar") -> None:
        self.sfreq = sfreq
        self.noise = noise

    def fit_dataset(
        self,
        data: Dataset,
        observe: _Observer | None = None,
    ) -> Self:
        """Fit to regressors of shape (n_regressors, n_times) per segment.

        ``observe`` is shown each block of the data, which are read only once. A sample
        that several epochs hold is fitted once.
        """
        check_option("noise", self.noise, ("ar", "ols"))
        check_positive("sfreq", self.sfreq)
        runs: list[Run] = []

        def read() -> Iterator[Array]:
            for group in stretches(data, round(_BRIDGE_SECONDS * self.sfreq)):
                runs.append(Run(data, group, observe))
                for sums in runs[-1].spectra:
                    products, sums.with_y = sums.with_y, np.empty(0)
                    yield products

        # Each run's spectra are needed until the coefficients of all runs are known.
        with cores_for_threads():
            kept = shelved(read())
        for sums, products in zip(
            (s for r in runs for s in r.spectra), kept, strict=True
        ):
            sums.with_y = products
        self._solve(runs)
        return self

    def _solve(self, runs: list[Run]) -> None:
        size, xx = sum(run.size for run in runs), np.sum([r.xx for r in runs], axis=0)
        freedom = size - len(xx) - len(runs)
        if freedom < 1 or np.linalg.matrix_rank(xx, hermitian=True) < len(xx):
            raise ValueError(
                f"The regressors do not vary independently over the usable data "
                f"(n_samples = {size}). The data must hold both blocks and rest."
            )
        inverse = np.linalg.inv(xx)
        floor = FLAT * sum(run.yy for run in runs)
        spread = sum(run.yy - run.size * run.y_mean**2 for run in runs)
        xy = np.sum([run.xy for run in runs], axis=0)
        coef = inverse @ xy * (spread > floor)
        # An exact fit leaves only rounding error, which is treated as white noise.
        squares = spread - (coef * xy).sum(0)
        variance = np.maximum(squares, floor) / freedom
        self.coef_, self.scale_ = coef.T, np.sqrt(variance)
        self.intercept_: Array = np.average(
            [run.constant(coef) for run in runs], 0, [run.size for run in runs]
        )
        self.covariance_ = variance[:, None, None] * inverse
        self.freedom_ = Freedom(inverse[None], np.array([freedom]))
        if self.noise == "ar":
            bands = (each for run in runs for each in run.residuals(coef, inverse))
            noisy = squares > floor
            self.covariance_[noisy] = self._follow_spectrum(bands, len(runs))[noisy]
        tests = [self.contrast(weights) for weights in np.eye(len(xx))]
        self.t_ = np.column_stack([test.t for test in tests])
        self.dof_ = min(test.dof for test in tests)
        self.p_ = 2 * stats.t.sf(np.abs(self.t_), self.dof_)

    def contrast(self, weights: ArrayLike) -> Contrast:
        """Test a weighted sum of the coefficients against zero.

        Parameters
        ----------
        weights : array-like, shape (n_regressors,)
            The weight of each coefficient, such as ``[1, -1]`` for a difference.

        Returns
        -------
        effect, t, p : array, shape (n_channels,)
            The sum, its t statistic, and the two-sided p-value, uncorrected.
        dof : float
            The degrees of freedom of this contrast.
        """
        check_is_fitted(self)
        c = np.asarray(weights, dtype=float)
        if c.shape != self.coef_.shape[1:] or not np.isfinite(c).all() or not c.any():
            raise ValueError(
                f"weights needs a finite number for each of the {self.coef_.shape[1]} "
                f"regressors, not all zero; got {weights!r}."
            )
        effect = self.coef_ @ c
        t = effect * np.sqrt(inverse_or_zero(self.covariance_ @ c @ c))
        dof = self.freedom_.of(c)
        return Contrast(effect, t, 2 * stats.t.sf(np.abs(t), dof), dof)

    def _follow_spectrum(self, bands: Iterable[_Residuals], n_runs: int) -> Array:
        """Get the coefficients' covariance, and note each band's share in it."""
        covariance, shares, counts = np.zeros_like(self.covariance_), [], []
        for periods, freedom, energy, power in bands:
            gains = np.tensordot(
                level_weights(periods, freedom, n_runs), energy, (0, 0)
            )
            covariance += np.tensordot(power, gains, (0, 0))
            shares.append(gains * (freedom * periods**_TYPICAL_SLOPE)[:, None, None])
            counts.append(np.maximum(freedom, 1))
        self.freedom_ = Freedom(np.concatenate(shares), np.concatenate(counts))
        return covariance

    def _inputs(self, segments: list[Array], trials: bool) -> list[Array]:
        return [np.asarray(X, dtype=float).T for X in segments]

    def _predictor(self, inputs: list[Array]) -> Callable[[Span], Array]:
        return lambda span: (
            self.coef_ @ _regressors(inputs, span) + self.intercept_[:, None]
        )


def _regressors(inputs: list[Array], span: Span) -> Array:
    return inputs[span.segment][:, span.start : span.stop]


class _Residuals(NamedTuple):
    """What a fit leaves in each band of frequency, along the first axis.

    ``energy`` is the covariance that noise of unit level there gives the coefficients.
    """

    periods: Array
    freedom: Array
    energy: Array
    power: Array


class Run:
    """Sums over data that share a constant, with z = (centred regressors, 1)."""

    def __init__(
        self, data: Dataset, group: list[Stretch], observe: _Observer | None
    ) -> None:
        x = np.hstack([_regressors(data.inputs, span) for span in fresh_spans(group)])
        self.baseline = data.baselines[group[0][0].whole.segment]
        self.size, self.x_mean = x.shape[1], x.mean(1)
        x -= self.x_mean[:, None]
        self.xx, n_z = x @ x.T, len(x) + 1
        # The levels of separate epochs vary more than anything within one, so they
        # are a series with a spectrum of its own.
        within, between = (BandSums(n_z, data.n_channels, self.size) for _ in range(2))
        levels = []
        for stretch in group:
            size = sum(piece.fresh.size for piece in stretch)
            levels.append(within.add(self._read(data, stretch, observe), size, size))
        overall = between.add([np.transpose(levels)], len(levels), self.size)
        self.spectra = [sums for sums in (within, between) if sums.counts.any()]
        zy = np.outer(overall[:n_z], overall[n_z:])
        zy += sum(sums.zy.sum(0) for sums in self.spectra)
        self.xy, self.y_mean = zy[:-1], zy[-1] / self.size
        self.yy = overall[n_z:] ** 2 + sum(sums.yy.sum(0) for sums in self.spectra)

    def scale(self, gain: Array) -> None:
        """Make these the sums of each channel times its gain."""
        self.xy, self.y_mean = self.xy * gain, self.y_mean * gain
        self.yy = self.yy * gain**2
        for sums in self.spectra:
            sums.gain = sums.gain * gain

    def constant(self, coef: Array) -> Array:
        """Get each channel's level where the regressors are zero."""
        return self.y_mean - self.x_mean @ coef

    def residuals(self, coef: Array, inverse: Array) -> Iterator[_Residuals]:
        """Describe the residuals' spectra, given the inverse of the whole fit's xx."""
        for sums in self.spectra:
            used = sums.counts > 0
            leverage = inverse @ sums.zz[used, :-1, :-1]
            fitted = np.einsum("bkk->b", leverage) + sums.zz[used, -1, -1] / self.size
            yield _Residuals(
                sums.periods[used],
                np.maximum(sums.counts[used] - fitted, 1e-9),
                leverage @ inverse,
                sums.residual_power(np.vstack([coef, self.y_mean]))[used],
            )

    def _read(
        self, data: Dataset, stretch: Stretch, observe: _Observer | None
    ) -> Iterator[Array]:
        """Yield z above y for a stretch's fresh samples, showing all to ``observe``."""
        for whole, fresh in stretch:
            for span in whole.blocks(block_size(data.n_channels)):
                y = data.read_finite(span)
                if observe:
                    observe(span, y)
                x = _regressors(data.inputs, span) - self.x_mean[:, None]
                seen = max(fresh.start - span.start, 0)
                yield np.vstack([x, np.ones(span.size), y])[:, seen:]
