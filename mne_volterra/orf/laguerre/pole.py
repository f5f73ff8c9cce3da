"""Profile the Laguerre pole.

For a fixed pole the model is linear, and its normal equations are smooth functions of
the pole. Computed once at Chebyshev nodes, they can be interpolated to rounding error,
so the search for any number of channels never returns to the data.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array
from ...core.design.moments import Moments

_N_NODES = 40
_NODES = chebyshev.chebpts2(_N_NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _N_NODES - 1))
_N_COARSE = 129
# The error has several local minima, and the best few are each refined.
_N_STARTS = 2
_REFINEMENTS = (1, 1 / 8, 1 / 64, 1 / 256)
_SINGULAR = 1e-12


def _stretch(poles: Array) -> Array:
    """Map poles to the log of their time constant, in which fits vary evenly."""
    return -np.log(-np.log(poles))


@dataclass
class PoleGrid:
    """The poles at which normal equations are computed: one, or Chebyshev nodes."""

    poles: Array

    @classmethod
    def between(cls, low: float, high: float) -> "PoleGrid":
        """Place nodes from ``low`` to ``high``, both included."""
        return cls(cls(np.array([low, high])).from_unit(_NODES))

    def from_unit(self, positions: Array) -> Array:
        """Convert positions from -1 to 1 into poles."""
        low, high = _stretch(self.poles[[0, -1]])
        return np.exp(-np.exp(-(low + (positions + 1) / 2 * (high - low))))

    def weights(self, poles: Array) -> Array:
        """Get the interpolation weights, shape (n_poles, n_nodes)."""
        if len(self.poles) == 1:
            return np.ones((len(poles), 1))
        low, high = _stretch(self.poles[[0, -1]])
        positions = 2 * (_stretch(poles) - low) / (high - low) - 1
        return chebyshev.chebvander(positions, _N_NODES - 1) @ _TO_COEFFICIENTS


class Equations(NamedTuple):
    """Centred normal equations by channel, with any leading axes for poles.

    Shapes end in (n, p, p), (n_channels, p), (n_channels,), (n, p) and (n_channels,),
    where n is 1 if the channels share X and its weights.
    """

    xx: Array
    xy: Array
    yy: Array
    x_mean: Array
    y_mean: Array

    @classmethod
    def from_moments(cls, moments: Moments) -> "Equations":
        """Centre moments that were taken at every node."""
        xx, xy, yy = moments.centred()
        size = moments.counts.sum()
        return cls(
            xx[:, None],
            np.ascontiguousarray(xy.swapaxes(1, 2)),
            yy,
            moments.x_sums.sum(0)[:, None] / size,
            moments.y_sums.sum(0) / size,
        )

    def at(self, weights: Array) -> "Equations":
        """Interpolate to one pole, or to one for each channel."""

        def mix(nodes: Array) -> Array:
            if len(weights) == 1:
                return np.tensordot(weights[0], nodes, 1)
            if nodes.shape[1] == 1:
                return np.tensordot(weights, nodes[:, 0], 1)
            return np.einsum("cn,nc...->c...", weights, nodes)

        return self._replace(xx=mix(self.xx), xy=mix(self.xy), x_mean=mix(self.x_mean))

    def profile(self, weights: Array) -> Array:
        """Get ``explained`` at several shared poles, shape (n_poles, n_channels)."""
        step = max(2**19 // max(self.xx[0].size, self.xy[0].size), 1)
        return np.vstack(
            [
                self._replace(
                    xx=np.tensordot(part, self.xx, 1), xy=np.tensordot(part, self.xy, 1)
                ).explained()
                for part in np.split(weights, range(step, len(weights), step))
            ]
        )

    def explained(self) -> Array:
        """Get the share of each channel's variance that least squares explains."""
        scaled, unit = self._equilibrated()
        scaled += _SINGULAR / 10 * np.eye(scaled.shape[-1])
        xy = self.xy * unit
        if scaled.shape[-3] == 1:
            solved = np.linalg.solve(scaled[..., 0, :, :], xy.swapaxes(-1, -2))
            solved = solved.swapaxes(-1, -2)
        else:
            solved = np.linalg.solve(scaled, xy[..., None])[..., 0]
        return np.einsum("...p,...p->...", xy, solved) * inverse_or_zero(self.yy)

    def inverse(self) -> tuple[Array, Array]:
        """Get the pseudo-inverse of X'X, and which columns it leaves undetermined."""
        scaled, unit = self._equilibrated()
        values, vectors = np.linalg.eigh(scaled)
        kept = values > _SINGULAR * np.maximum(values[..., -1:], 1)
        null = vectors * ~kept[..., None, :]
        vectors = vectors * unit[..., None]
        inverse = (
            vectors
            * inverse_or_zero(values * kept)[..., None, :]
            @ vectors.swapaxes(-1, -2)
        )
        if not kept.all():
            directions = null * unit[..., None]
            keep = np.eye(unit.shape[-1]) - directions @ np.linalg.pinv(directions)
            inverse = keep @ inverse @ keep
        return inverse, (null**2).sum(-1).max(0) > 1e-6

    def _equilibrated(self) -> tuple[Array, Array]:
        power = np.diagonal(self.xx, axis1=-2, axis2=-1)
        floor = np.maximum(1e-14 * power.max(-1, keepdims=True), 1e-20)
        unit = np.where(power > floor, np.maximum(power, floor), np.inf) ** -0.5
        scaled = self.xx * unit[..., None] * unit[..., None, :]
        return scaled, np.where(unit > 0, unit, 1.0)


def search_pole(grid: PoleGrid, nodes: Equations, per_channel: bool) -> Array:
    """Find the pole that explains most, shape (n_channels,) or (1,) if shared."""

    def merit(positions: Array) -> Array:
        """Score candidates, shape (n_candidates, n_channels or 1 if they share it)."""
        if positions.shape[1] > 1:
            poles = grid.from_unit(positions)
            return np.array([nodes.at(grid.weights(row)).explained() for row in poles])
        shares = nodes.profile(grid.weights(grid.from_unit(positions[:, 0])))
        return shares if per_channel else shares.sum(1, keepdims=True)

    coarse = np.linspace(-1, 1, _N_COARSE)
    profile = merit(coarse[:, None])
    padded = np.pad(profile, ((1, 1), (0, 0)), constant_values=-np.inf)
    peaks = np.where(
        (profile >= padded[:-2]) & (profile >= padded[2:]), profile, -np.inf
    )
    starts = coarse[np.argsort(-peaks, axis=0, kind="stable")[:_N_STARTS]]
    candidates = [starts[0]]
    for position in starts:
        for share in _REFINEMENTS:
            step = share * (coarse[1] - coarse[0])
            centre = np.clip(position, step - 1, 1 - step)
            left, middle, right = merit(centre + step * np.array([[-1], [0], [1]]))
            bend = 2 * middle - left - right
            vertex = (right - left) / 2 * inverse_or_zero(bend)
            move = np.where(bend > 0, np.clip(vertex, -2, 2), np.sign(right - left))
            position = np.clip(centre + step * move, -1, 1)
        candidates.append(position)
    best = merit(np.array(candidates)).argmax(0)
    return grid.from_unit(np.choose(best, candidates))
