"""Line one feature up with the data, in any of its forms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...adapters.markers.markers import as_names, per_run
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.readers import NamedSignal
from ...adapters.recording.segments import Place, Segmented
from ...adapters.recording.space import Sensors
from ...core.base.journal import count, note, warn
from ...core.base.types import Array
from ...core.series.signals import Signal
from .impulses import EventFeature, Impulses, Steps
from .onsets import Presentation, presentations, segment_starts
from .rows import Events, read_events
from .stimulus import Stimulus

# A stimulus may be this many samples longer or shorter than its run.
SLACK = 2

_Entry: TypeAlias = ArrayLike | str | Stimulus | Impulses | Steps
#: Values at the data's rate, a name, a Stimulus, Impulses or Steps; or one per run.
Feature: TypeAlias = _Entry | Sequence[_Entry]
_Item = TypeVar("_Item")


class Piece(NamedTuple):
    """A feature over samples ``start`` to ``stop`` of a segment.

    ``signal`` has its sample 0 at ``origin`` in that segment.
    """

    segment: int
    start: int
    stop: int
    signal: Signal
    origin: int


class Track(NamedTuple):
    """One named feature: its pieces, and whether BAD spans spoil it.

    ``cut`` lists the segments that begin during one of its markers. ``source`` is its
    first entry if it is made of events, and ``rows`` has the samples of a table's
    events by run or epoch. ``played`` lists each time that a Stimulus plays.
    """

    pieces: list[Piece]
    recorded: bool
    cut: tuple[Place, ...] = ()
    source: EventFeature | None = None
    rows: dict[int, Array] | None = None
    played: Sequence[tuple[Stimulus, Presentation]] = ()


def row_names(name: str, size: int) -> list[str]:
    """Name the rows of a feature."""
    return [name] if size == 1 else [f"{name}/{k}" for k in range(size)]


def marker_names(value: Feature) -> list[str]:
    """List the names by which a feature may be looked up among the markers."""
    values = value if isinstance(value, list | tuple) else [value]
    names = (e.onset if isinstance(e, Stimulus | EventFeature) else e for e in values)
    tags = [tag for e in values if isinstance(e, EventFeature) for tag in e.names]
    return [name for name in names if isinstance(name, str)] + tags


def is_placed_by_markers(value: Feature, channels: Sequence[str]) -> bool:
    """Tell whether markers alone say when a feature plays, the same in every epoch."""
    if isinstance(value, EventFeature):
        one = len(per_run(value.events, None, "")) == 1 and isinstance(value.onset, str)
        return one or bool(as_names(value.events))
    if isinstance(value, Stimulus):
        return isinstance(value.onset, str)
    return isinstance(value, str) and value not in channels


def read_track(
    recording: Segmented, name: str, value: Feature, triggers: Triggers | None
) -> Track:
    """Place one entry of ``stimulus`` in the segments of a recording."""
    if isinstance(value, list | tuple) and len(set(as_names(value) or ())) == 1:
        value = value[0]  # the same name for every run
    if isinstance(value, str):
        return _named_track(recording, name, value, triggers)
    values = _of_kept_epochs(recording, name, _per_unit(name, value, recording))
    targets = _targets(recording, name, values)
    if events := [each for each in values if isinstance(each, EventFeature)]:
        if len(set(map(type, values))) > 1:
            raise ValueError(
                f"The stimulus {name!r} mixes {type(events[0]).__name__} with other "
                "entries. Give it in the same form for each run or epoch."
            )
        return _event_track(recording, name, events, targets, triggers)
    finite = True
    pieces: list[Piece] = []
    played: list[tuple[Stimulus, Presentation]] = []
    for each, segments in zip(values, targets, strict=True):
        if isinstance(each, Stimulus):
            data = each.sampled(recording.sfreq)
            own = presentations(
                recording, segments, each.onset, each.duration, triggers
            )
            played += [(each, p) for p in own if -data.shape[1] < p.start < p.end]
            starts = [(p.segments, p.start) for p in own]
        else:
            length = sum(recording.signals[k].n_times for k in segments)
            data = _fitted_to(np.asarray(each), length, name)
            starts = [(segments, recording.places[segments[0]].start)]
            finite = finite and bool(np.isfinite(data.sum()))
        for within, start in starts:
            pieces += _pieces(recording, name, data, within, start)
    return Track(pieces, not finite, played=played)


def _of_kept_epochs(
    recording: Segmented, name: str, values: list[_Item]
) -> list[_Item]:
    """Leave out the entries of dropped epochs, if there is one for every epoch cut."""
    if (epochs := recording.epochs) is None or len(values) == len(epochs):
        return values
    cut = [k for k, log in enumerate(epochs.drop_log) if "IGNORED" not in log]
    if len(values) != len(cut) or not np.isin(epochs.selection, cut).all():
        return values
    dropped = count(len(values) - len(epochs), "dropped epoch")
    note(f"Entries of {name!r}", f"those of {dropped} left out")
    return [values[k] for k in np.searchsorted(cut, epochs.selection)]


def _targets(recording: Segmented, name: str, values: list[_Entry]) -> list[list[int]]:
    """List the segments that each entry is for."""
    n_units = len(recording.clocks)
    if len(values) == n_units:
        return [recording.segments_of(unit) for unit in range(n_units)]
    if n_units == 1 and all(getattr(e, "onset", None) is not None for e in values):
        return [recording.segments_of(0)] * len(values)
    events = any(isinstance(each, EventFeature) for each in values)
    if len(values) == len(recording.signals) and not events:
        return [[k] for k in range(len(values))]  # the parts of a concatenated Raw
    noun, advice = "run", ""
    if (epochs := recording.epochs) is not None:
        noun, advice = "epoch", " A column of epochs.metadata can keep track of them."
        if len(values) == len(epochs.drop_log):
            advice = (
                " If they follow the rows of the events that the Epochs were cut from, "
                "index them with epochs.selection."
            )
    form = "each with an onset if they share one" if events else "with time last"
    raise ValueError(
        f"The stimulus {name!r} has {len(values)} entries but the data have "
        f"{count(n_units, noun)}. Give one per {noun}, {form}.{advice}"
    )


def _per_unit(name: str, value: Feature, recording: Segmented) -> list[_Entry]:
    """List a feature's values for each run or epoch, repeating one given for all."""
    n_units = len(recording.clocks)
    if isinstance(value, Stimulus):
        return [value] * n_units
    if isinstance(value, EventFeature):
        if isinstance(value.events, list | tuple) and not as_names(value.events):
            tables = _of_kept_epochs(recording, name, list(value.events))
            value = replace(value, events=tables)
        return list(value.for_runs(n_units))
    if isinstance(value, list | tuple) and len(value) and not np.isscalar(value[0]):
        return [
            e.for_runs(1)[0] if isinstance(e, Impulses | Steps) else e for e in value
        ]
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= 3:
        raise TypeError(
            "stimulus must be an array with time last, a list of them, a channel name, "
            "a Stimulus, Impulses, Steps, or a dict of these; got "
            f"{type(value).__name__} of shape {array.shape}."
        )
    if array.ndim == 1 or (array.ndim == 2 and (n_units == 1 or 1 in array.shape)):
        return [array] * n_units
    if array.ndim == 2 and len(array) != n_units and array.shape[1] == n_units:
        array = array.T
    return list(array)


