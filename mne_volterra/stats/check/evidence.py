"""How large each thing left in the residuals is, and whether it is beyond chance."""

from typing import NamedTuple

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array
from ...core.series.signals import Rows
from ..resampling.draws import random_signs
from .scores import Refit, Score

N_FLIPS = 1000
# A direction is the design's own if less than this share of its power is left.
_LEFT = 1e-4
# Whitening adds this share of the mean variance to every direction.
_SHRINKAGE = 0.02
# A run is compared with a response that stands this many standard errors above zero.
_ESTABLISHED = 5.0
# Runs are compared on this many components of the response, chosen against the noise
# in about so many stretches.
_N_RESPONSES, _N_SAMPLED = 3, 20


class Evidence(NamedTuple):
    """One test.

    Attributes
    ----------
    z : array, shape (1 + N_FLIPS,)
        The statistic and then its null draws, in standard deviations of those.
    values, errors : array
        What was estimated, and its standard error.
    channel : int
        Where those were read, if at one channel.
    power : float
        The sum of squares that it explains in the components.
    weight : float
        Its square over its variance, which unlike ``z`` has no ceiling.
    """

    z: Array
    values: Array
    errors: Array
    channel: int = 0
    power: float = 0.0
    weight: float = 0.0


class Flips:
    """Random signs for the stretches, after a first row that changes none.

    ``runs`` numbers each stretch's run. ``leverage`` is the share of the noise that
    fitting took out of the residuals.
    """

    def __init__(self, runs: Array, leverage: float) -> None:
        self.runs, self._leverage = runs, leverage
        # A verdict should not change from one call to the next.
        self._signs = random_signs(1 + N_FLIPS, len(runs), np.random.default_rng(0))
        self._signs[0] = 1

    def sums(self, shares: Array) -> Array:
        """Add up shares, shape (n_stretches, ...), under each set of signs."""
        flat = shares.reshape(len(shares), -1)
        sums = self._signs @ flat
        sums[0] *= np.sqrt((1 - self._leverage) / self._inflation(flat))
        return sums.reshape(-1, *shares.shape[1:])

    def _inflation(self, shares: Array) -> float:
        """Find how much more a sum varies because slow noise ties neighbours."""
        ties = 0.0
        for run in np.unique(self.runs):
            own = shares[self.runs == run] - shares[self.runs == run].mean(0)
            ties += np.vdot(own[1:], own[:-1]) + np.vdot(own[2:], own[:-2])
        return 1 + 2 * max(ties, 0) / (np.vdot(shares, shares) or 1)


def judge_columns(score: Score, flips: Flips, patterns: Array) -> Evidence | None:
    """Test a group of columns; None if the design or the data leave nothing of them.

    The values are their coefficients, at the channel where they explain most.
    """
    scale = np.sqrt(inverse_or_zero(score.power))
    left, axes = np.linalg.eigh(score.gram * np.outer(scale, scale))
    if not (kept := left > _LEFT).any():
        return None
    basis = scale[:, None] * axes[:, kept] / np.sqrt(left[kept])
    shares = basis.T @ score.shares
    # Whitening does not depend on the signs, so it leaves the test exact.
    by_column, by_component = _whiteners(shares)
    sums = flips.sums(by_column @ shares @ by_component)
    # A response is mostly one waveform with one topography.
    wide = sums if sums.shape[1] < sums.shape[2] else sums.swapaxes(1, 2)
    strongest = np.sqrt(np.linalg.eigvalsh(wide @ wide.swapaxes(1, 2))[:, -1])
    total, noise = shares.sum(0), shares - shares.mean(0)
    by_column, by_component = _whiteners(noise)
    waves, sizes, maps = np.linalg.svd(by_column @ total @ by_component, False)
    spread = np.linalg.norm(by_column @ noise @ by_component) / np.sqrt(total.size)
    edge = spread * np.sqrt(total.shape).sum()
    # Only the part that stands out is measured, since slow noise swamps the rest.
    sizes[1:] *= sizes[1:] > 1.2 * edge
    part = np.linalg.solve(by_column, waves * sizes @ maps) @ np.linalg.inv(
        by_component
    )
    channel = int(np.linalg.norm(part @ patterns, axis=0).argmax())
    return Evidence(
        _standardised(strongest),
        basis @ total @ patterns[:, channel],
        np.linalg.norm(noise @ patterns[:, channel] @ basis.T, axis=0),
        channel,
        float(np.vdot(part, part)),
        float((sizes @ sizes - edge**2) / (spread**2 or 1)),
    )


