"""When a modelled response falls deepest, and when it rebounds highest."""

import numpy as np

from ..core.base.types import Array
from ..core.effects.kernels import Waveform
from .laguerre.functions import LOOK_AHEAD

# A fall has a trough if it recovers by this share. If not, it has settled at that one.
_RECOVERS, _SETTLED = 0.01, 0.95
# A smaller share of rest is rounding error.
_NOTHING = 1e-9


def suppression_latency(sustained: Waveform, support: float, duration: float) -> Array:
    """Time the fall in a sustained block; NaN if that is not within ``duration``.

    A block's own response would not do, since its last samples hold the offset's.
    """
    during = (sustained.times >= 0) & (sustained.times <= support + 2 * LOOK_AHEAD)
    times, fall = sustained.times[during], -sustained.data[:, during]
    depth = fall.max(1)
    has_trough = fall[:, -1] < (1 - _RECOVERS) * depth
    level = np.where(has_trough, 1, _SETTLED) * depth
    latency = times[(fall >= level[:, None]).argmax(1)]
    return np.where((depth > _NOTHING) & (latency <= duration), latency, np.nan)


def rebound_latency(response: Waveform, support: float, duration: float) -> Array:
    """Time the peak after the offset; NaN if there is none before the kernels end."""
    after = response.times >= duration
    times, rise = response.times[after] - duration, response.data[:, after]
    peak = rise.argmax(1)
    # Smoothing turns a rebound that is cut while it rises into a peak just before.
    is_peak = (peak > 0) & (times[peak] < support - LOOK_AHEAD - 1.01 / response.sfreq)
    return np.where(is_peak & (rise.max(1) > _NOTHING), times[peak], np.nan)
