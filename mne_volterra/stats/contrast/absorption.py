"""How much of the noise the margins take out of a test's residuals.

Margins fit some slow noise, most of all at the ends of runs. The units' shares then
scatter less than the estimate does, and t comes out too large.
"""

import numpy as np

from ...core.base.arithmetic import inverse_or_zero
from ...core.base.types import Array
from ...core.design.moments import Moments

# The loss depends on the design and the noise's spectrum, so a few channels show it.
_N_CHANNELS = 16
# In real EEG with known noise, the first fit cost 10% where a second one costs 6%.
_POWER = 1.5


class Absorption:
    """Find what a second fit of the margins would take from shares with random signs.

    Unit u has the share s_u = a_u'r_u, for the estimate's weights a and residuals r.
    Give the residuals random signs g, and fit the margins Z again. The share becomes
    g_u·s_u - Σ_v g_v·K_uv, with K_uv = a_u'Z_u (Z'Z)⁻¹ Z_v'r_v, so its expected square
    is s_u² - 2·s_u·K_uu + Σ_v K_uv². The first fit took more, since residuals have
    less left to lose, so the factor is raised to a power.
    """

    def __init__(self, moments: Moments, centre: bool, channels: Array) -> None:
        self._moments, self._centre = moments, centre
        self._means = centre * moments.z_sums / moments.counts[:, None]
        self._channels = channels[:: -(-len(channels) // _N_CHANNELS)]
        self._units: dict[int, list[Array]] = {}

    def add(
        self,
        unit: int,
        margins: Array,
        baseline: int,
        constant: Array,
        weights: Array,
        rest: Array,
    ) -> None:
        """Add a piece of a unit, given Z', a few a' and the residuals r' there."""
        rest = rest[self._channels]
        series = np.vstack([weights, rest])
        centred = margins @ series.T - np.outer(
            self._means[baseline], series @ constant
        )
        parts = *np.split(centred, [len(weights)], axis=1), weights @ rest.T
        before = self._units.get(unit, [np.zeros(())] * 3)
        self._units[unit] = [a + b for a, b in zip(before, parts, strict=True)]

    def inflation(self) -> float:
        """Get the factor that restores the variance of the shares, 1 or more."""
        units = (self._units[unit] for unit in sorted(self._units))
        za, zr, shares = map(np.array, zip(*units, strict=True))
        za, zr = (self._moments.whiten_margins(z, self._centre) for z in (za, zr))
        own = np.einsum("uqk,uqc->ukc", za, zr)
        weights = np.hstack(list(za))
        spread = np.einsum("uqc,uqc->c", zr, weights @ weights.T @ zr)
        power = np.einsum("ukc,ukc->c", shares, shares)
        kept = power - 2 * np.einsum("ukc,ukc->c", shares, own) + spread
        ratios = (kept * inverse_or_zero(power))[power > 0]
        return max(ratios.mean() ** -_POWER, 1.0) if ratios.any() else 1.0
