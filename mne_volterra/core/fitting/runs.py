"""Find the resting level of each run, where a response is a share of that level.

In run r a channel is ``y = level[r]·(1 + Xb)``, so its mean is ``level[r]·(1 + x̄'b)``.
Putting that into the normal equations of ``y / level[r]`` leaves them linear in b::

    Σ (X'X - u·x̄') b = Σ u,    u = X'y / ȳ

with X centred in each run. A run needs neither blocks nor rest of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..base.arithmetic import DEAD, FLAT, inverse_or_zero
from ..base.types import Array
from .rest import LEAST_LEVEL

# This share of the regressors' power settles what the blocks leave open.
_RIDGE = 1e-13


class RunSums(Protocol):
    """A run's length, its means, X'X and X'Y with X centred, and each channel's Y'Y."""

    size: int
    x_mean: Array
    y_mean: Array
    xx: Array
    xy: Array
    yy: Array


class RunLevels(NamedTuple):
    """The levels of some runs, and the response that they share.

    Attributes
    ----------
    levels : array, shape (n_runs, n_channels)
        0 where a channel is flat, and throughout one that is not ``sound``.
    shares : array, shape (n_regressors, n_channels)
        The coefficients b.
    sound : array of bool, shape (n_channels,)
        Whether it has the level of an amplitude in every run where it is not flat.
    """

    levels: Array
    shares: Array
    sound: Array

    def common(self, runs: Sequence[RunSums]) -> Array:
        """Average each channel's level over the time in which it is not flat."""
        sizes = np.array([run.size for run in runs], float)
        return sizes @ self.levels * inverse_or_zero(sizes @ (self.levels > 0))

    def gains(self, runs: Sequence[RunSums]) -> Array:
        """Get the factors that bring each run to the common level."""
        return np.where(self.sound, self.common(runs) * inverse_or_zero(self.levels), 1)


def run_levels(runs: Sequence[RunSums]) -> RunLevels:
    """Solve for the levels and the shared response together."""
    x_mean, y_mean, xx, xy, power = map(
        np.array,
        zip(
            *((r.x_mean, r.y_mean, r.xx, r.xy, r.yy / r.size) for r in runs),
            strict=True,
        ),
    )
    variance = np.maximum(power - y_mean**2, 0)
    live = (variance > FLAT * power) & (power > DEAD**2 * power.max(0))
    sound = (y_mean > LEAST_LEVEL * np.sqrt(variance)).all(0, where=live)
    live &= sound
    u = xy * inverse_or_zero(y_mean * live)[:, None]
    left = np.tensordot(1.0 * live, xx, (0, 0)) - np.tensordot(u.T, x_mean, 1)
    left += _RIDGE * (np.trace(xx.sum(0)) or 1) * np.eye(len(xx[0]))
    shares = np.linalg.solve(left, u.sum(0).T[..., None])[..., 0].T
    factors = 1 + x_mean @ shares
    sound &= (factors > 0).all(0, where=live)
    return RunLevels(y_mean * inverse_or_zero(factors * live * sound), shares, sound)
