"""Write the estimate of a contrast as a sum of the shares of units of the data."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...core.base.journal import track, warn
from ...core.base.parallel import map_on_cores, n_cores
from ...core.base.types import Array
from ...core.design.moments import Moments
from ...core.design.remainders import Remainders
from ...core.effects.mixing import Readout
from ...core.fitting.problem import Regression
from ...core.folds.units import Cuts
from ...core.series.signals import Rows, Span, n_rows
from ...core.solve.linalg import Factor
from .absorption import Absorption

# A contrast is shrunk only if correlated regressors inflate its variance this much.
_ILL_CONDITIONED = 10.0
# Random directions of the contrast, whose predictions show where its evidence lies.
_N_PROBES = 4
# From this many residuals in a unit, threads gain more than they wait for each other.
_WORTH_THREADS = 2**16
# From this many multiplications, the shares are worth finding in single precision,
# unless what cancels in them has this many times the variance of what is left.
_LARGE, _CANCELLING = 2e10, 1e3


@dataclass(frozen=True)
class Stretches:
    """A contrast's errors by stretch of the stimulus, for a group that shares it.

    Attributes
    ----------
    digests : list of int
        Numbers by which to know the stimulus again.
    leverage : array, shape (n_sets,)
        The part in the evidence of each set of stretches, summing to 1.
    errors : array, shape (n_sets, ...) | None
        Each set's shares of the whole model's residuals. In a test they are in single
        precision and shaped like its waveform, or like the coefficients of a term of
        several columns. None if they would be too large to keep.
    """

    digests: list[int]
    leverage: Array
    errors: Array | None


class Shares(NamedTuple):
    """A contrast along the axes of its ``Readout``.

    Attributes
    ----------
    shares : array, shape (n_units, r, n_channels)
        What each unit adds to the estimate, from residuals of the model without it.
    errors : array, shape (n_units, r, n_channels)
        The same from residuals of the whole model, which hold none of a true effect.
    leverage : array, shape (n_units,)
        Each unit's part in the evidence, summing to 1.
    covariance : array, shape (r, r)
        That of the estimate under unit white noise.
    uncertainty : array, shape (r, r)
        The same, with what shrinking leaves unknown.
    shrunk : bool
        Whether directions that the regressors barely determine were shrunk.
    inflation : float
        The factor that makes up for the noise which margins took out of the shares.
    stretches : Stretches | None
        The errors again, shape (n_sets, r, n_channels), if the stimulus was cut.
    """

    shares: Array
    errors: Array
    leverage: Array
    covariance: Array
    uncertainty: Array
    shrunk: bool
    inflation: float
    stretches: Stretches | None = None


def split_estimate(
    regression: Regression,
    readout: Readout,
    units: list[Rows],
    channels: Array,
    may_shrink: bool,
    cuts: Cuts | None = None,
    may_round: bool = False,
) -> Shares:
    """Estimate a contrast unit by unit.

    No other coefficient is penalised, since what a penalty leaves of a confound would
    pass for the contrast. Shrinking the contrast itself keeps it zero under the null,
    and the amount depends on the design alone.

    ``may_round`` lets large shares be found and kept in single precision. It is not for
    channels that will be mixed, whose rounding stays when what they share cancels.
    """
    moments = regression.moments
    xx, xy, yy = moments.equations(regression.centre)
    solve = regression.solver.inverse(
        xx, lambda matrix: _factorise(matrix, readout.axes, may_shrink).solve
    )
    influence = solve(readout.axes.T).T
    variances, axes = linalg.eigh(influence @ readout.axes.T, driver="evd")
    whole = solve(xy[:, channels])
    null = whole - influence.T @ (axes / variances @ (axes.T @ (readout.axes @ whole)))
    ridge = np.mean(1 / variances)
    shrunk = may_shrink and ridge * variances.mean() > _ILL_CONDITIONED
    kept = 1 / (1 + shrunk * ridge * variances)
    if shrunk:
        influence = (axes * kept) @ axes.T @ influence
    probes = np.random.default_rng(0).choice((-1.0, 1.0), (len(axes), _N_PROBES))
    estimate = influence @ xy[:, channels]
    covariance = (axes * variances * kept**2) @ axes.T
    if may_round and 2.0 * influence.size * len(channels) * len(units) > _LARGE:
        noise = yy[channels] - np.einsum("pc,pc->c", whole, xy[:, channels])
        is_noisy = (yy[channels] <= _CANCELLING * noise).all()
        if is_noisy and _suits_single_precision(influence, covariance, moments):
            influence = influence.astype(np.float32)
    # One pass serves both models, with each channel in it twice.
    channels = np.tile(channels, 2)
    passing = _Pass(regression, np.hstack([null, whole]), influence, probes, channels)
    shares, energy, by_set = passing.by_unit(units, cuts)
    energy /= energy.sum()
    # Where the null model fits exactly, what is left is rounding error.
    floor = 1e-22 * variances.sum() * yy[channels] / moments.counts.sum()
    power = np.einsum("urc,urc->c", shares, shares, dtype=float)
    shares[..., power <= floor] = 0
    first, second = np.split(shares, 2, axis=2)
    if regression.design.margins:
        _warn_if_lost(first.sum(0, float), estimate, np.split(power, 2)[1].sum())
    return Shares(
        first,
        second,
        energy.sum(1),
        covariance,
        (axes * variances * kept) @ axes.T if shrunk else covariance,
        bool(shrunk),
        passing.absorption.inflation() if regression.design.margins else 1.0,
        Stretches(cuts.digests, energy.sum(0), by_set) if cuts else None,
    )


def _suits_single_precision(
    influence: Array, covariance: Array, moments: Moments
) -> bool:
    """Tell whether it keeps about five digits of the shares, and has their range."""
    xx, _, yy = moments.products
    if (influence**2 @ xx.diagonal() > _CANCELLING * covariance.diagonal()).any():
        return False
    x, y = (
        np.abs(np.log10(power[power > 0] / moments.counts.sum())).max(initial=0) / 2
        for power in (xx.diagonal(), yy)
    )
    return bool(x + y < 20)  # orders of magnitude from 1, of the 38 that there are


def _warn_if_lost(total: Array, estimate: Array, variance: float) -> None:
    """Warn if margins repeat part of the contrast, which only their ridge then holds.

    Otherwise the shares add up to the estimate, far within its error.
    """
    # A tenth of the standard error, or a hundredth of the size if there is no noise.
    slack = 0.01 * variance + 1e-4 * np.sum(total**2)
    if np.sum((total - estimate) ** 2) > slack:
        warn(
            "Part of this contrast cannot be told from the margins, because the events "
            "come at fixed intervals. The test and its estimate leave that part out, "
            "so its times cannot be read. Vary the intervals; for a mean response, use "
            "margins=False."
        )


def _factorise(xx: Array, axes: Array, may_shrink: bool) -> Factor:
    """Factorise X'X, unless it leaves the contrast open."""
    scale = np.maximum(xx.diagonal(), 1e-12 * xx.diagonal().max())
    factor = Factor(xx.copy(), scale)
    lost = np.linalg.svd(axes @ factor.null_space, compute_uv=False) ** 2
    if lost.sum() < 1e-6:
        return factor
    # A smooth stimulus loses directions wholly within the contrast, which shrinking
    # sets to zero. Those that it shares with other terms are confounds.
    confounded = np.sum(lost * (1 - lost)) > 0.05 * len(axes)
    if not may_shrink or confounded or lost.sum() > len(axes) - 0.5:
        raise ValueError(
            "The design cannot estimate this contrast: its regressors repeat those of "
            "other terms, or some of its lags are never observed. Vary the intervals "
            "and predictors more, shorten the windows, or leave a term out."
        )
    return Factor(xx + np.diag(1e-10 * scale), scale)