class Agreement:
    """The strongest components of a response, and each stretch's part in them."""

    def __init__(self, refit: Refit, stretches: list[Rows]) -> None:
        sample = stretches[:: max(len(stretches) // _N_SAMPLED, 1)]
        white = _inverse_root(
            np.vstack([r.T for rows in sample for _, r in refit.residuals(rows)])
        )
        coef = refit.coef @ white
        axes = white @ np.linalg.eigh(coef.T @ (refit.xx @ coef))[1][:, -_N_RESPONSES:]
        self._coef = refit.coef @ axes
        self._xy = refit.xx @ self._coef
        self._gradients = np.zeros((len(stretches), *self._coef.shape))
        self._strengths = np.zeros((len(stretches), axes.shape[1]))
        for u, rows in enumerate(stretches):
            for span, block in refit.residuals(rows):
                self._gradients[u] += refit.gradient(span, axes.T @ block)
                self._strengths[u] += refit.strength(self._coef, span)
        self._steps = refit.solve_each(self._gradients)
        self._selves = np.einsum("upc,upc->uc", self._gradients, self._steps)
        powers = (self._coef * self._xy).sum(0)
        self._powers = np.maximum(powers - self._selves.sum(0), 0.05 * powers)

    def judge(self, own: Array, flips: Flips) -> Evidence | None:
        """Test whether some stretches lack the response that is fitted to the others.

        The value is the gain of that response in them, relative to the others. None if
        either side has no response to compare.
        """
        part = self._strengths[own].sum() / (self._strengths.sum() or 1)
        if not 1e-3 < part < 1 - 1e-3:
            return None
        rest = 1 - part
        # One Newton step takes the run out of the fit.
        template = self._coef - self._steps[own].sum(0) / rest
        left = np.einsum("pc,upc->uc", template, self._gradients)
        # No stretch may be compared with a response that was fitted to its own noise.
        left[~own] -= self._selves[~own] / rest
        others = (template * self._xy).sum(0) + left[~own].sum(0) / rest
        weights = self._powers * inverse_or_zero((left**2).sum(0))
        lack = (part - own) * (left @ weights)
        whole = part * rest * others @ weights
        # Without this, a noisy run's share of the fit could pass for a response.
        if whole <= _ESTABLISHED * part * np.linalg.norm(left[~own] @ weights):
            return None
        gain = 1 - lack.sum(keepdims=True) / whole
        scatter = np.where(own, lack - lack[own].mean(), lack - lack[~own].mean())
        error = np.sqrt([scatter @ scatter]) / whole
        return Evidence(_standardised(flips.sums(lack)), gain, error)


def _whiteners(shares: Array) -> tuple[Array, Array]:
    """Find the matrices that decorrelate the columns and the components."""
    by_component = _inverse_root(shares)
    return _inverse_root((shares @ by_component).swapaxes(1, 2)), by_component


def _inverse_root(shares: Array) -> Array:
    flat = shares.reshape(-1, shares.shape[-1])
    variances, axes = np.linalg.eigh(flat.T @ flat)
    return axes / np.sqrt(variances + (_SHRINKAGE * variances.mean() or 1)) @ axes.T


def _standardised(draws: Array) -> Array:
    return (draws - draws[1:].mean()) / (draws[1:].std() or 1)
