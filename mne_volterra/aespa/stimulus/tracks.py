"""Line one feature up with the data, in any of its forms."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...adapters.markers.markers import as_names
from ...adapters.markers.triggers import Triggers
from ...adapters.recording.readers import NamedSignal
from ...adapters.recording.segments import Place, Segmented
from ...adapters.recording.space import Sensors
from ...core.base.journal import count, warn
from ...core.base.types import Array
from ...core.series.signals import Signal
from .impulses import Impulses
from .onsets import find_impulses, presentation_samples
from .stimulus import Stimulus

# A stimulus may be this many samples longer or shorter than its run.
SLACK = 2

_Entry: TypeAlias = ArrayLike | str | Stimulus | Impulses
#: Values at the data's rate, a name, a Stimulus or Impulses; or one for each run.
Feature: TypeAlias = _Entry | Sequence[_Entry]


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

    ``cut`` lists the segments that begin during one of its markers.
    """

    pieces: list[Piece]
    recorded: bool
    cut: tuple[Place, ...] = ()


def row_names(name: str, size: int) -> list[str]:
    """Name the rows of a feature."""
    return [name] if size == 1 else [f"{name}/{k}" for k in range(size)]


def marker_names(value: Feature) -> list[str]:
    """List the names by which a feature may be looked up among the markers."""
    values = value if isinstance(value, list | tuple) else [value]
    names = (each.onset if isinstance(each, Stimulus) else each for each in values)
    tags = [tag for each in values if isinstance(each, Impulses) for tag in each.names]
    return [name for name in names if isinstance(name, str)] + tags


def read_track(
    recording: Segmented, name: str, value: Feature, triggers: Triggers | None
) -> Track:
    """Place one entry of ``stimulus`` in the segments of a recording."""
    if isinstance(value, list | tuple) and len(set(as_names(value) or ())) == 1:
        value = value[0]  # the same name for every run
    if isinstance(value, str):
        return _named_track(recording, name, value, triggers)
    n_units = len(recording.clocks)
    if runs := _impulses_per_unit(name, value, n_units):
        return _impulse_track(recording, name, runs, triggers)
    values = _per_unit(value, recording)
    if len(values) == n_units:
        targets = [recording.segments_of(unit) for unit in range(n_units)]
    elif n_units == 1 and all(isinstance(each, Stimulus) for each in values):
        targets = [recording.segments_of(0)] * len(values)
    elif len(values) == len(recording.signals):  # one per part of a concatenated Raw
        targets = [[segment] for segment in range(len(values))]
    else:
        noun = "run" if recording.epochs is None else "epoch"
        raise ValueError(
            f"The stimulus {name!r} has {len(values)} entries but the data have "
            f"{count(n_units, noun)}. Give one per {noun}, with time last; after "
            "dropping epochs, index it with epochs.selection."
        )
    finite = True
    pieces: list[Piece] = []
    for each, segments in zip(values, targets, strict=True):
        if isinstance(each, Stimulus):
            data = each.sampled(recording.sfreq)
            starts = _starts(recording, each, segments, triggers)
        else:
            length = sum(recording.signals[k].n_times for k in segments)
            data = _fitted_to(np.asarray(each), length, name)
            starts = [(segments, recording.places[segments[0]].start)]
            finite = finite and bool(np.isfinite(data.sum()))
        for own, start in starts:
            pieces += _pieces(recording, name, data, own, start)
    return Track(pieces, not finite)


def _impulses_per_unit(name: str, value: Feature, n_units: int) -> list[Impulses]:
    """List the Impulses of each run or epoch; none if the feature has another form."""
    if isinstance(value, Impulses):
        return value.for_runs(n_units)
    values = value if isinstance(value, list | tuple) else []
    runs = [each.for_runs(1)[0] for each in values if isinstance(each, Impulses)]
    if runs and not len(runs) == len(values) == n_units:
        raise ValueError(
            f"The stimulus {name!r} has Impulses for {len(runs)} of {len(values)} "
            f"entries, and needs them for each of the {n_units} runs or epochs."
        )
    return runs


def _per_unit(value: Feature, recording: Segmented) -> list[ArrayLike | Stimulus]:
    """List a feature's values for each run or epoch, repeating one given for all."""
    n_units = len(recording.clocks)
    if isinstance(value, Stimulus):
        return [value] * n_units
    if isinstance(value, list | tuple) and len(value) and not np.isscalar(value[0]):
        return list(value)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= 3:
        raise TypeError(
            "stimulus must be an array with time last, a list of them, a channel name, "
            f"a Stimulus, Impulses, or a dict of these; got {type(value).__name__} "
            f"of shape {array.shape}."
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


def _starts(
    recording: Segmented,
    stimulus: Stimulus,
    segments: list[int],
    triggers: Triggers | None,
) -> list[tuple[list[int], int]]:
    """Find when a stimulus starts in a run, and the segments it then plays in."""
    if not isinstance(stimulus.onset, str):
        return [(segments, round(stimulus.onset * recording.sfreq))]
    unit = recording.places[segments[0]].unit
    firsts = [recording.places[k].start for k in segments]
    # A presentation ends at a join, because the time across it is unknown.
    return [
        (
            [segments[max(np.searchsorted(firsts, sample, side="right") - 1, 0)]],
            int(sample),
        )
        for sample in presentation_samples(recording, unit, stimulus, triggers)
    ]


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
    runs = Impulses(source).for_runs(len(recording.clocks))
    return _impulse_track(recording, name, runs, triggers)


def _impulse_track(
    recording: Segmented, name: str, runs: list[Impulses], triggers: Triggers | None
) -> Track:
    found = find_impulses(recording, name, runs, triggers)
    pieces: list[Piece] = []
    for unit, samples in enumerate(found.samples):
        length = int(recording.clocks[unit].n_times)
        inside = (samples >= 0) & (samples < length)
        impulses = np.bincount(samples[inside], found.heights[unit][inside], length)
        pieces += _pieces(
            recording, name, impulses[None], recording.segments_of(unit), 0
        )
    return Track(pieces, False, found.cut)
