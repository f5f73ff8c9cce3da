"""Turn spans of segments back into annotations."""

import mne
import numpy as np

from ...core.base.journal import warn
from ...core.series.signals import Rows, all_rows, n_rows, subtract
from ..reporting import quiet
from ..types import SensorData
from .segments import Segmented
from .space import Sources
from .timing import event_times


def annotate(
    recording: Segmented, spans: Rows, sfreq: float, description: str
) -> mne.Annotations | list[mne.Annotations]:
    """Mark spans, whose samples count at ``sfreq``, on each run's timeline."""
    segments, starts, stops = np.array(spans, int).reshape(-1, 3).T
    units, offsets = np.array(recording.places)[segments].T
    onsets = offsets / recording.sfreq + starts / sfreq
    durations = (stops - starts) / sfreq
    if (epochs := recording.epochs) is not None:
        if (times := event_times(epochs)) is None:
            raise ValueError(
                "These Epochs do not tell where they lay in a recording, so "
                "annotations have no timeline. Use plot_noise, or fit the Raw."
            )
        onsets += times[units] + epochs.tmin
        return mne.Annotations(onsets, durations, description, epochs.info["meas_date"])
    marks = []
    for unit, run in enumerate(recording.insts):
        if isinstance(run, mne.io.BaseRaw):
            # Without a date, set_annotations counts from the first sample.
            date = run.info["meas_date"]
            zero = 0.0 if date is None else run.first_time
        else:
            date, zero = None, run.tmin
        own = units == unit
        marks.append(
            mne.Annotations(zero + onsets[own], durations[own], description, date)
        )
    return marks if recording.is_list else marks[0]


def mark_unusable(built: list[SensorData], recording: Segmented) -> None:
    """Annotate or drop what an envelope holds no value for, so that no fit uses it."""
    gaps = subtract(all_rows(recording.signals), recording.rows)
    if isinstance(recording.space, Sources):
        if gaps:
            warn(
                f"{n_rows(gaps) / recording.sfreq:.3g} s of the envelope only bridge "
                "bad data, and a source estimate cannot mark them. To leave them out "
                "of a fit, pass the sensor data with inverse=."
            )
    elif recording.epochs is not None:
        with quiet():
            built[0].drop(sorted({gap.segment for gap in gaps}), reason="BAD_envelope")
    else:
        for segment, start, stop in gaps:
            unit, first = recording.places[segment]
            raw = built[unit]
            start, stop = first + start, first + stop
            if not np.isnan(
                raw.get_data([0], start, stop, "NaN", verbose="error")
            ).all():
                onset = raw.first_time + start / recording.sfreq
                raw.annotations.append(
                    onset, (stop - start) / recording.sfreq, "BAD_envelope"
                )
