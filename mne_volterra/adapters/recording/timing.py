"""Find out where runs, epochs and source estimates lie in their recording."""

import mne
import numpy as np

from ...core.base.journal import warn
from ...core.base.types import Array
from ..markers.clock import Clock
from ..markers.markers import JOINS, Markers
from ..types import Instance, SourceCourses
from .overlap import recordings_of
from .private import event_rate, time_shift

# Set on the source estimates made here, whose tmin is right even when it is 0.
_KEEPS_FIRST_TIME = "keeps_first_time"
_MEAS_DATE = "meas_date"
# Seconds put between separate recordings, longer than any response lasts.
_APART = 600.0


def make_clocks(runs: list[Instance], sfreq: float) -> list[Clock]:
    """Make a clock for each run, or for each epoch."""
    first = runs[0]
    if isinstance(first, mne.io.BaseRaw):
        return [Clock.of(raw) for raw in runs]
    if isinstance(first, mne.BaseEpochs):
        annotations = first.annotations
        if annotations is None:
            annotations = mne.Annotations([], [], [])
        times, names = first.events[:, 0] / event_rate(first), annotations.description
        # Annotations stay on their samples, whatever those are now called.
        onsets = annotations.onset + time_shift(first)
        return _epoch_clocks(first, times, names, onsets, annotations.duration)
    return [
        Clock(
            sfreq,
            stc.tmin,
            len(stc.times),
            origin_lost=_origin_lost(stc),
            meas_date=getattr(stc, _MEAS_DATE, None),
        )
        for stc in runs
    ]


def locking_markers(epochs: mne.BaseEpochs) -> list[Markers]:
    """Get each epoch's time-locking event, and its neighbours' where they are known."""
    labels = {code: label for label, code in epochs.event_id.items()}
    names = np.array([labels[code] for code in epochs.events[:, 2]])
    times, unknown = event_times(epochs), np.full(len(epochs), np.nan)
    # The events of an EpochsArray are often numbered as if its trials abutted.
    if times is not None and not is_from_array(epochs):
        clocks = _epoch_clocks(epochs, times, names, times, unknown)
        return [clock.annotations for clock in clocks]
    clock = Clock(epochs.info["sfreq"], 0, len(epochs.times))
    return [clock.from_seconds([n], -epochs.times[:1], unknown[:1]) for n in names]


def event_times(epochs: mne.BaseEpochs) -> Array | None:
    """Get each epoch's time in its recording in seconds, unless it is made up.

    Epochs overlap by these times only where their data bear it out. Those of several
    recordings, whose events claim otherwise, are moved apart recording by recording.
    """
    samples = epochs.events[:, 0]
    # EpochsArray numbers its events 0, 1, 2, ... before any are dropped.
    counted = np.diff(np.sort(samples)) == 1
    if np.array_equal(samples, epochs.selection) or counted.sum() >= len(counted) / 2:
        return None
    times = samples / event_rate(epochs)
    labels = recordings_of(epochs, times)
    if not labels.any():
        return times
    if not is_from_array(epochs):
        warn(
            "By their events some epochs overlap, but they hold different data there, "
            "so they are taken as independent. If they were cut from one recording, "
            "pass that instead, or the p-values are too small."
        )
    if labels.max() + 1 == len(labels):
        return None
    stride, sfreq = np.ptp(times) + np.ptp(epochs.times) + _APART, epochs.info["sfreq"]
    return times + labels * (round(stride * sfreq) / sfreq)


def is_from_array(epochs: mne.BaseEpochs) -> bool:
    """Recognise Epochs that were built or concatenated, rather than cut from a Raw."""
    return isinstance(epochs, mne.EpochsArray) and epochs.annotations is None


def mark_first_time(stc: SourceCourses, clock: Clock) -> SourceCourses:
    """Record that a source estimate's ``tmin`` is its recording's ``first_time``."""
    setattr(stc, _KEEPS_FIRST_TIME, True)
    setattr(stc, _MEAS_DATE, clock.meas_date)
    return stc


def _origin_lost(stc: SourceCourses) -> bool:
    return stc.tmin == 0 and not getattr(stc, _KEEPS_FIRST_TIME, False)


def _epoch_clocks(
    epochs: mne.BaseEpochs, times: Array, names: Array, onsets: Array, durations: Array
) -> list[Clock]:
    """Show each epoch the markers that no join parts from it."""
    sfreq, n_times = epochs.info["sfreq"], len(epochs.times)
    markers = Clock(sfreq, 0, np.inf).from_seconds(names, onsets, durations)
    joins = np.sort(onsets[np.isin(markers.names, JOINS)])
    edges = np.concatenate([[-np.inf], joins, [np.inf]])
    starts = times + epochs.times[0]
    firsts = np.searchsorted(joins, starts + 0.5 / sfreq).tolist()
    lasts = (np.searchsorted(joins, starts + (n_times - 0.5) / sfreq) + 1).tolist()
    sides = list(zip(firsts, lasts, strict=True))
    visible = {
        (a, b): markers.take(
            (onsets + np.nan_to_num(durations) >= edges[a]) & (onsets < edges[b])
        )
        for a, b in set(sides)
    }
    return [
        Clock(sfreq, start, n_times, surroundings=visible[side])
        for start, side in zip(starts, sides, strict=True)
    ]
