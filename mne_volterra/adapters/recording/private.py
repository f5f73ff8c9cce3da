"""The one place that touches MNE's private attributes."""

from copy import copy

import mne
import numpy as np

from ...core.base.types import Array


def loaded_data(raw: mne.io.BaseRaw) -> Array:
    """View a preloaded Raw's data, read-only. MNE's public ways all copy them."""
    view = np.asarray(raw._data).view()
    view.flags.writeable = False
    return view


def event_rate(epochs: mne.BaseEpochs) -> float:
    """Get the rate in which ``epochs.events`` counts, which decimation leaves alone."""
    return float(np.ravel(epochs._raw_sfreq)[0])


def time_shift(epochs: mne.BaseEpochs) -> float:
    """Get the seconds that ``shift_time`` has added to ``epochs.times``."""
    return float(epochs.times[0] - epochs._raw_times[epochs._decim_slice][0])


def may_hide_shift(epochs: mne.BaseEpochs) -> bool:
    """Tell whether Epochs come from a file, which does not keep ``shift_time``."""
    return epochs.filename is not None and not time_shift(epochs)


def with_time_shift(epochs: mne.BaseEpochs, seconds: float) -> mne.BaseEpochs:
    """View Epochs as if ``shift_time`` had brought them to their times."""
    view = copy(epochs) if epochs.preload else epochs.copy().load_data()
    view._raw_times = view._raw_times - seconds
    return view


def uncut_times(epochs: mne.BaseEpochs) -> Array | None:
    """Get the times that Epochs will read from their Raw, before they decimate."""
    return None if epochs.preload or epochs.filename else epochs._raw_times


def copy_timing(source: mne.BaseEpochs, target: mne.BaseEpochs, lead: int = 0) -> None:
    """Start Epochs ``lead`` samples before others, off grid too, equally shifted."""
    target.shift_time(source.times[0] - lead / source.info["sfreq"], relative=False)
    target._raw_times = target.times - time_shift(source)
