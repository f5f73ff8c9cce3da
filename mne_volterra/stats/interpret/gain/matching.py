"""Match two noisy responses by a gain g and a shift d.

The effect a and the reference b leave the residual r(t) = a(t + d/2) - g·b(t - d/2).
Its power is a quadratic form in (1, -g) of G(d), the 2 × 2 products of the shifted
responses. The units' errors, shifted alike, give the part N(d) that noise adds to G.
The estimate minimises that form of G - λN, so noise draws neither g towards 0 nor d
towards the half samples at which interpolation smooths it most. λ is the least ratio of
the two forms, which makes this total least squares under the noise's own covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, optimize, stats
from scipy.interpolate import make_interp_spline

from ....core.base.arithmetic import inverse_or_zero
from ....core.base.types import Array

#: The fewest samples that the splines can shift.
FEWEST_TIMES = 6
#: The confidence level of the intervals.
LEVEL = 0.95
# Power counts as more than noise from this p.
_ALPHA = 0.01
# Ratios, and the λ for each. A large one comes from unlike shapes, and not from noise.
_RATIOS, _EXCESS = (0, 2, 4), (0, 2, 1)
# Noise is taken to have at least this share of the power, as rounding gives it.
_ROUNDING = 1e-12
# The compared band may lack this much of a response, and has this many cosines.
_LOST, _FEWEST_COSINES = 1e-3, 8
# A cosine with this share of a strong one's power is no part of the response.
_FAINT = 0.05
# The opposite sign is tried from this share of the greatest cross-correlation. It fits
# as well if it leaves no more than noise, or only this much more of the effect's power.
_SECOND, _AS_WELL = 2 / 3, 0.02
# What a shift leaves out matters from this share of the smaller response's power.
_LEFT_OUT = 0.25


class Pair(NamedTuple):
    """An effect and a reference over the same times, with their errors.

    Attributes
    ----------
    curves : array, shape (2, n_channels, n_times)
        The effect, and then the reference.
    errors : array, shape (2, n_units, n_channels, n_times)
        Independent parts of their error, whose squares add up to its variance.
    dof : float
        The degrees of freedom of that variance.
    """

    curves: Array
    errors: Array
    dof: float


@dataclass(frozen=True)
class Match:
    """How an effect follows from a reference.

    Attributes
    ----------
    gain, latency : float
        The factor, and the delay in seconds.
    gain_interval, latency_interval : array, shape (2,)
        Their confidence limits, which are infinite where the data set none.
    explained : float
        The share of the difference that they explain, or NaN if there is none.
    misfit_p : float
        The chance that noise alone leaves as much unexplained.
    weak_reference : bool
        Whether the reference is mostly noise.
    highest : float
        The frequency in Hz above which both responses were smoothed.
    doubt : str
        Why the shift may have paired the wrong peaks, or ``""``.
    """

    gain: float
    latency: float
    gain_interval: Array
    latency_interval: Array
    explained: float
    misfit_p: float
    weak_reference: bool
    highest: float
    doubt: str

    @property
    def shapes_differ(self) -> bool:
        """Whether over a tenth of the difference is left, and that is beyond noise."""
        return bool(self.misfit_p <= _ALPHA and self.explained < 0.9)


def shifted(curves: Array, delay: float) -> Array:
    """Delay curves by some samples along their last axis, with NaN where they end."""
    samples = np.arange(curves.shape[-1])
    return make_interp_spline(samples, curves, 5, axis=-1)(samples - delay, 0, False)


def channel_weights(pair: Pair) -> Array:
    """Get the factors that give every channel the same noise, whatever its unit."""
    power = np.einsum("iuct,iuct->c", pair.errors, pair.errors)
    power += _ROUNDING * np.einsum("ict,ict->c", pair.curves, pair.curves)
    return np.sqrt(inverse_or_zero(power))


def match(pair: Pair, sfreq: float) -> Match:
    """Estimate the gain and the latency, and judge them against the noise."""
    weights = channel_weights(pair)[:, None]
    pair = Pair(pair.curves * weights, pair.errors * weights, pair.dof)
    view = _View(pair)
    start, *others = view.starts()
    gain, shift, excess = view.search(start)
    curves, errors = view.at(shift)
    residual, spread = curves[0] - gain * curves[1], errors[0] - gain * errors[1]

    # Each estimate zeroes the residual's product with the common shape, or its slope.
    # This mixture of the two responses has noise that is independent of the residual's.
    mixture = linalg.solve(_products(errors[:2]) + view.floor, [gain, 1.0])
    probing = np.kron(np.eye(2), mixture / (mixture @ [gain, 1.0]))
    # How a step in either lowers the residual, in terms of the responses and slopes.
    moving = np.array([[0, 1, 0, 0], [0, 0, -0.5, -0.5 * gain]])
    slopes = probing @ (_products(curves) - excess * _products(errors)) @ moving.T
    influence = np.linalg.pinv(slopes, 1e-14) @ probing @ curves
    t = stats.t.isf((1 - LEVEL) / 2, pair.dof)
    gains, shifts = (
        value + _fieller(t * spread @ own, t * np.tensordot(step, errors, 1) @ own)
        for value, step, own in zip((gain, shift), moving, influence, strict=True)
    )
    signal, signal_p = view.beyond_noise(curves[1], errors[1])
    is_weak = signal < np.sum(errors[1] ** 2) or signal_p > _ALPHA
    # The search can match noise to a response, so what may be all noise sets no limit.
    if signal_p > 1 - LEVEL:
        gains = np.array([-np.inf, np.inf])
    is_weak |= np.isinf(gains).any()
    if abs(shift) > 0.999 * view.longest:  # the match lies beyond, at an unknown gain
        gains = np.array([-np.inf, np.inf])
    may_lack = view.beyond_noise(curves[0], errors[0])[1] > 1 - LEVEL
    if may_lack or gains[0] <= 0 <= gains[1]:
        shifts = np.array([-np.inf, np.inf])

    # The fit took up the noise along its two directions.
    spread = spread - (spread @ influence.T) @ (moving @ curves)
    left, misfit_p = view.beyond_noise(residual, spread)
    # The view stretches the overlap over all times, and lacks the rest of the effect.
    left = left * (1 - abs(shift) / (view.n_times - 1)) + view.left_out(0, shift)[0]
    curves, errors = view.at(0.0)
    apart, apart_p = view.beyond_noise(curves[0] - curves[1], errors[0] - errors[1])
    differ = apart_p <= 1 - LEVEL or (
        apart > view.floor[0, 0]
        and not (gains[0] <= 1 <= gains[1] and shifts[0] <= 0 <= shifts[1])
    )
    return Match(
        gain,
        shift / sfreq,
        gains,
        shifts / sfreq,
        float(np.clip(1 - left / apart, 0, 1)) if differ else np.nan,
        misfit_p,
        bool(is_weak),
        min(view.cutoff / view.n_times, 1) * sfreq / 2,
        _doubt(view, gain, shift, others, sfreq) if np.isfinite(shifts).all() else "",
    )


def _doubt(
    view: "_View", gain: float, shift: float, others: list[int], sfreq: float
) -> str:
    """Say why a shift may have paired the wrong peaks, if it may have."""
    for start in others:
        other_gain, other_shift, _ = view.search(start)
        left, p = view.misfit(other_gain, other_shift)
        allowed = view.misfit(gain, shift)[0] + _AS_WELL * view.misfit(0, shift)[0]
        if other_gain * gain < 0 and (p > _ALPHA or left < allowed):
            return (
                f"a gain of {other_gain:.2f} with a latency of "
                f"{1e3 * other_shift / sfreq:+.1f} ms fits about as well"
            )
    curves, errors = view.at(0.0)
    if gain < 0 < curves[0] @ curves[1] - np.vdot(errors[0], errors[1]):
        return "only the shift makes the gain negative"
    smaller = min(view.beyond_noise(curves[k], errors[k])[0] for k in (0, 1))
    for power, p in (view.left_out(0, shift), view.left_out(1, -shift)):
        if p <= _ALPHA and power > _LEFT_OUT * smaller:
            return "the shift leaves a peak with nothing to compare it to"
    return ""


class _View:
    """Shifts a pair, and keeps the slow cosines of what then overlaps.

    Noise at frequencies that hold no response would make the fit jagged in the shift.
    Since the same weights act on both responses last, a residual of zero stays zero.
    """

    def __init__(self, pair: Pair) -> None:
        self._pair, self.n_times = pair, pair.curves.shape[-1]
        #: The greatest shift, which leaves half of the times to compare.
        self.longest = (self.n_times - 1) / 2
        self.floor = _ROUNDING * np.sum(pair.curves**2) * np.eye(2)
        samples, identity = np.arange(self.n_times), np.eye(self.n_times)
        self._spline = make_interp_spline(samples, identity, 5)
        # Few rows with the same products stand in for all the units and channels.
        self._curves, self._errors = _condensed(pair.curves), _condensed(pair.errors)
        cosines = fft.dct(identity, norm="ortho", axis=0)
        power, noise = (
            np.sum((each @ cosines.T) ** 2, 1) for each in (self._curves, self._errors)
        )
        self.cutoff = _last_cosine(power, noise)
        taper = np.interp(samples / self.cutoff, [1, 2], [1, 0])
        # As in a Wiener filter, a cosine counts for less if its noise is strong.
        typical = np.array([[_typical(own[: self.cutoff + 1])] for own in power])
        taper /= np.sqrt(1 + np.sum(noise * inverse_or_zero(typical), 0))
        # The ends fade in, or a sharp edge would let fast noise back into the slopes.
        inside = np.minimum(samples, samples[::-1]) + 0.5
        fade = np.sin(
            np.pi / 2 * np.minimum(inside / (1 + self.n_times / self.cutoff), 1)
        )
        self._smooth = (taper[:, None] * cosines * fade**2)[taper > 0]
        step = min(self.n_times / (4 * self.cutoff), self.longest / 4)
        self._grid = np.linspace(-1, 1, 2 * int(self.longest / step) + 1) * self.longest

    def _maps(self, shift: float, order: int = 0) -> Array:
        """Get what takes each response to its cosines, shape (2, n_times, k)."""
        edge = abs(shift) / 2
        times = np.linspace(edge, self.n_times - 1 - edge, self.n_times)
        read = self._spline([times + shift / 2, times - shift / 2], order)
        return (self._smooth @ read).swapaxes(1, 2)

    def at(self, shift: float) -> tuple[Array, Array]:
        """Get the responses and their slopes (4, n), with errors (4, n_units, n)."""
        maps = np.array([self._maps(shift, order) for order in (0, 1)])
        curves, errors = self._pair.curves @ maps, self._pair.errors @ maps[:, :, None]
        return curves.reshape(4, -1), errors.reshape(4, errors.shape[2], -1)

    def _moments(self, shift: float) -> tuple[Array, Array]:
        """Get G and N."""
        maps = self._maps(shift)
        noise = _products(self._errors @ maps) + self.floor
        return _products(self._curves @ maps), noise

    def _ratio(self, shift: float) -> float:
        return linalg.eigvalsh(*self._moments(shift))[0]

    def starts(self) -> list[int]:
        """Find the cross-correlation's greatest peak, and any close one of other sign.

        The least residual of all may lie where little of either response is left to
        compare. So a search goes downhill from one of these points of the grid.
        """
        shared = np.array([np.subtract(*self._moments(d))[0, 1] for d in self._grid])
        shared *= self.n_times - np.abs(self._grid)
        best, other = sorted(
            [shared.argmax(), shared.argmin()], key=lambda k: -abs(shared[k])
        )
        is_close = -shared[other] * shared[best] > _SECOND * shared[best] ** 2
        return [int(best), int(other)] if is_close else [int(best)]

    def search(self, start: int) -> tuple[float, float, float]:
        """Find the gain, the shift in samples, and λ."""
        _, ratio = _downhill(self._ratio, self._grid, start)
        excess = float(np.interp(ratio, _RATIOS, _EXCESS))

        def corrected(shift: float) -> Array:
            total, noise = self._moments(shift)
            return total - excess * noise

        shift, _ = _downhill(
            lambda d: linalg.eigvalsh(corrected(d))[0], self._grid, start
        )
        effect, reference = linalg.eigh(corrected(shift))[1][:, 1]
        return float(effect / reference), shift, excess

    def misfit(self, gain: float, shift: float) -> tuple[float, float]:
        """Get the power beyond noise that a gain and a shift leave, and its p."""
        return self.beyond_noise(*(x[0] - gain * x[1] for x in self.at(shift)))

    def left_out(self, which: int, delay: float) -> tuple[float, float]:
        """Get the same for a response's course where the other, delayed, has ended."""
        source = np.arange(self.n_times) - delay
        lacking = 1.0 * ((source < 0) | (source > self.n_times - 1))
        centring = np.diag(lacking) - np.outer(lacking, lacking) / max(lacking.sum(), 1)
        curves, errors = (
            x[which] @ (centring @ self._smooth.T) for x in self._pair[:2]
        )
        return self.beyond_noise(curves.ravel(), errors.reshape(len(errors), -1))

    def beyond_noise(self, values: Array, errors: Array) -> tuple[float, float]:
        """Get the power of some values less that of their noise, and its p."""
        power, overlaps = values @ values, errors @ errors.T
        noise = np.trace(overlaps) + self.floor[0, 0]
        # Satterthwaite's match to the variance of the power under random signs.
        tied = np.sum(overlaps**2) - np.sum(overlaps.diagonal() ** 2)
        k = np.clip(noise**2 / max(tied, 1e-300), 1, len(values))
        return power - noise, float(stats.f.sf(power / noise, k, k * self._pair.dof))