def _fitted_to(array: Array, length: int, name: str) -> Array:
    """Put time last, and check the length against the data's."""
    data = np.atleast_2d(array)
    fits = [abs(size - length) <= SLACK for size in data.shape]
    if data.ndim != 2 or not any(fits):
        raise ValueError(
            f"The stimulus {name!r} has shape {array.shape} but the data have {length} "
            "samples. Give it at the data's rate, or as Stimulus(data, sfreq, onset)."
        )
    data = data if fits[1] else data.T
    if data.shape[1] != length:
        warn(
            f"The stimulus {name!r} has {data.shape[1]} samples and the data {length}. "
            "Both were trimmed to the shorter, at the end."
        )
    return data


def _pieces(
    recording: Segmented,
    name: str,
    data: Array,
    segments: list[int],
    start: int,
) -> Iterator[Piece]:
    where = (
        f" of the stimulus for run or epoch {recording.places[segments[0]].unit + 1}"
    )
    signal = NamedSignal(
        data, slice(None), row_names(name, len(data)), (0, recording.sfreq), where
    )
    for segment in segments:
        origin = start - recording.places[segment].start
        first = max(origin, 0)
        last = min(origin + data.shape[1], recording.signals[segment].n_times)
        if first < last:
            yield Piece(segment, first, last, signal, origin)


def _named_track(
    recording: Segmented, name: str, source: str, triggers: Triggers | None
) -> Track:
    """Read a channel, or make unit impulses at the markers of that name."""
    if isinstance(recording.space, Sensors) and source in recording.infos[0].ch_names:
        signals = recording.read_channels([source])
        return Track(
            [Piece(k, 0, s.n_times, s, 0) for k, s in enumerate(signals)], True
        )
    return read_track(recording, name, Impulses(source), triggers)


def _event_track(
    recording: Segmented,
    name: str,
    parts: Sequence[EventFeature],
    targets: list[list[int]],
    triggers: Triggers | None,
) -> Track:
    """Draw impulses or steps on a series of zeros for each run or epoch."""
    units = [recording.places[segments[0]].unit for segments in targets]
    found = read_events(recording, name, list(zip(units, parts, strict=True)), triggers)
    series = [np.zeros((1, int(clock.n_times))) for clock in recording.clocks]
    rows: dict[int, Array] = {}
    for unit, part, segments, events in zip(units, parts, targets, found, strict=True):
        duration = events.stops.max(initial=0) / recording.sfreq
        own = presentations(recording, segments, part.onset or 0, duration, triggers)
        if not as_names(part.events) and own:
            # Epochs found by a marker, and cropped data, may hold only part of a table.
            excerpt = recording.epochs is not None and isinstance(part.onset, str)
            if own[0].start >= 0 and not excerpt:
                reached = np.maximum(events.starts, np.minimum(events.stops - 1, 0))
                recording.clocks[unit].check_inside(own[0].start + reached, "event")
            placed = np.concatenate([p.start + events.starts for p in own])
            placed = placed[(placed >= 0) & (placed < series[unit].size)]
            rows[unit] = np.append(rows.get(unit, []), placed)
        for each in own:
            _draw(series[unit][0], events, each, segment_starts(recording, unit))
    pieces = [
        piece
        for unit, data in enumerate(series)
        for piece in _pieces(recording, name, data, recording.segments_of(unit), 0)
    ]
    cut = [Place(u, int(k)) for u, e in zip(units, found, strict=True) for k in e.cut]
    return Track(pieces, False, tuple(cut), parts[0], rows)


def _draw(series: Array, events: Events, when: Presentation, joins: list[int]) -> None:
    """Add events to a run's series, each up to the end of the segment it begins in."""
    starts, stops = when.start + events.starts, when.start + events.stops
    ends = np.array([*joins[1:], len(series)])
    ends = np.minimum(ends[np.searchsorted(ends[:-1], starts, side="right")], when.end)
    starts = np.maximum(starts, 0)
    sizes = np.maximum(np.minimum(stops, ends) - starts, 0)
    samples = np.repeat(starts - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
    np.add.at(series, samples, np.repeat(events.heights, sizes))
