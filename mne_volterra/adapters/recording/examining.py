"""Tell what data are from a sample of them, since MNE keeps no record of most steps."""

from dataclasses import replace

import mne
import numpy as np

from ...core.base.types import Array
from ...core.noise.residuals import spread_windows
from ...core.series.signals import block_size
from .quantity import Quantity, marked_reference
from .segments import Segmented
from .space import Sensors

# So many windows of so many seconds are looked at.
_N_WINDOWS, _SECONDS = 16, 2.0
# Resampling takes a few values of an amplitude below zero, and noise that was added to
# a simulated one takes more.
_FEW_NEGATIVE, _MANY_NEGATIVE = 0.03, 0.3


def examine_envelope(recording: Segmented) -> Quantity:
    """Find the rows of a given envelope whose resting level was changed.

    An amplitude is never negative, so whatever subtracts from it shows in its signs.
    """
    space, epochs = recording.space, recording.epochs
    negative = np.mean([(x < 0).mean(1) for x in _sample(recording)], axis=0)
    processed = space.quantity.envelope or (
        epochs is not None and (epochs.baseline or epochs.detrend is not None)
    )
    if isinstance(space, Sensors):
        mixed = _may_be_mixed(space.info)
        processed = processed or mixed or space.info["highpass"] > 0
    lost = negative > (_FEW_NEGATIVE if processed else _MANY_NEGATIVE)
    if isinstance(space, Sensors) and mixed:
        # A new reference spoils the strongest channels too, which stay positive.
        types = np.array(space.types)
        for own in (types == kind for kind in set(types)):
            lost[own] |= lost[own].mean() >= 0.25
        if (before := marked_reference(space.info)) and not before.custom:
            lost[types == "eeg"] |= bool(space.info["custom_ref_applied"])
    return replace(space.quantity, lost=tuple(np.flatnonzero(lost).tolist()))


def _may_be_mixed(info: mne.Info) -> bool:
    return bool(info["custom_ref_applied"]) or any(p["active"] for p in info["projs"])


def _sample(recording: Segmented) -> list[Array]:
    size = max(round(_SECONDS * recording.sfreq), 32)
    size = min(size, block_size(recording.signals[0].n_channels))
    return [
        recording.signals[k].read_finite(start, stop)
        for k, start, stop in spread_windows(recording.rows, size, size, _N_WINDOWS)
    ]
