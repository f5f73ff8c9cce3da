"""Put arrays back into the kind of object that the data came in."""

from collections.abc import Callable, Iterator
from copy import deepcopy

import mne
import numpy as np

from ...core.base.types import Array
from ...core.series.signals import Span, block_size
from ..reporting import quiet
from ..types import Instance, Run, SensorData
from .private import copy_timing, event_rate
from .segments import Segmented
from .space import Sensors, Sources, Space
from .timing import mark_first_time

Filler = Callable[[Span], Array]


def _blocks(recording: Segmented, fill: Filler) -> Iterator[tuple[int, slice, Array]]:
    """Yield (run or epoch, its samples, the values for them) over all segments."""
    size = block_size(recording.signals[0].n_channels)
    for segment, (unit, first) in enumerate(recording.places):
        for span in Span(segment, 0, recording.signals[segment].n_times).blocks(size):
            yield unit, slice(first + span.start, first + span.stop), fill(span)


def gather(recording: Segmented, n_rows: int, fill: Filler) -> list[Array]:
    """Fill an array for each run or epoch, with zeros outside the segments."""
    arrays = [np.zeros((n_rows, int(clock.n_times))) for clock in recording.clocks]
    for unit, samples, values in _blocks(recording, fill):
        arrays[unit][:, samples] = values
    return arrays


def build_like(
    recording: Segmented,
    space: Space,
    arrays: list[Array],
    origin: Segmented | None = None,
) -> Instance | list[Run]:
    """Make new Raw, Epochs or source estimates on the recording's timeline.

    ``origin`` is the recording that this one was resampled from, if any.
    """
    origin, epochs = origin or recording, recording.epochs
    if isinstance(space, Sources):
        built = []
        for data, clock in zip(arrays, origin.clocks, strict=True):
            tmin = clock.first_time if epochs is None else epochs.tmin
            stc = space.estimate(data, tmin, recording.sfreq)
            built.append(stc if clock.origin_lost else mark_first_time(stc, clock))
        return built if recording.is_list or epochs is not None else built[0]
    with quiet():
        if epochs is not None:
            return _new_epochs(epochs, space.info, np.array(arrays))
        built = [
            _new_raw(recording, origin, unit, space, data)
            for unit, data in enumerate(arrays)
        ]
    return built if recording.is_list else built[0]


def subtract_from_copy(recording: Segmented, fill: Filler) -> Instance | list[Run]:
    """Copy the data with all their channels, and take values off the picked ones."""
    with quiet():
        copies: list[SensorData] = [run.copy() for run in recording.insts]
        if isinstance(recording.space, Sensors):
            copies = [run.load_data() for run in copies]
    names = recording.space.names
    if isinstance(recording.space, Sources):
        for run in copies:
            run.data = np.array(run.data, dtype=float, order="C")
        for unit, samples, values in _blocks(recording, fill):
            copies[unit].data.reshape(len(names), -1)[:, samples] -= values
    elif recording.epochs is not None:
        rows, data = _rows(copies[0], names), copies[0].get_data(copy=False)
        for unit, samples, values in _blocks(recording, fill):
            data[unit, rows, samples] -= values
    else:
        for unit, samples, values in _blocks(recording, fill):
            raw, rows = copies[unit], _rows(copies[unit], names)
            raw[rows, samples] = raw[rows, samples][0] - values
    return copies if recording.is_list else copies[0]


def widened(epochs: mne.BaseEpochs, extra: int) -> mne.EpochsArray:
    """Make empty Epochs that begin and end ``extra`` samples beyond others."""
    shape = len(epochs), len(epochs.ch_names), len(epochs.times) + 2 * extra
    with quiet():
        return _new_epochs(epochs, epochs.info, np.zeros(shape), extra)


def _rows(inst: SensorData, names: list[str]) -> Array:
    return np.array([inst.ch_names.index(name) for name in names])


def _new_epochs(
    epochs: mne.BaseEpochs, info: mne.Info, data: Array, lead: int = 0
) -> mne.EpochsArray:
    out = mne.EpochsArray(
        data,
        info,
        epochs.events.copy(),
        event_id=dict(epochs.event_id),
        proj=False,
        on_missing="ignore",
        metadata=None if epochs.metadata is None else epochs.metadata.copy(),
        selection=epochs.selection.copy(),
        drop_log=epochs.drop_log,
        raw_sfreq=event_rate(epochs),
        verbose="error",  # MNE objects to an order that the user has chosen
    )
    copy_timing(epochs, out, lead)  # tmin= would round to the grid
    if epochs.annotations is not None:
        out.set_annotations(epochs.annotations, on_missing="ignore")
    return out


def _new_raw(
    recording: Segmented, origin: Segmented, unit: int, space: Sensors, data: Array
) -> mne.io.RawArray:
    source = origin.clocks[unit].raw
    info = space.info.copy()
    raw = mne.io.RawArray(data, info, first_samp=recording.clocks[unit].first_samp)
    if source is None:
        return raw
    raw.set_meas_date(source.info["meas_date"])
    for key in ("dev_head_t", "subject_info"):  # the space has the first run's
        raw.info[key] = deepcopy(source.info[key])
    old, onsets = source.annotations, source.get_annotation_spans()[0]
    if origin is not recording:
        # Rounding moves each segment by up to half a sample, and its annotations too.
        own = origin.segments_of(unit)
        before = np.array([origin.places[k].start for k in own]) / origin.sfreq
        after = np.array([recording.places[k].start for k in own]) / recording.sfreq
        segment = np.searchsorted(before, onsets + 0.5 / origin.sfreq, side="right") - 1
        onsets = np.maximum(onsets + (after - before)[np.maximum(segment, 0)], 0)
    channels = [n if set(n) <= set(space.names) else () for n in old.ch_names]
    new = mne.Annotations(
        onsets, old.duration, old.description, ch_names=channels, extras=old.extras
    )
    return raw.set_annotations(new, emit_warning=False)
