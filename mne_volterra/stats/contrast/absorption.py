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
        self._units: list[list[Array]] = []

    def next_unit(self) -> None:
        """Begin a unit."""
        self._units.append([np.zeros(())] * 3)

    def add(
        self,
        margins: Array,
        baseline: int,
        constant: Array,
        weights: Array,
        rest: Array,
    ) -> None:
        """Add a piece of the unit, given Z', a few a' and the residuals r' there."""
        z = margins - np.outer(self._means[baseline], constant)
        rest = rest[self._channels]
        parts = z @ weights.T, z @ rest.T, weights @ rest.T
        self._units[-1] = [a + b for a, b in zip(self._units[-1], parts, strict=True)]

    def inflation(self) -> float:
        """Get the factor that restores the variance of the shares, 1 or more."""
        za, zr, shares = map(np.array, zip(*self._units, strict=True))
        za, zr = (self._moments.whiten_margins(z, self._centre) for z in (za, zr))
        own = np.einsum("uqk,uqc->ukc", za, zr)
        weights = np.hstack(list(za))
        spread = np.einsum("uqc,uqc->c", zr, weights @ weights.T @ zr)
        power = np.einsum("ukc,ukc->c", shares, shares)
        kept = power - 2 * np.einsum("ukc,ukc->c", shares, own) + spread
        ratios = (kept * inverse_or_zero(power))[power > 0]
        return max(ratios.mean() ** -_POWER, 1.0) if ratios.any() else 1.0
