"""One pole for all channels, and the channels that it does not suit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.base.journal import count, listing
from ...core.base.types import Array
from ..laguerre.functions import LOOK_AHEAD, MODEL_RATE
from ..laguerre.pole import Equations, PoleGrid, search_pole
from .clarity import Clarity, weight

# A pole fails a channel if it explains less than this share of what its own pole does.
_ENOUGH = 2 / 3
# Any pole fits a sustained fall, which can hide the loss of a whole rebound. So a pole
# also fails if it loses that share of what the choice can gain, and this much in all.
_NOTICEABLE = 0.02
# Below this pole the functions decay within the inputs' smoothing, as no rhythm does.
_TRANSIENT = np.exp(-2 / (LOOK_AHEAD * MODEL_RATE))


@dataclass
class SharedPole:
    """The choice of one pole from normal equations that rest on ``n_samples``."""

    grid: PoleGrid
    nodes: Equations
    clarity: Clarity
    n_samples: int

    def search(self) -> Array:
        """Take the pole that explains most, unless a few channels have captured it.

        If it fails a clear response, each such response gets an equal say. Transients,
        as from the eyes or muscles, get none, unless most channels show one.
        """
        pole = search_pole(self.grid, self.nodes, per_channel=False)
        if not (failed := self.fails(pole)).any():
            return pole
        own, voters = self._shares.max(0), self._clear()
        transient = voters & (self._own_poles < _TRANSIENT)
        if transient.mean() <= 0.5:
            voters = voters & ~transient
        if not failed[voters].any():
            return pole
        alike = self.nodes._replace(yy=self.nodes.yy * own * voters)
        voted = search_pole(self.grid, alike, per_channel=False)
        return voted if self.fails(voted)[voters].sum() < failed[voters].sum() else pole

    def fails(self, pole: Array) -> Array:
        """Tell which channels have a clear response that ``pole`` fits much worse."""
        own, shared = self._shares.max(0), self._explained(pole)
        loss, at_stake = own - shared, own - self._shares[np.argmin(self.grid.poles)]
        hidden = loss > np.maximum(_ENOUGH * at_stake, _NOTICEABLE * own)
        loss *= (shared < _ENOUGH * own) | (hidden & (pole < self._own_poles))
        failed = self.clarity.passes(loss, own, self.n_samples, 1)
        return failed & self._clear() if failed.any() else failed

    def doubt(self, pole: Array, names: list[str] | None) -> str:
        """Word a warning of any channels that ``pole`` fails, the strongest first."""
        if not len(failed := np.flatnonzero(self.fails(pole))):
            return ""
        failed = failed[np.argsort(-self._shares.max(0)[failed])]
        who = listing([names[k] for k in failed] if names else failed.tolist(), 8)
        return (
            f"One pole does not suit all channels. At {pole.item():.2f}, it misses "
            f"much of the response in {count(len(failed), 'channel')} ({who}), "
            f"whose own pole is about {np.median(self._own_poles[failed]):.2f}. To "
            "read those, use pole='channel', or fit them apart with picks."
        )

    @cached_property
    def _shares(self) -> Array:
        return self.nodes.explained()

    @property
    def _own_poles(self) -> Array:
        return self.grid.poles[self._shares.argmax(0)]

    def _explained(self, pole: Array) -> Array:
        return self.nodes.at(self.grid.weights(pole)).explained()

    def _clear(self) -> Array:
        own, n_free = self._shares.max(0), self.nodes.xy.shape[-1] + 1
        # However strong a transient is, it puts no slower response in the shade.
        slower = own * (self._own_poles >= _TRANSIENT)
        weights = np.where(slower > 0, weight(slower), weight(own))
        return self.clarity.passes(own * weights, own, self.n_samples, n_free)
