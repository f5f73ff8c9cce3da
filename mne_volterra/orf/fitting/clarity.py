"""Whether a share of an envelope's variance is more than its noise would give."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.special import chdtri

from ...core.base.arithmetic import inverse_or_zero, row_products
from ...core.base.types import Array
from ...core.series.signals import Dataset, Rows, in_blocks

# Noise is judged by the means of single seconds, within a few stretches of ten.
_N_SECONDS, _N_STRETCHES = 10, 12
# No envelope changes faster than in this many seconds.
_FASTEST = 0.05
# The chance that noise passes in any channel.
_LEVEL = 0.01


@dataclass
class Clarity:
    """Compares a gain in explained variance with the chi-square that noise would give.

    Samples count as fewer by the number over which the envelope stays alike. The
    response adds to that number, so this errs towards calling nothing clear. It decides
    what to warn of and which channels to heed, and gives no p-value.
    """

    data: Dataset
    rows: Rows
    sfreq: float
    whitened: bool = False

    def passes(self, gain: Array, share: Array, n_samples: int, n_free: int) -> Array:
        """Tell where ``n_free`` parameters clearly add ``gain`` of all ``share``."""
        limit = chdtri(n_free, _LEVEL / self.data.n_channels)
        room = n_samples * gain / np.maximum(1 - share, 1e-9) / limit
        # The data are read again only if that can matter.
        if self.whitened or not (room > _FASTEST * self.sfreq).any():
            return room > (1 if self.whitened else np.inf)
        return room > self._n_alike

    @cached_property
    def _n_alike(self) -> Array:
        size = max(round(self.sfreq), 1)
        slow, total = np.zeros((2, self.data.n_channels))
        pieces = (
            p for p in in_blocks(self.rows, _N_SECONDS * size) if p.size >= 2 * size
        )
        for piece in islice(pieces, _N_STRETCHES):
            n_seconds = piece.size // size
            y = self.data.read(piece)[:, : n_seconds * size]
            y = y - y[:, :1]  # so that a level does not round the variance away
            means = np.einsum("cst->cs", y.reshape(len(y), n_seconds, size)) / size
            slow += means.var(1, ddof=1)
            total += row_products(y, y) / y.shape[1] - means.mean(1) ** 2
        seconds = np.where(total > 0, slow * inverse_or_zero(total), 1)
        return np.maximum(seconds, _FASTEST) * size


def weight(shares: Array) -> Array:
    """Weigh the evidence of channels: one far behind the strongest few needs more."""
    return np.where(shares >= np.sort(shares)[-n_few(len(shares))] / 2, 1, 0.25)


def n_few(n_channels: int) -> int:
    """Count the channels that one artefact or one rhythm may dominate."""
    return 1 + n_channels // 16