class _Pass:
    """Finds the shares of the residuals of ``coef``, one unit at a time."""

    def __init__(
        self,
        regression: Regression,
        coef: Array,
        influence: Array,
        probes: Array,
        channels: Array,
    ) -> None:
        design, data, centre = regression.design, regression.data, regression.centre
        moments = regression.moments.of_channels(lambda y: y[..., channels])
        if margins := design.margins:  # a thread needs each piece's twice in a row
            design = copy(design)
            read = lru_cache(2 * n_cores() - 1)(margins.read)
            design.margins = margins._replace(read=read)
        whole_model = np.arange(len(channels) // 2, len(channels))
        self.absorption = Absorption(moments, centre, whole_model)
        self._design, self._data, self._channels = design, data, channels
        self._n_axes, self._dtype = len(influence), influence.dtype
        self._remainders = Remainders(design, data, moments, centre, influence)
        # A probe is a fit to a channel of zeros.
        n_probes = (0, probes.shape[1])
        self._coef = np.hstack([coef, influence.T @ probes])
        self._levels, self._margins = moments.of_channels(
            lambda y: np.pad(y, [*[(0, 0)] * (y.ndim - 1), n_probes])
        ).background(self._coef, centre)

    def by_unit(self, units: list[Rows], cuts: Cuts | None) -> tuple[Array, ...]:
        """Get the shares, the probes' energy by unit and set, and the errors by set."""
        n_channels, n_sets = len(self._channels), cuts.n_sets if cuts else 0
        shares = np.empty((len(units), self._n_axes, n_channels), self._dtype)
        energy = np.zeros((len(units), max(n_sets, 1)))
        by_set = np.zeros((n_sets, self._n_axes, n_channels // 2))

        def read(k: int) -> dict[int, Array]:
            errors, shares[k] = {}, 0
            for label, rows in (
                cuts.split(units[k]) if cuts else {0: units[k]}
            ).items():
                share, energy[k, label] = self._over(k, rows)
                shares[k] += share
                if cuts:
                    errors[label] = share[:, n_channels // 2 :]
            return errors

        is_large = n_channels * sum(map(n_rows, units)) > _WORTH_THREADS * len(units)
        done = map_on_cores(read, range(len(units)), is_large)
        # Sums over units are taken here, in an order that no thread can change.
        for errors in track(done, len(units), "Reading"):
            for label, error in errors.items():
                by_set[label] += error
        return shares, energy, by_set

    def _over(self, unit: int, rows: Rows) -> tuple[Array, float]:
        """Get the share, (r, n_channels), and the probes' energy in part of a unit."""
        design, n_channels, energies = self._design, len(self._channels), []

        def residuals() -> Iterator[tuple[Span, Array]]:
            size = design.block_size(self._data.n_channels + design.n_margins)
            for piece in (piece for span in rows for piece in span.blocks(size)):
                k, constant = self._remainders.baseline(piece), design.constant(piece)
                columns, coef = constant[None], self._levels[k : k + 1]
                if design.margins and self._margins is not None:
                    columns = np.vstack([columns, design.margins.read(piece)])
                    coef = np.vstack([coef, self._margins])
                fitted = np.dot(coef.T, columns)
                fitted += design.predict(self._coef, piece)
                block, probes = fitted[:n_channels], fitted[n_channels:]
                signal = self._data.signals[piece.segment]
                observed = signal.read(piece.start, piece.stop)[self._channels]
                np.subtract(observed, block, out=block)
                energies.append(np.sum(probes**2))
                if design.margins:
                    self.absorption.add(unit, columns[1:], k, constant, probes, block)
                yield piece, block

        levels = self._levels[:, :n_channels]
        return self._remainders.cross(residuals(), n_channels, levels), sum(energies)