def _last_cosine(power: Array, noise: Array) -> int:
    """Find where more cosines would add more noise than response, to both."""
    worth = power - 2 * noise
    slack = _LOST * np.maximum(worth[:, 1:], 0).sum(1, keepdims=True)
    worth[:, : _FEWEST_COSINES + 1] = 0  # slow noise must not end the band early
    worth = worth.cumsum(1)
    last = np.argmax(worth >= worth.max(1, keepdims=True) - slack, 1)
    return max(int(last.max()), _FEWEST_COSINES)


def _typical(power: Array) -> float:
    """Get the usual power of a response's cosines, of which two may be drift."""
    return float(np.median(power[power >= _FAINT * np.sort(power)[-3]]))


def _downhill(
    function: Callable[[float], float], grid: Array, start: int
) -> tuple[float, float]:
    """Give the place and the value of the minimum that a point of a grid leads to."""
    value = cache(lambda k: function(float(grid[k])))
    while True:
        around = max(start - 1, 0), min(start + 1, len(grid) - 1)
        if (lowest := min(start, *around, key=value)) == start:
            break
        start = lowest
    found = optimize.minimize_scalar(function, bounds=grid[list(around)])
    return float(found.x), float(found.fun)


def _products(values: Array) -> Array:
    flat = values.reshape(len(values), -1)
    return flat @ flat.T


def _condensed(values: Array) -> Array:
    """Replace (2, ..., n_times) by (2, n, n_times), with the same products of times."""
    rows = np.hstack(list(values.reshape(2, -1, values.shape[-1])))
    power, axes = linalg.eigh(rows.T @ rows, driver="evd")
    kept = power > 1e-15 * power[-1]
    return np.array(np.hsplit((axes[:, kept] * np.sqrt(power[kept])).T, 2))


def _fieller(errors: Array, per_step: Array) -> Array:
    """Find the changes x of an estimate for which |x| = |errors - x·per_step|."""
    square, linear = 1 - per_step @ per_step, errors @ per_step
    if square <= 0:
        return np.array([-np.inf, np.inf])
    root = np.sqrt(linear**2 + square * (errors @ errors))
    return (np.array([-root, root]) - linear) / square
